"""Controls with too many levels for dense algebra, by conjugate gradients.

Worker effects are eliminated exactly, and firm effects by a solve in each iteration. The
preconditioner is the inverse of the columns' covariance. From zero, that makes the iterations
converge to the solution whose fitted controls have the least variance, as in `controls`.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from ..jit import Floats, Mask, NumericalError
from ..lanes import LANES, new_block
from ..linalg.laplacian import LaplacianSolver
from .rows import Blocks
from .sparse_products import Sums, times

MAX_ITERATIONS = 5_000
# Columns of blocks up to this wide are inverted together, as one dense matrix.
_DENSE_BLOCK = 100


def _dots(left: Floats, right: Floats) -> Floats:
    return np.einsum("ij,ij->j", left, right)


def _conjugate_gradients(
    multiply: Callable[[Floats, float], Floats],
    precondition: Callable[[Floats], Floats],
    right: Floats,
    goal: Callable[[Floats], Floats],
) -> Floats:
    """Each column is a system. `multiply` also gets the ratio of the goal to the residual."""
    solution, residual = np.zeros_like(right), right.copy()
    direction = precondition(residual)
    energy = _dots(residual, direction)
    enough = goal(energy)
    for _ in range(MAX_ITERATIONS):
        if not (active := energy > enough).any():
            return solution
        product = multiply(direction, float(np.sqrt((enough[active] / energy[active]).min())))
        step = np.divide(energy, _dots(direction, product), out=0 * energy, where=active)
        solution += step * direction
        residual -= step * product
        turn = precondition(residual)
        previous, energy = energy, _dots(residual, turn)
        direction *= np.divide(energy, previous, out=0 * energy, where=active)
        direction += turn
    raise NumericalError(
        f"The solver for fixed_effects did not converge in {MAX_ITERATIONS:,} iterations. Their "
        "levels change almost only with the firm: group them, or join them to it, as in firm='a#b'."
    )


class Absorber:
    """Fits any outcomes on the columns and both effects. `usable` marks the columns to use."""

    def __init__(
        self,
        sums: Sums,
        blocks: Blocks,
        size: float,
        solver: LaplacianSolver,
        pause: Callable[[], None],
    ) -> None:
        self._solver, self._pause, count = solver, pause, blocks.columns
        self.within, self.by_firm = sums.within[:count, :count], sums.by_firm[:, :count]
        self._by_column = self.by_firm.T.tocsr()
        self.outcome = sums.within[:count, [count]].toarray(), sums.by_firm[:, [count]].toarray()
        self.size, self.totals = size, sums.totals[:count]
        self.gram = sums.gram[:count, :count]
        self.usable: Mask = self.gram.diagonal() > 0
        widths = np.diff(blocks.first)[:-1]
        self._widest = blocks.span(int(widths.argmax()))
        self._small = np.repeat(widths <= _DENSE_BLOCK, widths)
        self._small[self._widest] = False

    def firm_effects(self, sums: Floats, tolerance: float) -> Floats:
        block = new_block(len(sums))
        block[:, : sums.shape[1]] = sums
        return self._solver.solve(block, tolerance)[:, : sums.shape[1]]

    def fit(
        self, within: Floats, by_firm: Floats, tolerance: float, without: Sequence[int] = ()
    ) -> Floats:
        """Coefficients (columns, k) for at most `LANES` outcomes, from their sums within workers.

        Outcome i does not use the column `without[i]`, if there is one.
        """
        block, width = new_block(len(within)), within.shape[1]
        assert width <= LANES
        used = np.repeat(self.usable[:, None], width, axis=1)
        used[without, range(len(without))] = False

        def multiply(direction: Floats, ratio: float) -> Floats:
            self._pause()
            # Late directions are short, so they need fewer digits (Simoncini and Szyld, 2003).
            digits = np.clip(0.03 * ratio, 1e-13, 1e-3)
            block[:, :width] = direction
            effects = self._solver.solve(times(self.by_firm, block), digits)
            return (times(self.within, block) - times(self._by_column, effects))[:, :width] * used

        effects = self.firm_effects(by_firm, max(0.01 * tolerance, 1e-13))
        right, inverse = (within - self.by_firm.T @ effects) * used, self._inverse(used)
        # An outcome that the effects explain leaves rounding errors, which are not to be fitted.
        floor = _dots(within * used, inverse(within * used))
        return _conjugate_gradients(
            multiply, inverse, right, lambda energy: tolerance**2 * np.maximum(energy, floor)
        )

    def _inverse(self, used: Mask) -> Callable[[Floats], Floats]:
        """An inverse of the covariance of the columns that each outcome uses.

        The widest block is diagonal, and the small ones and a constant are eliminated against it.
        That is exact unless there are other wide blocks, which take an iteration of their own.
        """
        wide, small = self._widest, np.flatnonzero(self._small)
        diagonal = self.gram.diagonal()
        scaling = np.divide(self.usable, diagonal, out=0 * diagonal, where=self.usable)[:, None]
        cross = sparse.hstack([self.gram[wide][:, small], self.totals[wide, None]]).tocsr()
        corner = np.block(
            [
                [self.gram[small][:, small].toarray(), self.totals[small, None]],
                [self.totals[small], self.size],
            ]
        )
        scale = np.sqrt(corner.diagonal()) + np.finfo(float).tiny ** 0.25
        weighted = sparse.diags_array(scaling[wide, 0]) @ cross
        rest = (corner - (cross.T @ weighted).toarray()) / np.outer(scale, scale)
        inverses = []
        for mask in used[small].T:
            values, axes = np.linalg.eigh(rest * np.outer(keep := np.append(mask, True), keep))
            half = axes[:, values > 1e-11] / np.sqrt(values[values > 1e-11]) / scale[:, None]
            inverses.append(half @ half.T)

        def eliminate(residual: Floats) -> Floats:
            result = residual * scaling
            right = np.vstack([residual[small], 0 * residual[0]]) - weighted.T @ residual[wide]
            found = np.einsum("kij,jk->ik", np.array(inverses), right)
            result[small] = found[:-1]
            result[wide] -= weighted @ found
            return result * used

        others = self.usable & ~self._small
        others[wide] = False
        if not others.any():
            return eliminate

        def covariance(direction: Floats, _: float) -> Floats:
            centre = np.outer(self.totals, self.totals @ direction / self.size)
            return (self.gram @ direction - centre) * used

        def iterate(residual: Floats) -> Floats:
            return _conjugate_gradients(covariance, eliminate, residual, lambda e: 1e-14 * e)

        return iterate
