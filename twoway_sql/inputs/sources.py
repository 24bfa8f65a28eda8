"""The `data` argument, in any of its forms, as something that a query can select from."""

import glob
import os
import re
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import duckdb

from ..engines.addresses import is_url
from ..engines.gateway import Gateway
from ..errors import EngineError, TwowayError, suggest
from ..jobs.job import Job
from ..results.fit import Fit
from ..results.store import fold
from ..sql import Sql, identifier
from .file_notes import FileNotes
from .files import EXTENSIONS, open_file
from .frames import ambiguous_names, prepare
from .missing import without_codes
from .request import Request

# Text that looks like a path. A SQL macro cannot look for a file, so to it all else is a table.
FILE_PATTERN = (
    rf"(?i)\.({'|'.join(EXTENSIONS)})$|[/\\][^/\\]*\*[^/\\]*$|[/\\].*\.\w+$|^(\.\.?|~|[a-z]:)?[/\\]"
)

_AMBIGUOUS = "Two columns have this name, in some letter case. Rename one."
_PART = r'"(?:[^"]|"")+"|\w+'


@dataclass(frozen=True)
class Source:
    """A relation for a FROM clause, its column types by name, and what to call it in messages."""

    relation: Sql
    columns: dict[str, str]
    label: str
    notes: FileNotes = field(default_factory=FileNotes)


def open_source(job: Job, data: Any, request: Request | None = None) -> Source:
    """The relation may be a stream, so read its rows only once.

    Of the job's own data, it may have only the columns that the job's options mention.
    """
    job.progress.show("reading the data")
    if is_url(data):
        raise TwowayError("data is a URL. Give that as source, and as data the name of a table.")
    request = request or (Request.of(job.options) if data is job.data else Request())
    if not job.gateway.backend.keeper and (
        isinstance(data, os.PathLike) or (isinstance(data, str) and _is_file(job, data))
    ):
        file = open_file(job, os.fsdecode(data), request)
        return _source(job, file, os.fsdecode(data), file.notes, request)
    request.allow("data that are not a file")
    if job.gateway.backend.keeper:
        source = _in_warehouse(job, data)
        request.check_codes(source.columns)
        relation = without_codes(source.relation, source.columns, request, source.notes)
        job.opened = job.opened or source
        return replace(source, relation=relation)
    notes = FileNotes()
    if isinstance(data, Fit):
        label, relation = f"the fit {data.name!r}", _in_memory(job, data[data.tables[0]])
    elif isinstance(data, str):
        label, relation = data, _table(job, data)
    else:
        kind = type(data)
        label = f"a {kind.__module__.split('.')[0].lstrip('_')} {kind.__name__}"
        data = prepare(data)
        relation = _in_memory(job, data)
        notes.left_out |= dict.fromkeys(ambiguous_names(data), _AMBIGUOUS)
    return _source(job, relation, label, notes, request)


def _source(job: Job, relation: Sql, label: str, notes: FileNotes, request: Request) -> Source:
    job.source = label
    job.session.will_read(relation, "\n".join((request.texts or {}).values()))
    hidden = {*notes.as_written.values(), *notes.left_out}
    types = {n: type for n, type in job.gateway.columns(relation).items() if n not in hidden}
    # The columns that were not read are still there for messages to suggest.
    columns = {name: "VARCHAR" for name in notes.names if name not in hidden} | types
    request.check_codes([*columns, *notes.left_out])
    source = Source(without_codes(relation, types, request, notes), columns, label, notes)
    job.opened = job.opened or source
    return source


def _is_file(job: Job, text: str) -> bool:
    """Text that could name both a file and a table names what it looks like."""
    if re.search(FILE_PATTERN, text):
        return not is_table_despite_looks(job.gateway, text)
    path = os.path.expanduser(text)
    exists = os.path.isfile(path) or ("*" in path and bool(glob.glob(path)))
    return exists and not _is_table(job.gateway, text)


def is_table_despite_looks(gateway: Gateway, text: str) -> bool:
    """Such as `main.arrow`, if there is no such file."""
    is_path = bool(re.search(FILE_PATTERN, text))
    return is_path and not os.path.exists(os.path.expanduser(text)) and _is_table(gateway, text)


def _is_table(gateway: Gateway, name: str) -> bool:
    last = fold(name_parts(name)[-1][0])
    return any(fold(table) == last for (table,) in gateway.run("inputs/sources.tables"))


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
    if _is_table(job.gateway, name):
        return identifier(*parts)
    tables = job.gateway.run("inputs/sources.tables")
    if os.path.isdir(name):
        remedy = f"To read the files of that folder, give a glob such as {name}/*.parquet."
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
    for name in found.caseless:
        warning = (
            f"The column {name!r} is citext or has a collation that may ignore case, but ids are "
            "compared by their bytes. If F1 and f1 are one id, make a view with them in lower case."
        )
        notes.add_check(name, partial(job.warn, warning))
    notes.left_out |= dict.fromkeys(ambiguous_names(found), _AMBIGUOUS)
    columns = {name: type for name, type in found.columns.items() if name not in notes.left_out}
    if not columns:
        raise TwowayError(f"{data!r} has no column of numbers, text or dates. Name another table.")
    # Written as a path, of which `publish` keeps only the end.
    job.source = f"{backend.keeper}/{data}"
    return Source(found.relation, columns, f"{data} in {backend.keeper}", notes)
