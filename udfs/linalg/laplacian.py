"""Preconditioned conjugate gradients for a graph Laplacian, eight right-hand sides at a time."""

import threading

import numpy as np

from ..jit import Floats, Integers, NumericalError, kernel
from ..lanes import LANES, load, look_ahead, new_block, store, zeros
from .cholesky import factorize, precondition

# How far effects and coefficients are solved for.
TOLERANCE = 1e-10
MAX_ITERATIONS = 1000


class LaplacianSolver:
    """Solves L x = b on a connected graph. Any number of threads may share one.

    Edge k joins `first[k]` and `second[k]` with a positive `weight[k]`; edges may repeat.
    """

    def __init__(self, nodes: int, first: Integers, second: Integers, weight: Floats) -> None:
        degree = np.bincount(first, minlength=nodes) + np.bincount(second, minlength=nodes)
        # Low degrees go first, which keeps the factor sparse and the busy nodes together in
        # memory. Ties are shuffled, because sweeping a regular grid in order fills it in.
        shuffled = np.random.default_rng(0).permutation(nodes)
        order = shuffled[np.argsort(degree[shuffled], kind="stable")]
        self._position = np.empty(nodes, np.int32)
        self._position[order] = np.arange(nodes)
        self._graph = _adjacency(
            np.cumsum(np.append(0, degree[order])),
            self._position[first],
            self._position[second],
            weight,
        )
        self._factor = factorize(*self._graph)
        self._local = threading.local()

    @property
    def size(self) -> int:
        """Nodes plus stored neighbours: proportional to the cost of an iteration."""
        return len(self._position) + int(self._graph[0][-1])

    def solve(self, block: Floats, tolerance: float, left: Floats | None = None) -> Floats:
        """Overwrite the right-hand sides with solutions, each known up to a constant.

        `block` has shape (n, LANES) and columns that sum to zero; nodes from n on get a zero
        right-hand side. The error is at most about `tolerance` in the energy norm, relative to
        the solution. Unlike a plain residual, that norm cannot hide an error on a thin chain.
        `left`, if given, gets the residuals.
        """
        if not hasattr(self._local, "blocks"):
            self._local.blocks = [new_block(len(self._position)) for _ in range(4)]
        solution, residual, direction, work = self._local.blocks
        energy, curvature = np.zeros((1, LANES)), np.zeros((1, LANES))
        _start(self._position, block, solution, residual, direction, work)
        precondition(*self._factor, work, energy)
        goal, carry = tolerance**2 * energy, np.zeros((1, LANES))
        for _ in range(MAX_ITERATIONS):
            active = energy > goal
            if not np.isfinite(energy).all():
                break
            if not active.any():
                _finish(self._position, solution, block)
                if left is not None:
                    _finish(self._position, residual, left)
                return block
            _turn_and_multiply(*self._graph, carry, direction, work, curvature)
            step = np.divide(energy, curvature, out=np.zeros((1, LANES)), where=active)
            _advance(step, direction, solution, residual, work)
            previous = energy.copy()
            precondition(*self._factor, work, energy)
            carry = np.divide(energy, previous, out=np.zeros((1, LANES)), where=active)
        raise NumericalError(
            f"The solver for firm effects did not converge in {MAX_ITERATIONS} iterations. "
            "Look for extreme weights or outcomes, and rescale or remove them."
        )


@kernel
def _adjacency(
    start: Integers, first: Integers, second: Integers, weight: Floats
) -> tuple[Integers, Integers, Floats]:
    """Adjacency lists with repeated edges merged. `start` arrives with room for the repeats."""
    nodes = len(start) - 1
    neighbour = np.empty(start[nodes], np.uint32)
    strength = np.empty(start[nodes])
    end = start.copy()
    for edge in range(len(first)):
        for node, other in ((first[edge], second[edge]), (second[edge], first[edge])):
            neighbour[end[node]], strength[end[node]] = other, weight[edge]
            end[node] += 1
    place = np.full(nodes, -1, np.int64)
    kept = 0
    for node in range(nodes):
        begin, start[node] = start[node], kept
        for link in range(begin, end[node]):
            other = neighbour[link]
            if place[other] >= start[node]:
                strength[place[other]] += strength[link]
            else:
                place[other], neighbour[kept], strength[kept] = kept, other, strength[link]
                kept += 1
    start[nodes] = kept
    return start, neighbour[:kept], strength[:kept]


@kernel
def _start(
    position: Integers,
    block: Floats,
    solution: Floats,
    residual: Floats,
    direction: Floats,
    work: Floats,
) -> None:
    for node in range(len(position)):
        store(residual, position[node], load(block, node) if node < len(block) else zeros())
    for node in range(len(position)):
        store(work, node, load(residual, node))
        store(solution, node, zeros())
        store(direction, node, zeros())


@kernel
def _turn_and_multiply(
    start: Integers,
    neighbour: Integers,
    weight: Floats,
    carry: Floats,
    direction: Floats,
    work: Floats,
    curvature: Floats,
) -> None:
    """Set p = work + carry p, then work = L p and curvature = p'L p."""
    nodes = len(start) - 1
    kept, product = load(carry, 0), zeros()
    for node in range(nodes):
        store(direction, node, load(work, node) + load(direction, node) * kept)
    for node in range(nodes):
        own, flow = load(direction, node), zeros()
        # Differences first: on a long chain, neighbours' values are large and nearly equal.
        for link in range(np.uint64(start[node]), np.uint64(start[node + 1])):
            look_ahead(direction, neighbour, link)
            flow += (own - load(direction, neighbour[link])) * weight[link]
        store(work, node, flow)
        product += own * flow
    store(curvature, 0, product)


@kernel
def _advance(
    step: Floats, direction: Floats, solution: Floats, residual: Floats, work: Floats
) -> None:
    """Step along p, given work = L p, and leave the new residual in `work` too."""
    length = load(step, 0)
    for node in range(len(direction)):
        store(solution, node, load(solution, node) + load(direction, node) * length)
        remaining = load(residual, node) - load(work, node) * length
        store(residual, node, remaining)
        store(work, node, remaining)


@kernel
def _finish(position: Integers, solution: Floats, block: Floats) -> None:
    for node in range(len(block)):
        store(block, node, load(solution, position[node]))
