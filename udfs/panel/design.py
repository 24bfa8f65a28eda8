"""The reduced data of an AKM fit, and the network of firms that they define."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..jit import Floats, Integers, kernel
from ..linalg.laplacian import LaplacianSolver
from .pruning import Subset

# A mover at more firms than this stays a node of the graph, so edges grow linearly with matches.
_LARGEST_CLIQUE = 5


class Units(NamedTuple):
    """What kernels read of `Movers`."""

    start: Integers
    firm: Integers
    weight: Floats
    share: Floats


@dataclass(frozen=True)
class Movers:
    """The units (matches, spells or rows) of movers, by worker. A match's units are adjacent.

    start: (movers + 1,) mover i has the units `start[i]:start[i + 1]`.
    firm, weight: (units,) the firm's number, and the sum of the rows' weights.
    outcome: (units,) the weighted mean outcome.
    within: (units,) the weighted sum of squares about that mean.
    """

    start: Integers
    firm: Integers
    weight: Floats
    outcome: Floats
    within: Floats

    def sum(self, values: Floats) -> Floats:
        """Each mover's sum of a value given by unit."""
        return np.add.reduceat(values, self.start[:-1])

    def spread(self, values: NDArray[Any]) -> NDArray[Any]:
        """A value given by mover, repeated for each unit."""
        return np.repeat(values, np.diff(self.start))

    @cached_property
    def share(self) -> Floats:
        """(units,) the unit's part of its worker's weight."""
        return self.weight / self.spread(self.sum(self.weight))

    @property
    def arrays(self) -> Units:
        return Units(self.start, self.firm, self.weight, self.share)

    def mean(self, values: Floats) -> Floats:
        """Each mover's weighted mean of a value given by unit."""
        return self.sum(self.share * values)

    def by_firm(self, firms: int) -> Integers:
        """The number of units at each firm: its movers, if the units are matches."""
        return np.bincount(self.firm, minlength=firms)

    def with_outcome(self, outcome: Floats) -> "Movers":
        other = replace(self, outcome=outcome)
        vars(other)["share"] = self.share
        return other

    def in_order_of(self, firm: Integers) -> "Movers":
        """The units with these numbers for their firms, and each mover's in the order of them."""
        owner = np.repeat(np.arange(len(self.start) - 1), np.diff(self.start))
        order = np.argsort(owner * (int(firm.max()) + 1) + firm, kind="stable")
        values = (self.weight[order], self.outcome[order], self.within[order])
        return Movers(self.start, firm[order].astype(np.int32), *values)

    def restrict(self, subset: Subset) -> "Movers":
        """The movers of a set, with its firms numbered from zero."""
        counts = np.diff(self.start)
        kept = np.repeat(subset.movers, counts)
        number = (np.cumsum(subset.firms) - 1).astype(np.int32)
        return Movers(
            np.append(0, np.cumsum(counts[subset.movers])),
            number[self.firm[kept]],
            self.weight[kept],
            self.outcome[kept],
            self.within[kept],
        )


@dataclass(frozen=True)
class Stayers:
    """Sums over each firm's stayers; every field has shape (firms,).

    For one stayer, T is the total weight, y the mean outcome, and v a unit's error variance
    relative to the others' under homoskedasticity.

    weight: the sum of T.
    outcome, squares: the sums of T y and of T y².
    within: the weighted sum of squares of rows about y.
    variance, weighted_variance: the sums of T s and T² s, where s is the within-match estimate
        of the variance of y.
    pattern, weighted_pattern: the same two sums, with the variance of y that v implies for s.
    freedom: the expected weighted sum of squares of units about y, if their variances are v.
    lone_pattern, lone_weighted_pattern: the patterns of those who have one row.
    """

    weight: Floats
    outcome: Floats
    squares: Floats
    within: Floats
    variance: Floats
    weighted_variance: Floats
    pattern: Floats
    weighted_pattern: Floats
    freedom: Floats
    lone_pattern: Floats
    lone_weighted_pattern: Floats


def components(movers: Movers, firms: int) -> Integers:
    """(firms,) the number of each firm's connected set."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    edges = movers.spread(movers.firm[movers.start[:-1]]), movers.firm
    graph = sparse.coo_array((np.ones(len(movers.firm)), edges), (firms, firms))
    return connected_components(graph, directed=False)[1]


def bridged(movers: Movers, firms: int) -> Movers:
    """The units, and made-up movers who join the connected sets in a tree.

    Sums within workers add up to zero in each set, so nothing flows over those bridges, and a
    solver for this network gives each set's own solution.
    """
    heads = np.unique(components(movers, firms), return_index=True)[1]
    ends = np.column_stack([heads[1:], np.full(len(heads) - 1, heads[0])]).ravel()
    start = np.append(movers.start, movers.start[-1] + 2 * np.arange(1, len(heads)))
    weight = np.append(
        movers.weight, np.full(len(ends), movers.weight.mean() if len(movers.firm) else 1)
    )
    return Movers(start, np.append(movers.firm, ends).astype(np.int32), weight, weight, weight)


def firm_solver(movers: Movers, firms: int) -> LaplacianSolver:
    """A solver for the Laplacian over firms that is left when worker effects are eliminated."""
    return LaplacianSolver(*_edges(movers.start, movers.firm, movers.weight, firms))


@kernel
def _edges(
    start: Integers, firm: Integers, weight: Floats, firms: int
) -> tuple[int, Integers, Integers, Floats]:
    capacity = len(firm) * (_LARGEST_CLIQUE - 1) // 2
    first, second = np.empty(capacity, np.int32), np.empty(capacity, np.int32)
    strength = np.empty(capacity)
    employer, tenure = np.empty(firms, np.int32), np.empty(firms)
    nodes, edges = firms, 0
    for mover in range(len(start) - 1):
        count, career = 0, 0.0
        for unit in range(start[mover], start[mover + 1]):
            if count == 0 or firm[unit] != employer[count - 1]:
                employer[count], tenure[count] = firm[unit], 0.0
                count += 1
            tenure[count - 1] += weight[unit]
            career += weight[unit]
        for i in range(count):
            if count > _LARGEST_CLIQUE:
                first[edges], second[edges], strength[edges] = employer[i], nodes, tenure[i]
                edges += 1
            else:
                for j in range(i):
                    first[edges], second[edges] = employer[i], employer[j]
                    strength[edges] = tenure[i] * (tenure[j] / career)
                    edges += 1
        nodes += count > _LARGEST_CLIQUE
    return nodes, first[:edges], second[:edges], strength[:edges]
