"""The database and the fits that `publish` and `report` read."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import duckdb

from ..declare.options import Help, Option
from ..engines.addresses import refuse_url
from ..engines.backend import ConnectionBackend
from ..engines.database import open_database
from ..engines.gateway import Gateway
from ..engines.session import plain_session
from ..errors import TwowayError
from ..results.store import Store, fold

Database = str | os.PathLike[str] | duckdb.DuckDBPyConnection

_FITS = Option("fits", Help(""), (), str, True, False, ())


def open_existing(path: str | os.PathLike[str], read_only: bool) -> duckdb.DuckDBPyConnection:
    refuse_url(path, "The database")
    if not os.path.isfile(os.path.expanduser(path)):
        raise TwowayError(f"There is no database file {os.fspath(path)!r}. Check the path.")
    try:
        return open_database(path, read_only)
    except TwowayError as error:
        # DuckDB does not open for reading a file that this process has open for writing.
        if read_only and isinstance(error.__cause__, duckdb.ConnectionException):
            return open_database(path)
        raise


@contextmanager
def opened(db: Database) -> Iterator[Store]:
    """The fits of a connection, which is left open, or of a file."""
    if isinstance(db, duckdb.DuckDBPyConnection):
        with plain_session(ConnectionBackend(db)) as session:
            yield Store(Gateway(session))
    elif isinstance(db, str | os.PathLike):
        with open_existing(db, read_only=True) as con, opened(con) as store:
            yield store
    else:
        raise TwowayError(f"db must be a path or a DuckDB connection, not {type(db).__name__}.")


def chosen(store: Store, fits: Sequence[str] | None) -> list[str]:
    """The names given, each once, or with None those of all fits."""
    names = [record["fit"] for record in store.records()] if fits is None else _FITS.check(fits)
    if not names:
        problem = "The database holds no fits" if fits is None else "fits is empty"
        raise TwowayError(
            f"{problem}. Store a fit with con= or --db, and name it or leave fits out."
        )
    return list({fold(name): name for name in names}.values())
