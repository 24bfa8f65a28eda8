"""The user's records in a scratch table, and the rules that act on single rows and careers."""

import copy
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..errors import SampleError, TwowayError
from ..inputs.sources import Source
from ..jobs.job import Job
from ..results.tables import SAMPLE
from ..sql import Sql, aliased, following, identifier, joined
from .checks import Checks
from .fields import Field


class Counts(NamedTuple):
    rows: int
    workers: int
    firms: int
    movers: int


class Records:
    """Applies rules to the scratch table `records`, and keeps `careers` and `firms` up to date.

    It also gives steps these slots: `weight`, a row's weight; `total_weight`, a group's; and
    `net`, the outcome less its controls and `centre`, which keeps sums of squares accurate.
    """

    def __init__(self, job: Job, source: Source, fields: Mapping[str, Field]) -> None:
        """Read the source, once, and apply the first rules."""
        self._job, self._gateway, self._fields = job, job.gateway, fields
        self.columns = list(fields)
        self.steps: list[tuple[str, Counts]] = []
        self.spread = 0.0
        columns = joined(aliased(field.value, name) for name, field in fields.items())
        job.gateway.table(
            "records", "panel/records.load", columns=columns, relation=source.relation
        )
        self._all_rows = job.gateway.names["records"]
        self._name_weight()
        self._clean()

    @property
    def counts(self) -> Counts:
        return self.steps[-1][1]

    def sample_table(self) -> Sql:
        return SAMPLE.of_rows(
            [(i, rule, *counts) for i, (rule, counts) in enumerate(self.steps, 1)]
        )

    def _clean(self) -> None:
        """Keep the main job of each worker and period, among rows with ids and an outcome.

        A main job that lacks a control or a weight is dropped only then, so that a second job
        does not take its place and look like a move.
        """
        gateway = self._gateway
        self._job.progress.show("applying the sample rules")
        checks = Checks(gateway, self._fields)
        rows, usable, centre, self.spread = checks.census()
        self.centre_on(centre)
        gateway.names["spread"] = self.spread

        before = Counts(*gateway.row("panel/records.quick_counts")) if usable < rows else None
        if before:
            gateway.run("panel/records.drop_unusable", usable=checks.of_core)
        complete = self.summarize(find_repeats="period" in self.columns)
        self.steps += [("input", before or complete), ("no missing values", complete)]
        if "period" in self.columns:
            others = [name for name in self.columns if name not in ("worker", "firm", "period")]
            ties = following(map(identifier, others))
            self.apply("main job", "panel/records.drop_side_jobs", tie_breaks=ties)
        if checks.of_others:
            checks.check_others()
            self.apply(
                "no missing covariates", "panel/records.drop_unusable", usable=checks.of_others
            )

    def narrowed(self, condition: Sql) -> "Records":
        """Make `records` the rows that meet a condition, to go through rules of their own."""
        if "all_records" not in self._gateway.names:
            self._gateway.rename("records", "all_records")
        part = copy.copy(self)
        part.columns, part.steps = list(self.columns), list(self.steps)
        self._gateway.table("records", "panel/subsamples.rows", condition=condition)
        part._name_weight()
        part.centre_on(self._centre)
        part.steps.append(("subsample", part.summarize()))
        return part

    def apply(self, rule: str, step: str, **values: object) -> None:
        """Run a step that deletes rows, and count what it leaves."""
        (dropped,) = self._gateway.row(step, **values)
        self.steps.append((rule, self.summarize() if dropped else self.counts))

    def keep_periods(self, periods: Sequence[int | str]) -> None:
        gateway = self._gateway
        self.place_periods("periods")
        type = Sql(gateway.columns(gateway.names["records"])["period"])
        values = [
            gateway.sql("panel/records.period_value", text=str(p), type=type) for p in periods
        ]
        for period, value in zip(periods, values, strict=True):
            if gateway.row("panel/records.count_in_period", period=value) == (0,):
                first, last = gateway.row("panel/records.period_range")
                raise TwowayError(
                    f"periods lists {period!r}, which has no rows. The data's periods run from "
                    f"{first} to {last}."
                )
        self.apply("chosen periods", "panel/records.keep_periods", periods=joined(values))

    def order_matches(self) -> None:
        """Make the scratch tables `movers` and `matches`: the movers' matches in order of time."""
        self._job.progress.show("following the movers")
        self.place_periods("following moves")
        self._gateway.table("movers", "panel/network.movers")
        self._gateway.table("matches", "panel/moves.matches")

    def require_same_firms(self, stored: Sql, option: str) -> None:
        """A join of text ids with numbers would match 01 and 1 to one firm."""
        tables = (stored, self._gateway.names["firms"])
        theirs, ours = (self._gateway.columns(table)["firm"] for table in tables)
        kinds = [
            re.sub(r"^U?(\w*INT|INTEGER)$", "INTEGER", re.sub(r"(?s)^ENUM.*", "VARCHAR", t))
            for t in (theirs, ours)
        ]
        if kinds[0] != kinds[1] and "VARCHAR" in kinds:
            raise TwowayError(
                f"{option}: the firms of that fit have the type {kinds[0]}, and those of the data "
                f"{kinds[1]}. Cast the firm option to {kinds[0]}, or fit these records first."
            )

    def require_variance(self, variance: float) -> None:
        if not variance > 1e-14 * self.spread**2:
            raise SampleError(
                "The outcome does not vary in the estimation sample once any controls are taken "
                "out, so there is no variance to split. Check that no control repeats the outcome."
            )

    def cut_at_moves_across_gaps(self) -> None:
        self._rewrite("longest_stretches", "moves_across_gaps=False")
        self.steps.append(("no move across a gap", self.summarize()))
        if self.steps[-2][1].movers and not self.counts.movers:
            raise SampleError(
                "Every move crosses a gap, so moves_across_gaps=False leaves no movers. If the "
                "data skip periods by design, give as period an expression that numbers them."
            )

    def number_spells(self, needed_by: str) -> None:
        """Add the column `spell`. Only a change of firm ends a spell."""
        self._rewrite("with_spells", needed_by)
        self.columns.append("spell")

    def weight_by_event(self) -> None:
        """Replace the weights, once spells are numbered."""
        self.columns = [name for name in self.columns if name != "weight"]
        self._gateway.table("records", "panel/records.with_event_weights", kept=self._kept())
        self.columns.append("weight")
        self._name_weight()
        self.sum_careers()

    def absorb_controls(self) -> None:
        """Make the outcome net of its controls, for steps that know of none."""
        self.columns = ["worker", "firm", "period", "outcome"]
        self._gateway.table("records", "panel/records.net_of_controls")
        _, _, centre, low, high = self._gateway.row("panel/records.census", usable=True)
        self._gateway.names["spread"] = high - low
        self.centre_on(centre)
        self.sum_careers()

    def centre_on(self, centre: float) -> None:
        self._centre = centre
        net = "(outcome - controls - {})" if "controls" in self.columns else "(outcome - {})"
        self._gateway.names |= {"centre": centre, "net": Sql(net.format(joined([centre])))}

    def summarize(self, find_repeats: bool = False) -> Counts:
        """Rebuild `careers` and `firms` from the rows as they now are."""
        self.sum_careers(find_repeats)
        self._gateway.table("firms", "panel/records.firms")
        return Counts(*self._gateway.row("panel/records.counts"))

    def sum_careers(self, find_repeats: bool = False) -> None:
        gateway = self._gateway
        gateway.drop("careers")
        repeats, join_bits = Sql("false"), Sql("")
        if find_repeats:
            gateway.table("period_bits", "panel/records.period_bits")
            repeats = gateway.sql("panel/rules.may_repeat")
            join_bits = gateway.sql("panel/records.join_bits")
        gateway.table("careers", "panel/records.careers", repeats=repeats, join_bits=join_bits)

    def place_periods(self, needed_by: str) -> None:
        """Make the scratch table `calendar`, once: gaps are judged on all the records."""
        if "period" not in self.columns:
            raise TwowayError(
                f"{needed_by} needs a period: name its column with the period option."
            )
        if "calendar" not in self._gateway.names:
            self._gateway.table("calendar", "panel/calendar.positions", records=self._all_rows)

    def _rewrite(self, step: str, needed_by: str) -> None:
        self.place_periods(needed_by)
        self._gateway.table("records", f"panel/records.{step}", kept=self._kept())

    def _kept(self) -> Sql:
        return joined(map(identifier, self.columns))

    def _name_weight(self) -> None:
        count = Sql("CAST(count(*) AS DOUBLE)")
        weighted = "weight" in self.columns
        self._gateway.names |= {
            "weight": Sql("weight") if weighted else 1,
            "total_weight": Sql("sum(weight)") if weighted else count,
            "squared_weights": Sql("sum(weight * weight)") if weighted else count,
        }
