"""A log-linear model of the error variance of each match, by restricted maximum likelihood."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..jit import Floats
from ..lanes import LANES, new_block
from ..panel.design import Movers
from .projection import Projection

MAX_ITERATIONS = 50
# The squared length of a step, in standard errors, at which the search ends.
_SMALL_STEP = 0.01
# A normal prior with this precision holds the slopes that few movers cannot tell apart.
_PRIOR = 4.0
_TOLERANCE = 1e-6


@dataclass(frozen=True)
class ErrorModel:
    """variance: (matches,). projection: weighted by its inverse. residual: (matches,) of that."""

    variance: Floats
    projection: Projection
    residual: Floats
    converged: bool


def rank(values: Floats) -> Floats:
    """Mid-ranks, scaled to lie between -1 and 1."""
    _, index, counts = np.unique(values, return_inverse=True, return_counts=True)
    return ((2 * np.cumsum(counts) - counts) / len(values) - 1)[index]


def fit_variances(
    matches: Movers,
    firms: int,
    residual: Floats,
    traits: Sequence[Floats],
    rng: np.random.Generator,
    pause: Callable[[], None] = lambda: None,
) -> ErrorModel:
    """Fit log variance = a constant + slopes times `traits`, given any fit's `residual`.

    Steps use the average information (Gilmour, Thompson and Cullis, 1995). One less a match's
    leverage, which the score needs only in sums, is the mean square of projected random signs.
    """
    varying = [(t - t.mean()) / t.std() for t in traits if t.std() > 1e-9]
    design = np.array([np.ones(len(residual)), *varying])
    prior = np.array([0.0] + [_PRIOR] * len(varying))
    signs = rng.integers(2, size=(len(residual), LANES), dtype=np.int8) * 2 - 1
    freedom = len(residual) - (len(matches.start) - 1) - firms + 1
    slopes = np.zeros(len(design))
    slopes[0] = np.log((residual**2).sum() / freedom)
    for _ in range(MAX_ITERATIONS):
        pause()
        # einsum stays outside BLAS, whose sums vary with its threads.
        variance = np.exp(np.einsum("k,km", slopes, design))
        scale, projection = np.sqrt(variance), Projection(matches, 1 / variance, firms)
        own = projection.fit_one(residual, _TOLERANCE).residual
        noise = projection.fit(signs * scale[:, None]).residual
        excess = (own**2 - np.einsum("ml,ml->m", noise, noise) / LANES) / variance
        score = np.einsum("km,m", design, excess) / 2 - prior * slopes
        step = np.linalg.solve(
            _information(projection, design, own, variance) + np.diag(prior), score
        )
        if converged := bool(step @ score < _SMALL_STEP):
            break
        # Far from the optimum a full step overshoots, so no variance changes more than e times.
        slopes += step / max(1.0, np.abs(np.einsum("k,km", step, design)).max())
    return ErrorModel(variance, projection, own, converged)


def _information(
    projection: Projection, design: Floats, residual: Floats, variance: Floats
) -> Floats:
    columns = []
    for first in range(0, len(design), LANES):
        part, block = design[first : first + LANES], new_block(len(residual))
        block[:, : len(part)] = (part * residual).T
        projected = projection.fit(block).residual[:, : len(part)]
        columns.append(np.einsum("km,ml->kl", design, projected * (residual / variance)[:, None]))
    return np.hstack(columns) / 2
