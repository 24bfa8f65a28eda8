"""Parquet files as one table: columns are matched by name, and no value is changed to fit."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from functools import partial

from ..errors import TwowayError
from ..jobs.job import Job
from ..sql import Sql, aliased, identifier, joined, literal, render
from .file_notes import FileNotes, FileRelation
from .file_paths import File
from .request import Request

_INTEGERS = re.compile(r"U?(TINY|SMALL|BIG)INT|U?INTEGER")
_EMPTY_PARTITIONS = ("NULL", "__HIVE_DEFAULT_PARTITION__")

Schema = dict[str, str]
# For the scan of each set of like files: their columns, and one of them.
Groups = Mapping[Sql, tuple[Schema, File]]


def read_parquet(job: Job, files: list[File], request: Request) -> FileRelation:
    notes = FileNotes()
    alike: dict[tuple[tuple[str, str], ...], list[File]] = defaultdict(list)
    for file in files:
        alike[tuple(_schema(job, file).items())].append(file)
    keys = _partition_types(files, {name.lower() for schema in alike for name, _ in schema})
    groups = {
        _scan(job, members, keys): ({**dict(schema), **keys}, members[0])
        for schema, members in alike.items()
    }
    for schema, file in groups.values():
        notes.left_out |= _twins(job, file, schema)
    if len(groups) == 1:
        return FileRelation(next(iter(groups)), notes)

    names = {name.lower(): name for schema, _ in reversed(groups.values()) for name in schema}
    notes.names, columns = list(names.values()), {}
    for name in request.wanted(notes.names):
        try:
            columns[name] = _agreed(job, name, groups, notes)
        except ValueError as reason:
            notes.left_out[name] = f"{reason}. Make the files agree, or join them in a view."
    if not columns:
        raise TwowayError(f"The files share no column. {next(iter(notes.left_out.values()))}")
    parts = (
        render(
            "inputs/sources.select",
            columns=joined(aliased(values[scan], name) for name, values in columns.items()),
            relation=scan,
        )
        for scan in groups
    )
    return FileRelation(f"({joined(parts, ' UNION ALL ')})", notes)


def _scan(job: Job, files: list[File], keys: Schema) -> Sql:
    paths = [file.pattern for file in files]
    if not keys:
        return render("inputs/files.parquet", paths=paths)
    types = joined(Sql(f"{literal(key)}: {literal(type)}") for key, type in keys.items())
    return render("inputs/files.partitions", paths=paths, types=Sql(f"{{{types}}}"))


def _schema(job: Job, file: File) -> Schema:
    try:
        return job.gateway.columns(_scan(job, [file], {}))
    except TwowayError as error:
        reason = str(error.__cause__).split("\n")[0]
        raise TwowayError(
            f"{file.label} cannot be read as Parquet ({reason}). If it is cut short or damaged, "
            "copy it again."
        ) from error


def _partition_types(files: list[File], stored: set[str]) -> Schema:
    """Columns that are folder names, as in `year=2019/`. They never replace a stored column."""
    values = defaultdict(list)
    for file in files:
        folders = os.path.dirname(file.path).split(os.sep)
        for key, value in dict(f.split("=") for f in folders if f.count("=") == 1).items():
            values[key].append(value)
    if any(key.lower() in stored or len(found) < len(files) for key, found in values.items()):
        return {}

    def whole(value: str) -> bool:
        return value in _EMPTY_PARTITIONS or bool(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", value))

    return {key: "BIGINT" if all(map(whole, found)) else "VARCHAR" for key, found in values.items()}


def _twins(job: Job, file: File, schema: Schema) -> dict[str, str]:
    """Of pay and Pay, DuckDB renames the second, and so would read the first under its name."""
    if not any(name.endswith("_1") for name in schema):
        return {}
    stored = [name for (name,) in job.gateway.run("inputs/files.stored_names", path=file.pattern)]
    counts = Counter(name.lower() for name in schema)
    reason = "Two columns have this name, in some letter case. The second is called {}_1."
    return {
        name: reason.format(name)
        for name in stored
        if name not in schema and counts[name.lower()] and f"{name}_1" in schema
    }


def _agreed(job: Job, name: str, groups: Groups, notes: FileNotes) -> dict[Sql, Sql]:
    """The column's value in each group of files, in one type."""
    type, column = _common_type(job, name, groups), identifier(name)
    values = dict.fromkeys(groups, render("inputs/files.cast", value=column, type=Sql(type)))
    narrow = {
        scan: file
        for scan, (schema, file) in groups.items()
        if (name.lower(), "FLOAT") in ((own.lower(), kind) for own, kind in schema.items())
    }
    if type == "DOUBLE" and narrow:
        notes.add_check(name, partial(_refuse_rounded_ids, job, name, narrow))
        # The code 10.1 widens to 10.100000381, which is not the 10.1 of the other files.
        floats, doubles = (
            joined(
                (render("inputs/sources.select", columns=column, relation=scan) for scan in scans),
                " UNION ALL ",
            )
            for scans in (narrow, [scan for scan in groups if scan not in narrow])
        )
        step = "inputs/files.decimals_match"
        if job.gateway.row(step, floats=floats, doubles=doubles, value=column) == (True,):
            values |= dict.fromkeys(narrow, render("inputs/files.by_digits", value=column))
    return values


def _refuse_rounded_ids(job: Job, name: str, narrow: Mapping[Sql, File]) -> None:
    for scan, file in narrow.items():
        _, largest = job.gateway.row("inputs/files.extent", value=identifier(name), relation=scan)
        if (largest or 0) > 2**24:
            raise TwowayError(
                f"In {file.label}, the ids in {name!r} have the type FLOAT and reach "
                f"{largest:.0f}, where that type rounds different ids to one. They cannot be "
                "matched with those of the other files. Write them again as text or integers."
            )


def _common_type(job: Job, name: str, groups: Groups) -> str:
    """A type that holds the column's values in every file. Raises ValueError with the reason."""
    types, examples = {}, {}
    for scan, (schema, file) in groups.items():
        found = [type for column, type in schema.items() if column.lower() == name.lower()]
        if not found:
            raise ValueError(f"Not every file has it: {file.label} does not")
        types[scan], examples[found[0]] = found[0], file.label
    if len(examples) == 1:
        return next(iter(examples))
    # A writer has to guess the type of a column with no values.
    largest = {}
    for scan in types:
        count, size = job.gateway.row("inputs/files.extent", value=identifier(name), relation=scan)
        if count:
            largest[scan] = size
    held = {types[scan] for scan in largest} or {"VARCHAR"}
    integers = set(filter(_INTEGERS.fullmatch, held))
    if len(held) == 1:
        return held.pop()
    if held == integers:
        return "HUGEINT" if "UBIGINT" in held else "BIGINT"
    if held - integers <= {"FLOAT", "DOUBLE"} and all(
        size < 2**53 for scan, size in largest.items() if types[scan] in integers
    ):
        return "DOUBLE"
    if held <= {"DATE", "TIMESTAMP", "TIMESTAMP_NS"}:
        return max(held)
    where = " and ".join(f"{type} in {label}" for type, label in examples.items())
    raise ValueError(f"Its type is {where}, and converting it could change values")
