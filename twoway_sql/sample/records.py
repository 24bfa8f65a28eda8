"""The user's records in a scratch table, and the rules that act on single rows and careers."""

import copy
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..errors import TwowayError
from ..inputs.columns import Columns, find_column
from ..inputs.sources import Source
from ..job import Job
from ..results.tables import SAMPLE
from ..sql import Sql, aliased, following, identifier, joined

# Squares of values beyond these, summed over many rows, would overflow or vanish.
_LARGEST, _SMALLEST = 1e100, 1e-100


class Counts(NamedTuple):
    rows: int
    workers: int
    firms: int
    movers: int


class Field(NamedTuple):
    """A column of the scratch table: what the user called it, how it is read, and its kind."""

    label: str
    value: Sql
    numeric: bool


def read_fields(
    job: Job,
    source: Source,
    *,
    worker: str,
    firm: str,
    period: str | None,
    outcome: str,
    weights: str | None = None,
    controls: Sequence[str] = (),
    fixed_effects: Sequence[str] = (),
    group_by: Sequence[str] = (),
) -> dict[str, Field]:
    """The fields that these options ask for, by their names in the scratch table."""
    columns = Columns(job.gateway, source)

    def field(option: str, text: str, numeric: bool = False) -> Field:
        read = columns.number if numeric else columns.value
        return Field(f"{option} {text!r}", read(option, text), numeric)

    fields = {"worker": field("worker", worker), "firm": field("firm", firm)}
    if period == "period" and find_column(source, period) is None:
        job.warn(
            "The data have no column named period, so every row is kept, second jobs included. "
            "Name the column with the period option, or leave that option empty if there is none."
        )
    elif period:
        fields["period"] = field("period", period)
    fields["outcome"] = field("outcome", outcome, numeric=True)
    if weights is not None:
        fields["weight"] = field("weights", weights, numeric=True)
    for i, text in enumerate(controls):
        fields[f"control_{i}"] = field("controls", text, numeric=True)
    for i, text in enumerate(fixed_effects):
        fields[f"factor_{i}"] = field("fixed_effects", text)
    for i, text in enumerate(group_by):
        fields[f"group_{i}"] = field("group_by", text)
    return fields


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
            "records", "sample/records.load", columns=columns, relation=source.relation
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
        """Drop rows with a missing value, and keep the main job of each worker and period."""
        gateway = self._gateway
        self._job.progress.show("applying the sample rules")
        checks = {name: self._check(name) for name in self._fields}
        usable = joined(checks.values(), " AND ")
        rows, usable_rows, centre, low, high, negative = gateway.row(
            "sample/records.census", usable=usable
        )
        if negative:
            raise TwowayError(
                f"{self._fields['weight'].label} is negative in {negative:,} rows. Correct them, "
                "or make them NULL to leave them out."
            )
        unusable = rows - usable_rows
        if not usable_rows:
            raise self._no_rows(rows, checks)
        self._check_range(low, high)
        self.spread = high - low
        self.centre_on(centre)

        before = Counts(*gateway.row("sample/records.quick_counts")) if unusable else None
        if unusable:
            gateway.run("sample/records.drop_unusable", usable=usable)
        complete = self.summarize(find_repeats="period" in self.columns)
        self.steps += [("input", before or complete), ("no missing values", complete)]
        if "period" in self.columns:
            others = [name for name in self.columns if name not in ("worker", "firm", "period")]
            ties = following(map(identifier, others))
            (dropped,) = gateway.row("sample/records.drop_side_jobs", tie_breaks=ties)
            self.steps.append(("main job", self.summarize() if dropped else complete))

    def narrowed(self, condition: Sql) -> "Records":
        """Make `records` the rows that meet a condition, to go through rules of their own."""
        if "all_records" not in self._gateway.names:
            self._gateway.rename("records", "all_records")
        part = copy.copy(self)
        part.columns, part.steps = list(self.columns), list(self.steps)
        self._gateway.table("records", "sample/subsamples.rows", condition=condition)
        part._name_weight()
        part.centre_on(self._centre)
        part.steps.append(("subsample", part.summarize()))
        return part

    def cut_at_moves_across_gaps(self) -> None:
        self._rewrite("longest_stretches", "moves_across_gaps=False")
        self.steps.append(("no move across a gap", self.summarize()))

    def number_spells(self, needed_by: str) -> None:
        """Add the column `spell`. Only a change of firm ends a spell."""
        self._rewrite("with_spells", needed_by)
        self.columns.append("spell")

    def weight_by_event(self) -> None:
        """Replace the weights, once spells are numbered."""
        self.columns = [name for name in self.columns if name != "weight"]
        self._gateway.table("records", "sample/records.with_event_weights", kept=self._kept())
        self.columns.append("weight")
        self._name_weight()
        self.sum_careers()

    def centre_on(self, centre: float) -> None:
        self._centre = centre
        net = "(outcome - controls - {})" if "controls" in self.columns else "(outcome - {})"
        self._gateway.names |= {"centre": centre, "net": Sql(net.format(joined([centre])))}

    def summarize(self, find_repeats: bool = False) -> Counts:
        """Rebuild `careers` and `firms` from the rows as they now are."""
        self.sum_careers(find_repeats)
        self._gateway.table("firms", "sample/records.firms")
        return Counts(*self._gateway.row("sample/records.counts"))

    def sum_careers(self, find_repeats: bool = False) -> None:
        gateway = self._gateway
        gateway.drop("careers")
        repeats, join_bits = Sql("false"), Sql("")
        if find_repeats:
            gateway.table("period_bits", "sample/records.period_bits")
            repeats = gateway.sql("sample/rules.may_repeat")
            join_bits = gateway.sql("sample/records.join_bits")
        gateway.table("careers", "sample/records.careers", repeats=repeats, join_bits=join_bits)

    def place_periods(self, needed_by: str) -> None:
        """Make the scratch table `calendar`, once: gaps are judged on all the records."""
        if "period" not in self.columns:
            raise TwowayError(
                f"{needed_by} needs a period: name its column with the period option."
            )
        if "calendar" not in self._gateway.names:
            self._gateway.table("calendar", "sample/calendar.positions", records=self._all_rows)

    def _rewrite(self, step: str, needed_by: str) -> None:
        self.place_periods(needed_by)
        self._gateway.table("records", f"sample/records.{step}", kept=self._kept())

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

    def _check(self, name: str) -> Sql:
        if not self._fields[name].numeric:
            return self._gateway.sql("sample/rules.known", id=identifier(name))
        value = Sql("nullif(weight, 0)") if name == "weight" else identifier(name)
        return self._gateway.sql("sample/rules.finite", value=value)

    def _check_range(self, low: float, high: float) -> None:
        label = self._fields["outcome"].label
        if low == high:
            raise TwowayError(
                f"{label} is {low:g} in every row, so there is no variance to split. Name a "
                "column that varies."
            )
        if max(-low, high) > _LARGEST or high - low < _SMALLEST:
            raise TwowayError(
                f"{label} runs from {low:g} to {high:g}, and squares of such numbers cannot be "
                "computed. Rescale it, or make codes for missing values NULL."
            )

    def _no_rows(self, rows: int, checks: Mapping[str, Sql]) -> TwowayError:
        if not rows:
            return TwowayError("The data have no rows. Check the table, its filter or the file.")
        counts = joined(Sql(f"count(*) FILTER (NOT {check})") for check in checks.values())
        failures = self._gateway.row("sample/records.failures", counts=counts)
        causes = [
            f"{field.label} in {count:,}"
            for field, count in zip(self._fields.values(), failures, strict=True)
            if count
        ]
        return TwowayError(
            f"No rows are left: each of the {rows:,} has a missing or unusable value "
            f"({'; '.join(causes)}). Check those columns."
        )
