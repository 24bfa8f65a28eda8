"""How much of each unit's error reaches the estimated effects: exactly, or from random draws.

Write L for the Laplacian over firms, d for firm sizes, n for their sum, and x for a unit's firm
indicator less its worker's mean indicator. An error in the unit moves the firm effects by a
multiple of L⁺x. Three numbers for each unit say all that the bias corrections need:

    reach  = x'L⁺x                  (the leverage is weight × reach + the unit's share)
    own    = (L⁺x at the unit's firm) − d'L⁺x / n
    spread = the size-weighted sum of squares of L⁺x about its mean

A *probe* solves L z = d∘t − d (d't) / n for a loading t by firm. Summed over loadings with
Σ t t' = diag(1/d), the terms (x'z)², t x'z and (x't)(x'z) are spread, own and reach. One loading
for each firm makes that exact, and random signs make it unbiased (Hutchinson, 1990).

Leave-out variances divide by one less the leverage, and for that *noise* is better than probes:
fit Gaussian errors, and compare each unit's squared fitted value with its squared residual.
The two are independent, so over p draws their ratio has an F distribution, and (p − 2) / p times
it is unbiased at any p. No estimated leverage can reach 1.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from ..draws import normal_table, stream_key
from ..jit import Floats, Threads
from ..lanes import LANES, new_block
from ..linalg.laplacian import LaplacianSolver
from ..panel.design import Movers
from . import passes
from .passes import Draws, Task

# One less a leverage can be as small as one over the number of firms, and must keep its digits.
EXACT_TOLERANCE = 1e-13
# Blocks that are solved between two passes over the units, and blocks that `draw_errors` uses.
_ROUND, _JUDGED = 4, 8
_MOVERS_PER_TASK = 2**14
_NOISE, _PROBE = 0, 1

Report = Callable[[int, int], None]


@dataclass(frozen=True)
class Exposures:
    """Each field has shape (units,). The module's text defines the first three.

    odds: the firm effects' part of the leverage, divided by one less the leverage.
    """

    reach: Floats
    own: Floats
    spread: Floats
    odds: Floats


def most_blocks(threads: int) -> int:
    """The blocks of draws that are worth holding at once. The fewest is one for each thread."""
    return max(_ROUND, threads) + _JUDGED


class ExposureEstimator:
    """Finds the exposures of one sample, exactly or from a growing number of draws.

    It holds at most `blocks` blocks of draws. With few, it solves some twice, to the same result.
    """

    def __init__(
        self,
        movers: Movers,
        firm_size: Floats,
        solver: LaplacianSolver,
        threads: Threads,
        blocks: int | None = None,
    ) -> None:
        self._movers, self._firm_size = movers, firm_size
        self._solver, self._threads = solver, threads
        blocks = blocks or most_blocks(threads.count)
        self._round = max(threads.count, blocks - _JUDGED)
        self._most_kept = max(blocks - self._round, 0)
        self._units = movers.arrays
        self._scale = 1 / np.sqrt(firm_size)
        contrasts = passes.contrasts(movers.start, movers.weight)
        self._tables = passes.Tables(contrasts, normal_table(), self._scale, passes.SIGNS)
        count = len(movers.start) - 1
        self._tasks = list(pairwise([*range(0, count, _MOVERS_PER_TASK), count]))
        self.restart(seed=0, tolerance=EXACT_TOLERANCE)

    def exact(self, report: Report) -> Exposures:
        """One probe for each firm: time grows with firms times units, but memory does not."""
        firms = len(self._firm_size)
        sums = np.zeros((3, len(self._movers.firm)))
        firsts = range(0, firms, LANES)
        for done in range(0, len(firsts), self._round):
            report(firsts[done], firms)
            solved = self._threads.map(self._solve_firms, firsts[done : done + self._round])
            self._threads.map(partial(self._add_exact, solved, sums), self._tasks)
            del solved
        reach, own, spread = sums
        part = self._movers.weight * reach
        return Exposures(reach, own, spread, _divide(part, 1 - self._movers.share - part))

    def restart(self, seed: int, tolerance: float) -> None:
        """Forget all draws."""
        self._seed, self._tolerance, self.draws = seed, tolerance, 0
        self._kept: list[Draws] = []
        # By unit, the means of fitted², residual², own and spread.
        self._means = np.zeros((4, len(self._movers.firm)))

    def approximate(self, draws: int, report: Report) -> Exposures:
        """Add to the draws made so far until there are `draws`, rounded up to whole blocks.

        The result shares its memory with those of earlier calls.
        """
        blocks = range(self.draws // LANES, -(-draws // LANES))
        self._means *= self.draws
        for done in range(0, len(blocks), self._round):
            report(self.draws, draws)
            solved = self._threads.map(self._solve_draws, blocks[done : done + self._round])
            self._threads.map(partial(self._add_draws, solved), self._tasks)
            self._kept = (self._kept + solved)[: self._most_kept]
            self.draws += LANES * len(solved)
            del solved
        self._means /= self.draws
        fitted, residual, own, spread = self._means
        odds = _divide(fitted, residual)
        odds *= 1 - 2 / self.draws
        return Exposures(fitted, own, spread, odds)

    def draw_errors(self, exposures: Exposures, slopes: passes.Slopes) -> Floats:
        """The covariance (6, 6) that the draws give to the sums of `passes.add_errors`.

        The first draws' contributions are linearized about the final exposures: the delta method.
        """

        def contribution(draws: Draws, task: Task) -> Floats:
            found = self._means, exposures.odds, slopes
            return passes.add_errors(task, self._units, self._tables, draws, found)

        def contributions(solved: list[Draws]) -> list[Floats]:
            tasks = [self._threads.map(partial(contribution, d), self._tasks) for d in solved]
            return [np.sum(parts, axis=0) for parts in tasks]

        by_draw = contributions(self._kept)
        again = range(len(self._kept), min(self.draws // LANES, _JUDGED))
        for done in range(0, len(again), self._round):
            numbers = again[done : done + self._round]
            by_draw += contributions(self._threads.map(self._solve_draws, numbers))
        return np.cov(np.hstack(by_draw)) / self.draws

    def _solve_firms(self, first: int) -> tuple[Floats, Floats]:
        firms = np.arange(first, min(first + LANES, len(self._scale)))
        loading, block = new_block(len(self._scale)), new_block(len(self._scale))
        loading[firms, firms - first] = self._scale[firms]
        passes.probe_sums(self._firm_size, loading, block)
        return loading, self._solver.solve(block, EXACT_TOLERANCE)

    def _add_exact(self, solved: list[tuple[Floats, Floats]], sums: Floats, task: Task) -> None:
        for loading, probe in solved:
            passes.add_exact(task, self._units, loading, probe, sums)

    def _solve_draws(self, number: int) -> Draws:
        keys = stream_key(self._seed, _NOISE, number), stream_key(self._seed, _PROBE, number)
        noise, probe = new_block(len(self._scale)), new_block(len(self._scale))
        passes.random_sums(self._units, self._tables, Draws(*keys, noise, probe))
        passes.probe_sums(self._firm_size, probe, probe)
        solve = self._solver.solve
        return Draws(*keys, solve(noise, self._tolerance), solve(probe, self._tolerance))

    def _add_draws(self, solved: list[Draws], task: Task) -> None:
        for draws in solved:
            passes.add_draws(task, self._units, self._tables, draws, self._means)


def _divide(top: Floats, bottom: Floats) -> Floats:
    """Zero for a unit that the model fits perfectly, which only the connected set has."""
    return np.divide(top, bottom, out=np.zeros(len(top)), where=bottom > 0)
