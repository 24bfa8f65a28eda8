"""Tests of endogenous mobility and state dependence, against panels that have neither.

In such a panel all workers keep their firms and their mean pay in each job, and so every worker,
firm and match effect. The changes of pay within a job are dealt out anew among the workers of its
class. So they cannot bear on a move, nor depend on the class before.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..jit import Floats, Integers, sums_by
from .contrasts import Contrasts
from .model import Workers
from .quantities import Quantities

DRAWS = 199
TESTS = ("endogenous_mobility", "state_dependence")


@dataclass(frozen=True)
class Exogeneity:
    """tests: for each, the statistic, its degrees of freedom and the p-value.

    bands: by quantity, (2, ...) the ends of the middle 95% of the panels' values.
    """

    tests: list[tuple[float | None, int, float | None]]
    bands: Quantities


def check_exogeneity(
    workers: Workers,
    contrasts: Contrasts,
    pay: Floats,
    rng: np.random.Generator,
    pause: Callable[[], None],
) -> Exogeneity:
    """workers: at their own firms. pay: (classes,) the mean outcome in each."""
    moved, (first, second) = workers.moved, contrasts.jobs

    def other_pay(other: Integers, own: Integers) -> Floats:
        return moved * _less_means(pay[other], own * 2 + moved)

    terms = (
        _within_firms([moved.astype(np.float64), other_pay(second, first)], workers.origin),
        _within_firms([other_pay(first, second)], workers.destination),
    )
    centres = [change.mean() for change in contrasts.changes]

    def statistics(changes: Floats) -> list[float]:
        return [
            _wald(x, own - centre) for x, own, centre in zip(terms, changes, centres, strict=True)
        ]

    dealers = [
        _Dealer(own, job, rng) for own, job in zip(contrasts.changes, contrasts.jobs, strict=True)
    ]
    draws, quantities = [], []
    for _ in range(DRAWS):
        pause()
        changes = np.stack([dealer.deal() for dealer in dealers])
        draws.append(statistics(changes))
        quantities.append(contrasts.quantities(changes))
    stacked = {name: np.stack([own[name] for own in quantities]) for name in quantities[0]}
    # In pieces, as all at once would take much memory with many classes.
    pieces = np.array_split(stacked.pop("standard"), len(pay))
    rates = np.concatenate([contrasts.destinations(piece).sum(axis=-1) for piece in pieces])
    stacked["move_rates"] = rates
    bands = {
        name: np.quantile(own, [0.025, 0.975], axis=0, method="weibull")
        for name, own in stacked.items()
    }
    tests: list[tuple[float | None, int, float | None]] = [
        (found, len(x), (1 + np.count_nonzero(own >= found)) / (DRAWS + 1))
        if len(x)
        else (None, 0, None)
        for x, found, own in zip(
            terms, statistics(contrasts.changes), np.transpose(draws), strict=True
        )
    ]
    return Exogeneity(tests, bands)


def _less_means(values: Floats, group: Integers) -> Floats:
    return values - (sums_by(group, values) / np.maximum(np.bincount(group), 1))[group]


def _within_firms(terms: list[Floats], firm: Integers) -> Floats:
    """Those that vary, less their firm's mean: a shock to a whole firm then counts for nothing."""
    within = np.array([_less_means(term, firm) for term in terms])
    return within[np.abs(within).max(axis=1) > 1e-9 * np.abs(terms).max(axis=1) + 1e-12]


def _wald(terms: Floats, change: Floats) -> float:
    """That the terms do not bear on the change, with any variance for each worker."""
    scores = terms * change
    total = scores.sum(axis=1)
    return float(total @ np.linalg.pinv(np.einsum("ai,bi->ab", scores, scores)) @ total)


class _Dealer:
    """Each class's workers stand in a ring, in random order, and a deal turns each ring."""

    def __init__(self, values: Floats, own: Integers, rng: np.random.Generator) -> None:
        order = rng.permutation(len(own))
        order = order[np.argsort(own[order], kind="stable")]
        self._rng, self._place = rng, np.argsort(order)
        self._rings = np.split(values[order], np.flatnonzero(np.diff(own[order])) + 1)

    def deal(self) -> Floats:
        turned = [np.roll(ring, self._rng.integers(len(ring))) for ring in self._rings]
        return np.concatenate(turned)[self._place]
