"""Parquet files as one table: columns are matched by name, and no value is changed to fit."""

import os
import re
from collections import defaultdict
from collections.abc import Mapping

from ..errors import TwowayError
from ..jobs.job import Job
from ..sql import Sql, aliased, identifier, joined, literal, render
from .file_notes import FileNotes, FileRelation
from .file_paths import File

_INTEGERS = re.compile(r"U?(TINY|SMALL|BIG)INT|U?INTEGER")
_EMPTY_PARTITIONS = ("NULL", "__HIVE_DEFAULT_PARTITION__")

Schema = dict[str, str]


def read_parquet(job: Job, files: list[File]) -> FileRelation:
    notes = FileNotes()
    alike: dict[tuple[tuple[str, str], ...], list[File]] = defaultdict(list)
    for file in files:
        alike[tuple(_schema(job, file).items())].append(file)
    keys = _partition_types(files, {name.lower() for schema in alike for name, _ in schema})
    groups = {
        _scan(job, members, keys): ({**dict(schema), **keys}, members[0])
        for schema, members in alike.items()
    }
    if len(groups) == 1:
        return FileRelation(next(iter(groups)), notes)

    names = {name.lower(): name for schema, _ in reversed(groups.values()) for name in schema}
    columns = []
    for name in names.values():
        try:
            type = _common_type(job, name, groups)
        except ValueError as reason:
            notes.left_out[name] = f"{reason}. Make the files agree, or join them in a view."
        else:
            value = render("inputs/files.cast", value=identifier(name), type=Sql(type))
            columns.append(aliased(value, name))
    if not columns:
        raise TwowayError(f"The files share no column. {next(iter(notes.left_out.values()))}")
    parts = (
        render("inputs/sources.select", columns=joined(columns), relation=scan) for scan in groups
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


def _common_type(job: Job, name: str, groups: Mapping[Sql, tuple[Schema, File]]) -> str:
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
