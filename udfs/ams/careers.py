"""Who worked where and what came next, arranged for the sampler's passes.

A *place* is a firm's number, or one of three more that follow the firms: out of work, the same
place again, and nothing, because the data end. An *origin* is a match's number, or one of two more
that follow the matches: out of work, and the time before the data begin.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..jit import Integers
from .colouring import colour_firms

# How far past the last firm, or the last class, each further place lies.
OUT, SAME, NOTHING = range(3)
# How far past the last match, or the last pair of a class and a match type, each origin lies.
IDLE, ENTRY = range(2)
# The columns of a match's record. EXIT is where its first spell led. Its later spells, if the
# worker came back, led to `later_exits[LATER:END]`.
MATCH, WORKER, FIRM, ROWS, STAYS, EXIT, LATER, END = range(8)
# A run of owners: its first, and the one after its last.
Piece = tuple[int, int]


class Side(NamedTuple):
    """The data by owner: by worker, or by firm.

    start, records: owner i has the matches `records[start[i]:start[i + 1]]`.
    event_start, events: likewise, the transitions that depend on the owner's type but leave none
        of its matches. A worker's are (IDLE or ENTRY, place, times), and a firm's are its hires,
        as (worker, origin, 1).
    """

    start: Integers
    records: Integers
    event_start: Integers
    events: Integers
    later_exits: Integers


@dataclass(frozen=True)
class Careers:
    """Firms are numbered afresh here, colour by colour.

    match: (rows,) each row's match. Matches are numbered in the order of `by_worker.records`.
    firm_number: (firms,) the new number of each firm.
    colour_start: (colours + 1,) the first firm of each colour.
    lagged: for lags 1 to 3, (2, pairs) rows of one worker that lie so many periods apart.
    """

    match: Integers
    by_worker: Side
    by_firm: Side
    firm_number: Integers
    colour_start: Integers
    lagged: list[Integers]

    @property
    def records(self) -> Integers:
        return self.by_worker.records

    @property
    def sizes(self) -> tuple[int, int, int]:
        """The numbers of workers, firms and matches."""
        return len(self.by_worker.start) - 1, len(self.firm_number), len(self.records)


def follow(worker: Integers, firm: Integers, period: Integers) -> Careers:
    """Rows come by worker and then period. All three count from zero, and skip no number."""
    workers, firms, periods = (int(values.max()) + 1 for values in (worker, firm, period))
    clock = worker.astype(np.int64) * (periods + 3) + period
    follows = np.append(False, np.diff(clock) == 1)
    moved = follows & (firm != np.roll(firm, 1))
    colour = colour_firms(np.roll(firm, 1)[moved], firm[moved], firms)
    firm_number = np.argsort(np.argsort(colour, kind="stable"))
    firm = firm_number[firm]
    pairs, match = np.unique(worker.astype(np.int64) * firms + firm, return_inverse=True)
    matches = len(pairs)

    first = np.flatnonzero(moved | ~follows)
    last, direct = np.append(first[1:], len(firm)) - 1, moved[first]
    no_firm = firms + np.where(period[last] == periods - 1, NOTHING, OUT)
    exits = np.where(np.roll(direct, -1), np.roll(firm[first], -1), no_firm)
    exits = exits[np.argsort(match[first], kind="stable")]
    rows, spells = np.bincount(match), np.bincount(match[first])
    exit_start = _starts(spells)
    later = exit_start - np.arange(matches + 1)
    endings = exits[exit_start[:-1]], later[:-1], later[1:]
    records = _table(np.arange(matches), *np.divmod(pairs, firms), rows, rows - spells, *endings)
    later_exits = np.delete(exits, exit_start[:-1]).astype(np.int32)

    no_match = np.where(period[first] == 0, ENTRY, IDLE)
    origin = np.where(direct, match[first - 1], matches + no_match)
    hires = _table(worker[first], origin, 1)
    finder, found = worker[first][~direct], _table(no_match, firm[first], 1)[~direct]
    late = np.flatnonzero(np.bincount(worker[period == 0], minlength=workers) == 0)
    # A period out of work that is not the last of the data is followed by a job or by another.
    idle = periods - 1 - np.bincount(worker[period < periods - 1], minlength=workers)
    idle -= np.bincount(finder[found[:, 0] == IDLE], minlength=workers)
    waiting = np.flatnonzero(idle)
    own_events = [
        found,
        _table(np.full(len(late), ENTRY), firms + OUT, 1),
        _table(IDLE, firms + SAME, idle[waiting]),
    ]
    owners = np.concatenate([finder, late, waiting])
    return Careers(
        match,
        _side(records, WORKER, np.vstack(own_events), owners, later_exits),
        _side(records, FIRM, hires, firm[first], later_exits),
        firm_number,
        _starts(np.bincount(colour)),
        [_lagged(clock, lag) for lag in (1, 2, 3)],
    )


def _table(*columns: Integers | int) -> Integers:
    return np.column_stack(np.broadcast_arrays(*columns)).astype(np.int32)


def _starts(counts: Integers) -> Integers:
    return np.append(0, np.cumsum(counts))


def _side(
    records: Integers, column: int, events: Integers, owner: Integers, later: Integers
) -> Side:
    counts = np.bincount(records[:, column])
    return Side(
        _starts(counts),
        records[np.argsort(records[:, column], kind="stable")],
        _starts(np.bincount(owner, minlength=len(counts))),
        events[np.argsort(owner, kind="stable")],
        later,
    )


def _lagged(clock: Integers, lag: int) -> Integers:
    earlier = np.searchsorted(clock, clock - lag)
    found = np.flatnonzero(clock[earlier] == clock - lag)
    return np.array([earlier[found], found], np.int32)
