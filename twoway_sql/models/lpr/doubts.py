"""The tables and warnings that say how sure a fit of `lpr` is."""

from collections.abc import Sequence

import numpy as np

from ...jobs.job import Job
from ...results.tables import DECOMPOSITION
from ...sql import Sql
from ...udfs.jit import Floats
from ...udfs.lpr.fitted import Fitted
from ...udfs.lpr.measures import class_rates, mobility_parameters, rate_variances, wage_parameters
from . import tables
from .careers import Sample
from .grids import Grids
from .search import Candidate
from .uncertainty import Uncertainty

# A difference matters from this share of the outcome's variance, this part of var_firm, or this
# much in the correlation. Below the last share, var_firm counts as that, and has no correlation.
_SHARE, _OF_FIRMS, _CORRELATION, _NO_FIRMS = 0.01, 0.1, 0.04, 0.01
# And in the spread of a rate among classes, from this part of the mean rate.
_OF_RATE = 0.1
_FEW_DRAWS = 10


def uncertainty_tables(job: Job, sample: Sample, fit: Fitted, found: Uncertainty) -> dict[str, Sql]:
    names, grids = _components(fit), Grids(job.gateway)
    estimate, share = found.values["estimate"], found.values["share"]
    keys = (["lpr"], 0), (names, np.arange(len(names)))
    grids.add(
        DECOMPOSITION,
        *keys,
        estimate,
        share,
        found.interval("estimate")[0],
        found.mc_error("estimate"),
    )
    quantities = [*names, "var_layoff_rate", "var_move_rate"]
    own = np.append(estimate, rate_variances(fit.counts))
    grids.add(
        tables.OVERFITTING, (quantities, np.arange(len(own))), own, found.redrawn, found.sweeps
    )
    if not found.intervals:
        return grids.queries
    # Only the correlation has no share.
    lowest = [0 if name.startswith("var_") else -np.inf for name in names[:-1]]
    bounds = np.array([*lowest, -1]), np.array([*[np.inf] * len(lowest), 1])
    bounded = [found.interval(name, *bounds) for name in ("estimate", "share")]
    grids.add(
        tables.INTERVALS,
        *keys,
        estimate,
        *bounded[0],
        share,
        *bounded[1],
        found.effective["estimate"],
    )
    parameters = wage_parameters(fit) | mobility_parameters(fit)
    limits = {"mean": (-np.inf, np.inf), "sd": (0, np.inf)}
    columns = [
        [values, *found.interval(name, *limits.get(name, (0, 1)))]
        for name, values in parameters.items()
    ]
    name, cell, kind, place = np.indices((len(parameters), *fit.mean.shape), sparse=True)
    labels = (list(parameters), name), kind + 1, place + 1, (sample.cell_labels, cell)
    grids.add(tables.PARAMETER_INTERVALS, *labels, *np.stack(columns, axis=1))
    return grids.queries


def warn_of_doubts(job: Job, chosen: Candidate, fit: Fitted, found: Uncertainty) -> None:
    names, estimate = _components(fit), found.values["estimate"]
    # Two runs differ by twice the standard deviation often enough.
    if varied := _mattering(names, estimate, 2 * found.mc_error("estimate")):
        values = np.array([own["estimate"] for own in found.starts.values()]).T
        ranges = [
            f"{names[i]} runs from {values[i].min():.3g} to {values[i].max():.3g}" for i in varied
        ]
        apart = np.ptp(chosen.starts[list(found.starts), 0])
        job.warn(
            "The starts disagree, so the results depend on the seed. Among the best "
            f"{len(found.starts)}, which end {apart:,.0f} log points apart, "
            f"{'; '.join(ranges)}. Raise starts, or ask for fewer types or classes."
        )
    remedy = "Ask for fewer classes or leave out small firms; std_errors gives corrected estimates."
    if overfit := _mattering(names, estimate, np.abs(found.redrawn[:-2] - estimate)):
        changes = [
            f"{names[i]} goes from {estimate[i]:.3g} to {found.redrawn[i]:.3g}" for i in overfit
        ]
        job.warn(
            "The classes overfit, since many firms have too few workers to place them. With "
            f"classes drawn by their chances, {'; '.join(changes)}. {remedy}"
        )
    rates, weight = class_rates(fit.counts)
    spreads = np.sqrt([rate_variances(fit.counts), found.redrawn[-2:]])
    for name, rate, (ours, drawn) in zip(
        ("layoff", "move"), rates @ weight, spreads.T, strict=True
    ):
        if rate > 1e-9 and ours - drawn > _OF_RATE * rate:
            job.warn(
                f"Classes differ too much in their {name} rates, since small firms are grouped by "
                f"their luck: the standard deviation is {ours:.2g}, and {drawn:.2g} with classes "
                f"drawn by their chances. {remedy}"
            )
            break
    if found.effective and (fewest := np.nanmin(found.effective["estimate"])) < _FEW_DRAWS:
        job.warn(
            f"The draws for std_errors are worth only {fewest:.0f} independent ones for some "
            "components, so their standard errors may be too small. Raise draws."
        )


def _components(fit: Fitted) -> list[str]:
    return [row.component for row in fit.effects.rows("lpr")]


def _mattering(names: Sequence[str], estimate: Floats, gap: Floats) -> list[int]:
    """The components in which a difference of `gap` would change a conclusion."""
    whole, firm = estimate[0], estimate[names.index("var_firm")]
    limits = {
        "var_firm": min(_SHARE * whole, _OF_FIRMS * max(firm, _NO_FIRMS * whole)),
        "cov_worker_firm": _SHARE * whole / 2,
        "corr_worker_firm": _CORRELATION if firm > _NO_FIRMS * whole else np.inf,
        "var_worker": 2 * _SHARE * whole,
        "var_match": _SHARE * whole,
    }
    return [i for i, name in enumerate(names) if gap[i] > limits.get(name, np.inf)]
