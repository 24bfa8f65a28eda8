"""Codes are read as they are, unless their value labels show that they cannot be."""

import os
from collections.abc import Mapping
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ..jobs.job import Job
from ..sql import Sql
from .file_paths import File
from .missing import is_code
from .request import Request
from .unknown import code_remedy, means_unknown, shown

Labels = dict[Any, str]


def reconcile(job: Job, files: Mapping[File, Mapping[str, Labels]]) -> None:
    """Stata's `encode`, run on each year's file, gives one code to different firms.

    Then the labels are the ids, and are written in place of the codes. `files` are scratch copies,
    each with the labels of its columns, whose names are in lower case.
    """
    for name in next(iter(files.values())):
        labels = {file: own[name] for file, own in files.items() if name in own}
        if len(labels) < len(files) or not (clash := _clash(labels)):
            continue
        inverse = {file: {text: code for code, text in own.items()} for file, own in labels.items()}
        are_ids = all(
            len(inverse[f]) == len(own) and _covers(f, name, own) for f, own in labels.items()
        )
        if are_ids and _clash(inverse):
            for file, own in labels.items():
                _relabel(file, name, own)
            remedy = "So the labels were read in place of the codes."
        else:
            remedy = (
                "The codes were read, and count as the same in all files. If they are not, decode "
                "the variable in each file."
            )
        job.warn(f"The files label the codes of {name!r} differently: {clash}. {remedy}")


def agreed(files: list[Labels]) -> Labels:
    """The labels of the codes on which no two files differ."""
    merged = {code: text for own in files for code, text in own.items()}
    return {c: text for c, text in merged.items() if all(own.get(c, text) == text for own in files)}


def warn_of_unknown(
    job: Job, relation: Sql, name: str, labels: list[Labels], request: Request
) -> None:
    """For a column that serves as an id."""
    suspects = {shown(c): text for own in labels for c, text in own.items() if means_unknown(text)}
    for code in sorted(suspects.keys() - set(request.codes(name))):
        test = is_code(name, job.gateway.columns(relation)[name], [code]) or False
        (rows,) = job.gateway.row("inputs/files.count_of", relation=relation, test=test)
        if rows:
            job.warn(
                f"The column {name!r} holds {code!r} in {rows:,} rows, and the file labels that "
                f"{suspects[code]!r}. It counts as one more id. {code_remedy(name, code)}"
            )


def _clash(labels: Mapping[File, Mapping[Any, Any]]) -> str:
    """An example of a key whose value differs between two files, or nothing."""
    first: dict[Any, tuple[Any, File]] = {}
    for file, own in labels.items():
        for code, text in own.items():
            earlier, where = first.setdefault(code, (text, file))
            if earlier != text:
                one, other = (os.path.basename(f.label) for f in (where, file))
                return f"{shown(code)!r} is {earlier!r} in {one} and {text!r} in {other}"
    return ""


def _column(file: File, name: str) -> tuple[pa.Table, int]:
    table = pq.ParquetFile(file.path).read()
    return table, [own.lower() for own in table.column_names].index(name)


def _covers(file: File, name: str, labels: Labels) -> bool:
    table, at = _column(file, name)
    return set(pc.unique(table[at]).drop_null().to_pylist()) <= labels.keys()


def _relabel(file: File, name: str, labels: Labels) -> None:
    table, at = _column(file, name)
    coded = table[at].combine_chunks().dictionary_encode()
    texts = pa.array([labels[code] for code in coded.dictionary.to_pylist()], pa.string())
    pq.write_table(
        table.set_column(at, table.column_names[at], texts.take(coded.indices)), file.path
    )
