"""The dynamics from changes of pay within a job, which nothing that lasts the job can distort.

Types and classes leave a part of the worker, firm and match effects. The mixture counts that part
to a stayer's type, as it lasts all four periods, but to a mover's shocks. So movers seem to come
from both tails, and the other job's class seems to matter. The part cancels in y2 − y1 and y3 − y4.
What shifts a middle period by s shifts its change by (1 − rho) s.
"""

from dataclasses import replace

import numpy as np

from ..jit import Floats, Integers, sums_by
from .cross_section import in_period
from .dynamics import DECILES, state_dependence
from .model import Parameters, Workers
from .moments import Moments, cells, two_way
from .quantities import Quantities


def lasting_variance(moments: Moments, model: Parameters, rho_error: float) -> tuple[float, float]:
    """The variance of what lasts a mover's job and is not in the model, and its standard error.

    It is the covariance of a job's middle period with its outer channel, less that of the types.
    """
    laws, counts = model.movers, model.mover_counts
    freedom = np.maximum(moments.size[:, :-1] - 1, 0)
    weight, shares = freedom / max(freedom.sum(), 1), model.shares(of_movers=True)
    covariance = np.einsum("ij,ijst->st", weight, moments.covariance[:, :-1])
    found, noise = [], []
    for side, (middle, outer, rho) in enumerate(((1, 0, model.back), (2, 3, model.forward))):
        own, far = (np.expand_dims(laws.mean[t, ..., 0], 1 - side) for t in (side, side + 2))
        own = own - (shares * own).sum(axis=2, keepdims=True)
        of_types = (weight[..., None] * shares * own * far).sum()
        channel = np.eye(4)[outer] - rho * np.eye(4)[middle]
        found.append((channel @ covariance[middle] - of_types) / (1 - rho))
        within = laws.sd[side::2, ..., 0] ** 2 * counts.sum(axis=1 - side)
        shock, news = within.sum(axis=(1, 2)) / counts.sum()
        noise.append((shock * news / counts.sum() + (rho_error * shock) ** 2) / (1 - rho) ** 2)
    return float(np.mean(found)), float(np.sum(noise) ** 0.5 / 2)


class Contrasts:
    """changes: (2, workers) y2 − y1 and y3 − y4, less any growth that goes with the level of pay.

    jobs: (2, workers) the classes of the two jobs.
    """

    def __init__(self, workers: Workers, firm_class: Integers, model: Parameters) -> None:
        self._model, self._outcome, classes = model, workers.outcome, model.classes
        self._cell = cells(workers, firm_class, classes)
        self._size = np.bincount(self._cell, minlength=classes * (classes + 1)).reshape(classes, -1)
        self.jobs = firm_class[np.stack([workers.origin, workers.destination])]
        middle, outer = workers.outcome.T[[1, 2]], workers.outcome.T[[0, 3]]
        rho = np.array([model.back, model.forward])
        # The other job's outer channel measures the worker, with errors that are not this job's.
        instruments = (outer - rho[:, None] * middle)[::-1]
        self.changes, levels = middle - outer, middle + outer
        growth = np.array([*map(self._growth, self.changes, levels, instruments)])
        self.changes -= growth[:, None] * (levels - levels.mean(axis=1, keepdims=True))
        self._response = 1 - rho - growth * (1 + rho)
        movers = in_period(model)
        weight, variance = movers.weight[:, :, :-1], movers.variance[:, :, :-1]
        self._variance = np.average(variance, axis=(1, 2, 3), weights=weight)

    def quantities(self, changes: Floats) -> Quantities:
        """From these changes of pay, as in `of_mixture`. `standard` is for `move_rates`."""
        size, moves = self._size, self._size[:, :-1]
        first, second = (self._means(own) for own in changes)
        squares = self._means(changes[0] ** 2) - first**2
        spread = squares * size / np.maximum(size - 1, 1)
        # A class with no stayers is compared with all of them.
        everyone = np.average(first[:, -1], weights=size[:, -1] + 1e-100)
        gaps = first[:, :-1] - np.where(size[:, -1] > 0, first[:, -1], everyone)[:, None]
        effects = np.stack([gaps, second[:, :-1]], axis=-1) / self._response
        origin, destination = two_way(moves, effects)
        shifts = np.stack([destination[:, 0], origin[:, 1] - origin[0, 1]])

        weight = np.maximum(moves - 1, 0) * (size[:, -1:] > 1) + 1e-100
        wider = np.average(spread[:, :-1] - spread[:, -1:], weights=weight) / self._response[0] ** 2
        typical = np.average(self._variance, weights=moves.sum(axis=1))
        narrower = np.sqrt(np.clip(1 - wider / typical, 0.25, 4))
        mean = (origin[:, None, 0] + shifts[0]) / np.sqrt(self._variance)[:, None]
        model = replace(self._model, movers=replace(self._model.movers, shifts=shifts))
        return {
            "shifts": shifts,
            "state_dependence": state_dependence(model),
            "standard": np.column_stack([mean, np.full(len(mean), narrower)]),
        }

    def destinations(self, standard: Floats) -> Floats:
        """(..., classes, deciles, classes), as `dynamics.destinations` but with types pooled.

        standard: (..., classes, classes + 1) the movers' mean shocks by destination, and then the
            stayers' standard deviation, all in standard deviations of the movers' shocks.
        """
        from scipy.special import ndtr, ndtri

        stayers = self._model.stayer_counts.sum(axis=(1, 2))[:, None]
        counts = np.append(self._size[:, :-1], stayers, axis=1)
        share = (counts / counts.sum(axis=1, keepdims=True))[:, None]
        moved = np.arange(share.shape[2]) < len(share)
        mean, sd = np.where(moved, standard, 0), np.where(moved, 1, standard)
        mean, sd = mean[..., None, :], sd[..., None, :]
        levels = np.arange(1, DECILES)[:, None] / DECILES
        own = mean + sd * ndtri(levels)
        low = own.min(axis=-1, keepdims=True)
        width = own.max(axis=-1, keepdims=True) - low
        for _ in range(12):
            width = width / 2
            below = (share * ndtr((low + width - mean) / sd)).sum(axis=-1, keepdims=True)
            low += width * (below < levels)
        workers = share * np.diff(ndtr((low - mean) / sd), axis=-2, prepend=0, append=1)
        return workers[..., :-1] / workers.sum(axis=-1, keepdims=True)

    def estimates(self, link_is_free: bool) -> Quantities:
        """What takes the place of the mixture's own."""
        found = self.quantities(self.changes)
        found["destinations"] = self.destinations(found.pop("standard"))
        found["move_rates"] = found["destinations"].sum(axis=2)
        first = self._centred(self.changes[0]) * (
            self._cell % self._size.shape[1] < len(self._size)
        )
        shock = first @ self._outcome[:, 1]
        if link_is_free and shock > 0:
            found["rho_3_2_movers"] = first @ self.changes[1] / self._response[1] / shock
        return found

    def _means(self, values: Floats) -> Floats:
        sums = sums_by(self._cell, values, self._size.size).reshape(self._size.shape)
        return sums / np.maximum(self._size, 1)

    def _centred(self, values: Floats) -> Floats:
        return values - self._means(values).ravel()[self._cell]

    def _growth(self, change: Floats, level: Floats, instrument: Floats) -> float:
        """The slope of the change on the level, shrunk to zero if the instrument is weak."""
        level, instrument = self._centred(level), self._centred(instrument)
        strength = level @ instrument
        doubt = 100 * (level @ level) * (instrument @ instrument) / len(level)
        return float(change @ instrument * strength / (strength**2 + doubt + 1e-300))
