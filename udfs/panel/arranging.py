"""Numbers the rows of a batch from hashes of their ids, and orders each worker's rows."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..jit import Integers, helper, kernel
from .rows import Rows

Hashes = NDArray[np.uint64]


class Lookup(NamedTuple):
    """A hash table with open addressing. An empty slot has the number -1."""

    keys: Hashes
    numbers: Integers

    @classmethod
    def of(cls, hashes: Hashes) -> "Lookup | None":
        """It numbers the hashes as they come. None if two are equal, so a lookup is never wrong."""
        size = 4 << len(hashes).bit_length() >> 1
        table = cls(np.zeros(size, np.uint64), np.full(size, -1, np.int32))
        found = _probe(*table, hashes.copy(), True)
        return table if np.array_equal(found, np.arange(len(hashes))) else None

    def __call__(self, hashes: Hashes) -> Integers:
        """The number of each, or -1."""
        return _probe(self.keys, self.numbers, hashes.copy(), False)


@kernel
def _probe(keys: Hashes, numbers: Integers, hashes: Hashes, adds: bool) -> Integers:
    found, mask = np.empty(len(hashes), np.int32), len(keys) - 1
    for i in range(len(hashes)):
        slot = np.int64(hashes[i] >> np.uint64(16)) & mask
        while numbers[slot] >= 0 and keys[slot] != hashes[i]:
            slot = (slot + 1) & mask
        if adds and numbers[slot] < 0:
            keys[slot], numbers[slot] = hashes[i], i
        found[i] = numbers[slot]
    return found


@kernel
def sort_careers(rows: Rows) -> None:
    """Order each worker's rows by firm, then by the levels from the last, the values and weight.

    Shell's sort takes one comparison a row where they are in order, and few in a long career.
    """
    start, firm, weight, level, value = rows
    for worker in range(len(start) - 1):
        begin, end, gap = start[worker], start[worker + 1], 1
        while 9 * gap < end - begin:
            gap = 3 * gap + 1
        while gap:
            for row in range(begin + gap, end):
                b = row
                while b - gap >= begin and _comes_after(rows, b - gap, b):
                    a = b - gap
                    firm[a], firm[b] = firm[b], firm[a]
                    weight[a], weight[b] = weight[b], weight[a]
                    for k in range(len(level)):
                        level[k, a], level[k, b] = level[k, b], level[k, a]
                    for k in range(len(value)):
                        value[k, a], value[k, b] = value[k, b], value[k, a]
                    b = a
            gap //= 3


@helper
def _comes_after(rows: Rows, a: int, b: int) -> bool:
    if rows.firm[a] != rows.firm[b]:
        return rows.firm[a] > rows.firm[b]
    for k in range(len(rows.level) - 1, -1, -1):
        if rows.level[k, a] != rows.level[k, b]:
            return rows.level[k, a] > rows.level[k, b]
    for k in range(len(rows.value)):
        if rows.value[k, a] != rows.value[k, b]:
            return rows.value[k, a] > rows.value[k, b]
    return rows.weight[a] > rows.weight[b]
