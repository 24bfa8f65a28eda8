"""Dated spells, placed on a calendar of weeks or months."""

import re
from collections.abc import Mapping

from ...engines.gateway import Gateway
from ...errors import TwowayError
from ...panel.fields import Field
from ...sql import Sql, identifier, joined, render, subquery

_START, _END = identifier("spell_start"), identifier("spell_end")


def with_days(gateway: Gateway, records: Sql, unit: str) -> tuple[Sql, str]:
    """The records with their two dates as days, and the unit. Numbers count periods already."""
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
    return days, "number" if form == "number" else unit


def close_spells(gateway: Gateway, records: Sql, fields: Mapping[str, Field]) -> None:
    """Refuse an end before a start, and let open spells run to the last date in the data."""
    rows, worker = gateway.row("lpr/spells.backward", records=records)
    if rows:
        start, end = (fields[name].label for name in ("spell_start", "spell_end"))
        raise TwowayError(
            f"{end} is before {start} in {rows:,} rows, one of them of the worker {worker}. "
            "Correct those dates, or leave the rows out."
        )
    gateway.run("lpr/spells.close_open", records=records)


def divide_spells(
    gateway: Gateway, records: Sql, fields: Mapping[str, Field], others: Sql, unit: str
) -> Sql:
    """The table of stints, which takes the place of the records."""
    first, last = (render(f"lpr/spells.{unit}", day=day) for day in (_START, _END))
    year_opens = None
    if "period" in fields and unit != "number":
        eve = render(f"lpr/spells.{unit}", day=render("lpr/spells.new_year_eve"))
        year_opens = joined([eve, 1], " + ")
    order = joined(map(identifier, sorted(fields, key=lambda name: name != "period")))
    jobs = gateway.table("lpr/spells.jobs", records=records, first=first)
    slots = {"first": first, "last": last, "year_opens": year_opens, "order": order}
    divided = subquery("lpr/spells.divided", records=records, jobs=jobs, others=others, **slots)
    stints = gateway.table("lpr/spells.stints", divided=divided, others=others)
    gateway.drop(jobs, records)
    return stints
