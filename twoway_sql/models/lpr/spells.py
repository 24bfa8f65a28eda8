"""Dated spells, placed on a calendar of weeks or months."""

import re
from collections.abc import Mapping

from ...engines.gateway import Gateway
from ...errors import TwowayError
from ...panel.fields import Field
from ...sql import Sql, identifier, joined

_PER_YEAR = {"week": 52, "month": 12}
_START, _END = identifier("spell_start"), identifier("spell_end")


class Spells:
    """Turns the two dates in `records` into days. Plain numbers count periods already."""

    def __init__(self, gateway: Gateway, fields: Mapping[str, Field], unit: str) -> None:
        self._gateway, self._fields, self.per_year = gateway, fields, _PER_YEAR[unit]
        types = gateway.columns(gateway.names["records"])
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
            form = "digits" if gateway.row("lpr/spells.looks_like_digits")[0] else "number"
        self._unit = "number" if form == "number" else unit
        first, last = (gateway.sql(f"lpr/spells.day_of_{form}", id=name) for name in (_START, _END))
        gateway.table("records", "lpr/spells.with_days", start=first, end=last)

    def check_ends(self) -> None:
        """Refuse an end before a start, and let open spells run to the last date in the data."""
        rows, worker = self._gateway.row("lpr/spells.backward")
        if rows:
            start, end = (self._fields[name].label for name in ("spell_start", "spell_end"))
            raise TwowayError(
                f"{end} is before {start} in {rows:,} rows, one of them of the worker {worker}. "
                "Correct those dates, or leave the rows out."
            )
        self._gateway.run("lpr/spells.close_open")

    def make_stints(self) -> None:
        gateway = self._gateway

        def step(day: Sql) -> Sql:
            return gateway.sql(f"lpr/spells.{self._unit}", day=day)

        year_opens = Sql("NULL")
        if "period" in self._fields and self._unit != "number":
            year_opens = joined([step(gateway.sql("lpr/spells.new_year_eve")), 1], " + ")
        names = sorted(self._fields, key=lambda name: name != "period")
        gateway.table("jobs", "lpr/spells.jobs", first=step(_START))
        gateway.view(
            "divided", "lpr/spells.divided", first=step(_START), last=step(_END),
            year_opens=year_opens, order=joined(map(identifier, names)),
        )  # fmt: skip
        gateway.table("stints", "lpr/spells.stints")
        gateway.drop("jobs")
