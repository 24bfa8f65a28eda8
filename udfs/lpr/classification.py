"""The C-step: each firm in turn, largest first, goes to the class of the highest likelihood.

The paper holds the workers' posteriors fixed (equation 9). Those have adapted to the firm's present
class, and so hold it there. Here the types are summed out afresh for every class. Each firm sees
the moves of those before it, so the likelihood cannot fall. That cannot be spread over threads, so
a first pass, which can, finds the few firms that would gain by moving.

A *sweep* draws each firm's class by its chance instead: a step of a Gibbs sampler.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..draws import uniform
from ..jit import Floats, Integers, Mask, Threads, helper, kernel, sums_by
from ..lanes import LANES, exp, lane, load, look_ahead, maximum, new_block, rough_exp, store, zeros
from .careers import Careers
from .model import Model

# A smaller gain may be rounding error, on which a firm could go back and forth.
_LEAST_GAIN = 1e-7
# What a look can be off by, for each piece.
_ROUGHNESS = 8e-6
_PIECES_PER_CALL = 25_000
# In place of the firm before or after a piece.
_NO_MOVE, _FIRST_SEEN = -1, -2


class Standing(NamedTuple):
    """Each firm's class, the class that came next when it was last scored, and by how much."""

    firm_class: Integers
    rival: Integers
    lead: Floats

    @classmethod
    def unscored(cls, firm_class: Integers) -> "Standing":
        return cls(firm_class, np.full(len(firm_class), -1), np.zeros(len(firm_class)))


class Heat(NamedTuple):
    """A sweep's chances are in proportion to the likelihood to the power 1 / temperature.

    prior: 1 to weight each class by its number of firms as well, or else 0.
    """

    temperature: float
    prior: float
    key: np.uint64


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
    """What a pass reads and updates.

    menu: the classes that are scored, which are the lanes of `table`.
    ahead: (pieces,) the worker's first row in `joint`, when that is read as a block.
    standing: its classes go on with the state of non-employment.
    tally: each class's firms, spells, and firms of each trait.
    """

    table: Floats
    menu: Integers
    cells: int
    logs: Floats
    joint: Floats
    ahead: Integers
    standing: Standing
    tally: tuple[Any, ...]
    heat: Heat


class Classification:
    """Passes over the firms. Each keeps `joint`, of `Expectation`, up to date."""

    def __init__(self, careers: Careers, threads: Threads) -> None:
        self._careers, self._threads = careers, threads
        order = np.argsort(careers.firm, kind="stable")[: (careers.firm < careers.firms).sum()]
        before = np.where(careers.continues, _NO_MOVE, _FIRST_SEEN)
        before = np.where(careers.moves, careers.firm, before)[order - 1]
        after = np.where(careers.moves, np.roll(careers.firm, -1), _NO_MOVE)[order]
        links = np.column_stack([careers.cell[order], careers.cell[order - 1], before, after])
        self._pieces = np.bincount(careers.firm[order])
        pieces = careers.worker[order], links.astype(np.int32), careers.numbers[order]
        first = np.append(0, self._pieces.cumsum())
        self._jobs = _Jobs(first, careers.entries, careers.firm_trait, *pieces)
        self._by_size = np.argsort(-careers.by_firm(careers.rows), kind="stable")
        self._logs = np.log(np.maximum(np.arange(careers.firms + 2), 1))
        self._ahead: dict[int, Integers] = {}

    def __call__(
        self, model: Model, joint: Floats, standing: Standing, reach: float = np.inf
    ) -> tuple[Standing, float]:
        """The C-step, and its gain in log likelihood.

        With a finite `reach`, firms with a longer lead are passed over, and most others are only
        tried in the usual rivals of their class.
        """
        step = self._step(model, joint, standing, Heat(0.0, 0.0, np.uint64(0)))

        def look(task: tuple[Integers, Integers]) -> None:
            turns, menu = task
            # A firm leaves its class while it is scored, so threads cannot share the tally.
            own = step._replace(tally=tuple(map(np.copy, step.tally)))
            if len(menu) < len(step.menu):
                table = step.table.reshape(-1, -(-len(step.menu) // LANES) * LANES)
                own = own._replace(menu=menu, table=new_block(len(table)))
                own.table[:] = table[:, menu]
            self._visit(turns, own, only_look=True)

        self._threads.map(look, list(self._looks(standing, reach, step.menu)))
        return self._in_turn(step.standing.lead < _ROUGHNESS * self._pieces, step)

    def sweep(
        self, model: Model, joint: Floats, standing: Standing, reach: float, heat: Heat
    ) -> Standing:
        """Draw the class of each firm whose lead is within reach."""
        return self._in_turn(standing.lead < reach, self._step(model, joint, standing, heat))[0]

    def _looks(self, standing: Standing, reach: float, classes: Integers) -> Iterator[Any]:
        """Tasks of firms, each with the classes in which to try them."""
        left = standing.lead < reach
        if reach < np.inf and len(classes) > LANES:
            known = np.flatnonzero(left & (standing.rival >= 0))
            own = standing.firm_class[known]
            for label in classes:
                firms = known[own == label]
                rivals = standing.rival[firms]
                # A menu of its own costs a copy of the table.
                if self._pieces[firms].sum() > self._careers.cells * len(classes):
                    votes = np.bincount(rivals, minlength=len(classes))
                    votes[label] = len(firms) + 1
                    menu = np.argsort(-votes, kind="stable")[:LANES]
                    firms = firms[np.isin(rivals, menu)]
                    left[firms] = False
                    yield from ((turns, menu) for turns in self._in_calls(firms))
        yield from ((turns, classes) for turns in self._in_calls(np.flatnonzero(left)))

    def _in_calls(self, firms: Integers) -> list[Integers]:
        calls = self._pieces[firms].cumsum() // _PIECES_PER_CALL
        return np.split(firms, np.flatnonzero(np.diff(calls)) + 1)

    def _step(self, model: Model, joint: Floats, standing: Standing, heat: Heat) -> _Step:
        careers, (cells, _, classes) = self._careers, model.mean.shape
        firm_class, traits = standing.firm_class, careers.firm_trait.max() + 1
        alike = np.bincount(careers.firm_trait * classes + firm_class, minlength=traits * classes)
        spells = sums_by(firm_class, careers.entries)
        tally = np.bincount(firm_class), spells, alike.reshape(traits, classes)
        if (width := joint.shape[1] // LANES) not in self._ahead:
            self._ahead = {width: self._jobs.worker * width}
        ahead, menu = self._ahead[width], np.arange(classes)
        state = np.append(firm_class, classes).astype(np.int32)
        standing = Standing(state, standing.rival.copy(), standing.lead.copy())
        return _Step(_table(model), menu, cells, self._logs, joint, ahead, standing, tally, heat)

    def _visit(self, turns: Integers, step: _Step, only_look: bool) -> float:
        span = len(step.table) // (step.cells * (2 * len(step.tally[0]) + 7) + 1)
        work = new_block(span + 2 * -(-len(step.menu) // LANES))
        return _reclassify(turns, self._jobs, step, work, only_look)

    def _in_turn(self, firms: Mask, step: _Step) -> tuple[Standing, float]:
        gain = 0.0
        for turns in self._in_calls(self._by_size[firms[self._by_size]]):
            self._threads.pause()
            gain += self._visit(turns, step, only_look=False)
        return step.standing._replace(firm_class=step.standing.firm_class[:-1]), gain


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
    links, numbers, table, state = jobs.links, jobs.numbers, step.table, step.standing.firm_class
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
    _, menu, _, logs, joint, ahead, (state, rival, lead), (size, spells, alike), heat = step
    classes, blocks, gain = len(size), -(-len(menu) // LANES), 0.0
    score, product, terms = work[:blocks], work[blocks : 2 * blocks], work[2 * blocks :]
    types, joint_rows = len(terms) // blocks, joint.reshape(-1, LANES)
    rest = np.empty(types)
    for firm in turns:
        old = new = state[firm]
        if size[old] == 1:
            continue
        # Where the old class is on the menu. A firm only moves when the menu has every class.
        own = 0 if len(menu) < classes else old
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
                    held = terms[kind * blocks + own // LANES, own % LANES]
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
                    # A look only picks the firms that are then scored in full.
                    for kind in range(types if only_look else 0):
                        mass += rough_exp(load(terms, kind * blocks + block) + rest[kind] - peak)
                    for kind in range(0 if only_look else types):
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
            best = present = luckiest = -math.inf
            drawn = old
            for place in range(len(menu)):
                other = menu[place]
                n, m = size[other], alike[trait[firm], other]
                value = score[place // LANES, place % LANES] - (entries[firm] + 1) * logs[n + 1]
                value -= (spells[other] + n) * (logs[n + 1] - logs[n])
                value += logs[m + 1] + m * (logs[m + 1] - logs[m])
                if heat.temperature:
                    # The highest sum with a Gumbel variable is a draw by the exponentials.
                    value += heat.prior * logs[n + 1]
                    luck = -math.log(-math.log(uniform(heat.key, firm * classes + other)))
                    if value + heat.temperature * luck > luckiest:
                        luckiest, drawn = value + heat.temperature * luck, other
                if other == old:
                    present = value
                elif value > best:
                    best, new = value, other
            rival[firm], lead[firm] = new, present - best
            if heat.temperature:
                new = drawn
            elif only_look or not lead[firm] < -_LEAST_GAIN:
                new = old
            if new == old:
                break
            gain += best - present
            rival[firm], lead[firm] = old, 0.0
        state[firm] = new
        size[new] += 1
        spells[new] += entries[firm]
        alike[trait[firm], new] += 1
    return gain
