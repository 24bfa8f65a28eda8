"""The tables of `lpr` that measure sorting and say where it comes from."""

from collections.abc import Sequence

import numpy as np

from ...errors import listing
from ...jobs.job import Job
from ...sql import Sql
from ...udfs.jit import Floats
from ...udfs.lpr.allocations import Dynamics, dependence, sorting
from ...udfs.lpr.comparisons import Matches
from ...udfs.lpr.counterfactuals import experiments
from ...udfs.lpr.fitted import Fitted
from . import tables
from .careers import Sample
from .grids import Grids, down

# A cohort is followed for this many years of dated spells, or periods of a panel.
_CAREER = 30
_FEW_EXITS, _MUCH = 3, 0.1


def sorting_tables(
    job: Job, sample: Sample, fit: Fitted, variables: Sequence[str], per_year: int | None
) -> dict[str, Sql]:
    """`variables` is the option `cells`."""
    model, net = fit.model, fit.effects.net
    cells, types, classes = fit.mean.shape
    # All cells together, and then each alone if there are several.
    cell = (sample.cell_labels, np.append(np.nan, np.arange(cells if cells > 1 else 0)))

    def measures(allocation: Floats) -> Floats:
        parts = [allocation.sum(axis=0), *(allocation if cells > 1 else [])]
        return np.array([sorting(part, net.worker, net.firm) for part in parts]).T

    observed = fit.periods / fit.periods.sum()
    by_variable = zip(*sample.cells, strict=True)
    levels = np.column_stack([np.unique(texts, return_inverse=True)[1] for texts in by_variable])
    dynamics, steady, thin = Dynamics(sample.careers, observed, levels), {}, []
    for name, rates in experiments(model, fit.periods, variables, levels):
        job.progress.show(f"the steady state: {name}")
        job.pause()
        steady[name] = dynamics.stationary(rates)
        thin += [repr(name)] * int(_is_thin(fit.periods, rates, steady[name]))
    if thin:
        job.warn(
            f"The steady state is unreliable for {listing(thin, 3)}: over {_MUCH:.0%} of it is in "
            f"matches whose exit rate rests on fewer than {_FEW_EXITS} exits. If you need it, ask "
            "for fewer types or classes."
        )
    what_if = np.stack([measures(allocation) for allocation in steady.values()], axis=1)
    benchmark = np.where(np.abs(what_if[1, 0]) > 1e-6, what_if[1, 0], np.nan)

    allocations = {
        "observed": observed,
        "initial": fit.counts.initial / fit.counts.initial.sum(),
        "stationary": steady["benchmark"],
    }
    jobs = np.array([a[..., :-1].sum(axis=0) for a in allocations.values()]) + 1e-300
    jobs /= jobs.sum(axis=(1, 2), keepdims=True)
    grids, names = Grids(job.gateway), list(allocations)
    keys = (
        (names, np.arange(3)[:, None, None]),
        np.arange(types)[:, None] + 1,
        np.arange(classes) + 1,
    )
    grids.add(tables.ALLOCATIONS, *keys, jobs, list(map(dependence, jobs)))
    measured = np.stack(list(map(measures, allocations.values())), axis=1)
    grids.add(tables.SORTING, down(names), cell, *measured)
    grids.add(
        tables.COUNTERFACTUALS, down(list(steady)), cell, *what_if, what_if[1] / benchmark - 1
    )
    stride = per_year or 1
    path = dynamics.cohort(model.initial, model.rates, stride, _CAREER + 1)
    along = np.array([sorting(allocation, net.worker, net.firm) for allocation in path])
    grids.add(tables.COHORT, stride * np.arange(len(path)), *along.T)
    return grids.queries


def other_correlations(sample: Sample, fit: Fitted) -> dict[str, float | None]:
    matches = Matches(sample.careers, fit.effects.cell / sample.scale)
    found = {
        "corr_borovickova_shimer": matches.borovickova_shimer(),
        "corr_coworker": matches.coworker(fit.posterior @ fit.effects.net.worker),
    }
    return {name: None if np.isnan(value) else value for name, value in found.items()}


def _is_thin(periods: Floats, rates: Floats, stationary: Floats) -> bool:
    """A match's steady state goes with the inverse of its exit rate, which few exits leave open."""
    moves = (periods[..., None] * rates[..., :-1]).sum(axis=0)[:, :-1]
    exits = moves.sum(axis=2) - np.diagonal(moves, axis1=1, axis2=2)
    return exits.shape[1] > 1 and stationary.sum(axis=0)[:, :-1][exits < _FEW_EXITS].sum() > _MUCH
