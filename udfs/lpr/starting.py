"""Where a start begins: classes by ranked mean wages or by k-means, and types by residual wages."""

import numpy as np

from ..classes.kmeans import Points
from ..jit import Floats, Integers, Threads, sums_by
from .careers import Careers
from .mobility import Ladder
from .model import Model, Shape, shares


def mean_wages(careers: Careers) -> Floats:
    """By firm. One with no wage gets the mean of all."""
    return careers.by_firm(careers.total) / np.maximum(careers.by_firm(careers.rows), 1)


def ranked_classes(careers: Careers, classes: int) -> Integers:
    """Equal numbers of firms, in the order of their mean wages (section 3.3)."""
    rank = np.argsort(np.argsort(mean_wages(careers).round(9), kind="stable"))
    return rank * classes // careers.firms


def completed_classes(careers: Careers, given: Integers) -> Integers:
    """A firm whose class is given as -1 joins the class that is nearest in mean wage."""
    wage, known = mean_wages(careers), given >= 0
    centre = sums_by(given[known], wage[known]) / np.bincount(given[known])
    return np.where(known, given, np.abs(wage[:, None] - centre).argmin(axis=1))


def clustered_classes(
    careers: Careers, classes: int, rng: np.random.Generator, threads: Threads
) -> Integers:
    """k-means on mean wage, size, layoff rate and quit rate, with random weights on the four."""
    periods = careers.by_firm(careers.periods)
    laid_off = np.roll(careers.firm, -1) == careers.firms
    exits = [careers.by_firm(1.0 * (careers.moves & kind)) for kind in (laid_off, ~laid_off)]
    columns = [mean_wages(careers), np.log(careers.entries), *np.sqrt(exits / periods)]
    values = np.column_stack(columns).round(9)
    values *= rng.uniform([1, 0.2, 0.2, 0.2], [3, 1, 1, 1]) / np.maximum(values.std(axis=0), 1e-6)
    points = Points(values, periods)
    if points.distinct >= classes > 1:
        labels = points.cluster(classes, 1, int(rng.integers(2**62)), threads).labels
        if len(np.unique(labels)) == classes:
            return labels
    return ranked_classes(careers, classes)


def first_model(
    careers: Careers, shape: Shape, firm_class: Integers, rng: np.random.Generator | None
) -> Model:
    """Additive wages, with types at quantiles of the worker effects, and no sorting.

    Class effects are net of worker effects. Raw class means would hold the sorting, and start a
    type at a different rank of workers in each class.
    """
    from scipy.sparse import csr_array

    traits, cells, types, classes, parametric = shape
    paid = careers.rows > 0
    worker, cell, rows = careers.worker[paid], careers.cell[paid], careers.rows[paid]
    place, wage = firm_class[careers.firm[paid]], careers.total[paid] / rows
    of_cell = sums_by(cell, rows * wage, cells) / np.maximum(sums_by(cell, rows, cells), 1)
    wage = wage - of_cell[cell]
    length = np.maximum(sums_by(worker, rows), 1)

    def by_worker(values: Floats) -> Floats:
        return (sums_by(worker, rows * values) / length)[worker]

    links = csr_array((rows / np.sqrt(length[worker]), (worker, place)), (len(length), classes))
    # The one added to the diagonal settles classes that no mover links.
    laplacian = np.diag(sums_by(place, rows, classes) + 1) - (links.T @ links).toarray()
    of_class = np.linalg.solve(laplacian, sums_by(place, rows * (wage - by_worker(wage)), classes))
    of_worker = by_worker(wage - of_class[place])
    fitted = of_cell[cell] + of_class[place] + of_worker
    noise = (careers.squares[paid] - 2 * fitted * careers.total[paid] + rows * fitted**2).sum()
    levels = (np.arange(types) + (rng.random(types) if rng else 0.5)) / types
    mean = of_cell[:, None, None] + np.quantile(of_worker, levels)[:, None] + of_class
    sd = np.full(mean.shape, np.sqrt(max(noise / rows.sum(), 0) + of_worker.var() / types))

    pace = np.clip(careers.moves.sum() / careers.periods.sum(), 1e-6, 0.4)
    rates = np.full((cells, types, classes + 1, classes + 2), pace / (classes + 1))
    rates[..., -1] = 1 - pace
    even, ladder = np.ones((cells, types, classes)), None
    if parametric:
        ladder = Ladder(even / classes, even[:, 0] / classes, pace * even[..., 0], pace * even / 2)
    initial = shares(np.ones((cells, types, classes + 1)))
    return Model(shares(np.ones((traits, types))), initial, mean, sd + 1e-3, rates, ladder)
