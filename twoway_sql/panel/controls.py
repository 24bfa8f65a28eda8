"""Estimates the controls on the estimation sample, and takes them out of the outcome."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..errors import TwowayError, listing
from ..jobs.job import Job
from ..jobs.resources import batch_bytes
from ..sql import Sql, aliased, following, identifier, joined, literal, render, subquery
from ..udfs.lanes import LANES
from ..udfs.linalg.laplacian import LaplacianSolver
from ..udfs.panel.clusters import clustered_errors
from ..udfs.panel.controls import Rows, regress_on_controls
from .network import Sample, fetch_units, narrow
from .records import Counts, Panel, sum_careers

MAX_TERMS = 2_000
# Firms times terms: the sums by firm are one dense array, of 4 GB at this size.
MAX_FIRM_TERMS = 500_000_000


def take_out_controls(
    job: Job,
    sample: Sample,
    solver: LaplacianSolver,
    controls: Sequence[str],
    fixed_effects: Sequence[str],
    cluster: str | None = None,
    unit: str = "match",
) -> tuple[Sample, list[tuple[str, float | None, float | None]]]:
    """The narrowed sample with a column `controls`, and the rows of `coefficients`.

    They have standard errors if there is a `cluster`.
    """
    gateway, firms = job.gateway, sample.counts.firms
    job.progress.show("estimating the controls")
    sample = narrow(job, sample)
    factors = [Factor(job, sample, i, text) for i, text in enumerate(fixed_effects)]
    terms = [term for factor in factors for term in factor.terms] + list(controls)
    _check_size(len(terms), firms, factors)
    _hold(job, len(terms), len(factors) + len(controls), sample.counts, cluster == "firm")
    first_terms = np.cumsum([0, *(len(factor.terms) for factor in factors)])
    indicators = int(first_terms[-1])

    joins = joined((factor.join for factor in factors), "\n")
    values = [f"control_{i}" for i in range(len(controls))] + ["outcome"]
    numbers = {
        factor.name: render("panel/controls.term", alias=factor.alias, first=first)
        for factor, first in zip(factors, first_terms, strict=False)
    }

    def batches() -> Iterator[Rows]:
        columns = following([*map(aliased, numbers.values(), numbers), *map(identifier, values)])
        for batch in gateway.batches("panel/controls.rows", sample, columns=columns, joins=joins):
            levels = np.empty((len(batch["firm"]), len(factors)), np.int32)
            for i, factor in enumerate(factors):
                levels[:, i] = batch[factor.name]
            matrix = np.column_stack([batch[name] for name in values])
            yield Rows(batch["career"], batch["firm"], batch["weight"], levels, matrix)

    if in_sql := gateway.backend.withholds(sample.records):
        from .control_moments import ControlMoments

        numeric = list(map(identifier, values))
        moments = ControlMoments(job, sample, list(numbers.values()), numeric, joins, indicators)
        fitted = moments.regress(firms, solver)
    else:
        fitted = regress_on_controls(
            batches(), indicators, len(controls), firms, solver, job.threads
        )
    estimates, mean, errors = fitted.coefficients, fitted.mean, np.full(len(terms), np.nan)
    if cluster and fitted.kept:
        job.progress.show("clustering the errors of the controls")
        if in_sql:
            errors = moments.clustered_errors(fitted, cluster, sample.counts)
        else:
            errors = clustered_errors(batches(), fitted, cluster, job.threads)
    del fitted

    used = np.nan_to_num(estimates).tolist()
    parts = [
        render("panel/controls.level_effect", alias=factor.alias, effects=[0.0, *used[a:b]])
        for factor, a, b in zip(factors, first_terms, first_terms[1:], strict=False)
    ]
    parts += [Sql(f"{literal(b)} * control_{i}") for i, b in enumerate(used[indicators:])]
    records = subquery(
        "panel/controls.with_controls", sample, sum=joined(parts, " + "), joins=joins
    )
    sample = replace(sample, records=records, columns=(*sample.columns, "controls"), centre=mean)
    sample = sum_careers(job, sample)
    sample = replace(sample, units=fetch_units(job, sample, sample.movers, unit)[0])
    coefficients = [
        (term, None if math.isnan(estimate) else estimate, None if math.isnan(error) else error)
        for term, estimate, error in zip(terms, estimates.tolist(), errors.tolist(), strict=True)
    ]
    if redundant := [term for term, estimate, _ in coefficients if estimate is None]:
        job.warn(
            "Dropped as redundant (collinear with the worker and firm effects and the earlier "
            f"terms): {listing(redundant, 10)}."
        )
    return sample, coefficients


def net_of_controls(job: Job, sample: Sample) -> Panel:
    """A panel whose outcome is net of its controls, for steps that know of none."""
    weight = ["weight"] * ("weight" in sample.columns)
    others = following(map(identifier, weight))
    records = job.gateway.table("panel/records.net_of_controls", sample, others=others)
    _, _, centre, low, high = job.gateway.row("panel/records.census", records=records, usable=True)
    columns = ("worker", "firm", "period", "outcome", *weight)
    panel = replace(sample, records=records, columns=columns, centre=centre, spread=high - low)
    return sum_careers(job, panel)


def _hold(job: Job, terms: int, columns: int, counts: Counts, by_firm: bool) -> None:
    """Sums by firm and term, each thread's solver, cross-products, and copies of a batch."""
    of_firms = counts.firms * ((terms + 1) * (1 + by_firm) + 5 * LANES * job.resources.threads)
    needed = 8 * (of_firms + 6 * terms**2) + batch_bytes(counts.rows, columns)
    job.resources.hold_more(needed, f"to fit {terms:,} terms of controls")


class Factor:
    """A categorical control: a scratch table of its levels, and a term for each but the first."""

    def __init__(self, job: Job, panel: Panel, number: int, text: str) -> None:
        gateway = job.gateway
        self.text, self.name = text, f"factor_{number}"
        self.alias, factor = identifier(f"levels_{number}"), identifier(self.name)
        levels = gateway.table("panel/controls.levels", panel, factor=factor, most=MAX_TERMS + 2)
        names = gateway.run("panel/controls.level_names", levels=levels)
        self.terms = [f"{text}={level}" for (level,) in names[1:]]
        self.join = render(
            "panel/controls.join_levels", levels=levels, alias=self.alias, factor=factor
        )


def _check_size(terms: int, firms: int, factors: Sequence[Factor]) -> None:
    most = min(MAX_TERMS, MAX_FIRM_TERMS // firms)
    if terms > most:
        largest = max(factors, key=lambda factor: len(factor.terms), default=None)
        cause = f"; fixed_effects {largest.text!r} has the most levels" if largest else ""
        raise TwowayError(
            f"controls and fixed_effects make more than {most:,} terms, the limit for {firms:,} "
            f"firms{cause}. Group the levels, or move a numeric column to controls."
        )
