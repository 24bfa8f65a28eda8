"""What Stata, SAS and SPSS files have in common."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import pyarrow as pa


class Variable(NamedTuple):
    """`place` counts from 0, and `format` is how the package displays it.

    storage: Stata's name for its numeric type.
    """

    place: int
    name: str
    type: pa.DataType
    format: str
    storage: str | None = None


class Dataset(Protocol):
    """An open file. `rows` is 0 if it does not say. Damage raises ValueError with the reason."""

    rows: int
    variables: list[Variable]

    def chunks(self, variables: list[Variable]) -> Iterator[list[pa.Array]]:
        """Their values, some rows at a time. Text whose encoding is in doubt comes as bytes."""

    def labels(self, variable: Variable) -> dict[Any, str]:
        """Its value labels, by code."""
