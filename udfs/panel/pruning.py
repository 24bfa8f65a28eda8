"""The largest connected set of firms, and the part of it that no single mover holds together."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..jit import Integers, Mask, helper, kernel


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
    group = _safe_groups(start, firm, len(stayer_rows))
    groups = int(group.max()) + 1
    home, counts = group[firm[start[:-1]]], np.diff(start)
    # A mover whose firms are all in one group shares its fate, and is left out of the graph.
    outside = np.logical_or.reduceat(group[firm] != np.repeat(home, counts), start[:-1])
    offsets, neighbours = _bipartite_graph(
        np.append(0, np.cumsum(counts[outside])), group[firm[np.repeat(outside, counts)]], groups
    )
    group_rows = np.bincount(group, stayer_rows) + np.bincount(home, mover_rows * ~outside, groups)
    rows = np.concatenate([group_rows, mover_rows[outside]]).astype(np.int64)
    sizes, alive = np.bincount(group), np.ones(len(rows), np.bool_)

    def subset() -> Subset:
        movers = alive[home]
        movers[outside] = alive[groups:]
        return Subset(alive[group], movers)

    cut = _keep_largest(offsets, neighbours, sizes, rows, alive)
    connected, rounds = subset(), 0
    while prune and cut.any():
        pause()
        alive[cut] = False
        cut = _keep_largest(offsets, neighbours, sizes, rows, alive)
        rounds += 1
    return Sets(connected, subset(), rounds)


@helper
def _join(parent: Integers, first: int, second: int) -> bool:
    """Merge two trees of a union-find forest under the smaller root, if they are two."""
    while parent[first] != parent[second]:
        if parent[first] < parent[second]:
            first, second = second, first
        above, parent[first] = parent[first], parent[second]
        if above == first:
            return True
        first = above
    return False


@kernel
def _safe_groups(start: Integers, firm: Integers, firms: int) -> Integers:
    """Number, by their first firm, groups of firms that no pruning can separate.

    Movers between exactly two firms are dealt into a spanning forest, and those left over into a
    second one. Firms joined in the second are joined in both, by different movers, and none of
    those movers can ever be a cut. Merging them leaves a far smaller graph to search.
    """
    first, second = np.arange(firms, dtype=np.int32), np.arange(firms, dtype=np.int32)
    for mover in range(len(start) - 1):
        origin, destination = firm[start[mover]], firm[start[mover + 1] - 1]
        two_firms = True
        for link in range(start[mover] + 1, start[mover + 1] - 1):
            two_firms &= firm[link] == origin or firm[link] == destination
        if two_firms and not _join(first, origin, destination):
            _join(second, origin, destination)
    group, groups = np.empty(firms, np.int32), 0
    for number in range(firms):
        if second[number] == number:
            group[number] = groups
            groups += 1
        else:
            group[number] = group[second[number]]
    return group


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
    offsets: Integers, neighbours: Integers, sizes: Integers, rows: Integers, alive: Mask
) -> Mask:
    """Narrow `alive` to its largest component, and return the cut workers of that component.

    One depth-first search (Hopcroft and Tarjan, 1973) finds both. It keeps its own stack, so a
    long chain of firms needs no recursion. The first nodes stand for `sizes` firms each.
    """
    nodes, firms = len(alive), len(sizes)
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
        depth, firm_count, row_count = 0, sizes[root], rows[root]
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
                firm_count += sizes[child] if child < firms else 0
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
