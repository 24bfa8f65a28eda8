"""The C-step: each firm in turn, largest first, goes to the class of the highest likelihood.

The paper holds the workers' posteriors fixed (equation 9). Those have adapted to the firm's present
class, and so hold it there. Here the types are summed out afresh for every class. Each firm sees
the moves of those before it, so the likelihood cannot fall. That cannot be spread over threads, so
a first pass, which can, finds the few firms that would gain by moving.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..jit import Floats, Integers, Threads, helper, kernel, sums_by
from ..lanes import LANES, exp, lane, load, look_ahead, maximum, new_block, store, zeros
from .careers import Careers
from .model import Model

# A smaller gain may be rounding error, on which a firm could go back and forth.
_LEAST_GAIN = 1e-7
# In log likelihood. A few rounds of EM seldom overturn a longer lead.
_SAFE_LEAD = 0.5
_PIECES_PER_CALL = 25_000
# In place of the firm before or after a piece.
_NO_MOVE, _FIRST_SEEN = -1, -2


class _Jobs(NamedTuple):
    """The employed pieces, in order of firm, worker and time. The first three are by firm.

    links: (pieces, 4) the cell, the cell before, and the firms before and after.
    """

    first: Integers
    entries: Floats
    trait: Integers
    worker: Integers
    links: Integers
    numbers: Floats


class _Step(NamedTuple):
    """tally: each class's firms, spells and firms by trait. ahead: pieces' rows in `joint`."""

    table: Floats
    cells: int
    logs: Floats
    joint: Floats
    ahead: Integers
    state: Integers
    lead: Floats
    tally: tuple[Any, ...]


class Classification:
    def __init__(self, careers: Careers) -> None:
        self._careers = careers
        order = np.argsort(careers.firm, kind="stable")[: (careers.firm < careers.firms).sum()]
        before = np.where(careers.continues, _NO_MOVE, _FIRST_SEEN)
        before = np.where(careers.moves, careers.firm, before)[order - 1]
        after = np.where(careers.moves, np.roll(careers.firm, -1), _NO_MOVE)[order]
        links = np.column_stack([careers.cell[order], careers.cell[order - 1], before, after])
        first = np.append(0, np.bincount(careers.firm[order]).cumsum())
        pieces = careers.worker[order], links.astype(np.int32), careers.numbers[order]
        self._jobs = _Jobs(first, careers.entries, careers.firm_trait, *pieces)
        self._by_size = np.argsort(-careers.by_firm(careers.rows), kind="stable")

    def _in_calls(self, firms: Integers) -> list[Integers]:
        calls = np.diff(self._jobs.first)[firms].cumsum() // _PIECES_PER_CALL
        return np.split(firms, np.flatnonzero(np.diff(calls)) + 1)

    def __call__(
        self, model: Model, joint: Floats, firm_class: Integers, lead: Floats, threads: Threads
    ) -> tuple[Integers, float]:
        """The new classes and the gain in log likelihood. `joint` and `lead` are kept up to date.

        lead: (firms,) by how much each firm's class last beat the next best. Firms with a safe lead
            are passed over, so zeros ask for a look at all.
        """
        careers, (cells, types, classes) = self._careers, model.mean.shape
        state = np.append(firm_class, classes).astype(np.int32)
        alike = np.zeros((careers.firm_trait.max() + 1, classes), np.int64)
        np.add.at(alike, (careers.firm_trait, firm_class), 1)
        tally = np.bincount(firm_class), sums_by(firm_class, careers.entries), alike
        logs = np.log(np.maximum(np.arange(careers.firms + 2), 1))
        ahead, gain = self._jobs.worker * (joint.shape[1] // LANES), 0.0
        step = _Step(_table(model), cells, logs, joint, ahead, state, lead, tally)

        def visit(turns: Integers, only_look: bool = True) -> float:
            # A firm leaves its class while it is scored, so threads cannot share the tally.
            own = step._replace(tally=tuple(map(np.copy, tally))) if only_look else step
            work = new_block((types + 2) * -(-classes // LANES))
            return _reclassify(turns, self._jobs, own, work, only_look)

        threads.map(visit, self._in_calls(np.flatnonzero(lead < _SAFE_LEAD)))
        for turns in self._in_calls(self._by_size[lead[self._by_size] < -_LEAST_GAIN]):
            threads.pause()
            gain += visit(turns, only_look=False)
        return state[:-1], gain


def _table(model: Model) -> Floats:
    """Entries of shape (types, classes), with the firm's own class across the lanes.

    Each cell has four for a piece, one for a first state, and one for a move from and to each
    state. The very last entry is all zeros.
    """
    cells, types, classes = model.mean.shape
    rates = np.log(model.rates)
    entries = np.concatenate(
        [
            model.wage_terms().transpose(1, 0, 2, 3),
            rates[:, None, :, :-1, -1],
            np.log(model.initial)[:, None, :, :-1],
            rates[..., :classes].transpose(0, 2, 1, 3),
            rates[:, :, :-1, :-1].transpose(0, 3, 1, 2),
        ],
        axis=1,
    )
    blocks = -(-classes // LANES)
    table = new_block((cells * entries.shape[1] + 1) * types * blocks)
    table.reshape(-1, blocks * LANES)[:-types, :classes] = entries.reshape(-1, classes)
    return table


@helper
def _add_piece(i: int, fresh: bool, jobs: _Jobs, step: _Step, classes: int, terms: Floats) -> None:
    """Add to `terms` what a piece gives the log likelihood of each type, at each class."""
    links, numbers, table, state = jobs.links, jobs.numbers, step.table, step.state
    width, span = 2 * classes + 7, len(terms)
    own, before, after = links[i, 0] * width, links[i, 2], links[i, 3]
    arrival = departure = step.cells * width
    if before == _FIRST_SEEN:
        arrival = own + 4
    elif before != _NO_MOVE:
        arrival = links[i, 1] * width + 5 + state[before]
    if after != _NO_MOVE:
        departure = own + 6 + classes + state[after]
    rows, total, squares, stays = numbers[i, 0], numbers[i, 1], numbers[i, 2], numbers[i, 3]
    for row in range(span):
        value = load(table, arrival * span + row) + load(table, departure * span + row)
        value += rows * load(table, own * span + row)
        value += total * load(table, (own + 1) * span + row)
        value += squares * load(table, (own + 2) * span + row)
        value += stays * load(table, (own + 3) * span + row)
        store(terms, row, value if fresh else value + load(terms, row))


@kernel
def _reclassify(turns: Integers, jobs: _Jobs, step: _Step, work: Floats, only_look: bool) -> float:
    first, entries, trait, worker, _, _ = jobs
    _, _, logs, joint, ahead, state, lead, (size, spells, alike) = step
    classes, blocks, gain = len(size), -(-len(size) // LANES), 0.0
    score, product, terms = work[:blocks], work[blocks : 2 * blocks], work[2 * blocks :]
    types, joint_rows = len(terms) // blocks, joint.reshape(-1, LANES)
    rest = np.empty(types)
    for firm in turns:
        old = new = state[firm]
        if size[old] == 1:
            continue
        size[old] -= 1
        spells[old] -= entries[firm]
        alike[trait[firm], old] -= 1
        for block in range(blocks):
            store(score, block, zeros())
            store(product, block, zeros() + 1.0)
        low, high = first[firm], first[firm + 1]
        # The first visit scores the classes. After a move, the second updates the workers.
        for visit in range(2):
            fresh, pending = True, 0
            for i in range(low, high):
                look_ahead(joint_rows, ahead, i)
                _add_piece(i, fresh, jobs, step, classes, terms)
                fresh = i + 1 == high or worker[i + 1] != worker[i]
                if not fresh:
                    continue
                for kind in range(types):
                    held = terms[kind * blocks + old // LANES, old % LANES]
                    rest[kind] = joint[worker[i], kind] - held
                if visit:
                    for kind in range(types):
                        taken = terms[kind * blocks + new // LANES, new % LANES]
                        joint[worker[i], kind] = rest[kind] + taken
                    continue
                for block in range(blocks):
                    peak, mass = load(terms, block) + rest[0], zeros()
                    for kind in range(1, types):
                        peak = maximum(peak, load(terms, kind * blocks + block) + rest[kind])
                    for kind in range(types):
                        mass += exp(load(terms, kind * blocks + block) + rest[kind] - peak)
                    store(score, block, load(score, block) + peak)
                    store(product, block, load(product, block) * mass)
                # A mass is at most the number of types, so a hundred of them cannot overflow.
                pending += 1
                if pending == 100 or i + 1 == high:
                    pending = 0
                    for block in range(blocks):
                        for index in range(LANES):
                            score[block, index] += math.log(lane(load(product, block), index))
                        store(product, block, zeros() + 1.0)
            if visit:
                break
            best = present = -math.inf
            for other in range(classes):
                n, m = size[other], alike[trait[firm], other]
                value = score[other // LANES, other % LANES] - (entries[firm] + 1) * logs[n + 1]
                value -= (spells[other] + n) * (logs[n + 1] - logs[n])
                value += logs[m + 1] + m * (logs[m + 1] - logs[m])
                if other == old:
                    present = value
                elif value > best:
                    best, new = value, other
            lead[firm] = present - best
            if only_look or not lead[firm] < -_LEAST_GAIN:
                new = old
                break
            gain += best - present
            lead[firm] = 0.0
        state[firm] = new
        size[new] += 1
        spells[new] += entries[firm]
        alike[trait[firm], new] += 1
    return gain
