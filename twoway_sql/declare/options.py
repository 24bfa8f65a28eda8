"""Options: how a typed parameter is read as one, how its values are checked, and shared ones."""

import inspect
import math
import os
import types
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import reduce
from numbers import Integral, Number, Real
from operator import or_
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import duckdb

from ..errors import TwowayError, suggest


@dataclass(frozen=True)
class Help:
    """What an annotation adds to a type: the option's one description, and its range."""

    text: str
    minimum: float | None = None
    maximum: float | None = None


CLASSES, MAX_CLASSES, POINTS, STARTS = 10, 1_000, 20, 10
TYPES, MAX_TYPES = 6, 64

Data = Annotated[
    Any,
    Help(
        "A table or view name, or a file path or glob. In Python also a DuckDB relation, or an "
        "Arrow, pandas or Polars table."
    ),
]
Worker = Annotated[str, Help("The column or SQL expression that identifies the worker.")]
Firm = Annotated[str, Help("The column or SQL expression that identifies the firm. a#b joins two.")]
Period = Annotated[
    str | None,
    Help(
        "The column or SQL expression that gives the period. If there is no column of the "
        "default name, or the option is empty, the data have no period."
    ),
]
Outcome = Annotated[str, Help("The column or SQL expression to explain, such as ln(earnings).")]
Controls = Annotated[
    Sequence[str],
    Help(
        "Numeric columns or expressions, fitted jointly with worker and firm effects. i.g#x is a "
        "slope on x for each level of g."
    ),
]
FixedEffects = Annotated[
    Sequence[str],
    Help("Categorical columns or expressions, such as the year. a#b is one effect for each pair."),
]
Keep = Annotated[
    str | None, Help("A condition, such as age BETWEEN 20 AND 60. Other rows are dropped first.")
]
MainJob = Annotated[
    str | None,
    Help(
        "The column or expression whose highest value marks a worker's main job in a period. By "
        "default the outcome."
    ),
]
TopCode = Annotated[
    str | float | None,
    Help(
        "The column, expression or number at which the outcome is censored, on the outcome's "
        "scale. Censored outcomes are replaced by draws.",
    ),
]
MinRows = Annotated[
    int | None,
    Help(
        "The rows that a worker needs. By default 2 in the leave-out set, and otherwise 1.",
        minimum=1,
    ),
]
Bins = Annotated[int, Help("The number of quantile groups.", minimum=2, maximum=100)]
Periods = Annotated[Sequence[int | str], Help("The list of periods to use. By default all.")]
Classes = Annotated[
    int | str,
    Help(
        "A number of firm classes, found by k-means in the estimation sample, or the name of a "
        "stored fit of classify.",
        minimum=1,
        maximum=MAX_CLASSES,
    ),
]
Types = Annotated[int, Help("The number of worker types.", minimum=1, maximum=MAX_TYPES)]
Starts = Annotated[int, Help("The number of random starts.", minimum=1, maximum=1_000_000)]
Sample = Annotated[
    Literal["leave_out", "connected"],
    Help("The set of firms. The connected set is larger, but has no leave-out correction."),
]
AnySample = Annotated[
    Literal["leave_out", "connected", "all"],
    Help("The set of firms. The default is the sample of akm."),
]
Weighting = Annotated[
    Literal["person_year", "event"],
    Help("Whether each row counts once, or each move and each stayer."),
]
Weights = Annotated[
    str | None, Help("A column or expression, such as hours, that weights fit and moments.")
]
GroupBy = Annotated[
    Sequence[str], Help("Columns or expressions, such as the region. Each group is fitted apart.")
]
Rolling = Annotated[
    int | None, Help("Fit each window of this many consecutive periods apart.", minimum=2)
]
Seed = Annotated[int, Help("The seed of all random draws.", minimum=0, maximum=2**63 - 1)]
Name = Annotated[str, Help("The name to store the results under. It replaces a fit of that name.")]
Connection = Annotated[
    duckdb.DuckDBPyConnection | None,
    Help(
        "The connection that holds the data and gets the results. By default a new one in memory."
    ),
]


def number_or_text(text: str) -> int | str:
    """The kind of an option that takes either, and how the command line reads it."""
    return int(text) if text.removeprefix("-").isdecimal() else text


def code(value: object) -> str:
    """The kind of an option whose numbers stand for their text, so that 007 stays 007."""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


_NOUNS: dict[Any, str] = {
    code: "numbers or text",
    number_or_text: "a whole number or text",
    str: "text",
    int: "a whole number",
    float: "a number",
    bool: "true or false",
}


@dataclass(frozen=True)
class Option:
    """A keyword parameter of a function.

    kind: `str`, `int`, `float`, `bool`, `number_or_text` or `code`; of the items, if `many`.
    optional: None is a value.
    choices: the allowed values, if they are a fixed set.
    or_list: a list of whole numbers is a value too.
    """

    name: str
    help: Help
    default: Any
    kind: Any
    many: bool
    optional: bool
    choices: tuple[str, ...]
    or_list: bool = False

    @classmethod
    def of(cls, parameter: inspect.Parameter) -> "Option":
        kind, help = get_args(parameter.annotation)
        if or_list := Sequence[int] in get_args(kind):
            kind = int | str if str in get_args(kind) else int
        optional = get_origin(kind) in (Union, types.UnionType) and type(None) in get_args(kind)
        kind = reduce(or_, get_args(kind)[:-1]) if optional else kind
        choices = get_args(kind) if get_origin(kind) is Literal else ()
        many = get_origin(kind) is Sequence
        kind = str if choices else get_args(kind)[0] if many else kind
        kind = {int | str: number_or_text, str | float: code}.get(kind, kind)
        return cls(parameter.name, help, parameter.default, kind, many, optional, choices, or_list)

    def check(self, value: Any) -> Any:
        """The value in its plain Python type, or an error that says what is allowed."""
        if self.or_list and hasattr(value, "__iter__") and not isinstance(value, str):
            return self._check_numbers(list(value))
        if not self.many:
            return None if value is None and self.optional else self._check_item(value)
        if value is None:
            return self.default
        if isinstance(value, str) or not hasattr(value, "__iter__"):
            value = [value]
        return [self._check_item(item) for item in value]

    def _check_numbers(self, values: list[Any]) -> Any:
        if not values:
            raise TwowayError(f"{self.name} is an empty list. Give a number, or several.")
        if len(values) > 1 and (texts := [v for v in values if isinstance(v, str)]):
            raise TwowayError(f"{self.name} takes whole numbers in a list, not {texts[0]!r}.")
        numbers = list(dict.fromkeys(map(self._check_item, values)))
        return numbers if len(numbers) > 1 else numbers[0]

    def _check_item(self, value: Any) -> Any:
        if self.choices and (not isinstance(value, str) or value not in self.choices):
            raise TwowayError(
                f"{self.name} cannot be {value!r}. {suggest(str(value), self.choices, 'choices')}"
            )
        kind = self.kind
        value = os.fspath(value) if isinstance(value, os.PathLike) else value
        if kind is code:
            value, kind = code(value) if isinstance(value, Number | date) else value, str
        if kind is number_or_text:
            value = str(value) if isinstance(value, date) else value
            kind = str if isinstance(value, str) else int
        if not _has_kind(value, kind):
            raise TwowayError(f"{self.name} takes {_NOUNS[self.kind]}, not {value!r}.")
        if kind is str:
            # This sheds subclasses, so that nothing passes for checked SQL.
            return str.__str__(value)
        low, high = self.help.minimum, self.help.maximum
        if low is not None and value < low:
            raise TwowayError(f"{self.name} is {value!r}, but must be at least {low:,}.")
        if high is not None and value > high:
            raise TwowayError(f"{self.name} is {value!r}, but must be at most {high:,}.")
        return kind(value)


def _has_kind(value: Any, kind: type) -> bool:
    if kind is str:
        return isinstance(value, str) and "\0" not in value
    if kind is bool or isinstance(value, bool):
        return kind is bool and value in (True, False)
    if isinstance(value, Integral):
        return True
    number = isinstance(value, Real) and math.isfinite(value)
    return number and (kind is float or value % 1 == 0)
