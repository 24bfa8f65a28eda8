"""Puts numbered rows in the order of worker and firm, and sums them by worker and by match."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..jit import Floats, Integers, Mask, Threads, kernel
from ..lanes import prefetch

# The sums of a worker's or a match's rows, as in `panel/records.careers`.
SUMS = ("weight", "squared_weights", "total", "squares")
_AHEAD = 16
_TASK_ROWS = 2**18


class Order(NamedTuple):
    """Rows by worker, firm and number. Worker i has those in `start[i]:start[i + 1]`.

    row, firm: (rows,) each one's number, and its firm's place among `firms`.
    workers, firms: the numbers of those who have a row.
    """

    start: Integers
    row: Integers
    firm: Integers
    workers: Integers
    firms: Integers

    @classmethod
    def of(cls, worker: Integers, firm: Integers, threads: Threads) -> "Order":
        """The numbers of workers and of firms have no gaps."""
        counts = np.zeros(worker.max() + 3, np.int32)
        pairs = _by_worker(worker, firm, counts)
        start = counts[:-1].astype(np.int64)
        row, firm = (np.empty(len(pairs), np.int32) for _ in range(2))
        threads.map(lambda task: _by_firm(start[task], pairs, row, firm), _tasks(start))
        workers, firms = (np.arange(n, dtype=np.int32) for n in (len(start) - 1, firm.max() + 1))
        return cls(start, row, firm, workers, firms)

    @property
    def home(self) -> Integers:
        """(workers,) each one's first firm."""
        return self.firm[self.start[:-1]]

    @property
    def moves(self) -> Mask:
        return self.home != self.firm[self.start[1:] - 1]

    def only(self, kept: Mask) -> "Order":
        """These rows, and the workers and firms that they have. It uses up this order."""
        ends, number = np.empty_like(self.start), np.zeros(len(self.firms), np.int32)
        _keep_rows(self.start, kept, self.row, self.firm, ends, number)
        left = np.flatnonzero(np.diff(ends))
        start, count = ends[np.append(0, left + 1)], ends[-1]
        firms = self.firms[number >= 0]
        return Order(start, self.row[:count], self.firm[:count], self.workers[left], firms)

    def tasks(self) -> list[slice]:
        return _tasks(self.start)


def _tasks(start: Integers) -> list[slice]:
    """Slices of `start` for whole workers, with the end of the last one."""
    firsts = np.unique(np.searchsorted(start, [*range(0, start[-1], _TASK_ROWS), start[-1]]))
    return [slice(first, following + 1) for first, following in pairwise(firsts.tolist())]


def sum_rows(
    order: Order,
    threads: Threads,
    net: Floats,
    weight: Floats | None = None,
    bit: NDArray[np.uint8] | None = None,
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The columns of `panel/records.careers` and of `panel/network.units`, but for the ids.

    The values are by the rows' numbers. `bit` numbers their periods, modulo 63.
    """
    count = len(order.workers)
    careers, repeats = np.zeros((len(SUMS), count)), np.zeros(count, np.uint8)

    def add(task: slice) -> tuple[Floats, Integers]:
        start = order.start[task]
        row, firm = (values[start[0] : start[-1]] for values in (order.row, order.firm))
        weights = np.ones(len(row)) if weight is None else weight.take(row)
        bits = np.zeros(len(row), np.uint8) if bit is None else bit.take(row)
        values = firm, weights, net.take(row), bits
        sums, units = _add_workers(task.start, start - start[0], *values, careers, repeats)
        return sums.T.copy(), units.T.copy()

    parts = threads.map(add, order.tasks()) or [(np.zeros((3, 0)), np.zeros((3, 0), np.int32))]
    sums, (worker, firm, rows) = (np.hstack(own) for own in zip(*parts, strict=True))
    by_worker = {"mover": order.moves.view(np.uint8), "rows": np.diff(order.start)}
    by_worker |= dict(zip(SUMS, careers, strict=True)) | {"may_repeat": repeats}
    units = dict(zip(("weight", "total", "squares"), sums, strict=True))
    return by_worker, {"mover": worker, "firm": firm, "rows": rows, **units}


@kernel
def _by_worker(worker: Integers, firm: Integers, counts: Integers) -> Integers:
    """A counting sort of the rows' firms and numbers. It leaves the workers' starts in `counts`."""
    last = len(worker) - 1
    for row in range(len(worker)):
        counts[worker[row] + 2] += 1
    for i in range(1, len(counts)):
        counts[i] += counts[i - 1]
    pairs = np.empty(counts[-1], np.int64)
    for row in range(len(worker)):
        prefetch(counts, worker[min(row + 2 * _AHEAD, last)] + 1)
        prefetch(pairs, counts[worker[min(row + _AHEAD, last)] + 1])
        pairs[counts[worker[row] + 1]] = np.int64(firm[row]) << 32 | row
        counts[worker[row] + 1] += 1
    return pairs


@kernel
def _by_firm(start: Integers, pairs: Integers, row: Integers, firm: Integers) -> None:
    """Shell's sort takes one comparison a row for a stayer, and few in a long career."""
    for worker in range(len(start) - 1):
        begin, end, gap = start[worker], start[worker + 1], 1
        while 9 * gap < end - begin:
            gap = 3 * gap + 1
        while gap:
            for i in range(begin + gap, end):
                moved, j = pairs[i], i
                while j - gap >= begin and pairs[j - gap] > moved:
                    pairs[j] = pairs[j - gap]
                    j -= gap
                pairs[j] = moved
            gap //= 3
    for i in range(start[0], start[-1]):
        firm[i], row[i] = pairs[i] >> 32, pairs[i] & 0xFFFFFFFF


@kernel
def _keep_rows(
    start: Integers, kept: Mask, row: Integers, firm: Integers, ends: Integers, number: Integers
) -> None:
    """Close the gaps in the rows and in the firms' numbers. A firm that is gone gets -1."""
    ends[0], filled = 0, np.uint64(0)
    for worker in range(len(start) - 1):
        for i in range(np.uint64(start[worker]), np.uint64(start[worker + 1])):
            row[filled], firm[filled] = row[i], firm[i]
            number[np.uint64(firm[i])] |= kept[i]
            filled += np.uint64(kept[i])
        ends[worker + 1] = filled
    count = 0
    for k in range(len(number)):
        number[k], count = count if number[k] else -1, count + number[k]
    for i in range(filled):
        firm[i] = number[np.uint64(firm[i])]


@kernel
def _add_workers(
    first: int,
    start: Integers,
    firm: Integers,
    weight: Floats,
    net: Floats,
    bit: NDArray[np.uint8],
    careers: Floats,
    repeats: NDArray[np.uint8],
) -> tuple[Floats, Integers]:
    """Returns the movers' matches: their three sums, and their worker, firm and rows."""
    sums, units, filled = np.empty((len(firm), 3)), np.empty((len(firm), 3), np.int32), 0
    for worker in range(first, first + len(start) - 1):
        begin, end = start[worker - first], start[worker - first + 1]
        seen, twice, since = np.int64(0), 0, begin
        size, squared, total, squares = 0.0, 0.0, 0.0, 0.0
        for row in range(begin, end):
            twice |= seen >> bit[row] & 1
            seen |= 1 << np.int64(bit[row])
            size += weight[row]
            squared += weight[row] * weight[row]
            total += weight[row] * net[row]
            squares += weight[row] * net[row] * net[row]
            if row + 1 == end or firm[row + 1] != firm[row]:
                for k, value in enumerate((size, squared, total, squares)):
                    careers[k, worker] += value
                sums[filled, 0], sums[filled, 1], sums[filled, 2] = size, total, squares
                units[filled, 0], units[filled, 1] = worker, firm[row]
                units[filled, 2], since = row + 1 - since, row + 1
                filled += firm[begin] != firm[end - 1]
                size, squared, total, squares = 0.0, 0.0, 0.0, 0.0
        repeats[worker] = twice
    return sums[:filled], units[:filled]
