"""The tables of `lpr` that measure sorting and say where it comes from."""

import numpy as np

from ...errors import listing
from ...jobs.job import Job
from ...sql import Sql
from ...udfs.jit import Floats
from ...udfs.lpr.allocations import Dynamics, dependence
from ...udfs.lpr.comparisons import Matches
from ...udfs.lpr.counterfactuals import experiments
from ...udfs.lpr.fitted import Fitted
from ...udfs.lpr.measures import ALLOCATIONS, allocations, sorting_by_cell
from . import tables
from .careers import Sample
from .grids import Grids, down
from .uncertainty import Uncertainty

_FEW_EXITS, _MUCH = 3, 0.1


def cell_dynamics(sample: Sample, fit: Fitted) -> Dynamics:
    by_variable = zip(*sample.cells, strict=True)
    levels = np.column_stack([np.unique(texts, return_inverse=True)[1] for texts in by_variable])
    return Dynamics.of(sample.careers, fit.periods / fit.periods.sum(), levels)


def sorting_tables(
    job: Job, sample: Sample, fit: Fitted, dynamics: Dynamics, found: Uncertainty
) -> dict[str, Sql]:
    cells, types, classes = fit.mean.shape
    # All cells together, and then each alone if there are several.
    cell = (sample.cell_labels, np.append(np.nan, np.arange(cells if cells > 1 else 0)))
    shown, steady, thin = allocations(fit, dynamics), {}, []
    for name, rates in experiments(fit.model, fit.periods, job.options["cells"], dynamics.levels):
        job.progress.show(f"the steady state: {name}")
        job.pause()
        steady[name] = dynamics.stationary(rates, shown[0])
        thin += [repr(name)] * int(_is_thin(fit.periods, rates, steady[name]))
    if thin:
        job.warn(
            f"The steady state is unreliable for {listing(thin, 3)}: over {_MUCH:.0%} of it is in "
            f"matches whose exit rate rests on fewer than {_FEW_EXITS} exits. If you need it, ask "
            "for fewer types or classes."
        )
    what_if = np.stack([sorting_by_cell(fit, allocation) for allocation in steady.values()], axis=1)
    benchmark = np.where(np.abs(what_if[1, 0]) > 1e-6, what_if[1, 0], np.nan)

    jobs = np.array([a[..., :-1].sum(axis=0) for a in shown]) + 1e-300
    jobs /= jobs.sum(axis=(1, 2), keepdims=True)
    grids, names = Grids(job.gateway), list(ALLOCATIONS)
    keys = (
        (names, np.arange(3)[:, None, None]),
        np.arange(types)[:, None] + 1,
        np.arange(classes) + 1,
    )
    grids.add(tables.ALLOCATIONS, *keys, jobs, list(map(dependence, jobs)))
    measured = [found.values[name] for name in ("employment", "correlation", "mutual_information")]
    errors = [*found.interval("correlation", -1, 1), found.mc_error("correlation")]
    others = [found.interval(name)[0] for name in ("employment", "mutual_information")]
    grids.add(tables.SORTING, down(names), cell, *measured, *errors, *others)
    grids.add(
        tables.COUNTERFACTUALS, down(list(steady)), cell, *what_if, what_if[1] / benchmark - 1
    )
    return grids.queries


def other_correlations(matches: Matches, fit: Fitted) -> dict[str, Floats]:
    effect = fit.posterior @ fit.effects.net.worker
    return {
        "corr_borovickova_shimer": np.array(matches.borovickova_shimer(fit.weight)),
        "corr_coworker": np.array(matches.coworker(effect, fit.weight)),
    }


def _is_thin(periods: Floats, rates: Floats, stationary: Floats) -> bool:
    """A match's steady state goes with the inverse of its exit rate, which few exits leave open."""
    moves = (periods[..., None] * rates[..., :-1]).sum(axis=0)[:, :-1]
    exits = moves.sum(axis=2) - np.diagonal(moves, axis1=1, axis2=2)
    return exits.shape[1] > 1 and stationary.sum(axis=0)[:, :-1][exits < _FEW_EXITS].sum() > _MUCH
