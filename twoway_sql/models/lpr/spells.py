"""Dated spells, placed on a calendar of weeks or months."""

import re
from collections.abc import Mapping

from ...engines.gateway import Gateway
from ...errors import TwowayError
from ...jobs.job import Job
from ...panel.fields import Field
from ...sql import Sql, identifier, joined, render, subquery
from .register import Calendar

_START, _END = identifier("spell_start"), identifier("spell_end")
# Gaps of up to so many days may be breaks between jobs. They matter above this part of all gaps.
_SHORT_GAPS, _MANY = (7, 14, 31), 0.1


def with_days(gateway: Gateway, records: Sql, frequency: str) -> tuple[Sql, Calendar]:
    """The records with their two dates as days. Numbers count periods already."""
    types = gateway.columns(records)
    start, end = (
        bool(re.match(r"DATE|TIMESTAMP|VARCHAR|ENUM", types[name]))
        for name in ("spell_start", "spell_end")
    )
    if start != end:
        raise TwowayError(
            f"spell_start has the type {types['spell_start']}, and spell_end "
            f"{types['spell_end']}. Cast both to dates, or both to numbers."
        )
    form = "date"
    if not start:
        form = (
            "digits"
            if gateway.row("lpr/spells.looks_like_digits", records=records)[0]
            else "number"
        )
    first, last = (render(f"lpr/spells.day_of_{form}", id=name) for name in (_START, _END))
    days = gateway.table("lpr/spells.with_days", records=records, start=first, end=last)
    gateway.drop(records)
    return days, Calendar(frequency, form != "number")


def check_ends(gateway: Gateway, records: Sql, fields: Mapping[str, Field]) -> None:
    rows, worker = gateway.row("lpr/spells.backward", records=records)
    if rows:
        start, end = (fields[name].label for name in ("spell_start", "spell_end"))
        raise TwowayError(
            f"{end} is before {start} in {rows:,} rows, one of them of the worker {worker}. "
            "Correct those dates, or leave the rows out."
        )


def divide_spells(
    job: Job,
    records: Sql,
    fields: Mapping[str, Field],
    others: Sql,
    calendar: Calendar,
    bridge: int,
) -> Sql:
    """The table of stints, which takes the place of the records. `bridge` is in days."""
    gateway, year_opens = job.gateway, None
    if "period" in fields and calendar.dated:
        year_opens = joined([calendar.period_of(render("lpr/spells.new_year_eve")), 1], " + ")
    order = joined(map(identifier, sorted(fields, key=lambda name: name != "period")))
    slots = {"first": calendar.period_of(_START), "last": calendar.period_of(_END), "order": order}
    given = {**slots, "year_opens": year_opens, "bridge": calendar.span(bridge), "others": others}
    jobs = gateway.table("lpr/spells.jobs", records=records, **given)
    _doubt_layoffs(job, dict(gateway.run("lpr/spells.layoffs", jobs=jobs, **given)), calendar)
    divided = subquery("lpr/spells.divided", records=records, jobs=jobs, **given)
    stints = gateway.table("lpr/spells.stints", divided=divided, others=others)
    gateway.drop(jobs, records)
    return stints


def _doubt_layoffs(job: Job, gaps: Mapping[int, int], calendar: Calendar) -> None:
    """Warn if far more gaps end at once than in the equally long time that follows."""
    before, whole = min(gaps, default=0) - 1, sum(gaps.values())
    for width in filter(None, map(calendar.span, _SHORT_GAPS)):
        soon, later = (
            sum(count for gap, count in gaps.items() if low < gap <= low + width)
            for low in (before, before + width)
        )
        if soon - later > max(later, _MANY * whole, 3 * (soon + later) ** 0.5):
            longest = max(gap for gap in gaps if gap <= before + width)
            days = longest if calendar.dated else longest * 366 // calendar.per_year
            job.warn(
                f"Set bridge_days to {days} if gaps so short are direct moves: {soon / whole:.0%} "
                "of the layoffs that end in a new job are that short. As it is, layoff rates may "
                "be far too high, and offer rates too low."
            )
            return
