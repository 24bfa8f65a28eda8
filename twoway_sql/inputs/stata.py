"""Stata files of format 113 to 119, which is Stata 8 and later.

Their records have a fixed width, so the used variables are cut out of each block of rows with no
work for the others. Text is left as bytes, so a label in the wrong encoding stops nothing.
"""

import os
import re
import struct
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import pyarrow as pa

from .text_encoding import as_text
from .variables import Variable

CHUNK_BYTES = 2**24

_LONG_TEXT = 32768
# A type's code before and from format 117 on, and the value from which it means missing.
_NUMBERS = (
    (251, 65530, "i1", 101),
    (252, 65529, "i2", 32_741),
    (253, 65528, "i4", 2_147_483_621),
    (254, 65527, "f4", 2.0**127),
    (255, 65526, "f8", 2.0**1023),
)
_STORAGES = {"i1": "byte", "i2": "int", "i4": "long", "f4": "float", "f8": "double"}
_FIRST_MISSING = {kind: missing for _, _, kind, missing in _NUMBERS}
_TAGGED = re.compile(rb"<stata_dta><header><release>(11[789])</release><byteorder>([LM])SF")


def is_supported(start: bytes) -> bool:
    return bool(_TAGGED.match(start)) or start[0] in (113, 114, 115)


def predates_unicode(start: bytes) -> bool:
    return start.startswith((b"q", b"r", b"s", b"<stata_dta><header><release>117"))


class StataFile:
    """Raises ValueError with the reason if the file is damaged."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream, self._size = stream, os.fstat(stream.fileno()).st_size
        tagged = _TAGGED.match(start := self._read(min(self._size, 64)))
        self._version = int(tagged[1]) if tagged else start[0]
        self._order = ">" if (tagged[2] == b"M" if tagged else start[1] == 1) else "<"
        self._name_width = 129 if self._version >= 118 else 33
        codes, names, formats, self._label_sets = self._tagged() if tagged else self._plain()
        kinds = {row[bool(tagged)]: row[2] for row in _NUMBERS} | {_LONG_TEXT: "u8"}
        self._kinds = [kinds.get(code, f"S{code}") for code in codes]
        self._offsets = np.cumsum([0] + [np.dtype(kind).itemsize for kind in self._kinds]).tolist()
        self._data_end = self._data_at + self.rows * self._offsets[-1]
        if self._data_end > self._size or not codes:
            raise ValueError(f"it has fewer than the {self.rows:,} rows that it declares")
        if tagged:
            self._seek(self._data_end, b"</data>")
        self.variables = [
            Variable(at, as_text(name), _arrow_type(kind), as_text(format), _STORAGES.get(kind))
            for at, (name, kind, format) in enumerate(zip(names, self._kinds, formats, strict=True))
        ]

    def chunks(self, variables: list[Variable]) -> Iterator[list[pa.Array]]:
        places, width = [variable.place for variable in variables], self._offsets[-1]
        kinds = [self._kinds[at] for at in places]
        texts = self._long_texts() if "u8" in kinds else {}
        fields = {
            "names": list(map(str, places)),
            "formats": [self._order + kind for kind in kinds],
            "offsets": [self._offsets[at] for at in places],
            "itemsize": width,
        }
        size = max(1, CHUNK_BYTES // width)
        for done in range(0, self.rows, size):
            self._stream.seek(self._data_at + done * width)
            block = self._read(min(size, self.rows - done) * width)
            records: Any = np.frombuffer(block, np.dtype(fields))  # type: ignore[call-overload]
            yield [
                _column(records[str(variable.place)].astype(kind), kind, variable.type, texts)
                for variable, kind in zip(variables, kinds, strict=True)
            ]

    def labels(self, variable: Variable) -> dict[Any, str]:
        if not (wanted := self._label_sets[variable.place]):
            return {}
        is_tagged = self._version >= 117
        if is_tagged:
            self._seek(self._map[11], b"<value_labels>")
        else:
            self._stream.seek(self._data_end)
        while self._read(5) == b"<lbl>" if is_tagged else self._stream.tell() < self._size:
            (length,) = self._numbers("I")
            (name,) = self._texts(1, self._name_width + 3)
            table = self._read(length + len(b"</lbl>") * is_tagged)
            if name == wanted and length >= 8:
                (count,) = map(int, np.frombuffer(table, self._order + "u4", 1))
                starts, codes = np.frombuffer(table, self._order + "i4", 2 * count, 8).reshape(
                    2, -1
                )
                text = table[8 + 8 * count :] + b"\0"
                return {
                    code: as_text(text[start : text.find(b"\0", start)])
                    for code, start in zip(codes.tolist(), starts.tolist(), strict=True)
                }
        return {}

    def _plain(self) -> tuple[Any, ...]:
        self._stream.seek(4)
        count, self.rows = self._numbers("HI")
        self._read(81 + 18)
        codes, names = self._numbers(f"{count}B"), self._texts(count, 33)
        self._read(2 * (count + 1))
        formats = self._texts(count, 12 if self._version == 113 else 49)
        label_sets = self._texts(count, 33)
        self._read(81 * count)
        while any(extension := self._numbers("BI")):
            self._read(extension[1])
        self._data_at = self._stream.tell()
        return codes, names, formats, label_sets

    def _tagged(self) -> tuple[Any, ...]:
        is_wide = self._version >= 118
        self._seek(55, b"</byteorder><K>")
        (count,) = self._numbers("I" if self._version == 119 else "H")
        self._seek(self._stream.tell(), b"</K><N>")
        (self.rows,) = self._numbers("Q" if is_wide else "I")
        self._seek(self._stream.tell(), b"</N><label>")
        self._read(*self._numbers("H" if is_wide else "B"))
        self._seek(self._stream.tell(), b"</label><timestamp>")
        self._read(*self._numbers("B"))
        self._seek(self._stream.tell(), b"</timestamp></header><map>")
        self._map = self._numbers("14Q")
        self._seek(self._stream.tell(), b"</map><variable_types>")
        codes = self._numbers(f"{count}H")
        self._seek(self._stream.tell(), b"</variable_types><varnames>")
        names = self._texts(count, self._name_width)
        self._seek(self._map[5], b"<formats>")
        formats = self._texts(count, 57 if is_wide else 49)
        self._seek(self._map[6], b"<value_label_names>")
        label_sets = self._texts(count, self._name_width)
        self._seek(self._map[9], b"<data>")
        self._data_at = self._stream.tell()
        return codes, names, formats, label_sets

    def _long_texts(self) -> dict[int, bytes]:
        """Each strL, by the eight bytes that stand for it: a variable's number, then a row's."""
        bits = {117: 32, 118: 16, 119: 24}[self._version]
        texts = {0: b""}
        self._seek(self._map[10], b"<strls>")
        while self._read(3) == b"GSO":
            variable, row, kind, length = self._numbers("IIBI" if bits == 32 else "IQBI")
            key = variable | row << bits if self._order == "<" else variable << 64 - bits | row
            texts[key] = self._read(length).removesuffix(b"\0" if kind == 130 else b"")
        return texts

    def _read(self, size: int) -> bytes:
        if self._stream.tell() + size > self._size:
            raise ValueError("it ends too early")
        return self._stream.read(size)

    def _seek(self, place: int, tag: bytes) -> None:
        self._stream.seek(min(place, self._size))
        if self._read(len(tag)) != tag:
            raise ValueError(f"{tag.decode()} is not where it should be")

    def _numbers(self, layout: str) -> tuple[int, ...]:
        layout = self._order + layout
        return struct.unpack(layout, self._read(struct.calcsize(layout)))

    def _texts(self, count: int, width: int) -> list[bytes]:
        return [self._read(width).partition(b"\0")[0] for _ in range(count)]


def _arrow_type(kind: str) -> pa.DataType:
    numbers = {"f4": pa.float32(), "f8": pa.float64()}
    return pa.int64() if kind[0] == "i" else numbers.get(kind, pa.string())


def _column(values: Any, kind: str, type: pa.DataType, texts: dict[int, bytes]) -> pa.Array:
    if kind in _FIRST_MISSING:
        return pa.array(values, mask=~(values < _FIRST_MISSING[kind])).cast(type)
    if kind != "u8":
        # Arrow ends each at its first zero byte, after which Stata leaves whatever was there.
        return pa.array(values, pa.binary())
    try:
        return pa.array([texts[key] for key in values.tolist()], pa.binary())
    except KeyError:
        raise ValueError("a long string is missing") from None
