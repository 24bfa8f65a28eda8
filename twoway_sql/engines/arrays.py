"""Between Arrow's columns and NumPy's arrays, without copies. Neither has missing values."""

from collections.abc import Mapping
from typing import Any, NamedTuple

# DuckDB stores this many rows together.
_ROW_GROUP = 122_880


class Texts(NamedTuple):
    """A column of text. Row i has the bytes `utf8[start[i]:start[i + 1]]`."""

    start: Any
    utf8: Any


def from_arrow(column: Any) -> Any:
    import numpy as np
    import pyarrow as pa

    if column.type == pa.string_view():
        column = column.cast(pa.large_string())
    if column.type not in (pa.string(), pa.large_string()):
        # Unlike `to_numpy`, this does not spend most of a second on importing pandas.
        return np.from_dlpack(column)
    _, start, utf8 = column.buffers()
    kind, end = np.int32 if column.type == pa.string() else np.int64, column.offset + len(column)
    return Texts(
        np.frombuffer(start, kind, end + 1)[column.offset :], np.frombuffer(utf8, np.uint8)
    )


def to_arrow(arrays: Mapping[str, Any]) -> Any:
    """A table in short batches, so that DuckDB's threads share them."""
    import numpy as np
    import pyarrow as pa

    def column(array: Any) -> Any:
        if isinstance(array, Texts):
            kind, count, parts = pa.large_string(), len(array.start) - 1, list(array)
        else:
            kind, count, parts = pa.from_numpy_dtype(array.dtype), len(array), [array]
        buffers = [pa.py_buffer(np.ascontiguousarray(part)) for part in parts]
        return pa.Array.from_buffers(kind, count, [None, *buffers])

    table = pa.Table.from_arrays(list(map(column, arrays.values())), names=list(arrays))
    return pa.Table.from_batches(table.to_batches(_ROW_GROUP), table.schema)
