"""The time in which dated spells are observed. Outside it, nobody is at risk of anything."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from math import inf
from typing import NamedTuple

from ...errors import TwowayError
from ...jobs.job import Job
from ...sql import Sql, identifier, render

_EPOCH = date(1970, 1, 1)
# A year with fewer wages than this part of the busiest year's is taken for a slip.
_THIN_YEAR = 0.01
# This part of the dates, at either end, counts only if it follows closely on the others.
_ODD_DATES = 0.005
# A stretch with no event is suspect if it is this part of the time, and this many usual spacings.
_LONG, _SPACINGS = 0.05, 10

# Days in order, each with its number of rows.
Days = Sequence[tuple[int, int]]


@dataclass(frozen=True)
class Calendar:
    """Spells' dates are days from 1970 or, where `dated` is false, the periods themselves."""

    frequency: str
    dated: bool

    @property
    def per_year(self) -> int:
        return {"week": 52, "month": 12}[self.frequency]

    @property
    def year(self) -> int:
        return 366 if self.dated else self.per_year

    @property
    def month(self) -> int:
        return -(-self.year // 12)

    def span(self, days: int) -> int:
        """So many days, in the unit of the dates."""
        return days if self.dated else days // {"week": 7, "month": 28}[self.frequency]

    def period_of(self, day: Sql | int) -> Sql:
        return render(f"lpr/spells.{self.frequency if self.dated else 'number'}", day=day)

    def show(self, day: int) -> str:
        return str(_EPOCH + timedelta(day)) if self.dated else str(day)


class Window(NamedTuple):
    """The register's first and last day.

    year: a row's calendar year, or NULL if periods are not years.
    """

    opens: int
    closes: int
    year: Sql


def find_window(
    job: Job, records: Sql, calendar: Calendar, has_period: bool, observed: Sequence[int | str]
) -> Window:
    """The days of `observed`, or else of the years with wages, or else those with events."""
    gateway, year, years = job.gateway, Sql("CAST(NULL AS INTEGER)"), []
    if has_period and calendar.dated:
        of_row = render("lpr/register.wage_year")
        wages = dict(gateway.run("lpr/register.wages_by_year", records=records, year=of_row))
        if wages.pop(None, 0) < sum(wages.values()):
            least = _THIN_YEAR * max(wages.values())
            year, years = of_row, sorted(y for y, count in wages.items() if count >= least)
    starts, ends = (
        gateway.run("lpr/register.days", records=records, day=identifier(name))
        for name in ("spell_start", "spell_end")
    )
    if observed:
        opens, closes = _given(observed, calendar)
    elif years:
        opens, closes = _of_years(job, years, [*starts, *ends], calendar)
    else:
        opens, closes = _of_events(job, starts, ends, calendar)
    (running,) = gateway.row("lpr/register.open_spells", records=records)
    _doubt(job, starts, [*ends, *[(closes, running)] * bool(running)], opens, closes, calendar)
    return Window(opens, closes, year)


def clip_to_window(job: Job, records: Sql, window: Window, calendar: Calendar) -> None:
    """Drop the rows that lie outside, and cut the others. Open spells run to the last day."""
    first, last = (
        (_EPOCH + timedelta(day)).year if calendar.dated else 0 for day in (window[0], window[1])
    )
    for step in ("lpr/register.drop_unobserved", "lpr/register.clip"):
        job.gateway.run(step, window, records=records, first_year=first, last_year=last)


def mend_dates(job: Job, records: Sql, window: Window) -> None:
    """Keep a stale open end, or a start from an earlier job, from hiding a worker's other jobs."""
    gateway = job.gateway
    gateway.run("lpr/register.learn_ends", window, records=records)
    years = gateway.table("lpr/register.spell_years", window, records=records)
    if gateway.row("lpr/register.is_yearly", spell_years=years)[0]:
        gateway.run("lpr/register.yield_years", window, records=records, spell_years=years)
    gateway.drop(years)


def _given(observed: Sequence[int | str], calendar: Calendar) -> tuple[int, int]:
    def day(value: int | str, rest_of_year: str) -> int:
        text = str(value).strip()
        if not calendar.dated:
            return int(text)
        if text.isdigit():
            text = f"{text}{rest_of_year}" if len(text) == 4 else text
            text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
        return (date.fromisoformat(text.removesuffix(" 00:00:00")) - _EPOCH).days

    try:
        first, last = observed
        opens, closes = day(first, "0101"), day(last, "1231")
        if opens < closes:
            return opens, closes
    except ValueError:
        pass
    form = "day, such as ['2010-01-01', '2014-12-31']" if calendar.dated else "period, as numbers"
    raise TwowayError(f"observed is {list(observed)}. Give the register's first and last {form}.")


def _of_years(job: Job, years: Sequence[int], days: Days, calendar: Calendar) -> tuple[int, int]:
    opens, closes = ((d - _EPOCH).days for d in (date(years[0], 1, 1), date(years[-1], 12, 31)))
    if missing := years[-1] - years[0] + 1 - len(years):
        job.warn(
            f"{missing:,} of the years from {years[0]} to {years[-1]} have next to no wages, but "
            "count as observed. If the register lacks them, set observed to years that it has."
        )
    last = _last(sorted(day for day in days if day[0] <= closes), calendar)
    # The register may end within its last year.
    return opens, last if calendar.month < closes - last < calendar.year - 1 else closes


def _of_events(job: Job, starts: Days, ends: Days, calendar: Calendar) -> tuple[int, int]:
    """While a register runs, jobs begin and end. A year with neither lies outside it."""
    horizon = _last(starts, calendar) + calendar.year
    real = [day for day in ends if day[0] <= horizon]
    opens, closes = _first(starts, calendar), _last(sorted([*starts, *real]), calendar)
    early = len(real) > 1 and opens < _first(real, calendar) - calendar.year
    if early:
        opens = _first(real, calendar) - min(int(_spacing(real)), calendar.year) + 1
    if early or len(real) < len(ends):
        job.warn(
            f"The register is taken to run from {calendar.show(opens)} to {calendar.show(closes)}, "
            "when jobs begin and end, and spells are cut to that. If that is wrong, set observed."
        )
    return opens, closes


def _doubt(job: Job, starts: Days, ends: Days, opens: int, closes: int, calendar: Calendar) -> None:
    """Warn of a long stretch, at either edge of the time at risk, in which nothing happens."""
    began, ended = ([day for day in days if opens < day[0] < closes] for days in (starts, ends))
    if min(len(began), len(ended)) < 2:
        return
    opens, closes = max(opens, _first(starts, calendar)), min(closes, _last(ends, calendar))
    first, last = _first(ended, calendar), _last(began, calendar)
    for stretch, days, words in (
        (first - opens, ended, f"ends from {calendar.show(opens)} to {calendar.show(first)}"),
        (closes - last, began, f"begins from {calendar.show(last)} to {calendar.show(closes)}"),
    ):
        if stretch > max(_LONG * (closes - opens), _SPACINGS * _spacing(days), calendar.month):
            job.warn(
                f"Next to no job {words}, which counts as time at risk. If the register does not "
                "cover it, all rates are too low. Set observed to its first and last day."
            )


def _last(days: Days, calendar: Calendar) -> int:
    """The last day, without the few that stand far from the rest."""
    left, last = sum(count for _, count in days), -inf
    odd = _ODD_DATES * left
    for day, count in days:
        if left <= odd and day - last > calendar.month:
            break
        left, last = left - count, day
    return int(last)


def _first(days: Days, calendar: Calendar) -> int:
    return -_last([(-day, count) for day, count in reversed(days)], calendar)


def _spacing(days: Days) -> float:
    """The mean time from one day with events to the next, over the middle half of them."""
    low = len(days) // 4
    high = len(days) - 1 - low
    return (days[high][0] - days[low][0]) / (high - low)
