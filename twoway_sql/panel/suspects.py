"""Warns of ids, periods and outcomes that may not mean what they say, whatever they were read from.

Nothing is changed, because `007` beside `7` may truly be two firms. The checks read the lists of
distinct values. They go back to the rows only for a value that is already suspect.
"""

import math
import re
from collections.abc import Container
from typing import Any

from ..inputs.unknown import WORDS, code_remedy, shown
from ..jobs.job import Job
from ..sql import Sql, identifier, render

_NINES = [10**digits - less for digits in range(3, 19) for less in (1, 2)]
_NEGATIVES = [*range(-9, 0), *(1 - 10**digits for digits in range(2, 10))]
_CODES = [0, *_NINES, *_NEGATIVES]
_SPELLINGS = sorted(
    {form for word in WORDS for form in (word, word.upper(), word.title())}
    | {"NaN", *map(str, _CODES), *("0" * digits for digits in range(2, 19))}
)
_NUMBERS = re.compile(r"U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER|FLOAT|DOUBLE|DECIMAL.*")
_TEXT = re.compile(r"VARCHAR|ENUM.*", re.DOTALL)
# Up to this many negative numbers or words among other ids look like stand-ins for a missing one.
_FEW = 3
# An id is near a code if it is within this many of the usual steps between ids.
_NEAR = 20
# With steps this long between ids, none is likely to fall on a code by chance.
_SPARSE = 1_000
# An outcome is far from the others if this many of their standard deviations lie between.
_FAR = 2
_MOST_PERIODS = 200


class Suspects:
    """`records` has the columns worker, firm, outcome and perhaps period, with their own values."""

    def __init__(self, job: Job, records: Sql) -> None:
        self._job, self._gateway, self.records = job, job.gateway, records
        self._is_remote = job.gateway.backend.withholds(records)

    def check(self, outcome: tuple[float, float, float], **distinct: Sql | None) -> None:
        """The lowest, mean and highest outcome, and for each kind of id a table that lists them."""
        for name, table in distinct.items():
            self.check_ids(name, table)
        self._check_outcome(*outcome)

    def check_unlisted(self, outcome: tuple[float, float, float], columns: Container[str]) -> None:
        """The same, where no tables list the ids."""
        names = ["worker"] * (not self._is_remote) + ["firm", "period"]
        self.check(outcome, **{name: self.listed(name) for name in names if name in columns})

    def listed(self, name: str) -> Sql:
        return self._gateway.table("panel/suspects.listed", self, column=identifier(name))

    def check_ids(self, name: str, distinct: Sql | None) -> None:
        """`distinct` has each value of the column `name` once. Workers stay in a warehouse."""
        if distinct is None or self._gateway.backend.withholds(distinct):
            return
        type, column = self._gateway.columns(distinct)[name], identifier(name)
        if _TEXT.fullmatch(type):
            self._check_texts(name, render("panel/suspects.texts", id=column, distinct=distinct))
        elif _NUMBERS.fullmatch(type):
            ids = render("panel/suspects.ids", id=column, distinct=distinct)
            found = self._gateway.run("panel/suspects.among", ids=ids, suspects=_CODES)
            self._check_codes(name, ids, [id for (id,) in found])
        if name == "period":
            rows = self._gateway.run("panel/suspects.labels", distinct=distinct, most=_MOST_PERIODS)
            self._check_calendar([label for (label,) in rows])

    def _check_outcome(self, low: float, centre: float, high: float) -> None:
        for value, side, other in ((high, "above", low), (low, "below", high)):
            # A scan of a warehouse is dear, and a code far from the rest makes the range lopsided.
            if self._is_remote and abs(value - centre) < 2 * abs(other - centre):
                continue
            (rows,) = self._gateway.row(f"panel/suspects.rows_{side}", self, value=value)
            if rows < 2:
                continue
            kinds, least, most, variance = self._gateway.row(
                "panel/suspects.other_outcomes", self, low=low, high=high
            )
            # With few different values, as of a rating, each is far from the others.
            if kinds < 10:
                return
            nearest, text = most if side == "above" else least, self._text("outcome")
            logged = re.fullmatch(r"(?i)ln\(\s*(\w+)\s*\)", text) if value < 700 else None
            code = shown(float(f"{math.exp(value) if logged else value:.13g}"))
            is_code = re.fullmatch(r"9{4,}\d?(\.99?)?" if side == "above" else r"-(\d|9+)", code)
            is_far = abs(value - nearest) > _FAR * math.sqrt(variance)
            if (is_code and centre > 0) or (is_far and rows > 2):
                self._job.warn(
                    f"outcome {text!r} is {f'{value:.9g}'!r} in {rows:,} rows, and the next value "
                    f"is {f'{nearest:.9g}'!r}. They count as pay. "
                    + self._remedy(logged[1] if logged else text, code)
                )

    def _check_texts(self, name: str, ids: Sql) -> None:
        gateway = self._gateway
        count, words, is_padded, may_collide = gateway.row("panel/suspects.look", ids=ids)
        step = "among_trimmed" if is_padded else "among"
        found = [
            id for (id,) in gateway.run(f"panel/suspects.{step}", ids=ids, suspects=_SPELLINGS)
        ]
        codes = [id for id in found if re.fullmatch(r"\s*-?\d+\s*", id)]
        if 0 < words <= _FEW and count > 2 * words and name != "period":
            found += [id for (id,) in gateway.run("panel/suspects.words", ids=ids)]
        for word in sorted(set(found) - set(codes)):
            self._warn_of_code(name, word)
        self._check_codes(name, ids, codes)
        if is_padded or may_collide:
            for first, second, groups in gateway.run("panel/suspects.collisions", ids=ids):
                text = self._text(name)
                by_spaces = first.strip() == second.strip()
                same = f"trim({text})" if by_spaces else f"{text}::HUGEINT"
                self._job.warn(
                    f"{name} {text!r} has values that differ only by "
                    f"{'spaces' if by_spaces else 'leading zeros or a decimal point'}, such as "
                    f"{first!r} and {second!r} ({groups:,} such sets). They count as different "
                    f"{name}s. If they are the same, give {name}={same!r}."
                )

    def _check_codes(self, name: str, ids: Sql, codes: list[Any]) -> None:
        """Ids that are numbered from 0 or past 99999 have such values too, so it takes more."""
        if not codes:
            return
        count, low, high = self._gateway.row("panel/suspects.extent", ids=ids)
        if high - low <= _SPARSE * count and not {low, high} & set(map(float, codes)):
            return
        others, negatives, low, high = self._gateway.row(
            "panel/suspects.plain", ids=ids, codes=_CODES
        )
        for code in sorted(codes) if others > 1 else ():
            number, step = float(code), (high - low) / (others - 1)
            beyond = max(low - number, number - high)
            if name == "period":
                is_suspect = beyond > _NEAR * step
            elif number < 0:
                is_suspect = negatives <= _FEW < others
            else:
                is_suspect = (
                    beyond > _NEAR * step
                    or (number > 9_999 and step > _SPARSE)
                    or (beyond > 0 and self._is_a_pool(name, code, others))
                )
            if is_suspect:
                self._warn_of_code(name, code)

    def _is_a_pool(self, name: str, id: Any, others: int) -> bool:
        """Whether a worker has the rows of many, or workers only pass through a firm."""
        if self._is_remote or name not in ("worker", "firm"):
            return False
        test = render("panel/suspects.is", column=identifier(name), id=shown(id))
        step = f"panel/suspects.pooled_{name}"
        return self._gateway.row(step, self, test=test, others=others) == (True,)

    def _check_calendar(self, labels: list[str]) -> None:
        text, numbers = self._text("period"), [label.strip().removesuffix(".0") for label in labels]
        if labels and all(re.fullmatch(r"\d\d?", number) for number in numbers):
            years = sorted(map(int, numbers))
            late = [year for year in years if year >= 60]
            if late and late[-1] >= 95 and years[0] <= 5 and years[-len(late) - 1] <= 35:
                whole = f"{text}::INTEGER + if({text}::INTEGER < 50, 2000, 1900)"
                self._job.warn(
                    f"period {text!r} looks like years of two digits, and {years[0]} is taken to "
                    f"come before {late[-1]}. If it comes after, give period={whole!r}."
                )
        fractions = {number.partition(".")[2] for number in numbers}
        if {"1", "9", "11"} <= fractions <= {str(month) for month in range(1, 13)} - {"10"}:
            self._job.warn(
                f"period {text!r} looks like years and months in one number, in which October "
                "(.10) is the same as January (.1). Read it again as text such as 2019-10."
            )
        for label in labels:
            if re.match(r"9999-\d\d-\d\d", label):
                self._warn_of_code("period", label)

    def _warn_of_code(self, name: str, value: Any) -> None:
        text, code = self._text(name), shown(value)
        remedy = self._remedy(text, code.strip())
        # A reader may have seen it already, from the file's labels.
        if not any(warning.endswith(remedy) for warning in self._job.warnings):
            test = render("panel/suspects.is", column=identifier(name), id=code)
            (rows,) = self._gateway.row("inputs/files.count_of", relation=self.records, test=test)
            self._job.warn(
                f"{name} {text!r} is {code!r} in {rows:,} rows. It counts as one more {name}. "
                + remedy
            )

    def _text(self, name: str) -> str:
        return self._job.options.get(name) or name

    def _remedy(self, text: str, code: str) -> str:
        if re.fullmatch(r"[\w ]+", text):
            return code_remedy(text, code)
        return f"If it means unknown, write {f'nullif({text}, {code!r})'!r} in its place."
