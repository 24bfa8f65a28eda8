"""The ways in which a cell can be written. Python and DuckDB use the same patterns."""

import re
from enum import IntFlag, auto


class Shape(IntFlag):
    """A column has the shapes of all its cells."""

    MISSING = 0
    INTEGER = auto()  # 7, which comes back from a BIGINT as it was written
    CODE = auto()  # 007, or too long for a BIGINT
    NUMBER = auto()  # 1e5, +7, inf
    UNSURE_POINT = auto()  # 1.234
    UNSURE_COMMA = auto()  # 1,234
    POINT = auto()  # 1.23
    COMMA = auto()  # 1,23
    GROUPED_POINT = auto()  # 1,234.5 or 1,234,567
    GROUPED_COMMA = auto()  # 1.234,5 or 1.234.567
    DECORATED = auto()  # spaces or apostrophes between thousands, or a typographic minus
    BOOLEAN = auto()
    DATE = auto()
    MOMENT = auto()  # a date with a time of day
    TEXT = auto()


NOT_NUMBERS = Shape.BOOLEAN | Shape.DATE | Shape.MOMENT | Shape.TEXT
MISSING = (
    *("", ".", "NA", "N/A", "n/a", "#N/A", "<NA>", "NULL", "null", "NaN", "nan", "\\N"),
    *(f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"),
)
# What is trimmed from both ends of a cell, and what may stand between thousands.
SPACES = " \t\u00a0\u202f"
SPACERS = "[ '\u00a0\u202f\u2009\u2019]"

_SIGN, _LEAD, _EXPONENT = "[-+]?", r"[1-9]\d{0,2}", r"([eE][-+]?\d+)?"
_DATE = (
    r"\d{4}[-/]\d\d?[-/]\d\d?|\d\d?-\d\d?-\d{4}"
    r"|\d\d?([/.]\d\d?[/.]|[- ]?[A-Za-z]{3}[- ]?)(\d\d)?\d\d"
    r"|(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[- ]?\d{4}"
)
TIME_OF_DAY = r"[ T:](\d\d?:\d\d(:\d\d(\.\d+)?)?( [AaPp][Mm])?)"

# The first that fits is the cell's shape.
PATTERNS = {
    Shape.INTEGER: r"0|-?[1-9]\d{0,17}",
    Shape.CODE: r"-?(0\d+|\d{19,})",
    Shape.NUMBER: rf"{_SIGN}(\d+{_EXPONENT}|(?i:inf|infinity))",
    Shape.UNSURE_POINT: rf"{_SIGN}{_LEAD}\.\d{{3}}",
    Shape.UNSURE_COMMA: rf"{_SIGN}{_LEAD},\d{{3}}",
    Shape.POINT: rf"{_SIGN}(\d+\.\d*|\.\d+){_EXPONENT}",
    Shape.COMMA: rf"{_SIGN}\d*,\d+{_EXPONENT}",
    Shape.GROUPED_POINT: rf"{_SIGN}{_LEAD}(,\d{{3}})+(\.\d+)?",
    Shape.GROUPED_COMMA: rf"{_SIGN}{_LEAD}(\.\d{{3}})+(,\d+)?",
    Shape.BOOLEAN: "(?i:true|false)",
    Shape.DATE: _DATE,
    Shape.MOMENT: f"({_DATE}){TIME_OF_DAY}",
}
_SPACED = rf"[-+−]?{_LEAD}({SPACERS}\d{{3}})+|−\d+"
RULES = (
    *PATTERNS.items(),
    (Shape.DECORATED | Shape.NUMBER, _SPACED),
    (Shape.DECORATED | Shape.UNSURE_POINT, rf"−{_LEAD}\.\d{{3}}"),
    (Shape.DECORATED | Shape.UNSURE_COMMA, rf"−{_LEAD},\d{{3}}"),
    (Shape.DECORATED | Shape.POINT, rf"({_SPACED})\.\d+"),
    (Shape.DECORATED | Shape.COMMA, rf"({_SPACED}),\d+"),
)
_COMPILED = [(shape, re.compile(pattern, re.ASCII)) for shape, pattern in RULES]


def shape_of(cell: str) -> Shape:
    if (cell := cell.strip(SPACES)) in MISSING:
        return Shape.MISSING
    return next((shape for shape, pattern in _COMPILED if pattern.fullmatch(cell)), Shape.TEXT)
