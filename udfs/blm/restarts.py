"""New starting points for the movers' fit, made from the best solutions so far.

Local maxima mostly have the types of a few classes confused, so most of these change a few classes
and keep the rest. All keep the restrictions on how means differ between periods.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..jit import Floats, Integers, Mask
from .model import Laws

# The laws, and the type shares by origin and destination.
Solution = tuple[Laws, Floats]


@dataclass(frozen=True)
class Restarts:
    """counts: (classes, classes) movers. slopes: (channels, 1, 1), see `type_slopes`.

    tied: whether a class's means in the two jobs must change together.
    """

    counts: Integers
    slopes: Floats
    tied: bool
    rng: np.random.Generator

    def propose(self, own: Solution, other: Solution, number: int) -> Solution:
        """The ways take turns, the more often the more they gained in trials."""
        way = number % 10
        if way in (0, 5):
            return self._smoothed(self._regrouped(own) if way else own)
        return (
            self._crossed(own, other)
            if way in (2, 4, 7, 9) and own is not other
            else self._reset(own)
        )

    def _mixed(self, own: Solution, other: Solution, chosen: Mask) -> Solution:
        """`other` in the (jobs, classes) that are chosen, and `own` in the rest."""
        if self.tied or self.rng.random() < 0.5:
            chosen = chosen[[0, 0]]
        taken = chosen[np.arange(len(self.slopes)) % 2, :, None, None]
        mean, sd = (
            np.where(taken, other[0].mean, own[0].mean),
            np.where(taken, other[0].sd, own[0].sd),
        )
        part = np.add.outer(0.5 * chosen[0], 0.5 * chosen[1])[..., None]
        return replace(own[0], mean=mean, sd=sd), own[1] + part * (other[1] - own[1])

    def _crossed(self, own: Solution, other: Solution) -> Solution:
        """Half of the classes from another solution, whose types are first matched to these."""
        from scipy.optimize import linear_sum_assignment

        gaps = ((own[0].mean - other[0].mean.swapaxes(2, 3)) ** 2).sum(axis=(0, 1))
        order, classes = linear_sum_assignment(gaps)[1], np.arange(len(self.counts))
        matched = other[0].ordered(classes, order), other[1][..., order]
        return self._mixed(own, matched, self.rng.random((2, len(classes))) < 0.5)

    def _reset(self, solution: Solution) -> Solution:
        """A class or two start afresh, near the average of all classes."""
        (laws, shares), classes = solution, len(self.counts)
        typical = laws.mean.mean(axis=1, keepdims=True)
        mean = typical + (laws.mean - typical).mean(axis=2, keepdims=True)
        noise = self.slopes * self.rng.normal(size=mean.shape[1:3])
        mean += 0.3 * laws.sd.mean() * noise[..., None]
        fresh = replace(laws, mean=mean, sd=1.2 * laws.sd.mean(axis=1, keepdims=True))
        chosen = np.zeros((2, classes), np.bool_)
        chosen[[0, int(self.rng.integers(2)), 1], self.rng.integers(classes, size=3)] = True
        return self._mixed(solution, (fresh, (shares + 1 / shares.shape[2]) / 2), chosen)

    def _regrouped(self, solution: Solution) -> Solution:
        """Merge the two types that are most alike, and split the one that is most spread out."""
        (laws, shares), types = solution, solution[1].shape[2]
        mean, shares = laws.mean.copy(), shares.copy()
        weight = (self.counts[..., None] * shares).sum(axis=(0, 1))
        gaps = ((mean - mean.swapaxes(2, 3)) ** 2).mean(axis=(0, 1))
        costs = gaps / np.add.outer(1 / weight, 1 / weight) + np.diag(np.full(types, np.inf))
        freed, kept = sorted(divmod(int(costs.argmin()), types), key=lambda kind: weight[kind])
        spread = np.sqrt((laws.sd**2).mean(axis=(0, 1, 3)))
        split = int(np.where(np.arange(types) == freed, -1, weight * spread**2).argmax())
        step = 0.7 * spread[split] * self.slopes
        mean[:, :, freed], mean[:, :, split] = mean[:, :, split] + step, mean[:, :, split] - step
        shares[..., kept] += shares[..., freed]
        shares[..., freed] = shares[..., split] = shares[..., split] / 2
        return replace(laws, mean=mean), shares / shares.sum(axis=2, keepdims=True)

    def _smoothed(self, solution: Solution) -> Solution:
        """Half of the classes get the means of the nearest table with one pattern across types.

        All get equal variances and some noise.
        """
        laws, shares = solution
        mean = laws.mean[..., 0]
        centre = mean.mean(axis=2, keepdims=True)
        rows = (mean - centre).reshape(-1, mean.shape[2])
        pattern = np.linalg.svd(rows, full_matrices=False)[2][0]
        smooth = centre + np.outer(rows @ pattern, pattern).reshape(mean.shape)
        sd = np.sqrt((laws.sd**2).mean(axis=(1, 2, 3)))[:, None, None]
        mean = np.where(self.rng.random((mean.shape[1], 1)) < 0.5, smooth, mean)
        mean += 0.2 * sd[0] * self.slopes * self.rng.normal(size=mean.shape[1:])
        fresh = replace(Laws.normal(mean, sd, laws.link), shifts=laws.shifts)
        return fresh, (shares + 1 / shares.shape[2]) / 2
