"""The cross-products of a few thousand columns, and what both sets of effects leave of them.

Rows arrive in batches and leave only sums behind, so memory does not grow with them.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..jit import Floats, Threads, kernel
from ..lanes import LANES, new_block
from ..linalg.laplacian import TOLERANCE, LaplacianSolver
from .rows import Blocks, Rows, entry

# Cross-products have the square of the solver's error, so many solves need not be as tight as few.
_LOOSE, _FEW = 1e-6, 2e6


class Products(NamedTuple):
    """Weighted sums over the rows. The outcome is the last column.

    gram, between: (columns, columns) the upper triangles of the products of rows, and of their
        workers' means.
    sums: (columns + 1,) of each column, and of the weights.
    by_firm: (firms, columns) the sums of the columns less their workers' means.
    """

    gram: Floats
    between: Floats
    sums: Floats
    by_firm: Floats

    @classmethod
    def empty(cls, columns: int, firms: int) -> "Products":
        gram, between = np.zeros((2, columns, columns))
        return cls(gram, between, np.zeros(columns + 1), np.zeros((firms, columns)))


def sum_products(batches: Iterable[Rows], blocks: Blocks, firms: int, threads: Threads) -> Products:
    products = Products.empty(blocks.columns + 1, firms)

    def add(rows: Rows) -> tuple[()]:
        _add_rows(rows, blocks, products)
        return ()

    threads.add(add, batches, width=1)
    return products


def symmetric(upper: Floats) -> Floats:
    return np.triu(upper) + np.triu(upper, 1).T


def net_of_effects(products: Products, solver: LaplacianSolver, threads: Threads) -> Floats:
    """The cross-products net of both effects. `by_firm` then holds each column's firm effects.

    With z for the solution of L z = b and r for its residual, b'L⁺c is z'c + r'(c's solution), up
    to the square of the solver's error. Collinearity is judged by those digits.
    """
    by_firm = products.by_firm
    firms, columns = by_firm.shape
    tolerance = TOLERANCE if by_firm.size <= _FEW else _LOOSE
    explained = np.zeros((columns, columns))
    left = np.empty((firms, columns), np.float32)

    def fit_firms(first: int) -> Floats:
        width = min(LANES, columns - first)
        block, residual = new_block(firms), new_block(firms)
        block[:, :width] = by_firm[:, first : first + width]
        solver.solve(block, tolerance, residual)
        left[:, first : first + width] = residual[:, :width] / scale[first : first + width]
        return block[:, :width]

    # Single precision keeps enough of a residual, but not its range.
    scale = np.sqrt(products.gram.diagonal()) + np.finfo(float).tiny
    step = LANES * threads.count * 4
    for done in range(0, columns, step):
        firsts = range(done, min(done + step, columns), LANES)
        effects = np.hstack(threads.map(fit_firms, firsts))
        part = slice(done, done + effects.shape[1])
        # Later columns' sums are still there, and earlier columns' residuals are kept.
        explained[part, done:] = effects.T @ by_firm[:, done:]
        by_firm[:, part] = effects
        scaled = (effects / scale[part]).astype(np.float32)
        known = slice(0, part.stop)
        explained[known, part] += (left[:, known].T @ scaled) * np.outer(scale[known], scale[part])
    return symmetric(products.gram - products.between - explained)


@kernel
def _add_rows(rows: Rows, blocks: Blocks, products: Products) -> None:
    gram, between, sums, by_firm = products
    start, firm, weight = rows.start, rows.firm, rows.weight
    count = len(blocks.number)
    columns, values = np.empty(count, np.int64), np.empty(count)
    own, seen = np.zeros(len(gram)), np.full(len(gram), -1)
    present = np.empty(len(gram), np.int64)
    for worker in range(len(start) - 1):
        begin, end, career, found, moves = start[worker], start[worker + 1], 0.0, 0, False
        for row in range(begin, end):
            career += weight[row]
            moves |= firm[row] != firm[begin]
        for row in range(begin, end):
            for block in range(count):
                column, value = entry(rows, blocks, row, block)
                columns[block], values[block] = column, value
                value *= weight[row]
                if seen[column] != worker:
                    seen[column], own[column], present[found] = worker, 0.0, column
                    found += 1
                own[column] += value
                for earlier in range(block + 1):
                    gram[columns[earlier], column] += value * values[earlier]
                if moves:
                    by_firm[firm[row], column] += value
        sums[-1] += career
        for k in range(found):
            column = present[k]
            sums[column] += own[column]
            mean = own[column] / career
            for m in range(k + 1):
                between[min(column, present[m]), max(column, present[m])] += mean * own[present[m]]
            if moves:
                for row in range(begin, end):
                    by_firm[firm[row], column] -= weight[row] * mean
