"""Listing, showing and dropping stored fits, for Python, SQL and the command line."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import duckdb

from ..declare import FUNCTIONS, Function
from ..declare.options import Help, Option
from ..engines.backend import ConnectionBackend
from ..engines.database import checked_connection
from ..engines.gateway import Gateway
from ..errors import TwowayError
from ..results import catalog
from ..results.snapshot import Snapshot
from ..results.store import Store
from ..results.tables import Column, Table
from ..sql import Sql

_SUMMARY = Table("summary", "A fit's summary.", [Column("line", "VARCHAR", "A line of it.")])
_DROPPED = Table("dropped", "The dropped fit.", [Column("dropped", "VARCHAR", "Its name.")])
NAME = Option("name", Help("The stored fit."), inspect.Parameter.empty, str, False, False, ())


@dataclass(frozen=True)
class Command(Function):
    """A SQL function that acts on stored fits, and stores none. Its body returns its rows."""

    body: Callable[..., Any]

    def query(self, gateway: Gateway, given: Mapping[str, Any]) -> Sql:
        options = self.check({name: given[name] for name in self.options})
        return self.tables[0].of_rows(self.body(Store(gateway), **options))


def fits(con: duckdb.DuckDBPyConnection | None = None) -> duckdb.DuckDBPyRelation:
    """The fits stored in the connection's database, oldest first, as rows of `twoway.fits`."""
    con = _required(con, "fits")
    return con.sql(LIST.query(Gateway(ConnectionBackend(con)), {}))


def drop(name: str, con: duckdb.DuckDBPyConnection | None = None) -> None:
    """Drop a stored fit with all its tables, in one transaction. Nothing else is touched."""
    DROP.query(Gateway(ConnectionBackend(_required(con, "drop"))), {"name": name})


def _required(con: Any, job: str) -> duckdb.DuckDBPyConnection:
    if con is None:
        raise TwowayError(f"{job} needs a database: pass con=twoway_sql.connect(path).")
    return checked_connection(con)


def _list(store: Store) -> list[tuple[Any, ...]]:
    return [tuple(record.values()) for record in store.records()]


def _show(store: Store, name: str) -> list[tuple[str]]:
    return [(line,) for line in Snapshot.take(store, name).summary().split("\n")]


def _drop(store: Store, name: str) -> list[tuple[str]]:
    return [(store.drop(name),)]


def declare_command(
    name: str, description: str, table: Table, body: Any, *options: Option
) -> Command:
    command = Command(name, description, False, {o.name: o for o in options}, [table], body)
    FUNCTIONS[name] = command
    return command


LIST = declare_command("fits", "List the stored fits.", catalog.FITS, _list)
SHOW = declare_command("show", "Show the summary of a stored fit.", _SUMMARY, _show, NAME)
DROP = declare_command("drop", "Drop a stored fit and its tables.", _DROPPED, _drop, NAME)
