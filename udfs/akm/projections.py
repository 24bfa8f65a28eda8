"""Regressions of estimated effects on covariates (Kline et al., 2020, section 3).

A coefficient is a weighted sum of the units' outcomes, so its variance is a weighted sum of
their error variances. The naive variance treats the estimated effects as data instead.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..jit import Floats, Integers
from ..linalg.regression import factor_independent, inverse_of
from .effects import inner
from .model import Model
from .variances import Variances

# A covariate is redundant when the earlier terms leave less than this part of its sum of squares.
_REDUNDANT = 1e-9
# A leave-out variance with this relative noise counts as much as the one from residuals.
HALF_TRUSTED = 0.1
_UNITS_AT_ONCE = 2**12


class Covariates(NamedTuple):
    """A batch of rows.

    owner: (rows,) the number of the row's firm or worker.
    weight: (rows,).
    values: (terms, rows) ones, and then each covariate less a value near its mean.
    squared_weights, records: a row may stand for several equal records. These are the sum
        (rows,) of their squared weights, and the number of records in the batch.
    """

    owner: Integers
    weight: Floats
    values: Floats
    squared_weights: Floats
    records: int


@dataclass(frozen=True)
class Projection:
    """Each array has an item for each term in `kept`, of which the constant is the first.

    statistic: Wald's, for all slopes being zero; None without slopes or without noise.
    """

    kept: list[int]
    estimate: Floats
    std_error: Floats
    naive_std_error: Floats | None
    statistic: float | None


def project(
    model: Model,
    variances: Variances,
    batches: Callable[[], Iterable[Covariates]],
    centres: Floats,
    of_workers: bool,
) -> Projection | None:
    """`centres` is what was taken from each covariate. The result is None if there are no rows."""
    effects = model.worker_effects() if of_workers else model.fit.effects.firm
    terms, rows = len(centres) + 1, 0
    scatter, sums = np.zeros((terms, terms)), np.zeros((terms, len(effects)))
    for owner, weight, values, _, records in batches():
        weighted = values * weight
        scatter += weighted @ values.T
        for term in range(terms):
            np.add.at(sums[term], owner, weighted[term])
        rows += records
    if not rows:
        return None
    factor, kept = factor_independent(scatter, _REDUNDANT * scatter.diagonal())
    inverse = inverse_of(factor, kept)
    centred = inverse @ np.einsum("ki,i", sums, effects)[kept]

    meat = np.zeros((len(kept), len(kept)))
    for owner, _, values, squared_weights, _ in batches():
        values = values[kept]
        residual = effects[owner] - np.einsum("k,ki", centred, values)
        meat += (values * (squared_weights * residual**2)) @ values.T

    # The constant is reported at covariates of zero, and so nearly repeats the slopes of those
    # that are far from zero. The joint covariance is therefore found before it is moved there.
    moved = np.eye(len(kept))
    moved[0, 1:] = -centres[np.array(kept[1:], int) - 1]
    responses = model.responses(inverse @ sums[kept], of_workers)
    variance = variances.for_sums(model, responses[1:] if len(kept) > 1 else responses)
    slopes = np.zeros((len(kept) - 1, len(kept) - 1))
    for first in range(0, len(variance), _UNITS_AT_ONCE):
        part = responses[1:, first : first + _UNITS_AT_ONCE]
        slopes += (part * variance[first : first + _UNITS_AT_ONCE]) @ part.T
    responses[0] = np.einsum("k,ki", moved[0], responses)
    errors = np.sqrt([variance_of_sum(model, variances, response) for response in responses])

    statistic = None
    if len(kept) > 1 and slopes.diagonal().all() and errors[1:].all():
        scale, ratios = np.sqrt(slopes.diagonal()), centred[1:] / errors[1:]
        correlation = slopes / np.outer(scale, scale)
        # Covariates that vary within firms can outnumber the effects that tell them apart.
        if np.linalg.eigvalsh(correlation)[0] > _REDUNDANT:
            statistic = float(ratios @ np.linalg.solve(correlation, ratios))
    naive = None
    if rows > len(kept):
        naive = (moved @ inverse @ meat @ inverse @ moved.T).diagonal() * rows / (rows - len(kept))
        naive = np.sqrt(np.maximum(naive, 0))
    return Projection(kept, moved @ centred, errors, naive, statistic)


def variance_of_sum(model: Model, variances: Variances, response: Floats) -> float:
    """The leave-out variance of a sum where that is precise, and else the one from residuals.

    The first is unbiased under any heteroskedasticity, but its noise grows with the spread of
    the outcomes, and can make it negative.
    """
    movers, effects, moving = model.movers, model.fit.effects, model.moving
    squares = response * response
    variance = variances.for_sums(model, [response])
    steady = inner(squares, variance)
    if not steady > 0:
        return 0.0
    loading = squares[moving] * model.inflation() * (movers.outcome - effects.mean)
    change = inner(loading, effects.residual) - inner(squares[moving], variance[moving])
    # Residuals have no mean within a worker, so neither has the part that multiplies them.
    loading -= movers.share * movers.spread(movers.sum(loading))
    noise = inner(loading * loading, variances.pooled[moving]) / steady**2
    return max(steady + change / (1 + noise / HALF_TRUSTED**2), steady / 2)
