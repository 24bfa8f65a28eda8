"""Warnings about sample rules that cost much more than users expect, and about top codes."""

from ..jobs.job import Job
from ..sql import Sql
from .panel import Panel

# The part of the rows that a rule may take without a warning.
COSTLY = 0.25
# A heap is this many rows at a period's highest outcome, and this part of the period's.
_HEAP_ROWS, _HEAP_SHARE = 5, 0.005


def _loss(panel: Panel) -> str:
    """What the last rule took, if that is much."""
    before, after = panel.steps[-2][1].rows, panel.counts.rows
    return f"{before - after:,} of {before:,} rows" * (before - after > COSTLY * before)


def warn_of_side_jobs(job: Job, panel: Panel) -> None:
    if loss := _loss(panel):
        job.warn(
            f"The main job rule drops {loss}, because workers have several rows in a period. If "
            "those are pay slips from the same firm and not second jobs, give a finer period, sum "
            "them to one row a job with twoway_annual, or keep them all by leaving period empty. "
            "main_job says which job is the main one."
        )


def warn_of_missing_covariates(job: Job, panel: Panel) -> None:
    if loss := _loss(panel):
        job.warn(
            f"Missing controls, fixed effects, groups or weights drop {loss}. To keep them, give "
            "missing values a level of their own, as in coalesce(occupation, -1)."
        )


def warn_of_single_rows(job: Job, panel: Panel) -> None:
    if loss := _loss(panel):
        job.warn(
            f"Workers with one row are left out, which drops {loss}, all of them stayers'. If the "
            "data have one row for each spell, set min_rows=1."
        )


def warn_of_heap(job: Job, panel: Panel) -> None:
    period = Sql("period" if "period" in panel.columns else "CAST(0 AS INTEGER)")
    periods = job.gateway.run("panel/records.heaps", panel, period=period, tops=panel.periods)
    heaps = [
        (n, top) for n, rows, top in periods if max(_HEAP_ROWS, _HEAP_SHARE * rows) <= n < rows
    ]
    if heaps and "top_code" in job.options:
        rows = sum(count for count, _ in heaps)
        job.warn(
            f"{rows:,} rows ({rows / panel.counts.rows:.1%}) have their period's highest outcome, "
            f"such as {max(heaps)[1]:g}, which looks like a top code. Taken for true pay, it makes "
            "the variances too small. Give the ceiling as top_code, on the outcome's scale."
        )
