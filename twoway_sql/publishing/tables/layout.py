"""A table for a paper, in no format yet."""

from collections.abc import Sequence
from typing import NamedTuple


class Cell(NamedTuple):
    """A spreadsheet gets the `value`, shown by its `pattern`. All other formats get the text."""

    text: str = ""
    value: float | None = None
    pattern: str = "General"


class Block(NamedTuple):
    """Rows that belong together. `ruled` sets them off from those above."""

    title: str
    lines: Sequence[Sequence[Cell]]
    ruled: bool = False


class Layout(NamedTuple):
    """The first `labels` columns name a row. In all but the last of `headers`, neighbours that
    are equal are one heading."""

    headers: Sequence[Sequence[str]]
    blocks: Sequence[Block]
    notes: Sequence[str]
    labels: int = 1

    @property
    def width(self) -> int:
        return len(self.headers[0])


def fixed(value: float | None, digits: int, around: str = "{}") -> Cell:
    if value is None:
        return Cell()
    # Adding zero turns the -0.0 of a small negative number into 0.0.
    text, pattern = (
        f"{round(value, digits) + 0:.{digits}f}",
        "0" + f".{'0' * digits}" * (digits > 0),
    )
    return Cell(around.format(text), value, around.format(pattern))


def error(value: float | None, digits: int) -> Cell:
    """An error that would be printed as zero gets the decimals to show its first digit."""
    while value and round(value, digits) == 0 and digits < 12:
        digits += 1
    return fixed(value, digits, "({})")


def share(value: float | None) -> Cell:
    return Cell() if value is None else Cell(f"{round(value, 3) + 0:.1%}", value, "0.0%")


def count(value: int | None) -> Cell:
    return Cell() if value is None else Cell(f"{value:,}", value, "#,##0")
