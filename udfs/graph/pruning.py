"""The largest connected set of firms, and the part of it that no single mover holds together."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..jit import Integers, Mask, kernel


@dataclass(frozen=True)
class Subset:
    """Which firms (shape: firms) and which movers (shape: movers) a set holds."""

    firms: Mask
    movers: Mask


@dataclass(frozen=True)
class Sets:
    """The connected set, the leave-out set, and the rounds of pruning between them."""

    connected: Subset
    leave_out: Subset
    rounds: int


def find_sets(
    start: Integers,
    firm: Integers,
    mover_rows: Integers,
    stayer_rows: Integers,
    *,
    prune: bool = True,
    pause: Callable[[], None] = lambda: None,
) -> Sets:
    """Keep the set with the most firms; remove its cut workers; repeat until it has none.

    Mover i works at `firm[start[i]:start[i + 1]]`. Of two sets with as many firms, the one with
    more rows wins (`mover_rows` by mover, `stayer_rows` by firm), then the one with the first
    firm. Without `prune`, the leave-out set is left equal to the connected set.
    """
    firms, movers = len(stayer_rows), len(mover_rows)
    offsets, neighbours = _bipartite_graph(start, firm, firms)
    rows = np.concatenate([stayer_rows, mover_rows]).astype(np.int64)
    alive = np.ones(firms + movers, np.bool_)
    cut = _keep_largest(offsets, neighbours, firms, rows, alive)
    connected = Subset(alive[:firms].copy(), alive[firms:].copy())
    rounds = 0
    while prune and cut.any():
        pause()
        alive &= ~cut
        cut = _keep_largest(offsets, neighbours, firms, rows, alive)
        rounds += 1
    return Sets(connected, Subset(alive[:firms], alive[firms:]), rounds)


@kernel
def _bipartite_graph(start: Integers, firm: Integers, firms: int) -> tuple[Integers, Integers]:
    """Adjacency lists of the graph whose nodes are the firms and then the movers."""
    movers, links = len(start) - 1, len(firm)
    offsets = np.zeros(firms + movers + 1, np.int64)
    neighbours = np.empty(2 * links, np.int32)
    for link in range(links):
        offsets[firm[link]] += 1
    for node in range(1, firms):
        offsets[node] += offsets[node - 1]
    for mover in range(movers + 1):
        offsets[firms + mover] = links + start[mover]
    for mover in range(movers):
        for link in range(start[mover], start[mover + 1]):
            offsets[firm[link]] -= 1
            neighbours[offsets[firm[link]]] = firms + mover
            neighbours[links + link] = firm[link]
    return offsets, neighbours


@kernel
def _keep_largest(
    offsets: Integers, neighbours: Integers, firms: int, rows: Integers, alive: Mask
) -> Mask:
    """Narrow `alive` to its largest component, and return the cut workers of that component.

    One depth-first search (Hopcroft and Tarjan, 1973) finds both. It keeps its own stack, so a
    long chain of firms needs no recursion.
    """
    nodes = len(alive)
    unseen, removed = 0, nodes + 1
    visit = np.empty(nodes, np.int32)
    for node in range(nodes):
        visit[node] = unseen if alive[node] else removed
    cut = np.zeros(nodes, np.bool_)
    path = np.empty(nodes, np.int32)
    lowest = np.empty(nodes, np.int32)
    resume = np.empty(nodes, np.int64)
    clock = best_firms = best_rows = best_first = best_last = 0

    for root in range(firms):
        if visit[root] != unseen:
            continue
        clock += 1
        visit[root] = clock
        depth, firm_count, row_count = 0, 1, rows[root]
        path[0], lowest[0], resume[0] = root, clock, offsets[root]
        while depth >= 0:
            node, link, low = path[depth], resume[depth], lowest[depth]
            end = offsets[node + 1]
            while link < end and visit[neighbours[link]] != unseen:
                low = min(low, visit[neighbours[link]])
                link += 1
            if link < end:
                lowest[depth], resume[depth] = low, link + 1
                child = neighbours[link]
                clock += 1
                depth += 1
                visit[child] = clock
                path[depth], lowest[depth], resume[depth] = child, clock, offsets[child]
                firm_count += child < firms
                row_count += rows[child]
                continue
            depth -= 1
            if depth >= 0:
                parent = path[depth]
                lowest[depth] = min(lowest[depth], low)
                if parent >= firms and low >= visit[parent]:
                    cut[parent] = True
        if firm_count > best_firms or (firm_count == best_firms and row_count > best_rows):
            best_firms, best_rows = firm_count, row_count
            best_first, best_last = visit[root], clock

    for node in range(nodes):
        alive[node] = best_first <= visit[node] <= best_last
        cut[node] &= alive[node]
    return cut
