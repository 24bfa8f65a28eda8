"""Which loaded rows are usable, and the values that stop a job."""

from collections.abc import Mapping

from ..engines.gateway import Gateway
from ..errors import TwowayError
from ..sql import Sql, identifier, joined, render
from .fields import Field

_CORE = ("worker", "firm", "period", "outcome")
# Products of values beyond these, summed over many rows, would overflow or vanish.
_LARGEST, _SMALLEST = 1e50, 1e-50
# From here on, a floating-point type no longer holds every whole number.
_EXACT_BELOW = {"FLOAT": 2**24, "DOUBLE": 2**53}


def is_usable(name: str, field: Field) -> Sql:
    """Whether a row has a usable value of a field."""
    if not field.numeric:
        return render("panel/rules.known", id=identifier(name))
    value = Sql("nullif(weight, 0)") if name == "weight" else identifier(name)
    return render("panel/rules.finite", value=value)


class Checks:
    """`of_core` tests a row's ids and outcome, and `of_others` its other fields, if any.

    After the census, `outcomes` has the lowest, the mean and the highest.
    """

    def __init__(self, gateway: Gateway, records: Sql, fields: Mapping[str, Field]) -> None:
        self._gateway, self.records, self._fields = gateway, records, fields
        self._tests = {name: is_usable(name, field) for name, field in fields.items()}
        self._others = [n for n, field in fields.items() if n not in _CORE and not field.of_firm]
        self.of_core = joined((self._tests[name] for name in fields if name in _CORE), " AND ")
        self.of_others = joined((self._tests[name] for name in self._others), " AND ")

    def census(self, tally: Sql | None = None) -> tuple[int, int, float, float]:
        """The rows, the usable rows, and the mean and the range of their outcome."""
        step = "panel/records.census_of_tally" if tally else "panel/records.census"
        rows, usable, mean, low, high = self._gateway.row(
            step, self, tally=tally, usable=self.of_core
        )
        if not rows:
            raise TwowayError("The data have no rows. Check the table, its filter or the file.")
        if not usable:
            raise self._no_rows(rows, [name for name in self._fields if name in _CORE])
        if low == high:
            raise TwowayError(
                f"{self._fields['outcome'].label} is {low:g} in every row, so there is no variance "
                "to split. Name a column that varies."
            )
        self._check_size("outcome", low, high, high - low)
        self._check_float_ids()
        self.outcomes = (low, mean, high)
        return rows, usable, mean, high - low

    def check_others(self, may_lack: bool = True) -> None:
        for name in self._others:
            if self._fields[name].numeric:
                low, high, negative = self._extremes(name)
                if name == "weight" and negative:
                    raise TwowayError(
                        f"{self._fields[name].label} is negative in {negative:,} rows. Correct "
                        "them, or make them NULL to leave them out."
                    )
                if low is not None:
                    self._check_size(name, low, high, low if name == "weight" else 1)
        if not may_lack:
            return
        rows, usable, *_ = self._gateway.row("panel/records.census", self, usable=self.of_others)
        if not usable:
            raise self._no_rows(rows, self._others)

    def _extremes(self, name: str) -> tuple[float, ...]:
        step = "panel/records.extremes"
        return self._gateway.row(step, self, value=identifier(name), usable=self._tests[name])

    def _check_size(self, name: str, low: float, high: float, scale: float) -> None:
        if max(-low, high) > _LARGEST or scale < _SMALLEST:
            raise TwowayError(
                f"{self._fields[name].label} runs from {low:g} to {high:g}, and squares of such "
                "numbers cannot be computed. Rescale it, or make codes for missing values NULL."
            )

    def _check_float_ids(self) -> None:
        types = self._gateway.columns(self.records)
        for name in ("worker", "firm"):
            if limit := _EXACT_BELOW.get(types[name]):
                low, high, _ = self._extremes(name)
                if max(-low, high) >= limit:
                    raise TwowayError(
                        f"{self._fields[name].label} has the type {types[name]} and reaches "
                        f"{max(-low, high):.0f}, where that type rounds different ids to one. Read "
                        "them again as text or integers; if they are right, cast them to HUGEINT."
                    )

    def _no_rows(self, rows: int, names: list[str]) -> TwowayError:
        counts = joined(Sql(f"count(*) FILTER (NOT {self._tests[name]})") for name in names)
        failures = self._gateway.row("panel/records.failures", self, counts=counts)
        causes = [
            f"{self._fields[name].label} in {count:,}"
            for name, count in zip(names, failures, strict=True)
            if count
        ]
        return TwowayError(
            f"No rows are left: each of the {rows:,} has a missing or unusable value "
            f"({'; '.join(causes)}). Check those columns."
        )
