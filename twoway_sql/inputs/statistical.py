"""Stata, SAS and SPSS files. The used variables go to Parquet in chunks, so memory stays small."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from ..errors import TwowayError
from ..jobs.job import Job
from ..sql import Sql, aliased, identifier, joined, render
from . import stata
from .arrow_files import scratch_writer
from .file_notes import Described, FileRelation, numbered_twins
from .file_paths import File, scratch_path
from .parquet import read_parquet
from .request import Request
from .statistical_dates import as_time
from .text_encoding import as_text, guess_warning, known_encoding
from .value_labels import Labels, agreed, reconcile, warn_of_unknown
from .variables import Dataset, Variable

# SAS and SPSS store every number as a double. Only its format says that it has no decimals.
_WHOLE_FORMAT = re.compile(r"%-?\d+\.0fc?|[FNZ]?\d+(\.0?)?")


class _Copy(NamedTuple):
    """`names` are all of the file's. It shows those of `whole` without decimals."""

    file: File
    names: list[str]
    whole: set[str]
    labels: dict[str, Labels]
    variables: dict[str, Variable]


def read_statistical(job: Job, files: list[File], format: str, request: Request) -> FileRelation:
    copies = [_copy(job, file, format, request) for file in files]
    reconcile(job, {copy.file: copy.labels for copy in copies})
    stacked = read_parquet(job, [copy.file for copy in copies], request)
    gateway, notes, columns = job.gateway, stacked.notes, []
    for name, type in gateway.columns(stacked).items():
        value = identifier(name)
        if type in ("FLOAT", "DOUBLE"):
            notes.add_check(name, partial(_check_digits, job, stacked, name, type))
            if all(name in copy.whole for copy in copies) and gateway.row(
                "inputs/files.all_whole", value=value, relation=stacked
            ) == (True,):
                value = render("inputs/files.cast", value=value, type=Sql("BIGINT"))
        labels = [copy.labels.get(name.lower(), {}) for copy in copies]
        if any(labels):
            notes.add_check(name, partial(warn_of_unknown, job, stacked, name, labels, request))
        if own := copies[0].variables.get(name):
            notes.described[name] = Described(own.storage, own.format, agreed(labels))
        columns.append(aliased(value, name))
    notes.names = copies[0].names
    query = render("inputs/sources.select", columns=joined(columns), relation=stacked)
    return FileRelation(f"({query})", notes)


def _copy(job: Job, file: File, format: str, request: Request) -> _Copy:
    encoding = request.encoding and known_encoding(request.encoding)
    try:
        try:
            with _opened(file, format, as_bytes=bool(encoding)) as dataset:
                return _write(job, file, format, dataset, request)
        except UnicodeError:
            with _opened(file, format, as_bytes=True) as dataset:
                return _write(job, file, format, dataset, request)
    except ValueError as error:
        raise TwowayError(
            f"{file.label} cannot be read in {format} format ({error}). If it is cut short or "
            "damaged, copy or export it again."
        ) from error


@contextmanager
def _opened(file: File, format: str, as_bytes: bool) -> Iterator[Dataset]:
    if format == "Stata" and stata.is_supported(file.start(64)):
        with open(file.path, "rb") as stream:
            yield stata.StataFile(stream)
    else:
        from .readstat import ReadstatFile

        yield ReadstatFile(file.path, format, as_bytes)


def _write(job: Job, file: File, format: str, dataset: Dataset, request: Request) -> _Copy:
    names = numbered_twins([variable.name for variable in dataset.variables])
    wanted = set(request.wanted(names))
    variables = [
        variable._replace(name=name)
        for variable, name in zip(dataset.variables, names, strict=True)
        if name in wanted
    ]

    def table(chunk: list[pa.Array]) -> pa.Table:
        """Types come from the file's dictionary, so that every chunk has the same."""
        pairs = zip(variables, chunk, strict=True)
        return pa.table(
            {v.name: _values(job, file, format, v, array, request) for v, array in pairs}
        )

    copy, done = File(file.label, scratch_path(job)), 0
    with scratch_writer(copy, table([pa.nulls(0, v.type) for v in variables]).schema) as writer:
        for chunk in dataset.chunks(variables):
            job.pause()
            job.progress.show(f"reading {file.label}", done := done + len(chunk[0]), dataset.rows)
            writer.write_table(table(chunk))
    whole = {v.name for v in variables if _WHOLE_FORMAT.fullmatch(v.format)}
    labels = {v.name.lower(): dataset.labels(v) for v in variables}
    return _Copy(copy, names, whole, labels, {v.name: v for v in variables})


def _values(
    job: Job, file: File, format: str, variable: Variable, values: pa.Array, request: Request
) -> pa.Array:
    if variable.type == pa.string():
        if values.type == pa.binary():
            values = _decoded(job, file, variable, values, request.encoding)
        return pc.if_else(pc.is_in(values, pa.array(["", ".", "NA"])), None, values)
    try:
        return as_time(values, format, variable.format)
    except pa.ArrowInvalid as error:
        raise TwowayError(
            f"{file.label} has a value that the format of {variable.name!r} cannot hold ({error}). "
            "Correct the value or the format."
        ) from error


def _decoded(
    job: Job, file: File, variable: Variable, values: pa.Array, encoding: str | None
) -> pa.Array:
    if not encoding:
        try:
            return values.cast(pa.string())
        except pa.ArrowInvalid:
            # Before Stata 14 there was no Unicode, and Windows-1252 is what to expect.
            if not stata.predates_unicode(file.start(64)):
                job.warn(guess_warning(f"The variable {variable.name!r} of {file.label}"))
    coded = values.dictionary_encode()
    try:
        texts = [
            v.decode(encoding) if encoding else as_text(v) for v in coded.dictionary.to_pylist()
        ]
    except UnicodeError as error:
        raise TwowayError(
            f"The variable {variable.name!r} of {file.label} is not all in the encoding "
            f"{encoding!r} ({error}). Correct that option, or leave it out."
        ) from error
    return pa.array(texts, pa.string()).take(coded.indices)


def _check_digits(job: Job, relation: Sql, name: str, type: str) -> None:
    exact = 2**24 if type == "FLOAT" else 2**53
    _, largest = job.gateway.row("inputs/files.extent", value=identifier(name), relation=relation)
    if (largest or 0) > exact:
        job.warn(
            f"The ids in {name!r} are stored as {type.lower()}, which rounds numbers above "
            f"{exact:,}, so different ids may have become one. Build them again as text."
        )
