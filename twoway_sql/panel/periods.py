"""The sample rules that need the order of periods."""

from collections.abc import Sequence
from dataclasses import replace

from ..errors import SampleError, TwowayError
from ..jobs.job import Job
from ..sql import Sql, joined, render
from .panel import Panel, rewrite, sum_careers
from .records import apply_rule, recount


def with_calendar(job: Job, panel: Panel, needed_by: str) -> Panel:
    if "period" not in panel.columns:
        raise TwowayError(f"{needed_by} needs a period: name its column with the period option.")
    if panel.calendar:
        return panel
    records = panel.whole or panel.records
    return replace(panel, calendar=job.gateway.table("panel/calendar.positions", records=records))


def keep_periods(job: Job, panel: Panel, periods: Sequence[int | str]) -> Panel:
    gateway, panel = job.gateway, with_calendar(job, panel, "periods")
    values = [period_value(job, panel, period) for period in periods]
    for period, value in zip(periods, values, strict=True):
        if gateway.row("panel/records.count_in_period", panel, period=value) == (0,):
            first, last = gateway.row("panel/records.period_range", panel)
            raise TwowayError(
                f"periods lists {period!r}, which has no rows. The data's periods run from "
                f"{first} to {last}."
            )
    step = "panel/records.keep_periods"
    return apply_rule(job, panel, "chosen periods", step, periods=joined(values))


def period_value(job: Job, panel: Panel, period: int | str) -> Sql:
    """A period that an option lists, in the type of the data's."""
    type = Sql(job.gateway.columns(panel.records)["period"])
    return render("panel/records.period_value", text=str(period), type=type)


def cut_at_moves_across_gaps(job: Job, panel: Panel) -> Panel:
    panel, had_movers = with_calendar(job, panel, "moves_across_gaps=False"), panel.counts.movers
    panel = rewrite(job, panel, "panel/records.longest_stretches")
    panel = recount(job, panel, "no move across a gap")
    if had_movers and not panel.counts.movers:
        raise SampleError(
            "Every move crosses a gap, so moves_across_gaps=False leaves no movers. If the "
            "data skip periods by design, give as period an expression that numbers them."
        )
    return panel


def number_spells(job: Job, panel: Panel, needed_by: str) -> Panel:
    """Add the column `spell`. Only a change of firm ends a spell."""
    return rewrite(job, with_calendar(job, panel, needed_by), "panel/records.with_spells", "spell")


def weight_by_event(job: Job, panel: Panel) -> Panel:
    panel = number_spells(job, panel, "weighting='event'")
    return sum_careers(job, rewrite(job, panel, "panel/records.with_event_weights", "weight"))
