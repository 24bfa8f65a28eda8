"""The cross-products of columns that are too many for a dense matrix."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..jit import Floats, Integers, Threads, kernel
from ..lanes import load, look_ahead, new_block, store, zeros
from .rows import Blocks, Rows, by_firm, entry, moves, summing

# The narrowest blocks, up to this many columns in all, meet nearly every other column. So their
# products are summed densely.
_NARROW = 48


class Sums(NamedTuple):
    """Sparse weighted cross-products, with the outcome last: of the rows, and within workers.

    by_firm: (firms, columns + 1) as in `Products`.
    """

    gram: Any
    within: Any
    by_firm: Any
    totals: Floats


def narrow_blocks(blocks: Blocks) -> list[int]:
    """The outcome is always one of them."""
    widths = np.diff(blocks.first)
    order = np.lexsort((-np.arange(len(widths)), widths))
    return sorted(order[np.cumsum(widths[order]) <= _NARROW].tolist())


def sparse_sums(pieces: Sequence[Rows], blocks: Blocks, firms: int, threads: Threads) -> Sums:
    count, narrow = blocks.columns + 1, narrow_blocks(blocks)
    is_narrow = np.repeat(np.isin(range(len(blocks.number)), narrow), np.diff(blocks.first))
    place = np.where(is_narrow, np.cumsum(is_narrow) - 1, -1)
    gram, within = np.zeros((2, count, is_narrow.sum()))
    of_firms, totals = np.zeros((firms, gram.shape[1])), np.zeros(count)

    def add_narrow() -> None:
        for rows in pieces:
            _add_narrow(rows, blocks, place, gram, within, of_firms, totals)

    adding = threads.start(add_narrow)
    wide = [block for block in range(len(blocks.number)) if block not in narrow]
    own = Blocks(np.append(blocks.first[wide], count), blocks.grouping[wide], blocks.number[wide])

    def of_wide(first: int) -> list[Any]:
        found = [_of_wide(rows, own, firms) for rows in pieces[first : first + step]]
        return [sum(parts[1:], parts[0]) for parts in zip(*found, strict=True)]

    # Adding to a large sparse total is dear, so pieces are first added in small groups.
    step = min(math.isqrt(len(pieces)), 4)
    parts = threads.add(of_wide, range(0, len(pieces), step)) if wide else [0, 0, 0]
    adding.result()
    spread = sparse.eye_array(count, format="csr")[is_narrow]

    def whole(dense: Floats, rest: Any) -> Any:
        across = sparse.csr_array(dense * ~is_narrow[:, None]) @ spread
        return (sparse.csr_array(dense) @ spread + across.T + rest).tocsr()

    by_firms = sparse.csr_array(of_firms) @ spread + parts[2]
    return Sums(whole(gram, parts[0]), whole(within, parts[1]), by_firms, totals)


def _of_wide(rows: Rows, blocks: Blocks, firms: int) -> tuple[Any, Any, Any]:
    matrix, runs = blocks.matrix(rows), rows.runs(rows.firm)
    by_run = summing(runs, rows.weight) @ matrix
    length, start = np.add.reduceat(rows.weight, runs[:-1]), np.searchsorted(runs, rows.start)
    by_worker = summing(start, np.ones(len(length))) @ by_run
    means = sparse.diags_array(1 / rows.careers) @ by_worker
    gram = matrix.T.tocsr() @ (sparse.diags_array(rows.weight) @ matrix)
    owner = np.repeat(np.arange(len(start) - 1), np.diff(start))
    moving = np.flatnonzero(np.diff(start)[owner] > 1)
    gaps = by_run[moving] - sparse.diags_array(length[moving]) @ means[owner[moving]]
    of_firms = by_firm(rows.firm[runs[moving]], np.ones(len(moving)), firms).tocsr() @ gaps
    return gram, gram - by_worker.T.tocsr() @ means, of_firms


@kernel
def _add_narrow(
    rows: Rows,
    blocks: Blocks,
    place: Integers,
    gram: Floats,
    within: Floats,
    of_firms: Floats,
    totals: Floats,
) -> None:
    """Products of all columns with the narrow ones. `place` numbers those, and is else -1."""
    start, firm, weight = rows.start, rows.firm, rows.weight
    count, width = len(blocks.number), gram.shape[1]
    mean, own = np.empty(width), np.zeros(width)
    for worker in range(len(start) - 1):
        begin, end, career, is_mover = start[worker], start[worker + 1], 0.0, moves(rows, worker)
        mean[:] = 0.0
        for row in range(begin, end):
            career += weight[row]
            for block in range(count):
                column, value = entry(rows, blocks, row, block)
                if place[column] >= 0:
                    mean[place[column]] += weight[row] * value
        for k in range(width):
            mean[k] /= career
        for row in range(begin, end):
            own[:] = 0.0
            for block in range(count):
                column, value = entry(rows, blocks, row, block)
                if place[column] >= 0:
                    own[place[column]] = value
            for block in range(count):
                column, value = entry(rows, blocks, row, block)
                value *= weight[row]
                totals[column] += value
                for k in range(width):
                    gram[column, k] += value * own[k]
                    within[column, k] += value * (own[k] - mean[k])
            if is_mover:
                for k in range(width):
                    of_firms[firm[row], k] += weight[row] * (own[k] - mean[k])


def times(matrix: Any, block: Floats) -> Floats:
    """A sparse matrix in rows times a block, as a new block."""
    product = new_block(matrix.shape[0])
    _multiply(matrix.indptr.astype(np.int64), matrix.indices, matrix.data, block, product)
    return product


@kernel
def _multiply(
    start: Integers, column: Integers, value: Floats, block: Floats, product: Floats
) -> None:
    for row in range(len(product)):
        total = zeros()
        for k in range(np.uint64(start[row]), np.uint64(start[row + 1])):
            look_ahead(block, column, k)
            total += load(block, column[k]) * value[k]
        store(product, row, total)
