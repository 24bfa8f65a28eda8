"""Two measures of sorting that need no firm classes, which the paper sets beside its own."""

import numpy as np

from ..jit import Floats, Integers, sums_by
from .careers import Careers
from .effects import correlation


class Matches:
    """The pairs of a worker and a firm that have a wage. `cell_effect` is taken out of it.

    A `weight` is by worker.
    """

    def __init__(self, careers: Careers, cell_effect: Floats) -> None:
        paid = careers.rows > 0
        pair = careers.worker[paid].astype(np.int64) * careers.firms + careers.firm[paid]
        pairs, match = np.unique(pair, return_inverse=True)
        self.worker, self.firm = np.divmod(pairs, careers.firms)
        self.rows = sums_by(match, careers.rows[paid])
        effect = cell_effect[careers.cell]
        net = careers.total - careers.rows * effect
        self.wage = sums_by(match, net[paid]) / self.rows
        squares = sums_by(match, (careers.squares - effect * (careers.total + net))[paid])
        self.within = np.maximum(squares - self.rows * self.wage**2, 0)

    def borovickova_shimer(self, weight: Floats) -> float:
        """The correlation of a worker's expected wage with the firm's, over matches.

        Each is measured on the other matches, so that no moment holds an error twice.
        """
        weight = weight[self.worker]
        worker, firm = (_of_others(unit, self.wage, weight) for unit in (self.worker, self.firm))
        known = ~np.isnan(worker + firm)
        if known.sum() < 3:
            return np.nan
        moments = np.cov([self.wage[known], worker[known], firm[known]], aweights=weight[known])
        if not min(moments[0, 1], moments[0, 2]) > 1e-12:
            return np.nan
        return float(moments[1, 2] / np.sqrt(moments[0, 1] * moments[0, 2]))

    def coworker(self, worker_effect: Floats, weight: Floats) -> float:
        """The correlation of a worker's effect with the mean of the others at the firm."""
        own, rows = worker_effect[self.worker], self.rows * weight[self.worker]
        others = _of_others(self.firm, own, rows)
        known = ~np.isnan(others)
        return correlation(rows[known], own[known], others[known])


def _of_others(unit: Integers, values: Floats, weight: Floats) -> Floats:
    """The mean over the other matches of the same unit, or NaN if it has none."""
    mass = sums_by(unit, weight)[unit] - weight
    return (sums_by(unit, weight * values)[unit] - weight * values) / np.where(
        mass > 0, mass, np.nan
    )
