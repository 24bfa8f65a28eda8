"""Dates and times in text, as people and as Stata, SAS and Excel write them."""

from typing import NamedTuple

from ..engines.gateway import Gateway
from ..sql import Sql, joined, render
from .text_shapes import TIME_OF_DAY

# A year of two digits comes first, because %Y would read 01 as the year 1.
_NAMED_MONTHS = tuple(
    f"%d{gap}%b{gap}{year}" for gap in ("", "-", " ") for year in ("%y", "%Y")
) + tuple(f"%b{gap}%Y" for gap in ("", "-", " "))
_CERTAIN = ("%d.%m.%y", "%d.%m.%Y", *_NAMED_MONTHS)
_YEAR_FIRST = ("%Y-%m-%d", "%Y/%m/%d")
# A column has one of these orders, which its values have to settle.
_ORDERS = (
    ("%d/%m/%y", "%d/%m/%Y", "%d-%m-%Y"),
    ("%m/%d/%y", "%m/%d/%Y", "%m-%d-%Y"),
    ("%y/%m/%d",),
)
# DuckDB reads two digits as a year from 1969 to 2068, and Excel as one from 1930 to 2029.
_DOUBTFUL_YEARS = (2030, 2068)


class Dates(NamedTuple):
    """`doubtful` is a cell whose century is a guess."""

    value: Sql
    doubtful: str | None


def read_dates(gateway: Gateway, cell: Sql, relation: Sql, has_times: bool) -> Dates | None:
    """None unless there is exactly one way to read all of the cells."""
    day = render("inputs/dates.day", cell=cell, time=TIME_OF_DAY) if has_times else cell
    formats = sorted({*_CERTAIN, *_YEAR_FIRST}.union(*_ORDERS), key=lambda f: ("%Y" in f, f))
    tried = joined(render("inputs/dates.tried", format=format) for format in formats)
    found = gateway.run("inputs/dates.readings", day=day, relation=relation, tried=tried)
    cells = {text: dict(zip(formats, days, strict=True)) for text, *days in found}

    readings = {}
    for order in _ORDERS:
        allowed = [format for format in formats if format in (*_CERTAIN, *_YEAR_FIRST, *order)]
        chosen = {text: next((f for f in allowed if by[f]), "") for text, by in cells.items()}
        if all(chosen.values()):
            readings[tuple(cells[text][format] for text, format in chosen.items())] = chosen
    if len(readings) != 1:
        return None
    (chosen,) = readings.values()
    needed = set(chosen.values())
    value = render("inputs/dates.date", day=day, formats=[f for f in formats if f in needed])
    if has_times:
        time = render("inputs/dates.time", cell=cell, time=TIME_OF_DAY)
        unread, timed = gateway.row("inputs/dates.times", cell=cell, time=time, relation=relation)
        if unread:
            return None
        if timed:
            value = render("inputs/dates.moment", date=value, time=time)
    low, high = _DOUBTFUL_YEARS
    doubtful = (t for t, f in chosen.items() if "%y" in f and low <= cells[t][f].year <= high)
    return Dates(value, next(doubtful, None))
