"""Arrow batches made of the extension's columns, and Arrow batches sent to it.

Only buffers are touched, because most other ways into and out of Arrow import pandas.
"""

from collections.abc import Sequence
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa

from ...sql import Sql
from .channel import Channel
from .columns import NUMBERS, Column

# The types whose values Arrow and DuckDB lay out alike, but for booleans and durations.
_SQL_TYPES = {
    pa.bool_(): "BOOLEAN",
    pa.int8(): "TINYINT",
    pa.int16(): "SMALLINT",
    pa.int32(): "INTEGER",
    pa.int64(): "BIGINT",
    pa.uint8(): "UTINYINT",
    pa.uint16(): "USMALLINT",
    pa.uint32(): "UINTEGER",
    pa.uint64(): "UBIGINT",
    pa.float32(): "FLOAT",
    pa.float64(): "DOUBLE",
    pa.large_string(): "VARCHAR",
    pa.date32(): "DATE",
    pa.time64("us"): "TIME",
    pa.timestamp("s"): "TIMESTAMP_S",
    pa.timestamp("ms"): "TIMESTAMP_MS",
    pa.timestamp("us"): "TIMESTAMP",
    pa.timestamp("ns"): "TIMESTAMP_NS",
    pa.timestamp("us", "UTC"): "TIMESTAMPTZ",
    pa.duration("us"): "INTERVAL",
}


class _Stream:
    """Arrow takes a capsule only from an object that offers it."""

    def __init__(self, capsule: Any) -> None:
        self._capsule = capsule

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any:
        return self._capsule


def reader_of(data: Any) -> pa.RecordBatchReader:
    if isinstance(data, pa.RecordBatchReader):
        # Through the C interface, an error of the reader would lose its class.
        return data
    is_capsule = type(data).__name__ == "PyCapsule"
    return pa.RecordBatchReader.from_stream(_Stream(data) if is_capsule else data)


def batch_of(names: Sequence[str], chunks: Sequence[Sequence[Column]]) -> pa.RecordBatch:
    arrays = []
    for name, parts in zip(names, zip(*chunks, strict=True), strict=True):
        if parts[0].kind not in NUMBERS or any(part.has_nulls() for part in parts):
            raise duckdb.InvalidInputException(
                f"Invalid Input Error: The column {name!r} must hold numbers, and no NULL."
            )
        values = np.concatenate([np.frombuffer(p.data, NUMBERS[p.kind]) for p in parts])
        kind = pa.from_numpy_dtype(values.dtype)
        arrays.append(pa.Array.from_buffers(kind, len(values), [None, pa.py_buffer(values)]))
    return pa.RecordBatch.from_arrays(arrays, names=list(names))


def sql_type(column: pa.Field) -> Sql:
    if (kind := _carrier(column.type)) not in _SQL_TYPES:
        raise duckdb.NotImplementedException(
            f"Not implemented Error: The shell cannot load the column {column.name!r}, of type "
            f"{column.type}."
        )
    return Sql(_SQL_TYPES[kind])


def _carrier(kind: pa.DataType) -> pa.DataType:
    """The type in which a column is sent."""
    if pa.types.is_dictionary(kind):
        return _carrier(kind.value_type)
    if kind in (pa.string(), pa.string_view()):
        return pa.large_string()
    if pa.types.is_timestamp(kind) and kind.tz:
        return pa.timestamp("us", "UTC")
    if pa.types.is_time(kind):
        return pa.time64("us")
    if pa.types.is_duration(kind):
        return pa.duration("us")
    return {pa.null(): pa.int32(), pa.date64(): pa.date32()}.get(kind, kind)


class Outgoing:
    """A column that is ready to be sent, so that nothing fails in the middle of a message."""

    def __init__(self, array: pa.Array) -> None:
        self._nulls = _bytes(array.is_null().cast(pa.uint8())) if array.null_count else None
        self._offsets = None
        kind = pa.uint8() if array.type == pa.bool_() else _carrier(array.type)
        array = array if array.type == kind else array.cast(kind)
        if kind == pa.large_string():
            # DuckDB would turn text that is not UTF-8 into NULL.
            array.validate(full=True)
            _, offsets, texts = array.buffers()
            self._offsets = np.frombuffer(offsets, np.int64, len(array) + 1, 8 * array.offset)
            self._data = memoryview(texts or b"")
        elif kind == pa.duration("us"):
            # DuckDB's interval is 8 bytes of months and days, and 8 of microseconds.
            microseconds = np.frombuffer(_bytes(array), np.int64)
            self._data = memoryview(np.column_stack([0 * microseconds, microseconds]).tobytes())
        else:
            self._data = _bytes(array)
        self._width = len(self._data) // len(array)

    def send(self, channel: Channel, start: int, stop: int) -> None:
        """For text the offsets; a block of values; and a block with a byte for each row's NULL."""
        if self._offsets is None:
            channel.send_block(self._data[start * self._width : stop * self._width])
        else:
            channel.send(self._offsets[start : stop + 1].tobytes())
            channel.send_block(self._data[self._offsets[start] : self._offsets[stop]])
        channel.send_block(b"" if self._nulls is None else self._nulls[start:stop])


def _bytes(array: pa.Array) -> memoryview:
    start, stop = array.offset, array.offset + len(array)
    width = array.type.byte_width
    return memoryview(array.buffers()[1])[start * width : stop * width]
