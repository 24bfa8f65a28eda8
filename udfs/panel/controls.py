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
from ..linalg.laplacian import TOLERANCE, LaplacianSolver
from ..linalg.regression import factor_independent, inverse_of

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


class Regression(NamedTuple):
    """The fitted controls.

    coefficients: (terms,) NaN for a redundant term.
    mean: of the outcome net of the controls.
    kept, inverse: the other terms, and the inverse of their cross-products net of both effects.
    of_firms: (firms, terms + 1) the firm effects in each term, and in the outcome.
    """

    coefficients: Floats
    mean: float
    kept: list[int]
    inverse: Floats
    of_firms: Floats


def regress_on_controls(
    batches: Iterable[Rows],
    indicators: int,
    controls: int,
    firms: int,
    solver: LaplacianSolver,
    threads: Threads,
) -> Regression:
    columns = indicators + controls + 1
    scatter, by_firm = np.zeros((columns, columns)), np.zeros((firms, columns))
    raw, sums, size = np.zeros(columns), np.zeros(controls + 1), 0.0
    for rows in whole_workers(batches):
        _add_rows(rows, scatter, by_firm, raw)
        sums += np.einsum("i,ij->j", rows.weight, rows.values)
        size += rows.weight.sum()
        threads.pause()
    scatter = np.triu(scatter) + np.triu(scatter, 1).T

    # Indicators are demeaned by subtracting sums, which rounds relative to their raw counts.
    floor = np.maximum(_REDUNDANT * scatter.diagonal(), _ROUNDING * raw)
    floor[:indicators] = _REDUNDANT * raw[:indicators]

    def fit_firms(first: int) -> tuple[Floats, Floats]:
        width = min(LANES, columns - first)
        block = new_block(firms)
        block[:, :width] = by_firm[:, first : first + width]
        solver.solve(block, TOLERANCE)
        return block[:, :width], (by_firm[:, first:].T @ block)[:, :width]

    # Only the lower triangle is used, so each column's firm effects can overwrite its sums.
    firsts = range(0, columns, LANES)
    for done in range(0, len(firsts), threads.count):
        part = firsts[done : done + threads.count]
        for first, (effects, explained) in zip(part, threads.map(fit_firms, part), strict=True):
            scatter[first:, first : first + LANES] -= explained
            by_firm[:, first : first + LANES] = effects

    factor, kept = factor_independent(scatter, floor[:-1])
    coefficients = np.full(columns - 1, np.nan)
    coefficients[kept] = np.linalg.solve(factor[np.ix_(kept, kept)].T, factor[-1, kept])
    means = np.append(raw[:indicators], sums) / size
    mean = float(means[-1] - np.nan_to_num(coefficients) @ means[:-1])
    return Regression(coefficients, mean, kept, inverse_of(factor, kept), by_firm)


def whole_workers(batches: Iterable[Rows]) -> Iterator[Rows]:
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
def _add_rows(rows: Rows, scatter: Floats, by_firm: Floats, raw: Floats) -> None:
    """Add demeaned columns' products (upper triangle) and sums by firm, and raw squares."""
    worker, firm, weight, terms, values = rows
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
