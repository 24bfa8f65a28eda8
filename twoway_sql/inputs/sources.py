"""The `data` argument, in any of its forms, as something that a query can select from."""

import os
import re
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

import duckdb

from ..engines.addresses import is_url
from ..errors import EngineError, TwowayError, suggest
from ..jobs.job import Job
from ..results.fit import Fit
from ..results.store import fold
from ..sql import Sql, identifier
from .file_notes import FileNotes
from .files import EXTENSIONS, open_file
from .frames import ambiguous_names, prepare

# Text that ends so is a path, and any other text is a table's name. The SQL macros use it too.
FILE_PATTERN = rf"(?i)\.({'|'.join(EXTENSIONS)})$|[/\\][^/\\]*\*[^/\\]*$"

_AMBIGUOUS = "Two columns have this name, in some letter case. Rename one."
_PART = r'"(?:[^"]|"")+"|\w+'


@dataclass(frozen=True)
class Source:
    """A relation for a FROM clause, its column types by name, and what to call it in messages."""

    relation: Sql
    columns: dict[str, str]
    label: str
    notes: FileNotes = field(default_factory=FileNotes)


def open_source(job: Job, data: Any) -> Source:
    """The relation may be a stream, so read its rows only once."""
    job.progress.show("reading the data")
    if is_url(data):
        raise TwowayError("data is a URL. Give that as source, and as data the name of a table.")
    if job.gateway.backend.keeper:
        return _in_warehouse(job, data)
    notes = FileNotes()
    if isinstance(data, Fit):
        label, relation = f"the fit {data.name!r}", _in_memory(job, data[data.tables[0]])
    elif isinstance(data, os.PathLike) or (isinstance(data, str) and re.search(FILE_PATTERN, data)):
        label = os.fsdecode(data)
        relation = file = open_file(job, label)
        notes = file.notes
    elif isinstance(data, str):
        label, relation = data, _table(job, data)
    else:
        kind = type(data)
        label = f"a {kind.__module__.split('.')[0].lstrip('_')} {kind.__name__}"
        data = prepare(data)
        relation = _in_memory(job, data)
        notes.left_out |= dict.fromkeys(ambiguous_names(data), _AMBIGUOUS)
    job.source = label
    hidden = [*notes.as_written.values(), *notes.left_out]
    columns = {n: type for n, type in job.gateway.columns(relation).items() if n not in hidden}
    return Source(relation, columns, label, notes)


def name_parts(name: str) -> list[tuple[str, bool]]:
    """The parts of a table's name, each with whether it is to be taken as written."""
    if not re.fullmatch(rf"({_PART})(\.({_PART})){{0,2}}", name, re.ASCII):
        return [(name, True)]
    return [
        (part[1:-1].replace('""', '"'), True) if part[0] == '"' else (part, False)
        for part in re.findall(_PART, name)
    ]


def _table(job: Job, name: str) -> Sql:
    """Look the name up first: DuckDB would otherwise try Python variables and files."""
    parts = [part for part, _ in name_parts(name)]
    tables = job.gateway.run("inputs/sources.tables")
    if any(fold(table) == fold(parts[-1]) for (table,) in tables):
        return identifier(*parts)
    if os.path.exists(name):
        remedy = f"To read it as a file, give it one of the endings {', '.join(EXTENSIONS)}."
    elif tables:
        remedy = suggest(parts[-1], [table for (table,) in tables], "tables")
    else:
        remedy = "The database is empty: name the one that holds it with con= or --db."
    raise TwowayError(f"There is no table or view named {name!r}. {remedy}")


def _in_memory(job: Job, data: Any) -> Sql:
    try:
        return Sql(job.close_at_end(job.gateway.backend.expose(data)))
    except (duckdb.Error, TypeError) as error:
        if isinstance(data, duckdb.DuckDBPyRelation):
            # A relation of another connection can only cross as Arrow.
            return _in_memory(job, data.to_arrow_table())
        raise TwowayError(
            f"data cannot be read from a {type(data).__name__}. Pass a table name, a file path, "
            "a DuckDB relation, or an Arrow, pandas or Polars table. DuckDB said: "
            + str(error).splitlines()[0]
        ) from error


def _in_warehouse(job: Job, data: Any) -> Source:
    backend, notes = job.gateway.backend, FileNotes()
    if not isinstance(data, str):
        raise TwowayError(
            f"With source, data is the name of a table or view in {backend.keeper}, not a "
            f"{type(data).__name__}. Name one, or leave source out."
        )
    try:
        found = backend.find(name_parts(data), job.close_at_end(ExitStack()))
    except EngineError as error:
        raise TwowayError(f"{data!r} cannot be read. {error}") from None
    for name, kind in found.unreadable.items():
        notes.left_out[name] = f"It has the type {kind}. Cast it to text or a number in a view."
    notes.left_out |= dict.fromkeys(ambiguous_names(found), _AMBIGUOUS)
    columns = {name: type for name, type in found.columns.items() if name not in notes.left_out}
    if not columns:
        raise TwowayError(f"{data!r} has no column of numbers, text or dates. Name another table.")
    # Written as a path, of which `publish` keeps only the end.
    job.source = f"{backend.keeper}/{data}"
    return Source(found.relation, columns, f"{data} in {backend.keeper}", notes)
