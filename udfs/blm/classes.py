"""Firm classes from arrays: by k-means, by the likelihood (S3.1), and by Gibbs sampling (S3.2)."""

from typing import NamedTuple

import numpy as np

from ..classes.kmeans import Points
from ..jit import Floats, Integers, Mask, Threads, sums_by
from .model import NotIdentified, Parameters, Workers
from .scores import Moves, Sizes, draw_classes, score_workers, scored

_BATCH = 1 << 17


def by_pay(workers: Workers, firm_class: Integers, classes: int) -> Integers:
    """The classes in the order of their mean outcomes before any move."""
    own = firm_class[workers.origin]
    rows = np.maximum(np.bincount(own, minlength=classes), 1)
    return np.argsort(sums_by(own, workers.base, classes) / rows, kind="stable")


def _stayers_cdfs(workers: Workers, points: int) -> tuple[Integers, Integers]:
    """(firms, points + 1) cumulative counts of stayers, and each stayer's place in that table."""
    firm, outcome = workers.origin[~workers.moved], workers.base[~workers.moved]
    ranks = (len(outcome) * np.arange(1, points + 1) + points) // (points + 1) - 1
    cell = firm.astype(np.int64) * (points + 1) + np.searchsorted(np.sort(outcome)[ranks], outcome)
    counts = np.bincount(cell, minlength=workers.firms * (points + 1))
    return counts.reshape(workers.firms, -1).cumsum(axis=1), cell


class Placed(NamedTuple):
    """Workers as a model sees them. `kept` says which of all workers they are."""

    workers: Workers
    firm_class: Integers
    kept: Mask


def by_coworkers(workers: Workers, firm_class: Integers, points: int) -> Placed:
    """So that no worker's own outcome has chosen their class. With no `points`, as they are.

    That holds for movers already. Each stayer goes to a stand-in firm of the class whose cdf is
    nearest to that of the other stayers at their firm. A firm's only stayer is left out, as a mover
    is whose firm has none.
    """
    if not points:
        return Placed(workers, firm_class, np.ones(len(workers.origin), np.bool_))
    counts, cell = _stayers_cdfs(workers, points)
    classes = int(firm_class.max()) + 1
    totals = np.stack([sums_by(firm_class, column, classes) for column in counts.T], axis=1)
    centres = totals[:, :-1] / totals[:, -1:]
    cells, place = np.unique(cell, return_inverse=True)
    firm, own_bin = np.divmod(cells, points + 1)
    own = np.triu(np.ones((points + 1, points))) @ centres.T
    others = counts[firm, -1:] - 1
    overlap = ((counts[:, :-1] @ centres.T)[firm] - own[own_bin]) / np.maximum(others, 1)
    nearest = (2 * overlap - (centres**2).sum(axis=1)).argmax(axis=1)
    origin, destination, kept = (
        workers.origin.copy(),
        workers.destination.copy(),
        workers.moved.copy(),
    )
    origin[~workers.moved] = destination[~workers.moved] = workers.firms + nearest[place]
    kept[~workers.moved] = others[place, 0] > 0
    placed = Workers(origin, destination, workers.outcome, workers.group, workers.firms + classes)
    return Placed(placed.only(kept), np.append(firm_class, np.arange(classes)), kept)


def cluster_stayers(
    workers: Workers, classes: int, points: int, starts: int, seed: int, threads: Threads
) -> Integers:
    """k-means on the firms' cdfs, as `classify` does in SQL. Every firm must have a stayer."""
    firm, outcome = workers.origin[~workers.moved], workers.base[~workers.moved]
    counts, _ = _stayers_cdfs(workers, points)
    size = counts[:, -1].astype(float)
    cdfs = Points(counts[:, :-1] / size[:, None], size)
    if cdfs.distinct < classes:
        raise NotIdentified(f"Too few firms differ to fill {classes} classes.")
    labels = cdfs.search(classes, starts, seed, threads).labels
    pay = sums_by(labels[firm], outcome) / sums_by(labels, size)
    return np.argsort(np.argsort(pay))[labels]


class Scorer:
    """The likelihood of each worker under a model, for any classes of their firms.

    With `joint`, it includes the chance of the worker's classes, and of their moving.
    """

    def __init__(
        self, workers: Workers, parameters: Parameters, threads: Threads, joint: bool = False
    ) -> None:
        self._workers, self._parameters, self._threads = workers, parameters, threads
        self._scored = {}
        for moved, counts in ((True, parameters.mover_counts), (False, parameters.stayer_counts)):
            values = workers.channels(workers.moved == moved, parameters.back, parameters.forward)
            # Half a worker keeps an empty cell within reach.
            chance = counts.sum(axis=2, keepdims=True) + 0.5 if joint else 1
            laws = parameters.movers if moved else parameters.stayers
            self._scored[moved] = scored(values, parameters.shares(moved) * chance, laws)
        self._origin = workers.origin[workers.moved]
        self._destination = workers.destination[workers.moved]
        self._home, self._group = workers.origin[~workers.moved], workers.group[~workers.moved]

    def workers(self, firm_class: Integers) -> Floats:
        """(workers, 3): the log likelihood, the likeliest type and the log of its chance."""
        scores, moved = np.empty((len(self._workers.origin), 3)), self._workers.moved
        scores[moved] = self._movers(firm_class[self._origin], firm_class[self._destination])
        scores[~moved] = self._stayers(firm_class[self._home])
        return scores

    def likeliest_classes(self, firm_class: Integers) -> Integers:
        """Each firm's best class if all other firms keep theirs."""
        scores, firms = self._stayers_by_firm(), self._workers.firms
        origin, destination = firm_class[self._origin], firm_class[self._destination]
        for k in range(self._parameters.classes):
            here = np.full(len(origin), k)
            scores[:, k] += sums_by(self._origin, self._movers(here, destination)[:, 0], firms)
            scores[:, k] += sums_by(self._destination, self._movers(origin, here)[:, 0], firms)
        return scores.argmax(axis=1)

    def drawn_classes(self, firm_class: Integers, key: np.uint64) -> Integers:
        """A Gibbs sweep from these classes, whose frequencies are the prior."""
        classes, firms = self._parameters.classes, self._workers.firms
        firm_class, members = firm_class.astype(np.int64), np.bincount(firm_class, None, classes)
        ends = np.append(self._origin, self._destination).astype(np.int64)
        degree, touching = np.bincount(ends, minlength=firms), np.argsort(ends, kind="stable")
        size = (degree + np.bincount(self._home, minlength=firms)).astype(float)
        sizes = Sizes(size, sums_by(firm_class, size, classes), members)
        origin, destination = np.split(ends, 2)
        moves = Moves(origin, destination, np.append(0, degree.cumsum()), touching % len(origin))
        own = self._stayers_by_firm() + np.log(members)
        draw_classes(firm_class, own, sizes, moves, self._scored[True], key)
        return firm_class

    def _stayers_by_firm(self) -> Floats:
        scores = [
            sums_by(
                self._home, self._stayers(np.full(len(self._home), k))[:, 0], self._workers.firms
            )
            for k in range(self._parameters.classes)
        ]
        return np.stack(scores, axis=1)

    def _movers(self, origin: Integers, destination: Integers) -> Floats:
        return self._score(
            True, origin, destination, origin * self._parameters.classes + destination
        )

    def _stayers(self, home: Integers) -> Floats:
        groups = self._parameters.stayer_counts.shape[1]
        return self._score(False, home, home, home * groups + self._group)

    def _score(self, moved: bool, *places: Integers) -> Floats:
        workers = self._scored[moved]
        scores = np.empty((len(workers.values), 3))

        def run(first: int) -> None:
            part = slice(first, first + _BATCH)
            own = np.array([place[part] for place in places], np.int64)
            score_workers(workers._replace(values=workers.values[part]), own, scores[part])

        self._threads.map(run, range(0, len(scores), _BATCH))
        return scores
