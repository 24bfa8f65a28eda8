"""The user's records in a scratch table, and the first sample rules."""

import re
from collections.abc import Mapping
from dataclasses import replace

from ..errors import TwowayError
from ..inputs.sources import Source
from ..jobs.job import Job
from ..sql import Sql, aliased, following, identifier, joined, subquery
from .cautions import warn_of_heap, warn_of_missing_covariates, warn_of_side_jobs
from .checks import Checks
from .fields import Field, read_fields, terms_of
from .panel import Counts, Panel, Steps, sum_careers
from .suspects import Suspects

# With fewer rows, numbering the ids saves less than it takes to load its kernels.
NUMBERED_ROWS = 100_000
# Parts of it run on one thread, while DuckDB's sort uses them all.
_MOST_THREADS = 4
_INTEGERS = ("TINYINT", "SMALLINT", "INTEGER", "BIGINT", "UTINYINT", "USMALLINT", "UINTEGER")


def read_panel(
    job: Job,
    source: Source,
    fields: Mapping[str, Field] | None = None,
    by_match: bool = False,
    in_arrays: bool = False,
) -> Panel:
    """Read the source, once, and keep the main job of each worker and period.

    The fields are by default those of the shared options. `in_arrays` is for a caller who needs
    only `akm`'s sums by match, of all records at once: the ids are then numbered if they can be.

    A main job that lacks a control or a weight is dropped only then, so that a second job does
    not take its place and look like a move.
    """
    gateway, fields = job.gateway, fields or read_fields(job, source)
    columns = joined(aliased(field.value, name) for name, field in fields.items())
    records = subquery("inputs/sources.select", columns=columns, relation=source.relation)
    numbers_ids = in_arrays and _can_number(job, records)
    step = "panel/records.unsorted" if numbers_ids else "panel/records.records"
    records = gateway.table(step, relation=records)
    gateway.drop(*source.notes.copies)
    job.progress.show("applying the sample rules")
    first = apply_keep(job, records, fields)
    checks = Checks(gateway, records, fields)
    period = Sql("period" if "period" in fields else "CAST(0 AS INTEGER)")
    tests = {"usable": checks.of_core, "complete": checks.of_others or True}
    tally = gateway.table("panel/records.tally", records=records, period=period, **tests)
    rows, usable, centre, spread = checks.census(tally)
    tops = gateway.table("panel/records.tops", tally=tally)
    panel = Panel(
        records=records,
        columns=tuple(fields),
        centre=centre,
        spread=spread,
        terms=terms_of(fields),
        periods=tops,
        by_worker=None if numbers_ids else records,
        by_match=by_match,
    )
    before = Counts(*gateway.row("panel/records.quick_counts", panel)) if usable < rows else None
    if before:
        gateway.run("panel/records.drop_unusable", panel, usable=checks.of_core)
    if numbers_ids:
        panel = _with_numbers(job, panel, usable)
        records = checks.records = panel.records
    panel = recount(job, panel, "no missing values", find_repeats="period" in fields)
    panel = replace(
        panel, steps=(*first, ("keep" if first else "input", before or panel.counts), *panel.steps)
    )
    Suspects(job, records).check(
        checks.outcomes,
        worker=panel.careers,
        firm=panel.firms,
        period=tops if "period" in fields else None,
    )
    if "period" in fields:
        ties = following(identifier(n) for n in fields if n not in ("worker", "firm", "period"))
        main_job = identifier("main_job" if "main_job" in fields else "outcome")
        step = "panel/records.drop_side_jobs"
        is_dear = panel.match_sums or panel.numbered
        if is_dear and gateway.row("panel/records.any_repeats", panel) == (False,):
            panel = panel.after("main job", panel.counts)
        else:
            panel = apply_rule(job, panel, "main job", step, main_job=main_job, tie_breaks=ties)
        warn_of_side_jobs(job, panel)
    if checks.of_others:
        panel = _with_covariates(job, panel, checks, tally)
    if "top_code" not in fields:
        warn_of_heap(job, panel)
        return panel

    from .top_codes import impute

    return impute(job, panel, fields)


def _with_covariates(job: Job, panel: Panel, checks: Checks, tally: Sql) -> Panel:
    rule = "no missing covariates"
    (lacks,) = job.gateway.row("panel/records.any_lacks", tally=tally)
    checks.check_others(lacks)
    if not lacks:
        return panel.after(rule, panel.counts)
    panel = apply_rule(job, panel, rule, "panel/records.drop_unusable", usable=checks.of_others)
    warn_of_missing_covariates(job, panel)
    return panel


def _can_number(job: Job, records: Sql) -> bool:
    if job.gateway.backend.withholds(records) or job.resources.threads > _MOST_THREADS:
        return False
    types, usable = job.gateway.columns(records), ["VARCHAR"] * job.gateway.backend.streams_text
    return {types["worker"], types["firm"]} <= {*_INTEGERS, *usable}


def _with_numbers(job: Job, panel: Panel, rows: int) -> Panel:
    """Where the rows are few or memory is short, the records are put in order after all."""
    if rows >= NUMBERED_ROWS:
        from .ids import number_ids

        if numbered := number_ids(job, panel.records, rows):
            return replace(panel, numbered=numbered)
    records = job.gateway.table("panel/records.records", relation=panel.records)
    job.gateway.drop(panel.records)
    return replace(panel, records=records, by_worker=records)


def apply_keep(job: Job, records: Sql, fields: Mapping[str, Field]) -> Steps:
    """With `keep`, delete the other rows, and give the step that counts the input."""
    if "keep" not in fields:
        return ()
    counts = Counts(*job.gateway.row("panel/records.quick_counts", records=records))
    (dropped,) = job.gateway.row("panel/records.drop_unusable", records=records, usable=Sql("keep"))
    if dropped == counts.rows:
        raise TwowayError(
            f"{fields['keep'].label} is true in none of the {dropped:,} rows. Check it."
        )
    return (("input", counts),)


def apply_rule(job: Job, panel: Panel, rule: str, step: str, **values: object) -> Panel:
    """Run a step that deletes rows, and count what it leaves."""

    def delete() -> int:
        return job.gateway.row(step, panel, **values)[0]

    dropped = panel.numbered.delete(delete) if panel.numbered else delete()
    return recount(job, panel, rule) if dropped else panel.after(rule, panel.counts)


def recount(job: Job, panel: Panel, rule: str, find_repeats: bool = False) -> Panel:
    """Make `careers` and `firms` from the rows that a rule has left."""
    job.gateway.drop(panel.firms)
    panel = sum_careers(job, panel, find_repeats)
    if panel.numbered:
        firms = panel.numbered.firms()
    else:
        firms = job.gateway.table("panel/records.firms", records=panel.match_sums or panel.records)
    panel = replace(panel, firms=firms)
    return panel.after(rule, Counts(*job.gateway.row("panel/records.counts", panel)))


def subsample(job: Job, panel: Panel, condition: Sql) -> Panel:
    """A copy of the rows that meet a condition, to go through rules of their own."""
    records = job.gateway.table("panel/subsamples.rows", panel, condition=condition)
    part = replace(
        panel, records=records, whole=panel.records, match_sums=None, careers=None, firms=None
    )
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
