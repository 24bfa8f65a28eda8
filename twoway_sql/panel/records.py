"""The user's records in a scratch table, and the first sample rules."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

from ..errors import SampleError, TwowayError
from ..inputs.sources import Source
from ..jobs.job import Job
from ..results.tables import SAMPLE, Result, View
from ..sql import Sql, aliased, following, identifier, joined, literal, render
from .checks import Checks
from .fields import Field, read_fields
from .suspects import Suspects

Paneled = TypeVar("Paneled", bound="Panel")


class Counts(NamedTuple):
    rows: int
    workers: int
    firms: int
    movers: int


Steps = tuple[tuple[str, Counts], ...]


def sample_table(steps: Sequence[tuple[str, Counts]]) -> Sql:
    return SAMPLE.of_rows([(i, rule, *counts) for i, (rule, counts) in enumerate(steps, 1)])


@dataclass(frozen=True, kw_only=True)
class Panel:
    """The tables of a sample as it stands. A rule takes one panel, uses it up and gives the next.

    records: the rows, with these `columns`.
    careers: a row of sums for each worker.
    firms: each firm with its `firm_number`.
    periods: each period that the first rows had.
    calendar: each period's position, once `with_calendar` has been asked for it.
    whole: all records, if these are a subsample. Gaps are judged on those.
    centre, spread: the mean and the range of the outcome.
    steps: each rule so far, with what it left.
    """

    records: Sql
    columns: tuple[str, ...]
    centre: float
    spread: float
    careers: Sql | None = None
    firms: Sql | None = None
    periods: Sql | None = None
    calendar: Sql | None = None
    whole: Sql | None = None
    steps: Steps = ()

    @property
    def counts(self) -> Counts:
        return self.steps[-1][1]

    @property
    def net(self) -> Sql:
        """The outcome less its controls and `centre`, which keeps sums of squares accurate."""
        controls = "controls - " * ("controls" in self.columns)
        return Sql(f"(outcome - {controls}{literal(self.centre)})")

    @property
    def weight(self) -> Sql:
        return Sql("weight" if "weight" in self.columns else "1")

    @property
    def total_weight(self) -> Sql:
        return Sql("sum(weight)" if "weight" in self.columns else "CAST(count(*) AS DOUBLE)")

    @property
    def squared_weights(self) -> Sql:
        return Sql("sum(weight * weight)") if "weight" in self.columns else self.total_weight

    def after(self: Paneled, rule: str, counts: Counts) -> Paneled:
        return replace(self, steps=(*self.steps, (rule, counts)))

    def result(self, tables: Mapping[str, Sql | View], converged: bool = True) -> Result:
        """A fit of this sample, with its table `sample`."""
        return Result({"sample": sample_table(self.steps), **tables}, self.counts, converged)

    def require_variance(self, variance: float) -> None:
        if not variance > 1e-14 * self.spread**2:
            raise SampleError(
                "The outcome does not vary in the estimation sample once any controls are taken "
                "out, so there is no variance to split. Check that no control repeats the outcome."
            )


def read_panel(job: Job, source: Source, fields: Mapping[str, Field] | None = None) -> Panel:
    """Read the source, once, and keep the main job of each worker and period.

    The fields are by default those of the shared options.

    A main job that lacks a control or a weight is dropped only then, so that a second job does
    not take its place and look like a move.
    """
    gateway, fields = job.gateway, fields or read_fields(job, source)
    columns = joined(aliased(field.value, name) for name, field in fields.items())
    records = gateway.table("panel/records.records", columns=columns, relation=source.relation)
    gateway.drop(*source.notes.copies)
    job.progress.show("applying the sample rules")
    checks = Checks(gateway, records, fields)
    rows, usable, centre, spread = checks.census()
    panel = Panel(records=records, columns=tuple(fields), centre=centre, spread=spread)
    before = Counts(*gateway.row("panel/records.quick_counts", panel)) if usable < rows else None
    if before:
        gateway.run("panel/records.drop_unusable", panel, usable=checks.of_core)
    panel = recount(job, panel, "no missing values", find_repeats="period" in fields)
    panel = replace(panel, steps=(("input", before or panel.counts), *panel.steps))
    Suspects(job, records).check(
        checks.outcomes, worker=panel.careers, firm=panel.firms, period=panel.periods
    )
    if "period" in fields:
        ties = following(identifier(n) for n in fields if n not in ("worker", "firm", "period"))
        panel = apply_rule(job, panel, "main job", "panel/records.drop_side_jobs", tie_breaks=ties)
    if checks.of_others:
        checks.check_others()
        step = "panel/records.drop_unusable"
        panel = apply_rule(job, panel, "no missing covariates", step, usable=checks.of_others)
    return panel


def apply_rule(job: Job, panel: Panel, rule: str, step: str, **values: object) -> Panel:
    """Run a step that deletes rows, and count what it leaves."""
    (dropped,) = job.gateway.row(step, panel, **values)
    return recount(job, panel, rule) if dropped else panel.after(rule, panel.counts)


def recount(job: Job, panel: Panel, rule: str, find_repeats: bool = False) -> Panel:
    """Make `careers` and `firms` from the rows that a rule has left."""
    job.gateway.drop(panel.firms)
    panel = sum_careers(job, panel, find_repeats)
    panel = replace(panel, firms=job.gateway.table("panel/records.firms", panel))
    return panel.after(rule, Counts(*job.gateway.row("panel/records.counts", panel)))


def sum_careers(job: Job, panel: Paneled, find_repeats: bool = False) -> Paneled:
    gateway, repeats, join_bits = job.gateway, Sql("false"), Sql("")
    gateway.drop(panel.careers)
    if find_repeats:
        panel = replace(panel, periods=gateway.table("panel/records.period_bits", panel))
        repeats = render("panel/rules.may_repeat")
        join_bits = render("panel/records.join_bits", period_bits=panel.periods)
    careers = gateway.table("panel/records.careers", panel, repeats=repeats, join_bits=join_bits)
    return replace(panel, careers=careers)


def rewrite(job: Job, panel: Paneled, step: str, *added: str, **values: object) -> Paneled:
    """Replace the records by a step's rows, which have the `kept` columns and then the added."""
    kept = [name for name in panel.columns if name not in added]
    records = job.gateway.table(step, panel, kept=joined(map(identifier, kept)), **values)
    job.gateway.drop(panel.records)
    return replace(panel, records=records, columns=(*kept, *added))


def subsample(job: Job, panel: Panel, condition: Sql) -> Panel:
    """A copy of the rows that meet a condition, to go through rules of their own."""
    records = job.gateway.table("panel/subsamples.rows", panel, condition=condition)
    part = replace(panel, records=records, whole=panel.records, careers=None, firms=None)
    return recount(job, part, "subsample")


def require_same_firms(job: Job, panel: Panel, stored: Sql, option: str) -> None:
    """A join of text ids with numbers would match 01 and 1 to one firm."""
    kinds = [
        re.sub(r"^U?(\w*INT|INTEGER)$", "INTEGER", re.sub(r"(?s)^ENUM.*", "VARCHAR", type))
        for type in (job.gateway.columns(table)["firm"] for table in (stored, panel.records))
    ]
    if kinds[0] != kinds[1] and "VARCHAR" in kinds:
        raise TwowayError(
            f"{option}: the firms of that fit have the type {kinds[0]}, and those of the data "
            f"{kinds[1]}. Cast the firm option to {kinds[0]}, or fit these records first."
        )
