"""Entries of `cells` that are derived from the careers, and change within a spell."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ...errors import TwowayError
from ...inputs.columns import find_column
from ...inputs.sources import Source
from ...jobs.job import Job
from ...sql import Sql, identifier, render
from .register import Calendar, Window

# What each derived name counts from.
_ORIGINS = {
    "tenure": "spell",
    "time_out_of_work": "spell",
    "experience": "career",
    "calendar_year": "calendar",
}
# Later readings keep the last value. A stint is joined to every band, so those are limited too.
_MOST_READINGS, _MOST_BANDS = 100_000, 400
_MANY_UNKNOWN = 0.5


class Clock(NamedTuple):
    """An entry of `cells`. Without `value`, it is one derived name, in the paper's groups."""

    text: str
    origin: str
    value: Sql | None


def columns_read(source: Source, text: str) -> set[str]:
    """The names that an option reads, in lower case. Empty if it is no valid expression."""
    if find_column(source, text) is not None or text.isidentifier():
        return {text.lower()}
    from ...inputs.expressions import parse_expression

    try:
        return {name.lower() for name in parse_expression(text)[1]}
    except ValueError:
        return set()


def calendar_cells(source: Source, cells: Sequence[str], period: str | None) -> list[int]:
    """The places of the entries that read nothing but the period, or the derived year."""
    calendar = columns_read(source, period) if period else set()
    calendar |= {"calendar_year"}
    reads = [columns_read(source, text) for text in cells]
    return [i for i, names in enumerate(reads) if names and names <= calendar]


def read_clock(source: Source, text: str) -> Clock | None:
    """None for an entry that reads no derived name. A column of the data keeps its own name."""
    names = columns_read(source, text)
    derived = {name for name in names & _ORIGINS.keys() if find_column(source, name) is None}
    if not derived:
        return None
    origins = {_ORIGINS[name] for name in derived}
    if derived != names or len(origins) > 1:
        raise TwowayError(
            f"cells {text!r} reads {' and '.join(sorted(names))}. An entry with {min(derived)} "
            "can read nothing else, except tenure with time_out_of_work. Make it several entries."
        )
    if text.isidentifier():
        return Clock(text, origins.pop(), None)
    from ...inputs.expressions import parse_expression

    return Clock(text, origins.pop(), parse_expression(text)[0])


def split_by_clocks(
    job: Job,
    stints: Sql,
    clocks: Mapping[str, Clock],
    others: Sql,
    dates: tuple[Calendar, Window] | None,
) -> Sql:
    """The stints and their gaps, cut wherever a clock changes a cell.

    dates: those of spells, whose stints then have the columns `hired` and `entered`, as days.
    """
    gateway = job.gateway
    slots: dict[str, object] = {"hired": Sql("first"), "entered": Sql("first + NULL"), "opening": 1}
    slots["per_year"] = 1
    if dates:
        calendar, window = dates
        slots = {name: calendar.period_of(identifier(name)) for name in ("hired", "entered")}
        slots |= {"opening": calendar.period_of(window.opens), "opens": window.opens}
        slots["per_year"] = calendar.per_year
        slots["first_day"] = render(f"lpr/clocks.first_day_of_{calendar.frequency}")
    if not (dates and dates[0].dated) and "calendar" in {c.origin for c in clocks.values()}:
        raise TwowayError("cells: calendar_year needs spells with dates. Name the period instead.")
    table = gateway.table("lpr/clocks.with_origins", stints=stints, others=others, **slots)
    gateway.drop(stints)
    _doubt_origins(job, table, clocks)
    for column, clock in clocks.items():
        origin = identifier(clock.origin)
        (longest,) = gateway.row("lpr/clocks.longest", stints=table, clock=origin)
        bands = _bands(job, clock, longest=min(longest, _MOST_READINGS), **slots)
        whole, name = table, identifier(column)
        table = gateway.table(
            "lpr/clocks.split", stints=whole, bands=bands, clock=origin, column=name
        )
        gateway.drop(whole, bands)
    return table


def _bands(job: Job, clock: Clock, **slots: object) -> Sql:
    value = clock.value or render(f"lpr/clocks.{clock.text.lower()}", **slots)
    readings = render(f"lpr/clocks.readings_of_{clock.origin}", **slots)
    try:
        bands = job.gateway.table("lpr/clocks.bands", readings=readings, value=value)
    except TwowayError as error:
        reason = str(error.__cause__).split("\n\nLINE ")[0]
        raise TwowayError(f"cells: correct the expression {clock.text!r}. {reason}") from error
    count, values = job.gateway.row("lpr/clocks.count_bands", bands=bands)
    if count > _MOST_BANDS:
        raise TwowayError(
            f"cells {clock.text!r} changes {count:,} times, and the limit is {_MOST_BANDS}. Group "
            "its values, as in tenure >= 100."
        )
    if values == 1:
        job.warn(
            f"cells {clock.text!r} has one value in these careers, so it makes no groups. Derived "
            "times count periods: the weeks or months of spells, or the periods of a panel."
        )
    return bands


def _doubt_origins(job: Job, stints: Sql, clocks: Mapping[str, Clock]) -> None:
    timed = [repr(clock.text) for clock in clocks.values() if clock.origin != "calendar"]
    (share,) = job.gateway.row("lpr/clocks.unknown_hires", stints=stints)
    if timed and share > _MANY_UNKNOWN:
        job.warn(
            f"{share:.0%} of the first period's workers have no earlier hire date, so the times in "
            f"cells {' and '.join(timed)} start at zero there, and are too short. Give spells with "
            "their original start dates, or a column of your own."
        )
