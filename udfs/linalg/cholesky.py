"""An approximate Cholesky factor of a graph Laplacian, as a preconditioner.

Eliminating a node joins all its neighbours to each other. That clique is replaced by a random
tree with the same expected Laplacian (Gao, Kyng and Spielman, 2023), so the factor stays sparse.
With one or two neighbours nothing is random: chains and rings, on which a diagonal
preconditioner stalls, are factored exactly.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..draws import uniform
from ..jit import Floats, Integers, helper, kernel
from ..lanes import load, look_ahead, store, zeros

# The factor only steers the iteration, so its randomness is not the user's to seed.
_KEY = np.uint64(0x243F6A8885A308D3)


class Factor(NamedTuple):
    """Node v hands `share[k]` of its value to `later[k]`, for k in `start[v]:start[v + 1]`."""

    start: Integers
    later: Integers
    share: NDArray[np.float32]
    inverse_pivot: Floats


def factorize(start: Integers, neighbour: Integers, weight: Floats) -> Factor:
    """Eliminate the nodes of a connected graph in their order. The last one is grounded."""
    # Rounding keeps the last digits of summed weights from changing the random choices.
    scale = weight.max(initial=1e-300)
    rounded = (weight / scale).astype(np.float32)
    capacity = 2 * len(neighbour)
    while True:
        factor = Factor(
            np.zeros(len(start), np.int64),
            np.empty(capacity, np.uint32),
            np.empty(capacity, np.float32),
            np.zeros(len(start) - 1),
        )
        if _eliminate(start, neighbour, rounded, *factor):
            factor.inverse_pivot[:] /= scale
            filled = factor.start[-1]
            return factor._replace(later=factor.later[:filled], share=factor.share[:filled])
        capacity *= 2


@helper
def _sort_by_weight(weight: Floats, node: Integers, count: int) -> None:
    """Shell sort: most lists are a few items long, and it needs no memory."""
    gap = 1
    while 3 * gap < count:
        gap = 3 * gap + 1
    while gap:
        for i in range(gap, count):
            moved_weight, moved_node, j = weight[i], node[i], i
            while j >= gap and weight[j - gap] > moved_weight:
                weight[j], node[j] = weight[j - gap], node[j - gap]
                j -= gap
            weight[j], node[j] = moved_weight, moved_node
        gap //= 3


@kernel
def _eliminate(
    start: Integers,
    neighbour: Integers,
    weight: NDArray[np.float32],
    column_start: Integers,
    later: Integers,
    share: NDArray[np.float32],
    inverse_pivot: Floats,
) -> bool:
    """Fill the factor's arrays, or return False if they are too short."""
    nodes = len(start) - 1
    # An edge made by elimination waits in a linked list at its earlier end. Eliminating a node
    # makes fewer edges than it removes, so recycled slots always suffice.
    slots = len(neighbour) // 2 + 1
    head = np.full(nodes, -1, np.int32)
    following = np.empty(slots, np.int32)
    target = np.empty(slots, np.int32)
    strength = np.empty(slots)
    free, used = -1, 0

    summed = np.zeros(nodes)
    star = np.empty(nodes, np.int32)
    star_weight = np.empty(nodes)
    cumulative = np.empty(nodes)
    filled = 0
    for node in range(nodes - 1):
        count = 0
        for link in range(start[node], start[node + 1]):
            if neighbour[link] > node:
                star[count] = neighbour[link]
                summed[neighbour[link]] = max(np.float64(weight[link]), 1e-300)
                count += 1
        slot = head[node]
        while slot >= 0:
            if summed[target[slot]] == 0:
                star[count] = target[slot]
                count += 1
            summed[target[slot]] += strength[slot]
            recycled, slot = slot, following[slot]
            following[recycled], free = free, recycled
        if filled + count > len(later):
            return False

        for k in range(count):
            star_weight[k], summed[star[k]] = summed[star[k]], 0.0
        _sort_by_weight(star_weight, star, count)
        pivot = 0.0
        for k in range(count):
            pivot += star_weight[k]
            cumulative[k] = pivot
        inverse_pivot[node] = 1 / pivot
        for k in range(count):
            later[filled + k], share[filled + k] = star[k], star_weight[k] / pivot

        # Each neighbour is joined to one heavier neighbour, chosen in proportion to weight.
        for k in range(count - 1):
            heavier = pivot - cumulative[k]
            point = cumulative[k] + uniform(_KEY, filled + k) * heavier
            low, high = k + 1, count - 1
            while low < high:
                middle = (low + high) >> 1
                if cumulative[middle] <= point:
                    low = middle + 1
                else:
                    high = middle
            if free >= 0:
                slot, free = free, following[free]
            else:
                slot, used = used, used + 1
            earlier = min(star[k], star[low])
            target[slot] = max(star[k], star[low])
            strength[slot] = star_weight[k] * (heavier / pivot)
            following[slot], head[earlier] = head[earlier], slot
        filled += count
        column_start[node + 1] = filled
    column_start[nodes] = filled
    return True


@kernel
def precondition(
    start: Integers,
    later: Integers,
    share: NDArray[np.float32],
    inverse_pivot: Floats,
    block: Floats,
    energy: Floats,
) -> None:
    """Overwrite the block r with z, the factor's solution for it, and `energy` with r'z."""
    nodes = len(inverse_pivot)
    product = zeros()
    for node in range(nodes):
        value = load(block, node)
        product += value * value * inverse_pivot[node]
        for k in range(np.uint64(start[node]), np.uint64(start[node + 1])):
            look_ahead(block, later, k)
            store(block, later[k], load(block, later[k]) + value * share[k])
    for node in range(nodes - 1, -1, -1):
        value = load(block, node) * inverse_pivot[node]
        for k in range(np.uint64(start[node]), np.uint64(start[node + 1])):
            value += load(block, later[k]) * share[k]
        store(block, node, value)
    store(energy, 0, product)
