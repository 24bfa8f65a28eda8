"""The sampler's passes over the matches.

Candidate types lie side by side in the lanes of one or more blocks. A *table* holds log chances
that depend on a match's three types, in one *slot* for each place that can come next and a last
one for the match type's own share. A match's *state* is class × match types + match type.
"""

import math
from typing import NamedTuple

import numpy as np

from ..draws import uniform
from ..jit import Floats, Integers, helper, kernel
from . import singles
from .careers import END, EXIT, FIRM, LATER, MATCH, NOTHING, SAME, STAYS, WORKER, Piece, Side
from .singles import WIDTH, Singles, add_to, exp, filled, load, maximum, store

SHARE = NOTHING + 1
# The log weight of a lane that holds no candidate.
NEVER = -1e30


class Labels(NamedTuple):
    """`firm_class` goes on with the further places, and `state` with the further origins."""

    worker_type: Integers
    firm_class: Integers
    state: Integers


class Pay(NamedTuple):
    """What the wages say about the labels.

    mean, precision: by record, the match's mean outcome less all that no label changes, and one
        over its variance.
    pulls: by worker and by firm, the part of a type's effect that comes with its label.
    """

    mean: Floats
    precision: Floats
    pulls: tuple[Floats, Floats]

    def of(self, records: Integers | slice) -> "Pay":
        return Pay(self.mean[records], self.precision[records], self.pulls)


class Candidates(NamedTuple):
    """What tells apart the types of workers, or the classes of firms.

    other: the column of the records that holds the other party.
    table: by the other party's type, slot, block and match type.
    event_table: by `left[event[0]] * stride + right[event[1]]` and block.
    """

    effect: Singles
    prior: Singles
    table: Singles
    match_effect: Singles
    other: int
    other_type: Integers
    other_effect: Floats
    event_table: Singles
    left: Integers
    stride: int
    right: Integers
    firm_class: Integers


class Kinds(NamedTuple):
    """What tells apart the match types. `table` is by worker type, class, slot and block."""

    kinds: int
    effect: Singles
    table: Singles
    worker_effect: Floats
    firm_effect: Floats


class Choice(NamedTuple):
    """Where drawn labels go. `hires` and `evidence` are left out if they are empty.

    hires: by firm. A class with H hires in all has the factor exp(-entropy[H]).
    evidence: gets the log of each owner's total weight.
    """

    labels: Integers
    candidates: int
    key: np.uint64
    hires: Integers = np.empty(0, np.int64)
    class_hires: Integers = np.empty(0, np.int64)
    entropy: Floats = np.empty(0)
    evidence: Floats = np.empty(0)


@kernel
def weigh(
    piece: Piece, side: Side, pay: Pay, own: Candidates, score: Floats, work: Singles
) -> None:
    """Add to `score` each candidate's log weight, with the owner's match types summed out."""
    (first, last), (_, records, _, events, later_exits) = piece, side
    table, match_effect, other, firm_class = own.table, own.match_effect, own.other, own.firm_class
    blocks, kinds, classes = len(own.effect), len(match_effect), firm_class[-1] - NOTHING
    slot, column, (mean, precision, pulls) = blocks * kinds, WORKER + FIRM - other, pay
    pull, other_pull = pulls[column - WORKER], pulls[other - WORKER]
    for block in range(blocks):
        for owner in range(first, last):
            out = (owner - first) * blocks + block
            add_to(score, out, load(own.prior, block))
            for e in range(side.event_start[owner], side.event_start[owner + 1]):
                row = own.left[events[e, 0]] * own.stride + own.right[events[e, 1]]
                add_to(score, out, events[e, 2] * load(own.event_table, row * blocks + block))
        # One flat loop, because the processor cannot predict where an owner's few matches end.
        for i in range(side.start[first], side.start[last]):
            label = own.other_type[records[i, other]]
            base = label * (classes + SHARE + 1) * slot + block * kinds
            share, same = base + (classes + SHARE) * slot, base + (classes + SAME) * slot
            leave = base + firm_class[records[i, EXIT]] * slot
            rest = mean[i] - other_pull[records[i, other]] * own.other_effect[label]
            gap = rest - pull[records[i, column]] * load(own.effect, block)
            tightness = filled(0.5 * precision[i])
            stays, top = filled(records[i, STAYS]), filled(NEVER)
            for q in range(kinds):
                error = gap - match_effect[q]
                value = load(table, share + q) + load(table, leave + q)
                value = value + stays * load(table, same + q) - tightness * error * error
                store(work, q, value)
                top = maximum(top, value)
            for later in range(records[i, LATER], records[i, END]):
                leave, top = base + firm_class[later_exits[later]] * slot, filled(NEVER)
                for q in range(kinds):
                    store(work, q, load(work, q) + load(table, leave + q))
                    top = maximum(top, load(work, q))
            summed = filled(0.0)
            for q in range(kinds):
                summed += exp(load(work, q) - top)
            out = (records[i, column] - first) * blocks + block
            add_to(score, out, top + singles.log(summed))


@helper
def _pick(work: Singles, count: int, top: float, chance: float) -> tuple[int, float]:
    """A candidate by its log weight in `work`, and the sum of the weights over exp(top)."""
    blocks, summed, chosen = (count + WIDTH - 1) // WIDTH, np.float32(0), 0
    for block in range(blocks):
        running = singles.running_sums(exp(load(work, block) - top)) + summed
        store(work, block, running)
        summed = singles.last(running)
    for block in range(blocks):
        chosen += singles.at_most(load(work, block), chance * summed)
    return min(chosen, count - 1), float(summed)


@kernel
def choose(piece: Piece, score: Floats, choice: Choice, work: Singles) -> None:
    """Draw the owners' labels, in order."""
    (first, last), (labels, count, key, hires, class_hires, entropy, evidence) = piece, choice
    blocks = (count + WIDTH - 1) // WIDTH
    for owner in range(first, last):
        row, top = (owner - first) * blocks, NEVER
        if len(hires):
            class_hires[labels[owner]] -= hires[owner]
            for k in range(count):
                gain = entropy[class_hires[k] + hires[owner]] - entropy[class_hires[k]]
                score[row + k // WIDTH, k % WIDTH] -= gain
        for block in range(blocks):
            top = max(top, singles.largest_in(score, row + block))
        for block in range(blocks):
            store(work, block, singles.less(score, row + block, top))
        chosen, summed = _pick(work, count, 0.0, uniform(key, owner))
        labels[owner] = chosen
        if len(hires):
            class_hires[chosen] += hires[owner]
        if len(evidence):
            evidence[owner] = top + math.log(summed)


@kernel
def draw_matches(
    side: Side, pay: Pay, own: Kinds, labels: Labels, key: np.uint64, work: Singles
) -> None:
    """Draw the types of all of `side.records`."""
    records, later_exits, (worker_type, firm_class, state) = side.records, side.later_exits, labels
    kinds, effect, table, worker_effect, firm_effect = own
    mean, precision, (worker_pull, firm_pull) = pay
    blocks, classes = len(effect), len(firm_effect)
    for i in range(len(records)):
        worker, firm = worker_type[records[i, WORKER]], firm_class[records[i, FIRM]]
        gap = mean[i] - worker_pull[records[i, WORKER]] * worker_effect[worker]
        gap, top = gap - firm_pull[records[i, FIRM]] * firm_effect[firm], filled(NEVER)
        base = (worker * classes + firm) * (classes + SHARE + 1)
        for block in range(blocks):
            error = gap - load(effect, block)
            value = load(table, (base + classes + SHARE) * blocks + block)
            value += load(table, (base + firm_class[records[i, EXIT]]) * blocks + block)
            value += records[i, STAYS] * load(table, (base + classes + SAME) * blocks + block)
            for later in range(records[i, LATER], records[i, END]):
                value += load(table, (base + firm_class[later_exits[later]]) * blocks + block)
            value -= 0.5 * precision[i] * error * error
            store(work, block, value)
            top = maximum(top, value)
        chosen, _ = _pick(work, kinds, singles.largest(top), uniform(key, records[i, MATCH]))
        state[records[i, MATCH]] = firm * kinds + chosen


@kernel
def tally(
    side: Side, event_worker: Integers, totals: Floats, labels: Labels, sums: Floats, moves: Floats
) -> None:
    """By worker type and state, add up the matches' `totals`, and count what came next."""
    records, events, (worker_type, firm_class, state) = side.records, side.events, labels
    classes = firm_class[-1] - NOTHING
    for i in range(len(records)):
        worker, own = worker_type[records[i, WORKER]], state[i]
        for column in range(totals.shape[1]):
            sums[worker, own, column] += totals[i, column]
        moves[worker, own, firm_class[records[i, EXIT]]] += 1
        moves[worker, own, classes + SAME] += records[i, STAYS]
        for later in range(records[i, LATER], records[i, END]):
            moves[worker, own, firm_class[side.later_exits[later]]] += 1
    for e in range(len(events)):
        worker, origin = worker_type[event_worker[e]], sums.shape[1] + events[e, 0]
        moves[worker, origin, firm_class[events[e, 1]]] += events[e, 2]
