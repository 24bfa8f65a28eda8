"""Who works where: as observed, at the start, in the steady state, and along a career (section 7).

An *allocation* has shape (cells, types, states) and adds up to 1.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..jit import Floats, Integers, sums_by
from .careers import Careers
from .effects import correlation
from .model import shares

# The chance each period of starting again from the observed allocation. It changes nothing where
# the steady state is unique, and picks the one that the data lead to where it is not.
_RESTART = 1e-9
# A cohort is not followed once more than this share has gone on from cells with unknown rates.
_MOST_LOST = 0.01
_IN_WORK, _OUT_OF_WORK, _MOVE, _LAYOFF, _HIRE = range(5)


class Sorting(NamedTuple):
    employment: float
    correlation: float
    mutual_information: float


def dependence(share: Floats) -> Floats:
    """(types, classes) each match's share, over its share if there were no sorting."""
    independent = np.outer(share.sum(axis=1), share.sum(axis=0)) / share.sum()
    return share / np.where(independent > 0, independent, np.nan)


def sorting(allocation: Floats, worker: Floats, firm: Floats) -> Sorting:
    """Of an allocation summed over some cells, given the type and class effects."""
    mass, employed = allocation.sum(), allocation[:, :-1]
    if not employed.sum() > 1e-6 * mass:
        return Sorting(0.0 if mass > 0 else np.nan, np.nan, np.nan)
    share = employed / employed.sum()
    ratio = dependence(share)
    information = max(float((share * np.log(np.where(ratio > 0, ratio, 1))).sum()), 0.0)
    return Sorting(employed.sum() / mass, correlation(share, worker[:, None], firm), information)


class Dynamics:
    """The chain of a worker's state and cell.

    The model does not say how cells change. Here they change as often as they do in the data, after
    each kind of event: so a move resets tenure, and time raises experience.

    seen: (events, cells, cells) how often each kind of event leads from one cell to another.
    first: (cells,) the workers who are first seen in each.
    levels: (cells, variables) the number of each cell's value of each variable.
    """

    def __init__(self, seen: Floats, first: Floats, observed: Floats, levels: Integers) -> None:
        self._seen, self._first, self._observed, self.levels = seen, first, observed, levels
        # Nobody goes on from some cells, such as a panel's last period, so their rates are unknown.
        self._known = seen.sum(axis=(0, 2)) > 0
        self._kinds = np.full((observed.shape[2],) * 2, _MOVE)
        self._kinds[-1], self._kinds[:, -1] = _HIRE, _LAYOFF
        links = seen.sum(axis=0) > 0
        group, self._seen_in_group = _hold_still(seen, levels)
        self._groups = [np.flatnonzero(group == g) for g in range(group.max() + 1)]
        entered = (links & (group[:, None] != group)).any(axis=0)
        first = first * ~np.isin(group, group[entered])
        # Nobody need be first seen in the earliest cells of a later period.
        first = first if first.any() else np.where(np.isin(group, group[entered]), 0.0, 1.0)
        first = first if first.any() else np.ones(len(first))
        new_jobs = seen[[_MOVE, _HIRE]].sum(axis=(0, 1)) > 0
        first = first * new_jobs if (first * new_jobs).any() else first
        self._entrants = first / first.sum()

    @classmethod
    def of(cls, careers: Careers, observed: Floats, levels: Integers) -> "Dynamics":
        cells = len(observed)
        out, moves, on = careers.firm == careers.firms, careers.moves, careers.continues
        kind = np.select([~moves, out, np.roll(out, -1)], [out, _HIRE, _LAYOFF], _MOVE)
        here = careers.cell.astype(np.int64)
        between = ((kind * cells + here) * cells + np.roll(here, -1))[on]
        within = (out * cells + here) * cells + here
        seen = sums_by(within, careers.periods - 1, 5 * cells**2)
        seen = (seen + np.bincount(between, minlength=len(seen))).reshape(5, cells, cells)
        return cls(
            seen,
            sums_by(here[careers.first[:-1]], np.ones(careers.workers), cells),
            observed,
            levels,
        )

    def within(self, cells: Integers, held: Sequence[int]) -> "Dynamics":
        """The chain of these cells, in which the `held` variables stand still.

        The others change as they do in all the data, whatever the held ones are.
        """
        levels = self.levels.copy()
        levels[:, list(held)] = 0
        alike = 1.0 * (levels[cells, None] == levels).all(axis=2)
        observed = self._observed[cells] + 1e-12 * self._observed.sum(axis=0)
        own = Dynamics(alike @ self._seen @ alike.T, alike @ self._first, observed, levels[cells])
        own._known = self._known[cells]
        return own

    def ahead(self, rates: Floats, periods: int) -> Floats:
        """(cells, types, states, states) the chances of the later state, within groups of cells."""
        _, types, states, _ = rates.shape
        found = np.zeros((len(rates), types, states, states))
        for cells in self._groups:
            change = _chances(self._seen_in_group[:, cells][:, :, cells])
            for kind in range(types):
                later = np.linalg.matrix_power(self._chain(rates[cells, kind], change), periods)
                found[cells, kind] = later.reshape(len(cells), states, -1, states).sum(axis=2)
        return found

    def stationary(self, rates: Floats, present: Floats) -> Floats:
        """Each group of cells keeps its `present` weight, and has a steady state of its own."""
        found, types = np.zeros_like(present), shares(present.sum(axis=(0, 2)))
        for cells in (cells for cells in self._groups if self._known[cells].any()):
            change = _chances(self._seen_in_group[:, cells][:, :, cells])
            observed = present[cells]
            for kind, share in enumerate(types):
                system = -(1 - _RESTART) * self._chain(rates[cells, kind], change).T
                system[np.diag_indices_from(system)] += 1
                start = observed[:, kind] + 1e-12 * observed.sum(axis=1)
                steady = shares(np.maximum(np.linalg.solve(system, start.ravel()), 0))
                found[cells, kind] = steady.reshape(start.shape) * share * observed.sum()
        return found

    def cohort(
        self, initial: Floats, rates: Floats, stride: int, points: int, shocks: Sequence[int] = ()
    ) -> Floats:
        """(1 + shocks, points, types, states) entrants, every `stride` periods.

        They start with a new job's cell, among those that no other group leads to. Each shock is
        the point at which a copy of them is put out of work.
        """
        types, change = shares(self._observed.sum(axis=(0, 2))), _chances(self._seen)
        entrants, path = self._entrants[:, None, None] * types[:, None] * initial, []
        now = np.repeat(entrants[:, :, None], 1 + len(shocks), axis=2)
        stay, exits = rates[:, :, None, :, -1], np.ascontiguousarray(rates[:, :, :-1, :-1])
        flows, lost = np.zeros((5, *now.shape)), np.zeros((now.shape[2], 1))
        for period in range(stride * (points - 1) + 1):
            if period % stride == 0:
                for copy in 1 + np.flatnonzero(np.equal(shocks, period // stride)):
                    now[:, :, copy, -1] += change[_LAYOFF].T @ now[:, :, copy, :-1].sum(axis=-1)
                    now[:, :, copy, :-1] = 0
                path.append(np.where(lost > _MOST_LOST, np.nan, now.sum(axis=0)))
            if not self._known.all():
                lost[:, 0] += now[~self._known].sum(axis=(0, 1, 3))
            staying, leaving = now * stay, now[..., :-1] @ exits
            flows[_IN_WORK, ..., :-1], flows[_OUT_OF_WORK, ..., -1] = (
                staying[..., :-1],
                staying[..., -1],
            )
            flows[_MOVE, ..., :-1], flows[_LAYOFF, ..., -1] = leaving[..., :-1], leaving[..., -1]
            flows[_HIRE, ..., :-1] = now[..., -1:] * rates[:, :, None, -1, :-2]
            now = np.tensordot(change, flows, axes=([0, 1], [0, 1]))
        return np.array(path).transpose(2, 0, 1, 3)

    def _chain(self, rates: Floats, change: Floats) -> Floats:
        """One type's transition matrix over pairs of a cell and a state."""
        cells, states, _ = rates.shape
        chain = rates[:, :, None, :-1] * change[self._kinds].transpose(2, 0, 3, 1)
        for state in range(states):
            event = _IN_WORK if state < states - 1 else _OUT_OF_WORK
            chain[:, state, :, state] += rates[:, state, -1:] * change[event]
        return chain.reshape(cells * states, -1)


def _chances(seen: Floats) -> Floats:
    """(events, cells, cells) where each event leads. One that is never seen changes no cell."""
    return shares(seen + (seen.sum(axis=2, keepdims=True) == 0) * np.eye(seen.shape[1]))


def _hold_still(seen: Floats, levels: Integers) -> tuple[Integers, Floats]:
    """Each cell's group, and the changes of cell without the parts that are never undone.

    Workers come back to short tenure, but not to low experience or an earlier year. The cells of
    a group differ only in values that workers come back to.
    """
    from scipy.sparse.csgraph import connected_components

    origin, destination = np.nonzero(seen.sum(axis=0))
    cycles = np.empty_like(levels)
    for variable, level in enumerate(levels.T):
        links = np.zeros((level.max() + 1,) * 2)
        links[level[origin], level[destination]] = 1
        cycles[:, variable] = connected_components(links, connection="strong")[1][level]
    cell_of, held = {tuple(values): cell for cell, values in enumerate(levels)}, np.zeros_like(seen)
    for old, new in zip(origin, destination, strict=True):
        values = tuple(np.where(cycles[old] == cycles[new], levels[new], levels[old]))
        if values in cell_of:
            held[:, old, cell_of[values]] += seen[:, old, new]
    return np.unique(cycles, axis=0, return_inverse=True)[1].ravel(), held
