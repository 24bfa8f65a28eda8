"""Class effects and mean worker effects, from the moves between each pair of classes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..jit import Floats, Integers, Mask, sums_by

# Growth is not identified where the other terms leave less than this part of its sum of squares.
_REDUNDANT = 1e-9


@dataclass(frozen=True)
class Cells:
    """Sums over the moves from one class to another; every field has shape (cells,).

    origin, destination: the classes, from zero.
    moves: how many there are, each times its weight.
    before, after: the mean outcomes of the spells on either side.
    squared_change: the mean of (after − before)².
    weight_before, weight_after: the weight of those spells in the decomposition.
    elapsed, squared_elapsed, change_by_elapsed: the means of the periods between the middles of
        the two spells, of their square, and of their product with after − before.
    """

    origin: Integers
    destination: Integers
    moves: Floats
    before: Floats
    after: Floats
    squared_change: Floats
    weight_before: Floats
    weight_after: Floats
    elapsed: Floats
    squared_elapsed: Floats
    change_by_elapsed: Floats

    def by_class(self, at_origin: Floats, at_destination: Floats, classes: int) -> Floats:
        """Each class's sum of a value at the moves that leave it and one at those that enter."""
        leaving = sums_by(self.origin, at_origin, classes)
        return leaving + sums_by(self.destination, at_destination, classes)

    def normal_matrix(self, sign: int, classes: int) -> Floats:
        """Of a regression, by move, on the destination's indicator plus `sign` × the origin's."""
        matrix = np.diag(self.by_class(self.moves, self.moves, classes))
        np.add.at(matrix, (self.origin, self.destination), sign * self.moves)
        np.add.at(matrix, (self.destination, self.origin), sign * self.moves)
        return matrix


def linked_classes(origin: Integers, destination: Integers, classes: int) -> Mask:
    """The largest set of classes that moves connect."""
    label = np.arange(classes)
    while (label[origin] != label[destination]).any():
        lowest = np.minimum(label[origin], label[destination])
        np.minimum.at(label, origin, lowest)
        np.minimum.at(label, destination, lowest)
        label = label[label]
    return label == np.bincount(label).argmax()


def class_effects(cells: Cells, classes: int, change: Floats | None = None) -> Floats:
    """Least squares on the movers' changes, for connected classes. The first effect is zero.

    `change` (cells,) stands in for the mean change in the outcome.
    """
    total = cells.moves * (cells.after - cells.before if change is None else change)
    sums = cells.by_class(-total, total, classes)
    return np.append(0, np.linalg.solve(cells.normal_matrix(-1, classes)[1:, 1:], sums[1:]))


class Growth(NamedTuple):
    """What the outcome gains at any move, and in each period. None where it is not identified."""

    gain: float | None
    rate: float | None


def fit_growth(cells: Cells, classes: int, effects: Floats | None = None) -> Growth:
    """Least squares on the movers' changes, jointly with the class effects unless given those."""

    def step(values: Floats) -> Floats:
        return values[cells.destination] - values[cells.origin]

    moves, change = cells.moves, cells.after - cells.before
    terms = np.array([cells.elapsed, np.ones(len(moves))])
    if effects is None:
        terms = np.array([term - step(class_effects(cells, classes, term)) for term in terms])
    # The class effects are constant in a cell, so what varies within cells is added as it is.
    products = terms * moves @ terms.T
    products[0, 0] += moves @ (cells.squared_elapsed - cells.elapsed**2)
    sums = terms * moves @ (change if effects is None else change - step(effects))
    sums[0] += moves @ (cells.change_by_elapsed - cells.elapsed * change)
    scales, kept = (moves @ cells.squared_elapsed, moves.sum()), list[int]()
    for term in range(2):
        explained = sum(products[term, k] ** 2 / products[k, k] for k in kept)
        if products[term, term] - explained > _REDUNDANT * scales[term]:
            kept.append(term)
    solution = np.linalg.solve(products[np.ix_(kept, kept)], sums[kept])
    found = dict(zip(kept, solution.tolist(), strict=True))
    return Growth(gain=found.get(1), rate=found.get(0))


def worker_means(cells: Cells, effects: Floats) -> Floats:
    """(cells,) the mean worker effect of each cell's movers."""
    return (cells.before - effects[cells.origin] + cells.after - effects[cells.destination]) / 2


def error_variances(cells: Cells, effects: Floats, within: Floats) -> Floats:
    """(classes,) the variance of a spell's error: what firm effects leave of squared changes.

    These are the diagonal restrictions of Bonhomme, Lamadon and Manresa (2018, S3.4). Where the
    moves do not separate two classes' variances, both stay as near the pooled one as they can.
    """
    classes, origin, destination = len(effects), cells.origin, cells.destination
    step = effects[destination] - effects[origin]
    unexplained = cells.squared_change - 2 * step * (cells.after - cells.before) + step**2
    unexplained = unexplained - within[origin] - within[destination]
    pooled = np.average(unexplained, weights=cells.moves) / 2
    excess = cells.moves * (unexplained - 2 * pooled)
    sums = cells.by_class(excess, excess, classes)
    return pooled + np.linalg.lstsq(cells.normal_matrix(1, classes), sums, rcond=1e-12)[0]
