"""Stata, SAS and SPSS files. They are copied to Parquet in chunks, so memory stays small."""

import os
import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pyreadstat

from ..errors import TwowayError
from ..jobs.job import Job
from ..sql import Sql, aliased, identifier, joined, render
from .file_notes import FileRelation
from .file_paths import File, scratch_path
from .parquet import read_parquet
from .statistical_dates import as_time

# pyreadstat makes a Python object of each value, at about 40 bytes apiece.
CHUNK_VALUES = 2**23

_READERS = {
    "Stata": pyreadstat.read_dta,
    "SAS": pyreadstat.read_sas7bdat,
    "SAS transport": pyreadstat.read_xport,
    "SPSS": pyreadstat.read_sav,
}
_TYPES = {"string": pa.string(), "float": pa.float32(), "double": pa.float64()}
# SAS and SPSS store every number as a double. Only its format says that it has no decimals.
_WHOLE_FORMAT = re.compile(r"%-?\d+\.0fc?|[FNZ]?\d+(\.0?)?")


def read_statistical(job: Job, files: list[File], format: str) -> FileRelation:
    copies, whole = [], []
    for file in files:
        copies.append(File(file.label, scratch_path(job)))
        whole.append(_copy(job, file, format, copies[-1].path))
    stacked = read_parquet(job, copies)
    gateway, columns = job.gateway, []
    for name, type in gateway.columns(stacked).items():
        value = identifier(name)
        if type in ("FLOAT", "DOUBLE"):
            stacked.notes.check_id[name] = partial(_check_digits, job, stacked, name, type)
            if all(name in names for names in whole) and gateway.row(
                "inputs/files.all_whole", value=value, relation=stacked
            ) == (True,):
                value = render("inputs/files.cast", value=value, type=Sql("BIGINT"))
        columns.append(aliased(value, name))
    query = render("inputs/sources.select", columns=joined(columns), relation=stacked)
    return FileRelation(f"({query})", stacked.notes)


def _copy(job: Job, file: File, format: str, target: str) -> set[str]:
    """Write the file as Parquet, and return the columns that it shows as whole numbers."""
    # A transport file does not state its length, but is written in records of 80 bytes.
    if format == "SAS transport" and os.path.getsize(file.path) % 80:
        raise _damaged(file, format, "it ends within a record")
    _, about = _read(file, format, metadataonly=True)
    names = about.column_names
    if len({name.lower() for name in names}) < len(names):
        twins = [name for name in names if sum(name.lower() == n.lower() for n in names) > 1]
        raise TwowayError(
            f"{file.label} has variables whose names differ only in letter case "
            f"({', '.join(twins)}), which SQL cannot tell apart. Rename one of them."
        )
    empty = _table({name: [] for name in names}, about, format)
    with pq.ParquetWriter(target, empty.schema, use_dictionary=False) as writer:
        for chunk in _chunks(job, file, format, about):
            try:
                writer.write_table(_table(chunk, about, format))
            except pa.ArrowInvalid as error:
                raise TwowayError(
                    f"{file.label} has a value that its variable's format cannot hold ({error}). "
                    "Correct the value or the format."
                ) from error
    shown = about.original_variable_types
    return {name for name in names if _WHOLE_FORMAT.fullmatch(shown.get(name) or "")}


def _chunks(job: Job, file: File, format: str, about: Any) -> Iterator[dict[str, Any]]:
    size = max(1, CHUNK_VALUES // len(about.column_names))
    total = about.number_rows if (about.number_rows or 0) > 0 else None
    done = 0
    while total is None or done < total:
        job.pause()
        job.progress.show(f"reading {file.label}", done, total or 0)
        chunk, _ = _read(file, format, row_offset=done, row_limit=size)
        rows = len(next(iter(chunk.values()), ()))
        done += rows
        if rows:
            yield chunk
        if rows < size:
            break
    if total is not None and done != total:
        raise _damaged(file, format, f"it has {done:,} of the {total:,} rows that it declares")


def _read(file: File, format: str, **options: Any) -> Any:
    try:
        return _READERS[format](
            file.path, output_format="dict", disable_datetime_conversion=True, **options
        )
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
        raise _damaged(file, format, str(error)) from error


def _damaged(file: File, format: str, reason: str) -> TwowayError:
    return TwowayError(
        f"{file.label} cannot be read in {format} format ({reason}). If it is cut short or "
        "damaged, copy or export it again."
    )


def _table(chunk: dict[str, Any], about: Any, format: str) -> pa.Table:
    """Types come from the file's dictionary, so that every chunk has the same."""
    columns = {}
    for name in about.column_names:
        type = _TYPES.get(about.readstat_variable_types[name], pa.int64())
        values = pa.array(chunk.pop(name), type, from_pandas=True)
        if type == pa.string():
            missing = pc.is_in(values, pa.array(["", ".", "NA"]))
            columns[name] = pc.if_else(missing, None, values)
        else:
            columns[name] = as_time(values, format, about.original_variable_types.get(name) or "")
    return pa.table(columns)


def _check_digits(job: Job, relation: Sql, name: str, type: str) -> None:
    exact = 2**24 if type == "FLOAT" else 2**53
    _, largest = job.gateway.row("inputs/files.extent", value=identifier(name), relation=relation)
    if (largest or 0) > exact:
        job.warn(
            f"The ids in {name!r} are stored as {type.lower()}, which rounds numbers above "
            f"{exact:,}, so different ids may have become one. Build them again as text."
        )
