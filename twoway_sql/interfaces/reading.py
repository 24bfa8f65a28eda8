"""`read`: any file that the estimators take, as a table for SQL."""

import os
import warnings
from collections.abc import Sequence

import duckdb

from ..declare.reader_options import READER_OPTIONS
from ..engines.backend import ConnectionBackend
from ..engines.database import checked_connection
from ..errors import TwowayError, TwowayWarning
from ..inputs.columns import Columns, find_column
from ..inputs.request import Request
from ..inputs.sources import open_source
from ..jobs.job import running
from ..panel.suspects import Suspects
from ..results.store import fold
from ..sql import aliased, identifier, joined, select_all


def read(
    data: str | os.PathLike[str],
    *,
    table: str,
    ids: Sequence[str] = (),
    separator: str | None = None,
    encoding: str | None = None,
    sheet: int | str | None = None,
    missing: Sequence[str | float] = (),
    con: duckdb.DuckDBPyConnection,
) -> duckdb.DuckDBPyRelation:
    """Copy a file into a new table, and return that table.

    Args:
        data: A file path or glob, in any format that the estimators read.
        table: The new table's name. Nothing that exists is replaced.
        ids: Columns that hold ids, so that a text file's 1.10 and 1.1 stay two values.
        separator: The character between a text file's fields. By default it is found.
        encoding: The encoding of the file's text, such as cp1250.
        sheet: The sheet of a workbook, by its name or its number from 1.
        missing: Further codes for a missing value: -9 in every column, or firm=-9 in one.
        con: The connection that gets the table.
    """
    given = {"separator": separator, "encoding": encoding, "sheet": sheet, "missing": missing}
    options = {name: READER_OPTIONS[name].check(value) for name, value in given.items()}
    backend = ConnectionBackend(checked_connection(con))
    with running("read", backend, lambda: None) as job:
        if any(
            fold(name) == fold(table) for (name,) in job.gateway.run("inputs/sources.own_tables")
        ):
            raise TwowayError(f"The table {table!r} exists. Drop it, or choose another name.")
        source = open_source(job, data, Request.of(options, every_column=True))
        columns = {name: identifier(name) for name in source.columns}
        ids = [ids] if isinstance(ids, str) else ids
        for name in ids:
            value = Columns(job, source).value("ids", name)
            columns[find_column(source, name) or name] = value
        for name, reason in source.notes.left_out.items():
            job.warn(f"The column {name!r} is left out. {reason}")
        selected = joined(aliased(value, name) for name, value in columns.items())
        job.gateway.run(
            "inputs/sources.keep",
            table=identifier(table),
            columns=selected,
            relation=source.relation,
        )
        suspects = Suspects(job, identifier(table))
        for name in filter(None, (find_column(source, name) for name in ids)):
            suspects.check_ids(name, suspects.listed(name))
    for message in job.warnings:
        warnings.warn(message, TwowayWarning, stacklevel=2)
    return con.sql(select_all(identifier(table)))
