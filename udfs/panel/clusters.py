"""Clustered standard errors of the coefficients of controls, from a second pass over the rows."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..jit import Floats, Integers, Threads, kernel
from .controls import Regression
from .products import symmetric
from .rows import Blocks, Rows, entry

_CLUSTERS = ("worker", "match", "firm")
_WORKER, _MATCH, _FIRM = range(3)
# Scores are multiplied out whenever there are about this many numbers.
_BUFFER = 2**19


class Sizes(NamedTuple):
    rows: int
    workers: int
    firms: int
    matches: int

    def factor(self, cluster: str, terms: int) -> float:
        """That of fixest, or NaN where there is no error to give.

        It is G / (G − 1) × (N − 1) / (N − K) for G clusters and N rows. K counts the terms, and the
        effects that are not nested in the clusters.
        """
        rows, workers, firms, matches = self
        kind = _CLUSTERS.index(cluster)
        clusters, counted = (workers, matches, firms)[kind], (firms, workers + firms - 1, workers)
        if clusters < 2 or rows <= terms + workers + firms - 1:
            return np.nan
        return clusters / (clusters - 1) * (rows - 1) / (rows - terms - counted[kind])


class _Fit(NamedTuple):
    """The fields of a `Regression`, and the firm effects in its residual."""

    residual: Floats
    of_firms: Floats
    firm_effect: Floats


def standard_errors(fitted: Regression, meat: Floats, factor: float) -> Floats:
    variance = np.sum(fitted.estimator @ meat * fitted.estimator, axis=1)
    return np.sqrt(factor * np.maximum(variance, 0)) + 0 * fitted.coefficients


def score_products(
    batches: Iterable[Rows], blocks: Blocks, fitted: Regression, cluster: str, threads: Threads
) -> Floats:
    """The middle of the sandwich, for the summed columns."""
    firms, columns = len(fitted.of_firms), blocks.columns
    fit = _Fit(fitted.residual, fitted.of_firms, fitted.of_firms @ fitted.residual)
    kind, whole = _CLUSTERS.index(cluster), np.zeros((firms * (cluster == "firm"), columns))

    def products(rows: Rows) -> tuple[Floats]:
        room = max(_BUFFER // columns, np.diff(rows.start).max())
        scores = whole if kind == _FIRM else np.zeros((room, columns))
        meat, upper = np.zeros((2, columns, columns))
        worker, slot, error = 0, np.full(firms, -1), np.empty(len(rows.firm))
        while worker < len(rows.start) - 1:
            worker, used = _add_scores(worker, rows, blocks, fit, kind, slot, error, scores, upper)
            meat += scores[:used].T @ scores[:used]
            scores[:used] = 0
        return (meat + symmetric(upper),)

    (meat,) = threads.add(products, batches, width=kind == _FIRM)
    return whole.T @ whole if kind == _FIRM else meat


@kernel
def _add_scores(
    first: int,
    rows: Rows,
    blocks: Blocks,
    fit: _Fit,
    kind: int,
    slot: Integers,
    error: Floats,
    scores: Floats,
    upper: Floats,
) -> tuple[int, int]:
    """Add weight × residual × each column net of both effects to the row of each cluster.

    A stayer's few scores have no firm effects in them, so their products go straight to `upper`.
    Returns the next worker, and the rows of `scores` that are complete. `slot` is -1 for every
    firm, before and after.
    """
    start, firm, weight = rows.start, rows.firm, rows.weight
    columns, count, used = len(upper), len(blocks.number), 0
    mean = np.empty(columns)
    seen, present = np.full(columns, -1), np.empty(columns, np.int64)
    for worker in range(first, len(start) - 1):
        begin, end = start[worker], start[worker + 1]
        if kind != _FIRM and used + end - begin > len(scores):
            return worker, used
        career, level, moves = 0.0, 0.0, False
        for row in range(begin, end):
            error[row] = -fit.firm_effect[firm[row]]
            for block in range(count):
                column, value = entry(rows, blocks, row, block)
                error[row] += value * fit.residual[column]
            career += weight[row]
            level += weight[row] * error[row]
            moves |= firm[row] != firm[begin]
        for row in range(begin, end):
            error[row] = weight[row] * (error[row] - level / career)

        if not moves and kind != _FIRM:
            found = 0
            for row in range(begin, end):
                for block in range(count - 1):
                    column, value = entry(rows, blocks, row, block)
                    if seen[column] != worker:
                        seen[column], mean[column], present[found] = worker, 0.0, column
                        found += 1
                    mean[column] += error[row] * value
            for k in range(found):
                for m in range(k + 1):
                    one, other = present[k], present[m]
                    upper[min(one, other), max(one, other)] += mean[one] * mean[other]
            continue

        # A worker's errors add up to zero, so the means matter only to clusters within a career.
        if moves and kind != _WORKER:
            mean[:] = 0.0
            for row in range(begin, end):
                for column in range(columns):
                    mean[column] -= weight[row] / career * fit.of_firms[firm[row], column]
                for block in range(count - 1):
                    column, value = entry(rows, blocks, row, block)
                    mean[column] += weight[row] / career * value
        run = 0.0
        for row in range(begin, end):
            target = used if kind == _WORKER else np.int64(firm[row])
            if kind == _MATCH:
                if slot[target] < 0:
                    slot[target] = used
                    used += 1
                target = slot[target]
            score = scores[target]
            for block in range(count - 1):
                column, value = entry(rows, blocks, row, block)
                score[column] += error[row] * value
            run += error[row]
            if moves and (row + 1 == end or firm[row + 1] != firm[row]):
                effects = fit.of_firms[firm[row]]
                for column in range(columns):
                    score[column] -= run * effects[column]
                if kind != _WORKER:
                    for column in range(columns):
                        score[column] -= run * mean[column]
                run = 0.0
        used += kind == _WORKER
        for row in range(begin, end):
            slot[firm[row]] = -1
    return len(start) - 1, used
