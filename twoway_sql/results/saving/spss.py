"""SPSS's system file, uncompressed and in UTF-8, as the PSPP developers' guide describes it."""

import re
import struct
import sys
from pathlib import Path

import numpy as np

from .columns import Export, Field, beyond_format, cut

LONGEST_TEXT = 255

_MISSING = -sys.float_info.max
_RESERVED = "ALL|AND|BY|EQ|GE|GT|LE|LT|NE|NOT|OR|TO|WITH"
_DAY_ZERO = "1582-10-14"
# A format's number, width and decimals: F, DATE and DATETIME.
_FORMATS = {"real": (5, 12, 6), "date": (20, 11, 0), "time": (22, 20, 0)}


def write(export: Export, path: Path) -> None:
    fields = [_checked(export, field) for field in export.fields]
    fields = export.with_legal_names(fields, "SPSS", _legal)
    # A row is made of slots of eight bytes.
    slots = [-(-field.width // 8) for field in fields]
    layout = np.dtype(
        [(str(i), f"S{8 * slots[i]}" if f.kind == "text" else "<f8") for i, f in enumerate(fields)]
    )
    with path.open("wb") as file:
        file.write(_header(sum(slots), 0) + _dictionary(fields, slots))
        rows = 0
        for batch in export.batches(list(map(_as_stored, fields)), path.parent):
            records = np.empty(len(batch), layout)
            for i, (field, values) in enumerate(zip(fields, batch.columns, strict=True)):
                records[str(i)] = (
                    [(t or b"").ljust(8 * slots[i]) for t in values.cast("binary").to_pylist()]
                    if field.kind == "text"
                    else np.from_dlpack(values)
                )
            file.write(records.tobytes())
            rows += len(batch)
        file.seek(0)
        file.write(_header(sum(slots), rows))


def _checked(export: Export, field: Field) -> Field:
    field = export.exact(field, "SPSS", 2**53, tick=1_000)
    if field.width > LONGEST_TEXT:
        raise beyond_format(
            field, f"has text of {field.width:,} bytes, and the limit in .sav is {LONGEST_TEXT}"
        )
    if field.kind == "text" and (rows := export.count("has_zero_byte", field)):
        raise beyond_format(field, f"has a zero byte in {rows:,} rows, which ends text in SPSS")
    if field.kind == "text" and field.is_key and (rows := export.count("ends_in_space", field)):
        raise beyond_format(field, f"ends in a space in {rows:,} rows, which SPSS does not keep")
    return field


def _as_stored(field: Field) -> Field:
    if field.kind in ("date", "time"):
        field = field.through("ticks_since", "DOUBLE", day=_DAY_ZERO, tick=1_000_000)
    return field if field.kind == "text" else field.through("as_double", "DOUBLE", missing=_MISSING)


def _header(slots: int, rows: int) -> bytes:
    """Its date is fixed, so that the same fit gives the same file. -1 rows means not stated."""
    product = b"@(#) SPSS DATA FILE twoway_sql".ljust(60)
    numbers = struct.pack("<5id", 2, slots, 0, 0, rows if rows < 2**31 else -1, 100)
    return b"$FL2" + product + numbers + b"01 Jan 70" + b"00:00:00" + b" " * 64 + bytes(3)


def _dictionary(fields: list[Field], slots: list[int]) -> bytes:
    records = []
    for i, (field, size) in enumerate(zip(fields, slots, strict=True)):
        is_text, label = field.kind == "text", cut(field.comment, 255)
        digits = max(8, *(len(str(end)) for end in (field.low, field.high)))
        other = (1, field.width, 0) if is_text else (5, digits, 0)
        number, width, decimals = _FORMATS.get(field.kind, other)
        format = number << 16 | width << 8 | decimals
        records.append(struct.pack("<6i", 2, field.width * is_text, bool(label), 0, format, format))
        records.append(f"V{i}".encode().ljust(8))
        if label:
            records.append(struct.pack("<i", len(label)) + label + b" " * (-len(label) % 4))
        records += [struct.pack("<6i", 2, -1, 0, 0, 0, 0) + b" " * 8] * (size - 1)
    names = "\t".join(f"V{i}={field.name}" for i, field in enumerate(fields))
    # The version, IEEE numbers, little-endian and UTF-8; special values; full names; the encoding.
    records += [
        _extension(3, 4, struct.pack("<8i", 20, 0, 0, -1, 1, 1, 2, 65001)),
        _extension(4, 8, struct.pack("<3d", _MISSING, -_MISSING, np.nextafter(_MISSING, 0))),
        _extension(13, 1, names.encode()),
        _extension(20, 1, b"UTF-8"),
    ]
    return b"".join(records) + struct.pack("<2i", 999, 0)


def _extension(subtype: int, size: int, content: bytes) -> bytes:
    return struct.pack("<4i", 7, subtype, size, len(content) // size) + content


def _legal(name: str) -> str:
    name = re.sub(r"[^\w.@#$]|\.$", "_", name)
    needs_prefix = not re.match(r"[^\W\d_]|@", name) or re.fullmatch(_RESERVED, name.upper())
    return cut("v" * bool(needs_prefix) + name, 64).decode()
