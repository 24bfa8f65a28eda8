"""The cross-products of a few thousand columns, and what both sets of effects leave of them.

Rows arrive in batches and leave only sums behind, so memory does not grow with them.
"""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..jit import Floats, Threads, kernel
from ..lanes import LANES, new_block
from ..linalg.laplacian import TOLERANCE, LaplacianSolver
from .rows import Blocks, Career, Rows, add_square, entry, moves, sum_career

# Cross-products have the square of the solver's error, so many solves need not be as tight as few.
_LOOSE, _FEW = 1e-6, 2e6


class Products(NamedTuple):
    """Weighted sums over the rows. The outcome is the last column.

    gram, between: (columns, columns) the products of rows, and of their workers' means, each on
        one side of the diagonal.
    sums: (columns + 1,) of each column, and of the weights.
    by_firm: (firms, columns) the sums of the columns less their workers' means.
    """

    gram: Floats
    between: Floats
    sums: Floats
    by_firm: Floats


def sum_products(batches: Iterable[Rows], blocks: Blocks, firms: int, threads: Threads) -> Products:
    count = blocks.columns + 1
    by_firm = np.zeros((firms, count))

    def with_firm_sums() -> Iterator[Rows]:
        """Those are too large to be made apart, so this thread adds them while the pool works."""
        for rows in batches:
            yield rows
            _add_by_firm(rows, blocks, Career.empty(count), by_firm)

    def products(rows: Rows) -> tuple[Floats, Floats, Floats]:
        (gram, between), sums = np.zeros((2, count, count)), np.zeros(count + 1)
        _add_rows(rows, blocks, Career.empty(count), gram, between, sums)
        return gram, between, sums

    gram, between, sums = threads.add(products, with_firm_sums())
    return Products(gram, between, sums, by_firm)


def symmetric(half: Floats) -> Floats:
    """From a matrix that has each product on one side of the diagonal, or a part on each."""
    return half + half.T - np.diag(half.diagonal())


def net_of_effects(products: Products, solver: LaplacianSolver, threads: Threads) -> Floats:
    """The cross-products net of both effects. `by_firm` then holds each column's firm effects.

    With z for the solution of L z = b and r for its residual, b'L⁺c is z'c + r'(c's solution), up
    to the square of the solver's error. Collinearity is judged by those digits.
    """
    by_firm = products.by_firm
    firms, columns = by_firm.shape
    is_small = by_firm.size <= _FEW
    explained = np.zeros((columns, columns))
    # Single precision keeps enough of a residual and of a loose solution, but not their range.
    scale = np.sqrt(products.gram.diagonal()) + np.finfo(float).tiny
    step = columns if is_small else min(2 * LANES * threads.count, columns)
    parts = [slice(first, min(first + step, columns)) for first in range(0, columns, step)]
    effects, scaled = np.empty((firms, step)), np.empty((2, firms, step), np.float32)

    def fit_firms(part: slice, first: int) -> None:
        own = slice(first, min(first + LANES, part.stop))
        width, at = own.stop - first, slice(first - part.start, own.stop - part.start)
        block, residual = new_block(firms), new_block(firms)
        block[:, :width] = by_firm[:, own]
        effects[:, at] = solver.solve(block, TOLERANCE if is_small else _LOOSE, residual)[:, :width]
        for target, values in zip(scaled, (block, residual), strict=True):
            target[:, at] = values[:, :width] / scale[own]

    def packed(part: slice) -> list[Any]:
        """Once its sums are used, a part's room holds its solutions and their residuals."""
        return np.hsplit(by_firm[:, part].view(np.float32), 2)

    for done, part in enumerate(parts):
        width = part.stop - part.start
        threads.map(partial(fit_firms, part), range(part.start, part.stop, LANES))
        explained[part, part.start :] = effects[:, :width].T @ by_firm[:, part.start :]
        for target, values in zip(packed(part), scaled, strict=True):
            target[:] = values[:, :width]
        for known in parts[: done + 1]:
            added = packed(known)[1].T @ scaled[0, :, :width]
            explained[known, part] += added * np.outer(scale[known], scale[part])
    for part in parts:
        by_firm[:, part] = effects if is_small else packed(part)[0] * scale[part]
    return symmetric(products.gram - products.between - np.triu(explained))


@kernel
def _add_rows(
    rows: Rows, blocks: Blocks, career: Career, gram: Floats, between: Floats, sums: Floats
) -> None:
    weight, count = rows.weight, len(blocks.number)
    columns, values = np.empty(count, np.uint64), np.empty(count)
    for row in range(len(weight)):
        for block in range(count):
            column, value = entry(rows, blocks, row, block)
            columns[block], values[block] = column, value
            value *= weight[row]
            for earlier in range(block + 1):
                gram[columns[earlier], column] += value * values[earlier]
    for worker in range(len(rows.start) - 1):
        size, found = 0.0, sum_career(rows, blocks, count, weight, worker, career)
        for row in range(rows.start[worker], rows.start[worker + 1]):
            size += weight[row]
        add_square(career, found, 1 / size, between)
        sums[-1] += size
        for k in range(found):
            sums[career.column[k]] += career.total[k]


@kernel
def _add_by_firm(rows: Rows, blocks: Blocks, career: Career, by_firm: Floats) -> None:
    firm, weight, count = rows.firm, rows.weight, len(blocks.number)
    for worker in range(len(rows.start) - 1):
        if not moves(rows, worker):
            continue
        begin, end, size, run = rows.start[worker], rows.start[worker + 1], 0.0, 0.0
        found = sum_career(rows, blocks, count, weight, worker, career)
        for row in range(begin, end):
            size += weight[row]
        for row in range(begin, end):
            own = np.uint64(firm[row])
            for block in range(count):
                column, value = entry(rows, blocks, row, block)
                by_firm[own, column] += weight[row] * value
            run += weight[row]
            if row + 1 == end or firm[row + 1] != firm[row]:
                for k in range(found):
                    by_firm[own, career.column[k]] -= run / size * career.total[k]
                run = 0.0
