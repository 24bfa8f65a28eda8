"""Opening a database, installing the SQL functions in a connection, and finding stored fits."""

import os

import duckdb

from ..engines.backend import ConnectionBackend
from ..engines.database import checked_connection, open_database
from ..engines.gateway import Gateway
from ..errors import TwowayError
from ..macros import script
from ..results.fit import Fit
from ..results.store import Store
from . import calls


def connect(
    database: str | os.PathLike[str] = ":memory:",
    read_only: bool = False,
    config: dict[str, str | int | float | bool] | None = None,
) -> duckdb.DuckDBPyConnection:
    """Open a DuckDB database, as `duckdb.connect` does, with every `twoway_*` function installed.

    A new file is written in a storage format that DuckDB 1.0 and later can open.
    """
    con = open_database(database, read_only, config)
    try:
        return install(con)
    except BaseException:
        con.close()
        raise


def install(con: duckdb.DuckDBPyConnection) -> duckdb.DuckDBPyConnection:
    """Add every `twoway_*` function to a connection, and return it. Its file is not changed."""
    gateway = Gateway(ConnectionBackend(checked_connection(con)))
    Store(gateway).open()
    script.install(gateway)
    calls.install(con, gateway)
    return con


def load(name: str, con: duckdb.DuckDBPyConnection | None = None) -> Fit:
    """The fit that is stored under `name` in the connection's database."""
    if con is None:
        raise TwowayError(
            f"load needs the database that holds {name!r}: pass con=twoway_sql.connect(path)."
        )
    return Fit(checked_connection(con), str(name))
