"""The records of `lpr`, as stints: rows that each cover a range of periods, without overlap."""

from collections.abc import Mapping, Sequence

from ...errors import SampleError, TwowayError
from ...inputs.columns import Columns, find_column
from ...inputs.sources import Source
from ...jobs.job import Job
from ...panel.checks import Checks
from ...panel.fields import Field
from ...panel.records import Counts
from ...results.tables import SAMPLE
from ...sql import Sql, aliased, following, identifier, joined
from .spells import Spells

_DATES = ("spell_start", "spell_end")


def read_career_fields(
    job: Job, source: Source, single: Mapping[str, str | None], lists: Mapping[str, Sequence[str]]
) -> dict[str, Field]:
    """The fields of options that name one column, and of those that name several.

    A period or a date is left out if its option is empty, or the default name of no column.
    """
    columns, fields = Columns(job, source), {}
    for option, text in single.items():
        optional = option in ("period", *_DATES)
        if optional and (not text or (text == option and find_column(source, text) is None)):
            continue
        read = columns.number if option == "outcome" else columns.value
        fields[option] = Field(f"{option} {text!r}", read(option, text or ""), option == "outcome")
    for option, texts in lists.items():
        for i, text in enumerate(texts):
            fields[f"{option}_{i}"] = Field(
                f"{option} {text!r}", columns.value(option, text), False
            )
    if ("spell_start" in fields) != ("spell_end" in fields):
        raise TwowayError(
            "Dated spells need both spell_start and spell_end. Name both columns, or leave both "
            "options empty to read the data as a panel."
        )
    if not fields.keys() & {"period", "spell_start"}:
        raise TwowayError(
            f"lpr follows careers, but {source.label} has no column named period. Name it with the "
            "period option, or give dated spells with spell_start and spell_end."
        )
    return fields


class Stints:
    """Makes the scratch table `stints`, and counts what each rule leaves.

    per_year: the periods in a year, if the data are dated spells.
    """

    def __init__(self, job: Job, source: Source, fields: Mapping[str, Field], unit: str) -> None:
        self._job, self._gateway, self.fields = job, job.gateway, fields
        self.steps: list[tuple[str, Counts]] = []
        self.per_year: int | None = None
        gateway = job.gateway
        columns = joined(aliased(field.value, name) for name, field in fields.items())
        gateway.table("records", "lpr/records.cleaned", columns=columns, relation=source.relation)
        job.progress.show("applying the sample rules")
        self._checks = Checks(gateway, fields)
        self._checks.census()
        self._count("input", "records")
        others = self.named("cells") + self.named("worker_traits") + self.named("firm_traits")
        gateway.names["others"] = following(others)
        if "spell_start" in fields:
            self._read_spells(unit)
        else:
            self._read_panel()
        if cells := self.named("cells"):
            carried = joined(gateway.sql("lpr/records.carried", column=name) for name in cells)
            gateway.table("stints", "lpr/records.with_carried", carried=carried)

    @property
    def counts(self) -> Counts:
        return self.steps[-1][1]

    def named(self, option: str) -> list[Sql]:
        """The columns of an option that takes a list."""
        return [identifier(name) for name in self.fields if name.startswith(f"{option}_")]

    def sample_table(self) -> Sql:
        return SAMPLE.of_rows([(i, rule, *n) for i, (rule, n) in enumerate(self.steps, 1)])

    def _read_panel(self) -> None:
        gateway = self._gateway
        self._drop_missing(["worker", "period"])
        gateway.table("period_bits", "panel/records.period_bits")
        suspects = gateway.sql("lpr/records.may_repeat_period")
        self._apply(
            "main job", "lpr/records.drop_second_rows", suspects=suspects, key=Sql("period")
        )
        gateway.table("calendar", "panel/calendar.positions")
        skipped, periods = gateway.row("lpr/records.skipped_periods")
        if periods == 1:
            raise SampleError("The data have one period, and lpr needs careers. Add more periods.")
        if skipped:
            self._job.warn(
                f"The data have no row in {skipped:,} of the periods between their first and last. "
                "Those are skipped, not counted as non-employment, so rates are from one period "
                "of the data to the next."
            )
        gateway.view("stints", "lpr/records.panel_stints")

    def _read_spells(self, unit: str) -> None:
        gateway, has_period = self._gateway, "period" in self.fields
        self._job.copy_records("every dated spell, as it is,")
        spells = Spells(gateway, self.fields, unit)
        self.per_year = spells.per_year
        self._drop_missing(["worker", "spell_start", *["period"] * has_period])
        spells.check_ends()
        if has_period:
            key = joined(map(identifier, ["firm", *_DATES, "period"]))
            suspects = gateway.sql("lpr/records.repeats_spell", key=key)
            self._apply("no repeats", "lpr/records.drop_second_rows", suspects=suspects, key=key)
        spells.make_stints()
        gateway.drop("records")
        self._count("no overlap", "stints")

    def _drop_missing(self, names: Sequence[str]) -> None:
        usable = joined(map(self._checks.test, names), " AND ")
        self._apply("no missing values", "panel/records.drop_unusable", usable=usable)

    def _apply(self, rule: str, step: str, **values: object) -> None:
        if self._gateway.row(step, **values) == (0,):
            self.steps.append((rule, self.counts))
        else:
            self._count(rule, "records")

    def _count(self, rule: str, table: str) -> None:
        counts = self._gateway.row("lpr/records.counts", table=self._gateway.names[table])
        self.steps.append((rule, Counts(*counts)))
