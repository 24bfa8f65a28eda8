"""A sample as it stands: its tables, its columns and what each rule has left."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from ..errors import SampleError
from ..jobs.job import Job
from ..results.tables import SAMPLE, Result, View
from ..sql import Sql, identifier, joined, literal, render
from .fields import Term

if TYPE_CHECKING:
    from .numbered import Numbered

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
    by_worker: a table whose rows are in the order of the workers: `records`, until it is replaced.
    by_match: the estimator needs every match's sums, so a warehouse may send them at once. They
        are then `match_sums`, until the records change.
    numbered: the records' ids as numbers, with which kernels do the work of sorting and grouping.
    careers: a row of sums for each worker.
    firms: each firm with its `firm_number`.
    periods: each period that the first rows had, with its rows and its highest outcome.
    calendar: each period's position, once `with_calendar` has been asked for it.
    whole: all records, if these are a subsample. Gaps are judged on those.
    centre, spread: the mean and the range of the outcome.
    steps: each rule so far, with what it left.
    terms: those of `controls` and `fixed_effects` that are still to be taken out.
    tables: the result tables that the specification has given so far.
    """

    records: Sql
    columns: tuple[str, ...]
    centre: float
    spread: float
    by_worker: Sql | None = None
    by_match: bool = False
    match_sums: Sql | None = None
    numbered: "Numbered | None" = None
    careers: Sql | None = None
    firms: Sql | None = None
    periods: Sql | None = None
    calendar: Sql | None = None
    whole: Sql | None = None
    steps: Steps = ()
    terms: Sequence[Term] = ()
    tables: Mapping[str, Sql] = field(default_factory=dict)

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

    def with_records(self: Paneled, records: Sql) -> Paneled:
        """What was known of the earlier records by their places or matches is forgotten."""
        if self.numbered:
            self.numbered.release()
        return replace(self, records=records, match_sums=None, numbered=None)

    def after(self: Paneled, rule: str, counts: Counts) -> Paneled:
        return replace(self, steps=(*self.steps, (rule, counts)))

    def result(self, tables: Mapping[str, Sql | View], converged: bool = True) -> Result:
        """A fit of this sample, with the tables that the sample itself has."""
        own = {"sample": sample_table(self.steps), **self.tables}
        return Result({**own, **tables}, self.counts, converged)

    def require_variance(self, variance: float) -> None:
        if not variance > 1e-14 * self.spread**2:
            raise SampleError(
                "The outcome does not vary in the estimation sample once any controls are taken "
                "out, so there is no variance to split. Check that no control repeats the outcome."
            )


def sum_careers(job: Job, panel: Paneled, find_repeats: bool = False, more: str = "") -> Paneled:
    """`more` has further columns for `match_sums`, if a warehouse makes those."""
    gateway, repeats, join_bits = job.gateway, Sql("false"), Sql("")
    gateway.drop(panel.careers, panel.match_sums)
    if panel.numbered:
        # Rows that lack a weight are dropped only after the main job is chosen.
        weight = Sql("coalesce(weight, 0)") if "weight" in panel.columns else None
        periods = panel.periods if find_repeats else None
        return replace(panel, careers=panel.numbered.sum_careers(panel.net, weight, periods))
    if find_repeats:
        repeats = render("panel/rules.may_repeat")
        bits = gateway.table("panel/records.period_bits", records=panel.periods)
        join_bits = render("panel/records.join_bits", period_bits=bits)
    if not (panel.by_match and gateway.backend.withholds(panel.records)):
        careers = gateway.table(
            "panel/records.careers", panel, repeats=repeats, join_bits=join_bits
        )
        return replace(panel, careers=careers, match_sums=None)
    bits = Sql("bit_or(bit)" if find_repeats else "0")
    with gateway.backend.copying():
        slots = {"bits": bits, "join_bits": join_bits, "more": Sql(more)}
        sums = gateway.table("panel/records.match_sums", panel, **slots)
    repeats = render("panel/records.repeats_in_matches") if find_repeats else repeats
    careers = gateway.table("panel/records.careers_of_matches", match_sums=sums, repeats=repeats)
    return replace(panel, careers=careers, match_sums=sums)


def rewrite(job: Job, panel: Paneled, step: str, *added: str, **values: object) -> Paneled:
    """Replace the records by a step's rows, which have the `kept` columns and then the added."""
    kept = [name for name in panel.columns if name not in added]
    records = job.gateway.table(step, panel, kept=joined(map(identifier, kept)), **values)
    job.gateway.drop(panel.records)
    return replace(panel.with_records(records), columns=(*kept, *added))
