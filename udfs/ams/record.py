"""What is kept of one chain's draws, under labels that mean the same in every draw."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..jit import Floats, Integers
from .careers import IDLE, SAME
from .chain import KINDS, Chain
from .moments import firm_parts, parts, row_terms
from .parameters import Model
from .steady_state import mobility, steady_state


class Schedule(NamedTuple):
    """`draws` follow `burn_in` sweeps in each chain, and every `thin`th of them is stored."""

    chains: int
    burn_in: int
    draws: int
    thin: int

    @property
    def thinned(self) -> int:
        return -(-self.draws // self.thin)


def matching(labels: Integers, pivot: Integers, count: int) -> Integers:
    """For each label of the pivot, the one of this draw that takes its place.

    They agree for as many members as can be (Papastamoulis and Iliopoulos, 2010). Sorting each
    draw by effect would let an empty type, whose effect is anywhere, shift all the others.
    """
    from scipy.optimize import linear_sum_assignment

    together = np.bincount(pivot * count + labels, minlength=count**2).reshape(count, count)
    return linear_sum_assignment(together, maximize=True)[1]


def reorder(model: Model, by_state: Floats, orders: Sequence[Integers]) -> Floats:
    """Put (types, states and perhaps out of work, perhaps destinations) in another order."""
    types, classes, kinds = orders
    states = np.append(classes[:, None] * model.match_types + kinds, model.states + IDLE)
    moved = by_state[types][:, states[: by_state.shape[1]]]
    return moved if moved.ndim == 2 else moved[:, :, np.append(classes, model.classes)]


class Record:
    """`arrays` holds, by name, traces with a row for each draw, and sums over thinned draws."""

    def __init__(self, chain: Chain, schedule: Schedule) -> None:
        self.chain, self._schedule = chain, schedule
        self.arrays: dict[str, NDArray[Any]] = {}

    def advance(self, pivot: Sequence[Integers]) -> None:
        """Keep what is due of the chain's draw, and make the next one."""
        chain, schedule = self.chain, self._schedule
        if (draw := chain.sweeps - schedule.burn_in) < 0:
            return chain.sweep()
        labels, model = chain.labels, chain.problem.model
        if model.continuous:
            # Its labels are too uncertain to be matched, and its types seldom empty.
            orders: list[Integers] = list(map(np.argsort, model.split(chain.parameters.effects)))
            if chain.problem.fixed_classes:
                orders[1] = np.arange(model.classes)
        else:
            orders = list(map(matching, labels, pivot, model.shape))
        self._traces(orders, draw)
        stored, skipped = divmod(draw, schedule.thin)
        if skipped:
            return chain.sweep()
        self._cells(orders)
        for kind, own, order in zip(KINDS, labels, orders, strict=True):
            if kind not in self.arrays:
                self.arrays[kind] = np.zeros((len(own), len(order)), np.int32)
            self.arrays[kind][np.arange(len(own)), np.argsort(order)[own]] += 1
        terms, serial = row_terms(chain)
        self.arrays["firm_parts"] = self.arrays.get("firm_parts", 0) + firm_parts(chain)
        self._trace("serial", serial, stored, schedule.thinned)
        # The next sweep begins by weighing the workers' types under this draw.
        chain.sweep(evidence := np.empty(len(terms)))
        self._likelihood(evidence + terms, stored)

    def _traces(self, orders: Sequence[Integers], draw: int) -> None:
        chain, model = self.chain, self.chain.problem.model
        drawn, counts = chain.parameters, chain.counts
        effects, coefficients, covariance = parts(chain)
        members = np.concatenate(counts.members)
        offsets = (0, model.types, model.types + model.classes)
        order = np.concatenate([own + first for own, first in zip(orders, offsets, strict=True)])
        traces = {
            "effects": np.where(members > 0, effects, np.nan)[order],
            "shares": chain.shares()[order],
            "coefficients": coefficients,
            "covariance": covariance,
            "error_sd": np.sqrt(drawn.variance) * chain.problem.wages.scale,
            "spreads": drawn.spreads * chain.problem.wages.scale,
        }
        for name, values in traces.items():
            self._trace(name, values, draw, self._schedule.draws)

    def _cells(self, orders: Sequence[Integers]) -> None:
        model, drawn = self.chain.problem.model, self.chain.reported()
        separation, destination = mobility(model, drawn)
        transitions = self.chain.counts.transitions[:, : model.states + IDLE + 1]
        moves = transitions[:, :, : model.classes + SAME]
        cells = {
            "match_shares": np.exp(drawn.log_matches).reshape(model.types, -1),
            "separations": separation,
            "destinations": destination,
            "steady_state": steady_state(model, drawn),
            "matches": self.chain.counts.matches.reshape(model.types, -1),
            "moves": moves,
            "periods": moves.sum(axis=2) + transitions[:, :, model.classes + SAME],
        }
        for name, values in cells.items():
            self._add(name, reorder(model, values, orders))

    def _likelihood(self, by_worker: Floats, stored: int) -> None:
        self._trace("log_likelihood", by_worker.sum(), stored, self._schedule.thinned)
        self._add("pointwise", by_worker)
        self.arrays["density"] = np.logaddexp(self.arrays.get("density", -np.inf), by_worker)

    def _add(self, name: str, values: Floats) -> None:
        """The sum, and the sum of squares."""
        self.arrays[name] = self.arrays.get(name, 0) + np.array([values, values**2])

    def _trace(self, name: str, values: Floats, row: int, rows: int) -> None:
        if name not in self.arrays:
            self.arrays[name] = np.zeros((rows, *values.shape))
        self.arrays[name][row] = values
