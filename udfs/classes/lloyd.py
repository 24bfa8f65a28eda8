"""Kernels of weighted k-means: seeding, Lloyd's iterations with bounds, and Hartigan's moves.

Centres are held in a block of shape (groups × dimensions, LANES): centre k is lane k % LANES of
the rows of group k // LANES. So one pass over a point gives its distance to eight centres.
"""

from collections import namedtuple

import numpy as np

from ..draws import uniform
from ..jit import Floats, helper, kernel
from ..lanes import LANES, load, store, zeros

State = namedtuple("State", "points weights centres labels sums sizes members")


@helper
def _distances(points: Floats, point: int, centres: Floats, result: Floats) -> None:
    """Write the squared distances of a point to all centres to the block `result`."""
    dimensions = points.shape[1]
    for group in range(len(result)):
        even = odd = zeros()
        row = group * dimensions
        for d in range(0, dimensions - 1, 2):
            first = load(centres, row + d) - points[point, d]
            second = load(centres, row + d + 1) - points[point, d + 1]
            even += first * first
            odd += second * second
        if dimensions % 2:
            last = load(centres, row + dimensions - 1) - points[point, dimensions - 1]
            even += last * last
        store(result, group, even + odd)


@helper
def _move(points: Floats, point: int, weight: float, to: int, sums: Floats, sizes: Floats) -> None:
    sizes[to] += weight
    for d in range(points.shape[1]):
        sums[to, d] += weight * points[point, d]


@helper
def _recentre(k: int, sums: Floats, sizes: Floats, centres: Floats) -> float:
    """Put a centre at the mean of its points, and return how far it went."""
    dimensions, squared = sums.shape[1], 0.0
    for d in range(dimensions):
        row, mean = k // LANES * dimensions + d, sums[k, d] / sizes[k]
        squared += (mean - centres[row, k % LANES]) ** 2
        centres[row, k % LANES] = mean
    return np.sqrt(squared)


@kernel
def seed_centres(points: Floats, weights: Floats, classes: int, key: np.uint64) -> Floats:
    """Greedy k-means++ (Arthur and Vassilvitskii, 2007): each centre is the best of eight draws."""
    count, dimensions = points.shape
    centres = np.zeros((-(-classes // LANES) * dimensions, LANES))
    candidates, distance = np.empty((dimensions, LANES)), np.empty((count, LANES))
    nearest, cumulative, cost = np.full(count, np.inf), np.empty(count), np.empty(LANES)
    for k in range(classes):
        total = 0.0
        for point in range(count):
            total += weights[point] * (nearest[point] if k else 1.0)
            cumulative[point] = total
        for lane in range(LANES):
            target, low, high = uniform(key, k * LANES + lane) * total, 0, count - 1
            while low < high:
                middle = (low + high) >> 1
                low, high = (middle + 1, high) if cumulative[middle] <= target else (low, middle)
            for d in range(dimensions):
                candidates[d, lane] = points[low, d]
        cost[:] = 0.0
        for point in range(count):
            _distances(points, point, candidates, distance[point : point + 1])
            for lane in range(LANES):
                cost[lane] += weights[point] * min(distance[point, lane], nearest[point])
        # The first centre is left to chance, so that starts differ.
        best = 0
        for lane in range(LANES if k else 0):
            best = lane if cost[lane] < cost[best] else best
        for d in range(dimensions):
            centres[k // LANES * dimensions + d, k % LANES] = candidates[d, best]
        for point in range(count):
            nearest[point] = min(nearest[point], distance[point, best])
    return centres


@kernel
def iterate(state: State, iterations: int, tolerance: float, hartigan: bool) -> bool:
    """Improve a partition until its centres move by at most `tolerance`; False if they still do.

    A label of -1 is a point not yet placed. A class never loses its last point. A point is
    skipped until the centres have moved far enough to close the gap between its two nearest
    (Hamerly, 2010). With `hartigan`, a point also moves when that pays only because its own
    weight shifts both centres, which matters when a few points are heavy.
    """
    points, weights, centres, labels, sums, sizes, members = state
    count, classes = len(points), len(sizes)
    block = np.empty((-(-classes // LANES), LANES))
    distance = block.reshape(block.size)
    drift, step, due = np.zeros(classes), np.empty(classes), np.zeros(count)
    pending = np.empty(count, np.int32)
    for iteration in range(iterations):
        waiting = 0
        for point in range(count):
            pending[waiting] = point
            waiting += iteration == 0 or hartigan or due[point] <= drift[labels[point]]
        moved = 0
        for index in range(waiting):
            point = pending[index]
            own, weight = labels[point], weights[point]
            _distances(points, point, centres, block)
            if hartigan:
                for k in range(classes):
                    distance[k] *= sizes[k] / (sizes[k] - weight if k == own else sizes[k] + weight)
            best, least, second = 0, np.inf, np.inf
            for k in range(classes):
                second = min(second, max(least, distance[k]))
                best = k if distance[k] < least else best
                least = min(least, distance[k])
            # The margin keeps rounding from passing a point back and forth.
            if own >= 0 and (members[own] == 1 or least >= distance[own] * (1 - 1e-12)):
                best, second = own, second if own == best else 0.0
            due[point] = drift[best] + np.sqrt(second) - np.sqrt(least)
            if best == own:
                continue
            moved += 1
            labels[point] = best
            members[best] += 1
            _move(points, point, weight, best, sums, sizes)
            if own >= 0:
                members[own] -= 1
                _move(points, point, -weight, own, sums, sizes)
            if hartigan:
                _recentre(own, sums, sizes, centres)
                _recentre(best, sums, sizes, centres)

        largest, runner_up, total = 0.0, 0.0, 0.0
        for k in range(classes):
            step[k] = _recentre(k, sums, sizes, centres) if members[k] else 0.0
            runner_up = max(runner_up, min(largest, step[k]))
            largest = max(largest, step[k])
            total += step[k] ** 2
        if moved == 0 or (total <= tolerance and not hartigan):
            return True
        for k in range(classes):
            drift[k] += step[k] + (runner_up if step[k] == largest else largest)
    return False
