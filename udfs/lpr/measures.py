"""What is reported of a fit, as arrays that can be compared among starts and draws."""

import numpy as np

from ..jit import Floats
from .allocations import Dynamics, sorting
from .fitted import Fitted, Units, effects_of
from .model import Counts, shares

# A parameter with a smaller expected count behind it is not known.
_LEAST_COUNT = 1e-3
ALLOCATIONS = ("observed", "initial", "stationary")


def components(counts: Counts, units: Units) -> Floats:
    """(2, components) the estimates and the shares of the decomposition."""
    return np.array([row[2:4] for row in effects_of(counts, units).rows("")], np.float64).T


def class_rates(counts: Counts) -> tuple[Floats, Floats]:
    """(2, classes) the rates of layoffs and of direct moves, and each class's share of the risk."""
    events = counts.events[:, :, :-1].sum(axis=(0, 1))
    at_risk = events.sum(axis=1)
    return np.stack([events[:, -2], events[:, :-2].sum(axis=1)]) / (at_risk + 1e-100), shares(
        at_risk + 1e-100
    )


def rate_variances(counts: Counts) -> Floats:
    """(2,) the variances of `class_rates` among classes."""
    rates, weight = class_rates(counts)
    return (rates - (rates @ weight)[:, None]) ** 2 @ weight


def allocations(fit: Fitted, dynamics: Dynamics) -> list[Floats]:
    """Those that `ALLOCATIONS` names."""
    observed, initial = (own / own.sum() for own in (fit.periods, fit.counts.initial))
    return [observed, initial, dynamics.stationary(fit.model.rates, observed)]


def sorting_by_cell(fit: Fitted, allocation: Floats) -> Floats:
    """(3, 1 + cells) a `Sorting` of all cells together, and then of each if there are several."""
    parts, net = (
        [allocation.sum(axis=0), *allocation[: len(allocation) * (len(allocation) > 1)]],
        fit.effects.net,
    )
    return np.array([sorting(part, net.worker, net.firm) for part in parts]).T


def headline(fit: Fitted, dynamics: Dynamics) -> dict[str, Floats]:
    """What does not depend on labels. The measures of sorting are by allocation and cell."""
    estimate, share = components(fit.counts, fit.units)
    measured = np.stack([sorting_by_cell(fit, own) for own in allocations(fit, dynamics)], axis=1)
    names = ("estimate", "share", "employment", "correlation", "mutual_information")
    return dict(zip(names, (estimate, share, *measured), strict=True))


def known(values: Floats, count: Floats) -> Floats:
    return np.where(count >= _LEAST_COUNT, values, np.nan)


def wage_parameters(fit: Fitted) -> dict[str, Floats]:
    return {name: known(getattr(fit, name), fit.counts.wages[0]) for name in ("mean", "sd")}


def mobility_parameters(fit: Fitted) -> dict[str, Floats]:
    """Each has the shape (cells, types, classes)."""
    events, rates, ladder = fit.counts.events, fit.model.rates, fit.model.ladder
    at_risk, missing = events.sum(axis=-1), np.full(fit.mean.shape, np.nan)
    columns = dict.fromkeys(["job_value", "offer_rate", "offer_share"], missing)
    if ladder:
        moves = events[:, :, :-1, :-2].sum(axis=(2, 3))[..., None]
        columns = {
            "job_value": known(ladder.job_value, moves),
            "offer_rate": known(ladder.offer_rate, at_risk[..., :-1].sum(axis=2))[..., None],
            "offer_share": known(ladder.offer_share[:, None], moves.sum(axis=1, keepdims=True)),
        }
    columns["layoff_rate"] = known(rates[:, :, :-1, -2], at_risk[..., :-1])
    columns["job_finding_rate"] = known(rates[:, :, -1, :-2], at_risk[..., -1:])
    return {name: np.broadcast_to(values, missing.shape) for name, values in columns.items()}
