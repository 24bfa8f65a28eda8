"""Class effects and mean worker effects, from the moves between each pair of classes."""

from dataclasses import dataclass

import numpy as np

from ..jit import Floats, Integers, Mask, sums_by


@dataclass(frozen=True)
class Cells:
    """Sums over the moves from one class to another; every field has shape (cells,).

    origin, destination: the classes, from zero.
    moves: how many there are.
    before, after: the mean outcomes of the spells on either side.
    squared_change: the mean of (after − before)².
    weight_before, weight_after: the weight of those spells in the decomposition.
    """

    origin: Integers
    destination: Integers
    moves: Floats
    before: Floats
    after: Floats
    squared_change: Floats
    weight_before: Floats
    weight_after: Floats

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


def class_effects(cells: Cells, classes: int) -> Floats:
    """Least squares on the movers' changes, for connected classes. The first effect is zero."""
    change = cells.moves * (cells.after - cells.before)
    sums = cells.by_class(-change, change, classes)
    return np.append(0, np.linalg.solve(cells.normal_matrix(-1, classes)[1:, 1:], sums[1:]))


def mean_gain(cells: Cells, effects: Floats) -> tuple[float, float]:
    """The mean change at a move that the class effects leave, and its standard error.

    The error takes moves to be independent.
    """
    step, change = effects[cells.destination] - effects[cells.origin], cells.after - cells.before
    gain = np.average(change - step, weights=cells.moves)
    squares = np.average(cells.squared_change - 2 * step * change + step**2, weights=cells.moves)
    return float(gain), float(np.sqrt(max(squares - gain**2, 0) / cells.moves.sum()))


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
