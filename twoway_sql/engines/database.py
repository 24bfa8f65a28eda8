"""Opening a DuckDB database."""

import os
import re
from typing import Any

import duckdb

from ..errors import TwowayError
from .addresses import refuse_url
from .backend import ConnectionBackend
from .gateway import Gateway


def open_database(
    database: str | os.PathLike[str],
    read_only: bool = False,
    config: dict[str, str | int | float | bool] | None = None,
) -> duckdb.DuckDBPyConnection:
    """A plain connection, with nothing installed."""
    path = os.fspath(database)
    refuse_url(path, "The database")
    try:
        # DuckDB takes :memory: and a prefix such as md: for something other than a file.
        is_file = path and not re.match(r":|\w\w+:", path)
        if is_file and not read_only and not os.path.exists(os.path.expanduser(path)):
            with duckdb.connect() as maker:
                Gateway(ConnectionBackend(maker)).run("store/fits.create_file", path=path)
        con = duckdb.connect(path, read_only=read_only, config=dict(config or {}))
        Gateway(ConnectionBackend(con)).run("gateway.no_progress_bar")
        return con
    except (duckdb.Error, TwowayError) as error:
        raise TwowayError(
            f"The database {path!r} cannot be opened. {error.__cause__ or error}\n"
            "Check the path, and close any other program that has the file open."
        ) from error


def checked_connection(con: Any) -> duckdb.DuckDBPyConnection:
    if not isinstance(con, duckdb.DuckDBPyConnection):
        raise TwowayError(
            f"con must be a DuckDB connection, not {type(con).__name__}. "
            "Open one with twoway_sql.connect(path)."
        )
    return con
