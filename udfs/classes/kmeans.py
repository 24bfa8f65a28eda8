"""Weighted k-means from many starts."""

from dataclasses import dataclass, replace

import numpy as np

from ..draws import stream_key
from ..jit import Floats, Integers, Threads, sums_by
from ..lanes import LANES
from . import lloyd

MAX_ITERATIONS = 10_000
_ITERATIONS_PER_CALL = 200
# Starts are seeded and first improved on a sample of about this many points for each class.
_SAMPLE_PER_CLASS = 400
# A start is judged once its centres' squared steps add up to this part of the points' variance.
_ROUGH = 1e-5
# One start in this many, and at least two, are then run to the end.
_STARTS_PER_FINALIST = 8
# A search ends when this many rounds have reached its best partition.
TIMES_FOUND = 3
# A round ends after this many swaps in a row, for each class, that gain nothing.
_PATIENCE, _SWAPS_AT_ONCE = 6, 6
# The budget for each start: so many swaps, or fewer if points times classes times swaps is this.
_SWAPS, _WORK = 100, 2_000_000


@dataclass(frozen=True)
class Clustering:
    """A partition.

    labels: (points,) from zero, in no particular order.
    objective: the weighted mean squared distance of a point to the mean of its class.
    found: the independent rounds of a search that reached it.
    """

    labels: Integers
    objective: float
    converged: bool = True
    found: int = 1


class Points:
    """Weighted points. Equal ones are merged, as small firms often have the same distribution."""

    def __init__(self, points: Floats, weights: Floats) -> None:
        self._mean = np.average(points, axis=0, weights=weights)
        # Sorting along the main direction also puts points of one class near each other in memory.
        tilt = 1 + np.random.default_rng(0).random(points.shape[1])
        order = np.argsort(np.einsum("ij,j->i", points, tilt), kind="stable")
        ordered = points[order]
        first = np.append(True, (ordered[1:] != ordered[:-1]).any(axis=1))
        self._merged = np.empty(len(points), np.int64)
        self._merged[order] = np.cumsum(first) - 1
        self.points = ordered[first] - self._mean
        self._original = weights / weights.sum()
        self.weights = sums_by(self._merged, self._original)
        self.count, self.distinct = len(points), len(self.points)
        self.variance = float(np.einsum("i,ij,ij", self.weights, self.points, self.points))

    def objective(self, labels: Integers) -> float:
        """Of any partition of the original points, with no empty class."""
        sizes = sums_by(labels, self._original)
        sums = [sums_by(labels, self._original * column[self._merged]) for column in self.points.T]
        return max(self.variance - float((np.square(sums) / sizes).sum()), 0.0)

    def cluster(self, classes: int, starts: int, seed: int, threads: Threads) -> Clustering:
        """The best of some starts. There must be at least `classes` distinct points."""
        return self._result(self._best_start(classes, range(starts), seed, threads))

    def search(self, classes: int, starts: int, seed: int, threads: Threads) -> Clustering:
        """Rounds of starts and swaps, until several agree on the best or the budget is spent.

        A swap puts one centre on a random point and climbs again. That leaves a local optimum
        with far less work than new starts do.
        """
        budget = starts * min(_SWAPS, _WORK // (self.distinct * classes))
        patience, margin = _PATIENCE * classes, 1e-10 * self.variance
        if budget < patience or classes in (1, self.distinct):
            return self.cluster(classes, starts, seed, threads)
        rng, first, found = np.random.default_rng([seed, 0, 1]), 0, 0
        best = own = self._best_start(classes, range(starts), seed, threads)
        while found < TIMES_FOUND and budget > 0:
            if first:
                own = self._best_start(classes, range(first, first + starts), seed, threads)
            budget, failed = budget - starts * (first > 0), 0
            while failed < patience and budget > 0:
                rival = self._best_swap(own, rng, threads)
                budget, failed = budget - _SWAPS_AT_ONCE, failed + _SWAPS_AT_ONCE
                if rival.explained() > own.explained() + margin:
                    own, failed = rival, 0
            if own.explained() > best.explained() + margin:
                best, found = own, 0
            found += own.explained() > best.explained() - margin
            first += starts
        return replace(self._result(best), found=found)

    def _result(self, best: "_Partition") -> Clustering:
        objective = max(self.variance - best.explained(), 0.0)
        return Clustering(best.labels[self._merged], objective, best.converged)

    def _best_swap(
        self, partition: "_Partition", rng: np.random.Generator, threads: Threads
    ) -> "_Partition":
        points = rng.choice(self.distinct, _SWAPS_AT_ONCE, p=self.weights)
        rivals = [partition.swapped(int(rng.integers(partition.classes)), i) for i in points]
        climbed = threads.map(lambda rival: rival.finish(threads), rivals)
        return max(climbed, key=_Partition.explained)

    def _best_start(self, classes: int, starts: range, seed: int, threads: Threads) -> "_Partition":
        rough = _ROUGH * self.variance

        def start(number: int) -> _Partition:
            rng = np.random.default_rng([seed, number])
            points, weights = self._sample(_SAMPLE_PER_CLASS * classes, rng)
            centres = lloyd.seed_centres(points, weights, classes, stream_key(seed, number))
            _Partition(points, weights, centres, classes).improve(rough, threads)
            return _Partition(self.points, self.weights, centres, classes).improve(rough, threads)

        finalists: list[_Partition] = []
        places = min(max(len(starts) // _STARTS_PER_FINALIST, 2), 32)
        for first in range(0, len(starts), 32):
            finalists += threads.map(start, starts[first : first + 32])
            finalists = sorted(finalists, key=_Partition.explained, reverse=True)[:places]
        finished = threads.map(lambda partition: partition.finish(threads), finalists)
        return max(finished, key=_Partition.explained)

    def _sample(self, size: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Heavy and outlying points are the likeliest to be kept, and weights undo that."""
        if len(self.points) <= 2 * size:
            return self.points, self.weights
        squares = np.einsum("ij,ij->i", self.points, self.points)
        chance = np.minimum(size * self.weights * (1 + squares / self.variance) / 2, 1)
        kept = np.flatnonzero(rng.random(len(chance)) < chance)
        return self.points[kept], self.weights[kept] / chance[kept]


class _Partition:
    def __init__(self, points: Floats, weights: Floats, centres: Floats, classes: int) -> None:
        self.labels, members = np.full(len(points), -1, np.int32), np.zeros(classes, np.int64)
        sums, sizes = np.zeros((classes, points.shape[1])), np.zeros(classes)
        self.classes = classes
        self._state = lloyd.State(points, weights, centres, self.labels, sums, sizes, members)
        self.converged = False

    def improve(self, tolerance: float, threads: Threads, hartigan: bool = False) -> "_Partition":
        for _ in range(MAX_ITERATIONS // _ITERATIONS_PER_CALL):
            threads.pause()
            self.converged = lloyd.iterate(self._state, _ITERATIONS_PER_CALL, tolerance, hartigan)
            if self.converged:
                break
        return self

    def finish(self, threads: Threads) -> "_Partition":
        return self.improve(0.0, threads).fill().improve(0.0, threads, hartigan=True)

    def swapped(self, k: int, point: int) -> "_Partition":
        """A new start from these centres, with centre k on a point."""
        points, weights, centres = self._state[:3]
        centres = centres.copy()
        centres.reshape(-1, points.shape[1], LANES)[k // LANES, :, k % LANES] = points[point]
        return _Partition(points, weights, centres, self.classes)

    def fill(self) -> "_Partition":
        """Give each class that no point chose the point that is worst off where it is."""
        points, weights, _, own, sums, sizes, members = self._state
        for empty in np.flatnonzero(members == 0):
            gaps = points - sums[own] / sizes[own, None]
            point = np.argmax(np.where(members[own] > 1, weights * (gaps**2).sum(axis=1), -1))
            for k, sign in ((own[point], -1), (empty, 1)):
                sums[k] += sign * weights[point] * points[point]
                sizes[k] += sign * weights[point]
                members[k] += sign
            own[point] = empty
            lloyd.iterate(self._state, 1, 0.0, False)
        return self

    def explained(self) -> float:
        """The variance between classes, as the points have mean zero and their weights sum to 1."""
        sums, sizes, used = self._state.sums, self._state.sizes, self._state.members > 0
        return float(((sums[used] ** 2).sum(axis=1) / sizes[used]).sum())
