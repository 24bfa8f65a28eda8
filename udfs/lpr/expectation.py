"""The E-step. The log likelihood of a type is linear in a career's statistics.

So the model becomes one table of coefficients, with the types side by side in each entry, and the
expected counts come back in a table of the same form.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..jit import Floats, Integers, Threads, helper, kernel
from ..lanes import LANES, Lanes, exp, highest, load, maximum, new_block, store, total, zeros
from .careers import Careers
from .model import Counts, Model, Shape

_PIECES_PER_TASK, _MOST_TASKS = 40_000, 16
_IMPOSSIBLE = -1e100
# Each stage is done for this many workers before the next, so that their latencies overlap.
_BATCH = 32
_NONE = np.empty(0)


class _Walk(NamedTuple):
    """The careers in the order in which they are read, and their entries in the table.

    By worker: the number, the first piece, and the entries of the traits and the first state.
    By piece: its entry, that of the move that ends it, and `Careers.numbers`.
    """

    worker: Integers
    first: Integers
    trait: Integers
    start: Integers
    piece: Integers
    move: Integers
    numbers: Floats


class Expectation:
    """The E-step for one shape of model. Call `classify` first, and after each C-step.

    joint: (workers, types or a few more) the log likelihood of each career and type, as of the
        last call of `keep`.
    order: (workers,) the order in which they are read.
    """

    def __init__(self, careers: Careers, shape: Shape, threads: Threads) -> None:
        self._careers, self._shape, self._threads = careers, shape, threads
        self._blocks = -(-shape.types // LANES)
        self._joint = new_block(careers.workers * self._blocks)
        self.joint = self._joint.reshape(careers.workers, -1)
        count = shape.cells * (shape.classes + 1)
        # Where the entries for first states, pieces and moves begin, and one that is all zeros.
        self._ends = np.cumsum([shape.traits, count, 4 * count, count * (shape.classes + 1)])
        tasks = min(max(len(careers.firm) // _PIECES_PER_TASK, 1), _MOST_TASKS)
        # Careers of one length are taken together, so that the processor can predict the loops.
        length = np.diff(careers.first)
        self.order = np.argsort(length, kind="stable")
        pieces = np.argsort(length[careers.worker], kind="stable")
        first, trait = np.append(0, length[self.order].cumsum()), careers.worker_trait[self.order]
        entries = [np.empty(len(units), np.int32) for units in (self.order, pieces, pieces)]
        self._walk = _Walk._make((self.order, first, trait, *entries, careers.numbers[pieces]))
        after = np.where(careers.moves, np.roll(careers.firm, -1), -1)
        places = [careers.cell[pieces] * (shape.classes + 1), careers.firm[pieces], after[pieces]]
        self._places = np.column_stack(places).astype(np.int32)
        self._cuts = np.searchsorted(first, np.arange(tasks + 1) * first[-1] // tasks)

    def classify(self, firm_class: Integers) -> None:
        state = np.append(firm_class, self._shape.classes).astype(np.int32)
        _find_entries(self._walk, self._places, state, self._ends)
        self._of_firms = firm_terms(self._careers, firm_class)

    def __call__(self, model: Model, weight: Floats = _NONE) -> tuple[float, Counts]:
        """The log likelihood and the expected counts. `weight` is by worker, in `order`."""
        level, sums = self._pass(model, weight, keep=False)
        return level, self._counts(np.sum(sums, axis=0))

    def keep(self, model: Model) -> float:
        """Fill `joint`, and return the log likelihood."""
        return self._pass(model, _NONE, keep=True)[0]

    def _pass(self, model: Model, weight: Floats, keep: bool) -> tuple[float, list[Floats]]:
        table, joint = self._table(model), self._joint if keep else self._joint[:0]

        def task(index: int) -> tuple[float, Floats]:
            sums = new_block(0 if keep else len(table))
            work = new_block(_BATCH * (self._blocks + 1))
            cuts = self._cuts[index : index + 2]
            return _expect(cuts, self._walk, weight, table, (sums, joint, work)), sums

        tasks = len(self._cuts) - 1
        done = self._threads.map(task, range(tasks)) if tasks > 1 else [task(0)]
        return math.fsum(level for level, _ in done) + self._of_firms, [sums for _, sums in done]

    def posterior(self) -> Floats:
        """(workers, types), from `joint`."""
        joint = self.joint[:, : self._shape.types]
        chances = joint - joint.max(axis=1, keepdims=True)
        np.exp(chances, out=chances)
        chances /= chances.sum(axis=1, keepdims=True)
        return chances

    def _parts(self, table: Floats) -> Counts:
        """Views of a table. `wages` has a fourth layer, for stays, and `events` has moves only."""
        _, cells, types, classes, _ = self._shape
        entries = table[:, :types]
        traits, initial, pieces, moves, _ = np.split(entries, self._ends)
        return Counts(
            traits,
            initial.reshape(cells, classes + 1, types).transpose(0, 2, 1),
            pieces.reshape(cells, classes + 1, 4, types).transpose(2, 0, 3, 1),
            moves.reshape(cells, classes + 1, classes + 1, types).transpose(0, 3, 1, 2),
        )

    def _table(self, model: Model) -> Floats:
        table = np.zeros((self._ends[-1] + 1, self._blocks * LANES))
        table[: self._shape.traits] = _IMPOSSIBLE
        parts, rates = self._parts(table), np.log(model.rates)
        parts.traits[:], parts.initial[:] = np.log(model.type_shares), np.log(model.initial)
        parts.wages[:3, :, :, :-1], parts.wages[3] = model.wage_terms(), rates[..., -1]
        parts.events[:] = rates[..., :-1]
        by_block = new_block(len(table) * self._blocks)
        by_block.reshape(self._blocks, -1, LANES)[:] = table.reshape(
            len(table), -1, LANES
        ).swapaxes(0, 1)
        return by_block

    def _counts(self, sums: Floats) -> Counts:
        parts = self._parts(np.hstack(np.split(sums, self._blocks)))
        events = np.concatenate([parts.events, parts.wages[3][..., None]], axis=-1)
        return Counts(parts.traits, parts.initial, parts.wages[:3, :, :, :-1], events)


def firm_terms(careers: Careers, firm_class: Integers) -> float:
    """The part of the log likelihood that depends on the classes alone.

    A spell is at one of the firms of its class, each as likely. And each firm adds the log of its
    class's share among the firms of its traits, over that class's share among all firms.
    """

    def entropy(labels: Integers) -> float:
        share = np.bincount(labels) / len(labels)
        return -float((share * np.log(np.where(share > 0, share, 1))).sum())

    trait, size = careers.firm_trait, np.bincount(firm_class)
    both = trait * len(size) + firm_class
    information = entropy(firm_class) + entropy(trait) - entropy(both)
    spells = np.bincount(firm_class, careers.entries)
    return careers.firms * information - float((spells * np.log(size)).sum())


@kernel
def _find_entries(walk: _Walk, places: Integers, state: Integers, ends: Integers) -> None:
    """places: (pieces, 3) the cell times the states, the firm, and the next firm or else -1."""
    first, start, piece, move = walk.first, walk.start, walk.piece, walk.move
    initial, pieces, moves, nothing, states = ends[0], ends[1], ends[2], ends[3], state[-1] + 1
    for i in range(len(places)):
        place = places[i, 0] + state[places[i, 1]]
        moved = moves + place * states + state[places[i, 2]]
        piece[i], move[i] = pieces + 4 * place, nothing if places[i, 2] < 0 else moved
    for worker in range(len(start)):
        start[worker] = initial + (piece[first[worker]] - pieces) // 4


@kernel
def _expect(
    cuts: Integers, walk: _Walk, weight: Floats, table: Floats, out: tuple[Floats, Floats, Floats]
) -> float:
    """Fills the sums and `joint`, as far as they have room.

    A block of types has its own part of the table and of the sums, so entries are adjacent rows.
    """
    sums, joint, work = out
    joint_row, first, trait, start, piece, move, numbers = walk
    low, high, blocks = cuts[0], cuts[1], len(work) // _BATCH - 1
    level, scalars, span = 0.0, np.empty(_BATCH), len(table) // blocks
    for base in range(low, high, _BATCH):
        count, peaks, product = min(_BATCH, high - base), 0.0, 1.0
        tops = work[blocks * _BATCH :]
        for block in range(blocks):
            own, values = table[block * span :], work[block * _BATCH :]
            for slot in range(count):
                worker = np.uint64(base + slot)
                value = load(own, trait[worker]) + load(own, start[worker])
                for i in range(np.uint64(first[worker]), np.uint64(first[worker + np.uint64(1)])):
                    row = np.int64(piece[i])
                    term = load(own, move[i])
                    for column in range(4):
                        term += numbers[i, column] * load(own, row + column)
                    value += term
                store(values, slot, value)
                store(tops, slot, maximum(value, load(tops, slot)) if block else value)
            for slot in range(count if len(joint) else 0):
                store(joint, joint_row[base + slot] * blocks + block, load(values, slot))
        for slot in range(count):
            scalars[slot] = highest(load(tops, slot))
            peaks += scalars[slot] * weight[base + slot] if len(weight) else scalars[slot]
            store(tops, slot, zeros())
        for block in range(blocks):
            values = work[block * _BATCH :]
            for slot in range(count):
                value = exp(load(values, slot) - scalars[slot])
                store(values, slot, value)
                store(tops, slot, load(tops, slot) + value)
        for slot in range(count):
            scalars[slot] = 1 / total(load(tops, slot))
            if len(weight):
                peaks -= weight[base + slot] * math.log(scalars[slot])
                scalars[slot] *= weight[base + slot]
            else:
                product *= scalars[slot]
        level += peaks - math.log(product)
        for block in range(blocks if len(sums) else 0):
            own, values = sums[block * span :], work[block * _BATCH :]
            for slot in range(count):
                worker, chance = np.uint64(base + slot), load(values, slot) * scalars[slot]
                _add(own, trait[worker], chance)
                _add(own, start[worker], chance)
                for i in range(np.uint64(first[worker]), np.uint64(first[worker + np.uint64(1)])):
                    row = np.int64(piece[i])
                    _add(own, move[i], chance)
                    for column in range(4):
                        _add(own, row + column, numbers[i, column] * chance)
    return level


@helper
def _add(sums: Floats, row: Any, value: Lanes) -> None:
    store(sums, row, load(sums, row) + value)
