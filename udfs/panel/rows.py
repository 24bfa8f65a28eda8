"""The rows of a specification, as kernels read them.

A block is one column for each level of a grouping. A row has one entry in each block: a number of
its own, or 1. So an indicator costs nothing in the rows where it is zero. The outcome is the last
block, of one column.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..jit import Floats, Integers, helper, kernel


class Rows(NamedTuple):
    """Whole workers' rows. Worker i has the rows `start[i]:start[i + 1]`.

    firm, weight: (rows,).
    level: (groupings, rows).
    value: (numbers, rows).
    """

    start: Integers
    firm: Integers
    weight: Floats
    level: Integers
    value: Floats

    def worker_means(self, values: Floats) -> Floats:
        """(workers, k) the weighted means of values (rows, k)."""
        return sums_of_runs(self.start, self.weight, values) / self.careers[:, None]

    def demeaned(self, values: Floats) -> Floats:
        return values - np.repeat(self.worker_means(values), np.diff(self.start), axis=0)

    @property
    def careers(self) -> Floats:
        return np.add.reduceat(self.weight, self.start[:-1])

    def runs(self, *keys: Any) -> Integers:
        """Where each run of a worker's rows with the same keys starts, and where the last ends."""
        opens = np.zeros(len(self.firm) + 1, np.bool_)
        opens[self.start] = True
        for key in keys:
            opens[1:-1] |= key[1:] != key[:-1]
        return np.flatnonzero(opens)


class Blocks(NamedTuple):
    """first: (blocks + 1,) each one's first column. grouping, number: (blocks,), or -1."""

    first: Integers
    grouping: Integers
    number: Integers

    @property
    def columns(self) -> int:
        """Without the outcome."""
        return int(self.first[-2])

    def span(self, block: int) -> slice:
        return slice(int(self.first[block]), int(self.first[block + 1]))

    def only(self, chosen: list[int]) -> "Blocks":
        """These blocks, and the outcome."""
        kept = [*chosen, len(self.number) - 1]
        first = np.append(0, np.cumsum(np.diff(self.first)[kept]))
        return Blocks(first, self.grouping[kept], self.number[kept])

    def matrix(self, rows: Rows) -> Any:
        """The sparse matrix of some rows, with the outcome."""
        from scipy import sparse

        count, blocks = len(rows.firm), len(self.number)
        column, value = np.empty((count, blocks), np.int32), np.ones((count, blocks))
        for block, (first, grouping, number) in enumerate(zip(*self, strict=False)):
            column[:, block] = first if grouping < 0 else rows.level[grouping] + first
            if number >= 0:
                value[:, block] = rows.value[number]
        pointer = np.arange(0, count * blocks + 1, blocks, dtype=np.int32)
        return sparse.csr_array((value.ravel(), column.ravel(), pointer), (count, self.first[-1]))


class Refit(NamedTuple):
    """What it takes to fit the controls to other outcomes: the rows, in the order of the units.

    fit: from outcomes' sums within workers, by column and by firm, to coefficients.
    """

    pieces: Sequence[Rows]
    blocks: Blocks
    residual: Floats
    fit: Callable[[Floats, Floats, float], Floats]


def summing(start: Integers, weight: Floats) -> Any:
    """The sparse matrix that takes weighted sums over runs of rows."""
    from scipy import sparse

    count = len(weight)
    parts = weight, np.arange(count, dtype=np.int32), start.astype(np.int32)
    return sparse.csr_array(parts, (len(start) - 1, count))


def sums_of_runs(start: Integers, weight: Floats, values: Floats) -> Floats:
    return summing(start, weight) @ values


def by_firm(firm: Integers, weight: Floats, firms: int) -> Any:
    """The sparse matrix that takes weighted sums by firm."""
    from scipy import sparse

    return sparse.csc_array(
        (weight, firm, np.arange(len(firm) + 1, dtype=np.int32)), (firms, len(firm))
    )


def whole_workers(batches: Iterable[tuple[Any, Any, Any, Any, Any]]) -> Iterator[Rows]:
    """From batches of (worker, firm, weight, level, value) in which a worker's rows are adjacent.

    Each batch's last worker is held back until all their rows have arrived.
    """
    held = None
    for batch in batches:
        parts = [batch] if held is None else [held, batch]
        worker = np.concatenate([part[0] for part in parts])
        start = np.append(0, np.flatnonzero(worker[1:] != worker[:-1]) + 1)
        cut = start[-1] - (len(worker) - len(batch[0]))
        if len(start) > 1:
            parts[-1] = tuple(field[..., :cut] for field in batch)
            held = tuple(field[..., cut:].copy() for field in batch)
            yield Rows(
                start, *(np.concatenate(f, axis=-1) for f in list(zip(*parts, strict=True))[1:])
            )
        else:
            held = tuple(np.concatenate(field, axis=-1) for field in zip(*parts, strict=True))
    if held is not None:
        yield Rows(np.array([0, len(held[0])]), *held[1:])


@helper
def entry(rows: Rows, blocks: Blocks, row: int, block: int) -> tuple[Any, float]:
    """A row's column and value in a block. Unsigned indices spare the test for negative ones."""
    at, own = np.uint64(row), np.uint64(block)
    grouping, number = blocks.grouping[own], blocks.number[own]
    level = rows.level[np.uint64(grouping), at] if grouping >= 0 else 0
    value = rows.value[np.uint64(number), at] if number >= 0 else 1.0
    return np.uint64(blocks.first[own] + level), value


@helper
def moves(rows: Rows, worker: int) -> bool:
    found, begin = False, np.uint64(rows.start[worker])
    for row in range(begin, np.uint64(rows.start[worker + 1])):
        found |= rows.firm[row] != rows.firm[begin]
    return found


class Career(NamedTuple):
    """One worker's sums of the few columns that they have. `place` finds a column in `column`."""

    column: NDArray[np.uint64]
    total: Floats
    place: NDArray[np.uint64]

    @classmethod
    def empty(cls, columns: int) -> "Career":
        return cls(np.zeros(columns, np.uint64), np.zeros(columns), np.zeros(columns, np.uint64))


@helper
def sum_career(
    rows: Rows, blocks: Blocks, count: int, factor: Floats, worker: int, career: Career
) -> np.uint64:
    """Of a factor times the first `count` blocks. Returns how many columns the worker has."""
    found = np.uint64(0)
    for row in range(np.uint64(rows.start[worker]), np.uint64(rows.start[worker + 1])):
        for block in range(count):
            column, value = entry(rows, blocks, row, block)
            k = career.place[column]
            if k >= found or career.column[k] != column:
                k, found = found, found + np.uint64(1)
                career.place[column], career.column[k], career.total[k] = k, column, 0.0
            career.total[k] += factor[row] * value
    return found


@helper
def add_square(career: Career, found: np.uint64, scale: float, half: Floats) -> None:
    """Add each product of two of the sums once, on either side of the diagonal."""
    for k in range(found):
        column, total = career.column[k], career.total[k] * scale
        for m in range(k + np.uint64(1)):
            half[column, career.column[m]] += total * career.total[m]


@kernel
def combine(rows: Rows, blocks: Blocks, coefficients: Floats) -> Floats:
    """(rows,) a combination of the columns and the outcome."""
    result = np.zeros(len(rows.firm))
    for block in range(len(blocks.number)):
        for row in range(len(result)):
            column, value = entry(rows, blocks, row, block)
            result[row] += value * coefficients[column]
    return result
