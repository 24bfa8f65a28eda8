"""A table for a paper, in no format yet."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ...results import markup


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


def shown(text: str, value: float | None = None) -> Cell:
    """A cell that a spreadsheet shows as this text. Without a value, the number is read from it."""
    found = re.fullmatch(r"(\(?)(-?\d[\d,]*)(\.\d+)?(%?)(\)?)", text)
    if not found:
        return Cell(text)
    before, whole, decimals, percent, after = found.groups("")
    if value is None:
        value = float(whole.replace(",", "") + decimals) / (100 if percent else 1)
    digits = ("#,##0" if "," in whole else "0") + re.sub(r"\d", "0", decimals)
    return Cell(text, value, before + digits + percent + after)


def fixed(value: float | None, digits: int) -> Cell:
    return shown(markup.decimals(value, digits), value)


def error(value: float | None, digits: int) -> Cell:
    return shown(markup.standard_error(value, digits), value)


def share(value: float | None) -> Cell:
    return shown(markup.percent(value), value)


def count(value: int | None) -> Cell:
    return shown("" if value is None else f"{value:,}")
