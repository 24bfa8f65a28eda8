"""Means and covariances of the outcomes, by cell."""

from dataclasses import dataclass

import numpy as np

from ..jit import Floats, Integers, sums_by
from .model import NotIdentified, Workers


@dataclass(frozen=True)
class Moments:
    """Cells are (origin, destination) for movers, and (class, classes) for stayers.

    size: (classes, classes + 1). mean: (..., periods). covariance: (..., periods, periods), which
    divides by the size less one, and is zero in a cell of one worker.
    """

    size: Floats
    mean: Floats
    covariance: Floats

    @classmethod
    def of_sums(cls, size: Floats, totals: Floats, products: Floats, centre: float) -> "Moments":
        """From sums of the outcomes less `centre`."""
        mean = totals / np.maximum(size, 1)[..., None]
        excess = products - totals[..., :, None] * mean[..., None, :]
        covariance = excess * ((size > 1) / np.maximum(size - 1, 1))[..., None, None]
        return cls(size, mean + centre, covariance)

    @classmethod
    def of_workers(cls, workers: Workers, firm_class: Integers, classes: int) -> "Moments":
        cell, shape = cells(workers, firm_class, classes), (classes, classes + 1)
        centre = float(workers.base.mean())
        columns = np.array(workers.outcome.T - centre, order="C")

        def total(values: Floats) -> Floats:
            return sums_by(cell, values, classes * (classes + 1)).reshape(shape)

        products = np.empty((*shape, workers.periods, workers.periods))
        for i, j in zip(*np.triu_indices(workers.periods), strict=True):
            products[..., i, j] = products[..., j, i] = total(columns[i] * columns[j])
        totals = np.stack([total(column) for column in columns], axis=-1)
        return cls.of_sums(total(np.ones(len(cell))), totals, products, centre)

    def of_stayers(self, pooled: bool) -> tuple[Floats, Floats]:
        """Their numbers and covariances by class, or as one class."""
        size, mean, covariance = self.size[:, -1], self.mean[:, -1], self.covariance[:, -1]
        if not pooled or size.sum() < 2:
            return size, covariance
        gaps = mean - np.average(mean, axis=0, weights=size)
        squares = np.tensordot(np.maximum(size - 1, 0), covariance, 1) + size * gaps.T @ gaps
        return size.sum(keepdims=True), squares[None] / (size.sum() - 1)


def cells(workers: Workers, firm_class: Integers, classes: int) -> Integers:
    """Each worker's place in the flattened cells."""
    second = np.where(workers.moved, firm_class[workers.destination], classes)
    return firm_class[workers.origin].astype(np.int64) * (classes + 1) + second


def two_way(size: Floats | Integers, tables: Floats) -> tuple[Floats, Floats]:
    """Least squares of (classes, classes, ...) tables on the origin and the destination.

    The first destination's effect is zero.
    """
    classes = len(size)
    normal = np.block([[np.diag(size.sum(axis=1)), size], [size.T, np.diag(size.sum(axis=0))]])
    sums = np.concatenate([np.einsum(f"ij,ij...->{side}...", size, tables) for side in "ij"])
    free, effects = np.arange(2 * classes) != classes, np.zeros(sums.shape)
    effects[free] = np.linalg.solve(normal[np.ix_(free, free)], sums[free])
    return effects[:classes], effects[classes:]


def require_movers(counts: Floats | Integers, labels: Integers) -> None:
    """The moves of a (classes, classes) table must tie each class in each period to all others."""
    for axis, verb in ((1, "leaves"), (0, "joins")):
        if missing := [str(label) for label in labels[counts.sum(axis=axis) == 0]]:
            raise NotIdentified(
                f"No mover {verb} class {', '.join(missing[:10])}, so pay there is not identified. "
                f"Ask for fewer classes: the data have {int(counts.sum()):,} movers."
            )
    reached = np.arange(len(counts)) == 0
    for _ in counts:
        reached = counts @ (reached @ counts > 0) > 0
    if not reached.all():
        raise NotIdentified(
            f"No chain of movers with a common origin or destination links class "
            f"{labels[~reached][0]} to class {labels[0]}, so their pay cannot be compared. Ask for "
            f"fewer classes: the data have {int(counts.sum()):,} movers."
        )
