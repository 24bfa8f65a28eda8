"""Coefficients of controls, estimated jointly with both sets of effects (Frisch-Waugh-Lovell).

The columns are the indicator terms, then the numeric controls, then the outcome. Rows arrive in
batches and leave only their within-worker cross-products behind, so memory does not grow with
the rows, and an indicator costs nothing in the rows where it is zero.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..jit import Floats, Integers, Threads, kernel
from ..lanes import LANES, new_block
from ..linalg.laplacian import LaplacianSolver
from .effects import TOLERANCE

# A term is redundant when the effects and the earlier terms leave less than this part of its
# within-worker sum of squares. It is above what storing a column in single precision leaves.
_REDUNDANT = 1e-9
# Below this part of its raw sum of squares, what is left of a numeric control is rounding.
_ROUNDING = 1e-26


class Rows(NamedTuple):
    """A batch of rows. Those of one worker are adjacent, but may continue in the next batch.

    worker, firm, weight: (rows,).
    terms: (rows, factors) the indicator that is 1, or -1 for a factor's reference level.
    values: (rows, controls + 1) the numeric controls and the outcome.
    """

    worker: Integers
    firm: Integers
    weight: Floats
    terms: Integers
    values: Floats


def fit_controls(
    batches: Iterable[Rows],
    indicators: int,
    controls: int,
    firms: int,
    solver: LaplacianSolver,
    threads: Threads,
) -> tuple[Floats, float]:
    """The coefficients, NaN for a redundant term, and the mean of the outcome net of them."""
    columns = indicators + controls + 1
    scatter, by_firm = np.zeros((columns, columns)), np.zeros((firms, columns))
    raw, sums, size = np.zeros(columns), np.zeros(controls + 1), 0.0
    for rows in _whole_workers(batches):
        _add_rows(*rows, scatter, by_firm, raw)
        sums += np.einsum("i,ij->j", rows.weight, rows.values)
        size += rows.weight.sum()
        threads.pause()
    scatter = np.triu(scatter) + np.triu(scatter, 1).T

    # Indicators are demeaned by subtracting sums, which rounds relative to their raw counts.
    floor = np.maximum(_REDUNDANT * scatter.diagonal(), _ROUNDING * raw)
    floor[:indicators] = _REDUNDANT * raw[:indicators]

    def explained_by_firms(first: int) -> Floats:
        width = min(LANES, columns - first)
        block = new_block(firms)
        block[:, :width] = by_firm[:, first : first + width]
        return (by_firm.T @ solver.solve(block, TOLERANCE))[:, :width]

    scatter -= np.hstack(threads.map(explained_by_firms, range(0, columns, LANES)))
    coefficients = _regress(scatter, floor)
    means = np.append(raw[:indicators], sums) / size
    return coefficients, float(means[-1] - np.nan_to_num(coefficients) @ means[:-1])


def _regress(scatter: Floats, floor: Floats) -> Floats:
    """Regress the last column on the others, by a Cholesky factor that skips redundant ones."""
    terms = len(scatter) - 1
    factor = np.zeros_like(scatter)
    kept = []
    for term in range(terms):
        column = scatter[term:, term] - factor[term:, :term] @ factor[term, :term]
        if column[0] > floor[term]:
            factor[term:, term] = column / np.sqrt(column[0])
            kept.append(term)
    coefficients = np.full(terms, np.nan)
    coefficients[kept] = np.linalg.solve(factor[np.ix_(kept, kept)].T, factor[-1, kept])
    return coefficients


def _whole_workers(batches: Iterable[Rows]) -> Iterator[Rows]:
    """Hold back each batch's last worker until that worker's rows have all arrived."""
    held = None
    for rows in batches:
        if held is not None:
            rows = Rows._make(map(np.concatenate, zip(held, rows, strict=True)))
        else:
            # Arrow's arrays are read-only, and numba would compile again for that type.
            rows = Rows._make(map(np.array, rows))
        last = int(np.argmax(rows.worker == rows.worker[-1]))
        yield Rows._make(field[:last] for field in rows)
        held = Rows._make(field[last:] for field in rows)
    if held is not None:
        yield held


@kernel
def _add_rows(
    worker: Integers, firm: Integers, weight: Floats, terms: Integers, values: Floats,
    scatter: Floats, by_firm: Floats, raw: Floats,
) -> None:  # fmt: skip
    """Add demeaned columns' products (upper triangle) and sums by firm, and raw squares."""
    factors, numeric = terms.shape[1], values.shape[1]
    offset = len(scatter) - numeric
    mean, demeaned = np.empty(numeric), np.empty(numeric)
    term_weight, present = np.zeros(offset), np.empty(offset, np.int64)
    end = 0
    while end < len(worker):
        begin, career, count, moves = end, 0.0, 0, False
        mean[:] = 0.0
        while end < len(worker) and worker[end] == worker[begin]:
            career += weight[end]
            moves |= firm[end] != firm[begin]
            # Measured from the first row, a control that is constant gives exact zeros.
            for a in range(numeric):
                mean[a] += weight[end] * (values[end, a] - values[begin, a])
            for f in range(factors):
                term = terms[end, f]
                if term >= 0:
                    if term_weight[term] == 0:
                        present[count] = term
                        count += 1
                    term_weight[term] += weight[end]
            end += 1

        for row in range(begin, end):
            w = weight[row]
            for a in range(numeric):
                demeaned[a] = values[row, a] - values[begin, a] - mean[a] / career
                raw[offset + a] += w * values[row, a] * values[row, a]
                for b in range(a + 1):
                    scatter[offset + b, offset + a] += w * demeaned[a] * demeaned[b]
            for f in range(factors):
                term = terms[row, f]
                if term < 0:
                    continue
                raw[term] += w
                for a in range(numeric):
                    scatter[term, offset + a] += w * demeaned[a]
                for g in range(f, factors):
                    if terms[row, g] >= 0:
                        scatter[term, terms[row, g]] += w
                if moves:
                    by_firm[firm[row], term] += w
            if moves:
                for a in range(numeric):
                    by_firm[firm[row], offset + a] += w * demeaned[a]
                for k in range(count):
                    by_firm[firm[row], present[k]] -= w * term_weight[present[k]] / career

        for k in range(count):
            share = term_weight[present[k]] / career
            for m in range(k + 1):
                low, high = min(present[k], present[m]), max(present[k], present[m])
                scatter[low, high] -= share * term_weight[present[m]]
        for k in range(count):
            term_weight[present[k]] = 0.0
