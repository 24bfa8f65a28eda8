"""Firms' classes as unknowns, drawn by their chances, where the fit takes each firm's best.

Choosing the best class fits the noise of small firms. Drawing does not: it sums the classes out of
the likelihood, as EM sums out the types. With the parameters drawn too, the chain is a posterior.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ..draws import stream_key
from ..jit import Floats
from ..mixture.em import climb
from .classification import Heat
from .fitted import Fitted, described
from .search import Run, Search

# Streams of random numbers, apart from those of the starts.
_REDRAWN, _WEIGHTS, _DRAWN = range(3)
_STREAM = 2**32
# New weights cost about half a log point for each parameter, so this leaves little of them unmet.
_TOLERANCE, _MOST_STEPS = 0.02, 60
# The chain is cut into this many parts, whose means show how slowly it moves.
BATCHES = 8

Quantities = Mapping[str, Floats]


def redraws(search: Search, run: Run, seed: int, first: int = 0) -> Iterator[Run]:
    """Stochastic EM: the run after each sweep, at the most likely parameters."""
    for number in range(first, 2**31):
        heat = Heat(1.0, 1.0, stream_key(seed, _STREAM, _REDRAWN, number))
        run = search.redraw(search.settle(run), heat, number)
        yield run


def draw(search: Search, run: Run, like: Fitted, seed: int, number: int) -> tuple[Fitted, Run]:
    """Parameters given the classes, and then the run with classes drawn given those.

    The parameters are the most likely for workers with random weights (Newton and Raftery's
    weighted likelihood bootstrap), so a worker's wages need be neither normal nor independent.
    """
    expectation, shape = search.expectation, search.shape
    rng = np.random.default_rng(stream_key(seed, _STREAM, _WEIGHTS, number))
    weight = rng.exponential(size=search.careers.workers)
    ordered = weight[expectation.order]
    expectation.classify(run.firm_class)
    top = climb(
        lambda x: search.step(x, ordered),
        run.parameters,
        _TOLERANCE,
        _MOST_STEPS,
        search.threads.pause,
    )
    fit = described(search, shape.model(top.parameters), run.firm_class, like.units, weight)
    softened = fit.model.improved(fit.counts.softened(), 5).vector()
    heat = Heat(1.0, 1.0, stream_key(seed, _STREAM, _DRAWN, number))
    return fit, search.redraw(run._replace(parameters=softened), heat, number)


class Spread(NamedTuple):
    """Of each quantity in a chain, which is worth `effective` independent draws."""

    mean: Floats
    std_error: Floats
    margin: Floats
    effective: Floats


def spread_of(sums: Floats) -> Spread:
    """sums: (BATCHES, 3, quantities) the count, sum and sum of squares in each part of a chain.

    What is undefined in over a tenth of the draws gets NaN.
    """
    from scipy.special import stdtrit

    count, total, squares = sums.sum(axis=0)
    count = np.where(count >= max(0.9 * count.max(), 2), count, np.nan)
    mean = total / count
    within = np.maximum(squares / count - mean**2, 0)
    gaps = (sums[:, 1] - sums[:, 0] * mean) ** 2 / np.maximum(sums[:, 0], 1)
    of_mean = gaps.sum(axis=0) / (BATCHES - 1) / count
    # The spread about the chain's own mean lacks the variance of that mean, which is also an error
    # of the interval's centre.
    variance = within + of_mean
    effective = np.clip(variance / np.maximum(of_mean, 1e-300), 3, count)
    margin = stdtrit(effective - 1, 0.975) * np.sqrt(variance + of_mean)
    return Spread(mean, np.sqrt(variance), margin, np.where(within > 1e-24, effective, count))


def among_starts(values: Floats, starts: int) -> Floats:
    """The standard deviation of the best of `starts`, from values (best starts, quantities).

    Each start weighs the chance that it would be the best of as many drawn from these with
    replacement.
    """
    chance = -np.diff((1 - np.arange(len(values) + 1) / starts) ** starts)
    chance /= chance.sum()
    gaps = values - np.tensordot(chance, values, 1)
    spread = np.sqrt(np.tensordot(chance, gaps**2, 1) / (1 - chance @ chance))
    # Starts that end at one maximum differ by rounding.
    return spread * (spread > 1e-8 * np.abs(values[0]))
