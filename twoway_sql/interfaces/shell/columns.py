"""Columns as they arrive from the extension: as DuckDB holds them in memory.

A column is its type's number, a block with a bit for each row that is not NULL (empty if none is),
and its content. `extension/vectors.c` writes it.
"""

import struct
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta, timezone
from decimal import Decimal
from enum import IntEnum
from typing import Any
from uuid import UUID

import duckdb

from .channel import Channel


class Kind(IntEnum):
    """The numbers of the types in DuckDB's C API."""

    BOOLEAN = 1
    TIMESTAMP = 12
    DATE = 13
    TIME = 14
    INTERVAL = 15
    HUGEINT = 16
    VARCHAR = 17
    BLOB = 18
    DECIMAL = 19
    TIMESTAMP_S = 20
    TIMESTAMP_MS = 21
    TIMESTAMP_NS = 22
    ENUM = 23
    LIST = 24
    STRUCT = 25
    MAP = 26
    UUID = 27
    TIMESTAMP_TZ = 31
    UHUGEINT = 32


# TINYINT to BIGINT, UTINYINT to UBIGINT, FLOAT and DOUBLE, with their codes in `struct` and NumPy.
NUMBERS = dict(enumerate("bhiqBHIQfd", start=2))

_EPOCH = datetime(1970, 1, 1)


@dataclass
class Column:
    """`data` holds values of one width, or where each list starts and how long it is."""

    kind: int
    rows: int
    validity: bytes
    data: bytes = b""
    scale: int = 0
    texts: list[bytes] = field(default_factory=list)
    children: dict[str, "Column"] = field(default_factory=dict)

    @classmethod
    def receive(cls, channel: Channel, rows: int) -> "Column":
        column = cls(channel.number(), rows, channel.block())
        if column.kind in (Kind.VARCHAR, Kind.BLOB, Kind.ENUM):
            column.texts = [channel.block() for _ in range(rows)]
        elif column.kind in (Kind.LIST, Kind.MAP):
            column.data = channel.block()
            column.children["items"] = cls.receive(channel, channel.number())
        elif column.kind == Kind.STRUCT:
            for _ in range(channel.number()):
                name = channel.text()
                column.children[name] = cls.receive(channel, rows)
        else:
            column.scale = channel.number() if column.kind == Kind.DECIMAL else 0
            column.data = channel.block()
        return column

    def has_nulls(self) -> bool:
        every_row = (1 << self.rows) - 1
        bits = int.from_bytes(self.validity, "little")
        return bool(self.validity) and bits & every_row != every_row

    def values(self) -> list[Any]:
        """What DuckDB's Python client would fetch."""
        valid = [not self.validity or self.validity[i // 8] >> i % 8 & 1 for i in range(self.rows)]
        if not any(valid):
            return [None] * self.rows
        value = self._reader()
        return [value(row) if valid[row] else None for row in range(self.rows)]

    def _reader(self) -> Callable[[int], Any]:
        kind, width = self.kind, len(self.data) // self.rows

        def raw(row: int) -> bytes:
            return self.data[row * width : (row + 1) * width]

        if kind == Kind.BLOB:
            return self.texts.__getitem__
        if kind in (Kind.VARCHAR, Kind.ENUM):
            return lambda row: self.texts[row].decode()
        if kind in NUMBERS:
            return lambda row: struct.unpack(NUMBERS[kind], raw(row))[0]
        if kind == Kind.DECIMAL:
            return lambda row: Decimal(f"{_integer(raw(row))}e-{self.scale}")
        if kind in _CONVERSIONS:
            return lambda row: _CONVERSIONS[kind](raw(row))
        inner = {name: child.values() for name, child in self.children.items()}

        def items(row: int) -> list[Any]:
            start, length = struct.unpack("QQ", raw(row))
            return inner["items"][start : start + length]

        if kind == Kind.LIST:
            return items
        if kind == Kind.MAP:
            return lambda row: {entry["key"]: entry["value"] for entry in items(row)}
        if kind == Kind.STRUCT and "" not in inner:
            return lambda row: {name: values[row] for name, values in inner.items()}
        raise duckdb.NotImplementedException(
            f"Not implemented Error: The shell cannot pass values of DuckDB's type number {kind} "
            "to Python. Cast the column to VARCHAR or to a number."
        )


def _integer(raw: bytes) -> int:
    return int.from_bytes(raw, sys.byteorder, signed=True)


def _moment(raw: bytes, microseconds: int, per: int = 1) -> datetime:
    """DuckDB's infinities are the extreme integers, and become Python's extreme moments."""
    count = _integer(raw)
    if abs(count) == 2 ** (8 * len(raw) - 1) - 1:
        return datetime.max if count > 0 else datetime.min
    try:
        return _EPOCH + timedelta(microseconds=count * microseconds // per)
    except OverflowError:
        raise duckdb.ConversionException(
            "Conversion Error: A date lies outside the years 1 to 9999."
        ) from None


def _date(raw: bytes) -> date:
    return _moment(raw, 86_400 * 10**6).date()


def _interval(raw: bytes) -> timedelta:
    months, days, microseconds = struct.unpack("iiq", raw)
    return timedelta(days=30 * months + days, microseconds=microseconds)


_CONVERSIONS: dict[int, Callable[[bytes], Any]] = {
    Kind.BOOLEAN: any,
    Kind.HUGEINT: _integer,
    Kind.UHUGEINT: lambda raw: int.from_bytes(raw, sys.byteorder),
    Kind.UUID: lambda raw: UUID(int=_integer(raw) + 2**127),
    Kind.DATE: _date,
    Kind.TIME: lambda raw: (_EPOCH + timedelta(microseconds=_integer(raw))).time(),
    Kind.INTERVAL: _interval,
    Kind.TIMESTAMP: lambda raw: _moment(raw, 1),
    Kind.TIMESTAMP_S: lambda raw: _moment(raw, 10**6),
    Kind.TIMESTAMP_MS: lambda raw: _moment(raw, 10**3),
    Kind.TIMESTAMP_NS: lambda raw: _moment(raw, 1, per=10**3),
    Kind.TIMESTAMP_TZ: lambda raw: _moment(raw, 1).replace(tzinfo=timezone.utc),
}
