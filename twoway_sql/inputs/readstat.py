"""SAS and SPSS files, and Stata's oldest, through pyreadstat."""

import os
from collections.abc import Iterator
from typing import Any

import pyarrow as pa
import pyreadstat

from .text_encoding import as_text
from .variables import Variable

# pyreadstat makes a Python object of each value, at about 40 bytes apiece.
CHUNK_VALUES = 2**23

_READERS = {
    "Stata": pyreadstat.read_dta,
    "SAS": pyreadstat.read_sas7bdat,
    "SAS transport": pyreadstat.read_xport,
    "SPSS": pyreadstat.read_sav,
}
_TYPES = {"string": pa.string(), "float": pa.float32(), "double": pa.float64()}


class ReadstatFile:
    """Raises UnicodeError if the file is not in the encoding that it declares.

    With `as_bytes` it is read as Latin-1, which has a character for each byte.
    """

    def __init__(self, path: str, format: str, as_bytes: bool) -> None:
        self._path, self._reader, self._as_bytes = path, _READERS[format], as_bytes
        # A transport file does not state its length, but is written in records of 80 bytes.
        if format == "SAS transport" and os.path.getsize(path) % 80:
            raise ValueError("it ends within a record")
        _, about = self._read(metadataonly=True)
        self._names, self._labels = about.column_names, about.variable_value_labels
        self.rows = max(about.number_rows or 0, 0)
        self.variables = [
            Variable(
                at,
                self._text(name),
                _TYPES.get(about.readstat_variable_types[name], pa.int64()),
                about.original_variable_types.get(name) or "",
            )
            for at, name in enumerate(self._names)
        ]

    def chunks(self, variables: list[Variable]) -> Iterator[list[pa.Array]]:
        names = [self._names[variable.place] for variable in variables]
        size, done = max(1, CHUNK_VALUES // len(names)), 0
        while not self.rows or done < self.rows:
            chunk, _ = self._read(usecols=names, row_offset=done, row_limit=size)
            done += (rows := len(chunk.get(names[0], ())))
            if rows:
                yield [self._array(chunk.pop(n), v) for n, v in zip(names, variables, strict=True)]
            if rows < size:
                break
        if self.rows and done != self.rows:
            raise ValueError(f"it has {done:,} of the {self.rows:,} rows that it declares")

    def labels(self, variable: Variable) -> dict[Any, str]:
        labels = self._labels.get(self._names[variable.place], {})
        return {code: self._text(label) for code, label in labels.items()}

    def _array(self, values: Any, variable: Variable) -> pa.Array:
        if self._as_bytes and variable.type == pa.string():
            return pa.array([text and text.encode("latin-1") for text in values], pa.binary())
        return pa.array(values, variable.type, from_pandas=True)

    def _text(self, text: str) -> str:
        return as_text(text.encode("latin-1")) if self._as_bytes else text

    def _read(self, **options: Any) -> Any:
        options |= {"encoding": "ISO-8859-1"} if self._as_bytes else {}
        try:
            return self._reader(
                self._path, output_format="dict", disable_datetime_conversion=True, **options
            )
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
            is_encoding = "encoding" in str(error) or "character set" in str(error)
            raise (UnicodeError if is_encoding else ValueError)(str(error)) from error
