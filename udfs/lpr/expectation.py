"""The E-step. The log likelihood of a type is linear in a career's statistics.

So the model becomes one table of coefficients, with the types side by side in each entry, and the
expected counts come back in a table of the same form.
"""

import math
from typing import NamedTuple

import numpy as np

from ..jit import Floats, Integers, Threads, kernel
from ..lanes import LANES, exp, lane, load, maximum, new_block, store, total, zeros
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
            sums, work = new_block(0 if keep else len(table)), new_block(_BATCH * self._blocks)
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
        entries = table.reshape(-1, self._blocks * LANES)[:, :types]
        traits, initial, pieces, moves, _ = np.split(entries, self._ends)
        return Counts(
            traits,
            initial.reshape(cells, classes + 1, types).transpose(0, 2, 1),
            pieces.reshape(cells, classes + 1, 4, types).transpose(2, 0, 3, 1),
            moves.reshape(cells, classes + 1, classes + 1, types).transpose(0, 3, 1, 2),
        )

    def _table(self, model: Model) -> Floats:
        table = new_block((self._ends[-1] + 1) * self._blocks)
        table.reshape(-1, self._blocks * LANES)[: self._shape.traits] = _IMPOSSIBLE
        parts, rates = self._parts(table), np.log(model.rates)
        parts.traits[:], parts.initial[:] = np.log(model.type_shares), np.log(model.initial)
        parts.wages[:3, :, :, :-1], parts.wages[3] = model.wage_terms(), rates[..., -1]
        parts.events[:] = rates[..., :-1]
        return table

    def _counts(self, sums: Floats) -> Counts:
        parts = self._parts(sums)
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
    """Fills either the sums or `joint`, whichever has room."""
    sums, joint, work = out
    joint_row, first, trait, start, piece, move, numbers = walk
    low, high, blocks, keep = cuts[0], cuts[1], len(work) // _BATCH, len(joint) > 0
    level, scalars = 0.0, np.empty(_BATCH)
    for base in range(low, high, _BATCH):
        count, peaks, product = min(_BATCH, high - base), 0.0, 1.0
        for slot in range(count):
            worker, highest = np.uint64(base + slot), zeros() + _IMPOSSIBLE
            begin, end = np.uint64(first[worker]), np.uint64(first[worker + np.uint64(1)])
            for block in range(blocks):
                value = load(table, trait[worker] * blocks + block)
                value += load(table, start[worker] * blocks + block)
                for i in range(begin, end):
                    row = piece[i] * blocks + block
                    term = load(table, move[i] * blocks + block)
                    for column in range(4):
                        term += numbers[i, column] * load(table, row + column * blocks)
                    value += term
                store(work, slot * blocks + block, value)
                if keep:
                    store(joint, joint_row[worker] * blocks + block, value)
                highest = maximum(highest, value)
            peak = lane(highest, 0)
            for index in range(1, LANES):
                peak = max(peak, lane(highest, index))
            scalars[slot] = peak
            peaks += peak * weight[worker] if len(weight) else peak
        for slot in range(count):
            mass = zeros()
            for row in range(slot * blocks, (slot + 1) * blocks):
                value = exp(load(work, row) - scalars[slot])
                store(work, row, value)
                mass += value
            scalars[slot] = 1 / total(mass)
            if len(weight):
                peaks -= weight[base + slot] * math.log(scalars[slot])
                scalars[slot] *= weight[base + slot]
            else:
                product *= scalars[slot]
        level += peaks - math.log(product)
        for slot in range(0 if keep else count):
            worker = np.uint64(base + slot)
            begin, end = np.uint64(first[worker]), np.uint64(first[worker + np.uint64(1)])
            for block in range(blocks):
                chance = load(work, slot * blocks + block) * scalars[slot]
                row = trait[worker] * blocks + block
                store(sums, row, load(sums, row) + chance)
                row = start[worker] * blocks + block
                store(sums, row, load(sums, row) + chance)
                for i in range(begin, end):
                    row = move[i] * blocks + block
                    store(sums, row, load(sums, row) + chance)
                    row = piece[i] * blocks + block
                    for column in range(4):
                        at = row + column * blocks
                        store(sums, at, load(sums, at) + numbers[i, column] * chance)
    return level
