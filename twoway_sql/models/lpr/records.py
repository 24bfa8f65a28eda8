"""The records of `lpr`, as stints: rows that each cover a range of periods, without overlap."""

from collections.abc import Mapping, Sequence
from typing import Any

from ...errors import SampleError, TwowayError
from ...inputs.columns import Columns, find_column
from ...inputs.sources import Source
from ...jobs.job import Job
from ...panel.checks import Checks, is_usable
from ...panel.fields import Field, read_field, read_id, read_rules, read_terms
from ...panel.panel import Counts
from ...panel.records import apply_keep
from ...panel.suspects import Suspects
from ...sql import Sql, aliased, following, identifier, joined, render, subquery
from .clocks import Clock, read_clock, split_by_clocks
from .register import Calendar, Window, clip_to_window, find_window, mend_dates
from .spells import check_ends, divide_spells, with_days
from .wages import net_wages

_DATES = ("spell_start", "spell_end")
_LISTS = ("cells", "worker_traits", "firm_traits")


def read_career_fields(job: Job, source: Source, options: Mapping[str, Any]) -> dict[str, Field]:
    """The fields of options that name one column, and of those that name several.

    A period or a date is left out if its option is empty, or the default name of no column.
    """
    columns, fields = Columns(job, source), {}
    for option in ("worker", "firm", "period", "outcome", *_DATES):
        text, optional = options[option], option in ("period", *_DATES)
        if optional and (not text or (text == option and find_column(source, text) is None)):
            continue
        if option in ("worker", "firm"):
            fields[option] = read_id(job, source, option, text)
        else:
            fields[option] = read_field(columns, option, text, numeric=option == "outcome")
    for option in _LISTS:
        for i, text in enumerate(options.get(option, ())):
            derived = option == "cells" and read_clock(source, text)
            # A derived cell's column is filled once the careers are known.
            fields[f"{option}_{i}"] = (
                Field(f"{option} {text!r}", Sql("0"), False)
                if derived
                else read_field(columns, option, text)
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
    if options.get("main_job") and "spell_start" in fields:
        raise TwowayError(
            "main_job is for a panel. Of dated spells that overlap, the later one is the job. "
            "Leave main_job out, and drop second jobs with keep."
        )
    fields |= read_terms(job, source, options) | read_rules(job, source, options)
    for option in ("observed", "bridge_days"):
        if options.get(option) and "spell_start" not in fields:
            raise TwowayError(
                f"{option} is for dated spells, and these data are read as a panel. Name "
                f"spell_start and spell_end, or leave {option} out."
            )
    return fields


class Stints:
    """The table `stints`, made from the table `records`, and what each rule leaves.

    others: the columns of cells and traits, to continue a list.
    tables: those of the controls.
    """

    def __init__(self, job: Job, source: Source, options: Mapping[str, Any]) -> None:
        self._job, self._gateway, self._options = job, job.gateway, options
        self.fields = fields = read_career_fields(job, source, options)
        self.steps: list[tuple[str, Counts]] = []
        self._dates: tuple[Calendar, Window] | None = None
        self._clocks: dict[str, Clock] = {
            f"cells_{i}": clock
            for i, text in enumerate(options.get("cells", ()))
            if (clock := read_clock(source, text))
        }
        self.others = following(name for option in _LISTS for name in self.named(option))
        gateway = job.gateway
        columns = joined(aliased(field.value, name) for name, field in fields.items())
        self.records = gateway.table("lpr/records.cleaned", source, columns=columns)
        gateway.drop(*source.notes.copies)
        job.progress.show("applying the sample rules")
        self.steps += apply_keep(job, self.records, fields)
        (checks := Checks(gateway, self.records, fields)).census()
        Suspects(job, self.records).check_unlisted(checks.outcomes, fields)
        self._count("keep" if self.steps else "input", self.records)
        self.stints = self._of_spells() if "spell_start" in fields else self._of_panel()
        if cells := self.named("cells"):
            carried = joined(render("lpr/records.carried", column=name) for name in cells)
            filled = gateway.table("lpr/records.with_carried", self, carried=carried)
            gateway.drop(self.stints)
            self.stints = filled
        if self._clocks:
            self.stints = split_by_clocks(job, self.stints, self._clocks, self.others, self._dates)

    @property
    def per_year(self) -> int | None:
        """The periods in a year, if the data are dated spells."""
        return self._dates[0].per_year if self._dates else None

    @property
    def counts(self) -> Counts:
        return self.steps[-1][1]

    def named(self, option: str) -> list[Sql]:
        """The columns of an option that takes a list."""
        return [identifier(name) for name in self.fields if name.startswith(f"{option}_")]

    def _of_panel(self) -> Sql:
        gateway = self._gateway
        self._job.need_records(
            {f"cells {c.text!r} of a panel": True for c in self._clocks.values()}
        )
        self._drop_missing(["worker", "period"])
        bits = gateway.table("panel/records.period_bits", self)
        suspects = render("lpr/records.may_repeat_period", self, period_bits=bits)
        self._drop_second_rows("main job", suspects, Sql("period"))
        self.tables = net_wages(self._job, self.records, self.fields)
        calendar = gateway.table("panel/calendar.positions", self)
        skipped, periods = gateway.row("lpr/records.skipped_periods", calendar=calendar)
        if periods == 1:
            raise SampleError("The data have one period, and lpr needs careers. Add more periods.")
        if skipped:
            self._job.warn(
                f"The data have no row in {skipped:,} of the periods between their first and last. "
                "Those are skipped, not counted as non-employment, so rates are from one period "
                "of the data to the next."
            )
        return subquery("lpr/records.panel_stints", self, calendar=calendar)

    def _of_spells(self) -> Sql:
        job, gateway, has_period = self._job, self._gateway, "period" in self.fields
        copied = job.copy_records(self.records, "every dated spell, as it is,")
        self.records, calendar = with_days(gateway, copied, self._options["frequency"])
        self._drop_missing(["worker", "spell_start", *["period"] * has_period])
        check_ends(gateway, self.records, self.fields)
        bridge, others = self._options.get("bridge_days", 0), self.others
        self._observe(calendar, has_period, calendar.span(bridge))
        if self._clocks:
            others = Sql(others + following(map(identifier, ["hired", "entered"])))
        if has_period:
            key = joined(map(identifier, ["firm", *_DATES, "period"]))
            suspects = render("lpr/records.repeats_spell", self, key=key)
            self._drop_second_rows("no repeats", suspects, key)
        self.tables = net_wages(job, self.records, self.fields)
        stints = divide_spells(job, self.records, self.fields, others, calendar, bridge)
        self._count("no overlap", stints)
        return stints

    def _observe(self, calendar: Calendar, has_period: bool, bridge: int) -> None:
        """Cut the records to the time in which they are observed."""
        job, raw = self._job, self.records
        window = find_window(job, raw, calendar, has_period, self._options.get("observed", ()))
        self._dates = calendar, window
        if has_period and calendar.dated:
            mend_dates(job, raw, window)
        if self._clocks:
            step = "lpr/register.with_origins"
            self.records = job.gateway.table(step, window, records=raw, bridge=bridge)
            job.gateway.drop(raw)
        clip_to_window(job, self.records, window, calendar)
        days = f"{calendar.show(window.opens)} to {calendar.show(window.closes)}"
        self._count(f"observed from {days}", self.records)
        if not self.counts.firms:
            raise SampleError(f"No job lies in the time from {days}. Check observed and the dates.")

    def _drop_second_rows(self, rule: str, suspects: Sql, key: Sql) -> None:
        main_job = identifier("main_job" if "main_job" in self.fields else "outcome")
        ties = following(
            map(identifier, ["outcome", *(n for n, f in self.fields.items() if f.terms)])
        )
        order = {"main_job": main_job, "ties": Sql(ties + self.others)}
        self._apply(rule, "lpr/records.drop_second_rows", suspects=suspects, key=key, **order)

    def _drop_missing(self, names: Sequence[str]) -> None:
        usable = joined((is_usable(name, self.fields[name]) for name in names), " AND ")
        self._apply("no missing values", "panel/records.drop_unusable", usable=usable)

    def _apply(self, rule: str, step: str, **values: object) -> None:
        if self._gateway.row(step, self, **values) == (0,):
            self.steps.append((rule, self.counts))
        else:
            self._count(rule, self.records)

    def _count(self, rule: str, table: Sql) -> None:
        self.steps.append((rule, Counts(*self._gateway.row("lpr/records.counts", table=table))))
