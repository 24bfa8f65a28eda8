"""Stata's format 118, which Stata 14 and later open. Rows are written a batch at a time."""

import re
import struct
import textwrap
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .columns import Export, Field, beyond_format, cut

LONGEST_TEXT = 2_045

_RESERVED = (
    r"_all|_b|byte|_coef|_cons|double|float|if|in|int|long|_n|_N|_pi|_pred|_rc|_se|_skip|str\d+"
    r"|strL|using|with"
)


class _Storage(NamedTuple):
    code: int
    dtype: str
    low: float
    high: float
    missing: float
    format: str


# The largest values of each type stand for missing ones.
_STORAGES = {
    "byte": _Storage(65530, "<i1", -127, 100, 101, "%8.0g"),
    "int": _Storage(65529, "<i2", -32_767, 32_740, 32_741, "%8.0g"),
    "long": _Storage(65528, "<i4", -2_147_483_647, 2_147_483_620, 2_147_483_621, "%12.0g"),
    "float": _Storage(65527, "<f4", -(2**24), 2**24, 2.0**127, "%9.0g"),
    "double": _Storage(65526, "<f8", -(2**53), 2**53, 2.0**1023, "%10.0g"),
}


def write(export: Export, path: Path) -> None:
    fields = [_variable(export, field) for field in export.fields]
    fields = export.with_legal_names(fields, "Stata", _legal)
    storages = [_storage(field) for field in fields]
    fields = [
        field
        if field.kind == "text"
        else field.through("as_double", "DOUBLE", missing=storage.missing)
        for field, storage in zip(fields, storages, strict=True)
    ]
    count = len(fields)
    formats = [_format(field, storage) for field, storage in zip(fields, storages, strict=True)]
    sections = {
        "variable_types": struct.pack(f"<{count}H", *(storage.code for storage in storages)),
        "varnames": _texts([field.name for field in fields], 129),
        "sortlist": bytes(2 * (count + 1)),
        "formats": _texts(formats, 57),
        "value_label_names": bytes(129 * count),
        "variable_labels": _texts([_label(field.comment) for field in fields], 321),
        "characteristics": b"",
    }
    layout = np.dtype([(str(i), storage.dtype) for i, storage in enumerate(storages)])
    with path.open("wb") as file:
        # The number of rows and the places of the sections are filled in at the end.
        file.write(_header(count, 0))
        places, rows = [0, file.tell()], 0
        file.write(_tagged("map", bytes(8 * 14)))
        for tag, content in sections.items():
            places.append(file.tell())
            file.write(_tagged(tag, content))
        places.append(file.tell())
        file.write(b"<data>")
        for batch in export.batches(fields, path.parent):
            records = np.empty(len(batch), layout)
            for i, (field, values) in enumerate(zip(fields, batch.columns, strict=True)):
                records[str(i)] = (
                    [text or b"" for text in values.cast("binary").to_pylist()]
                    if field.kind == "text"
                    else np.from_dlpack(values)
                )
            file.write(records.tobytes())
            rows += len(batch)
        file.write(b"</data>")
        for ending in (_tagged("strls", b""), _tagged("value_labels", b""), b"</stata_dta>"):
            places.append(file.tell())
            file.write(ending)
        places.append(file.tell())
        file.seek(0)
        file.write(_header(count, rows) + _tagged("map", struct.pack("<14Q", *places)))


def _variable(export: Export, field: Field) -> Field:
    """Times become Stata's counts since 1960, as the user's own variable has them."""
    period = re.match(r"%-?t([qm])", field.format or "")
    if period and field.type == "VARCHAR" and not export.count("is_no_period", field):
        field = field.through("stata_period", "BIGINT", per_year=4 if period[1] == "q" else 12)
    field = export.exact(field, "Stata", 2**53, tick=1_000)
    if field.kind == "date":
        days = field.through("days_since", "BIGINT", day="1960-01-01")
        return replace(export.exact(days, "Stata", 2**53, 1), format=_own(field) or "%td")
    if field.kind == "time":
        ticks = field.through("ticks_since", "DOUBLE", day="1960-01-01", tick=1_000)
        return replace(ticks, storage="double", format=_own(field) or "%tc")
    if field.width > LONGEST_TEXT:
        raise beyond_format(
            field,
            f"has text of {field.width:,} bytes, and Stata merges on at most {LONGEST_TEXT:,}",
        )
    if field.kind == "text" and (rows := export.count("has_zero_byte", field)):
        raise beyond_format(field, f"has a zero byte in {rows:,} rows, which ends text in Stata")
    return field


def _storage(field: Field) -> _Storage:
    if field.kind == "text":
        return _Storage(field.width, f"S{field.width}", 0, 0, 0, f"%{min(field.width, 40)}s")
    if field.kind == "real":
        return _STORAGES["float" if field.type == "FLOAT" else "double"]
    choices = [_STORAGES[name] for name in (field.storage or "long", "long", "double")]
    storage = next(s for s in choices if s.low <= field.low and field.high <= s.high)
    # By default Stata would show a long id as 1.235e+11.
    return storage._replace(format="%17.0f") if storage is choices[-1] else storage


def _own(field: Field) -> str | None:
    """A format from SAS or SPSS means nothing to Stata."""
    return field.format if (field.format or "").startswith("%") else None


def _format(field: Field, storage: _Storage) -> str:
    own = _own(field)
    return own if own and own.endswith("s") == (field.kind == "text") else storage.format


def _legal(name: str) -> str:
    name = re.sub(r"\W", "_", name)
    return ("_" * bool(re.fullmatch(rf"{_RESERVED}|\d.*|", name)) + name)[:32]


def _label(comment: str) -> str:
    return textwrap.shorten(comment, 80, placeholder="...")


def _header(variables: int, rows: int) -> bytes:
    """It has no time stamp, so that the same fit gives the same file."""
    parts = {
        "release": b"118",
        "byteorder": b"LSF",
        "K": struct.pack("<H", variables),
        "N": struct.pack("<Q", rows),
        "label": bytes(2),
        "timestamp": bytes(1),
    }
    return b"<stata_dta>" + _tagged("header", b"".join(map(_tagged, parts, parts.values())))


def _tagged(tag: str, content: bytes) -> bytes:
    return f"<{tag}>".encode() + content + f"</{tag}>".encode()


def _texts(texts: list[str], width: int) -> bytes:
    return b"".join(cut(text, width - 1).ljust(width, b"\0") for text in texts)
