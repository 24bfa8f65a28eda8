"""Weighted least squares on the movers' matches, for eight outcomes at a time."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..jit import Floats, Integers, kernel
from ..lanes import LANES, load, new_block, store, zeros
from ..panel.design import Movers, firm_solver

# Errors this small, relative to the noise that is solved for, move almost nothing to another bin.
ROUGH = 1e-4


class Fitted(NamedTuple):
    """Blocks with a row for each firm, each mover and each match."""

    firm: Floats
    mover: Floats
    residual: Floats


class Projection:
    """Fits worker and firm effects with the given weight on each match."""

    def __init__(self, matches: Movers, weight: Floats, firms: int) -> None:
        self._network = matches.start, matches.firm, weight
        self._firms = firms
        self._solver = firm_solver(replace(matches, weight=weight), firms)

    def fit(self, outcomes: Floats, tolerance: float = ROUGH) -> Fitted:
        """`outcomes` has shape (matches, LANES). Effects are known up to a constant."""
        fitted = Fitted(
            new_block(self._firms), new_block(len(self._network[0]) - 1), new_block(len(outcomes))
        )
        sums = new_block(self._firms)
        _sweep(*self._network, outcomes, *fitted, sums)
        fitted = fitted._replace(firm=self._solver.solve(sums, tolerance))
        _sweep(*self._network, outcomes, *fitted, new_block(self._firms))
        return fitted

    def fit_one(self, outcome: Floats, tolerance: float) -> Fitted:
        """The same for one outcome, of shape (matches,)."""
        fitted = self.fit(np.repeat(outcome[:, None], LANES, axis=1), tolerance)
        return Fitted(*(block[:, 0].copy() for block in fitted))


@kernel
def _sweep(
    start: Integers,
    firm: Integers,
    weight: Floats,
    outcomes: Floats,
    firm_effect: Floats,
    mover_effect: Floats,
    residual: Floats,
    sums: Floats,
) -> None:
    """Given firm effects, set movers' effects and residuals, and add those up by firm."""
    for mover in range(len(start) - 1):
        total, career = zeros(), 0.0
        for match in range(start[mover], start[mover + 1]):
            net = load(outcomes, match) - load(firm_effect, firm[match])
            store(residual, match, net)
            total += net * weight[match]
            career += weight[match]
        effect = total / career
        store(mover_effect, mover, effect)
        for match in range(start[mover], start[mover + 1]):
            left = load(residual, match) - effect
            store(residual, match, left)
            store(sums, firm[match], load(sums, firm[match]) + left * weight[match])
