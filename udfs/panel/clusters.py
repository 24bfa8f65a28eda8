"""Clustered standard errors of the coefficients of controls, from a second pass over the rows."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..jit import Floats, Integers, Threads, kernel
from .controls import Regression, Rows, whole_workers

_CLUSTERS = ("worker", "match", "firm")
_WORKER, _MATCH, _FIRM = range(3)
# Scores are multiplied out whenever there are about this many numbers.
_BUFFER = 2**18


class _Scoring(NamedTuple):
    """`coefficients` turn the columns into the residual. `slot` is -1 for every firm at rest."""

    of_firms: Floats
    coefficients: Floats
    kind: int
    slot: Integers


def clustered_errors(
    batches: Iterable[Rows], regression: Regression, cluster: str, threads: Threads
) -> Floats:
    """The sandwich, with the small-sample factor of fixest. NaN where there is no error to give.

    That factor is G / (G − 1) × (N − 1) / (N − K) for G clusters and N rows. K counts the terms,
    and the effects that are not nested in the clusters.
    """
    firms, columns = regression.of_firms.shape
    kind, terms, kept = _CLUSTERS.index(cluster), columns - 1, regression.kept
    residual = np.append(-np.nan_to_num(regression.coefficients), 1)
    meat = np.zeros((terms, terms))
    scoring = _Scoring(regression.of_firms, residual, kind, np.full(firms, -1))
    scores = np.zeros((firms if kind == _FIRM else 0, terms))
    rows = workers = clusters = 0
    for batch in whole_workers(batches):
        edges = np.flatnonzero(batch.worker[1:] != batch.worker[:-1]) + 1
        start = np.concatenate([[0], edges, [len(batch.worker)]])[: len(batch.worker) + 1]
        rows, workers = rows + len(batch.worker), workers + len(start) - 1
        # By match, a worker has room for a score in each of their rows.
        each = len(batch.worker) // max(1, len(start) - 1) + 1 if kind == _MATCH else 1
        step = max(1, _BUFFER // (terms * each))
        for first in range(0, len(start) - 1, step):
            part = start[first : first + step + 1]
            if kind != _FIRM:
                scores = np.zeros((len(part) if kind == _WORKER else part[-1] - part[0], terms))
            used = _add_scores(part, batch, scoring, scores)
            meat += scores[:used].T @ scores[:used]
            clusters += used
            threads.pause()
    if kind == _FIRM:
        meat, clusters = scores.T @ scores, firms

    errors = np.full(terms, np.nan)
    if clusters > 1 and rows > len(kept) + workers + firms - 1:
        counted = len(kept) + (firms, workers + firms - 1, workers)[kind]
        factor = clusters / (clusters - 1) * (rows - 1) / (rows - counted)
        variance = np.sum(
            regression.inverse @ meat[np.ix_(kept, kept)] * regression.inverse, axis=1
        )
        errors[kept] = np.sqrt(factor * np.maximum(variance, 0))
    return errors


@kernel
def _add_scores(start: Integers, rows: Rows, scoring: _Scoring, scores: Floats) -> int:
    """Add weight × residual × each term net of both effects to the row of each cluster.

    Returns the number of rows that are complete.
    """
    (_, firm, weight, terms, values), (of_firms, coefficients, kind, slot) = rows, scoring
    columns, numeric = of_firms.shape[1], values.shape[1]
    offset, used = columns - numeric, 0
    mean, net = np.empty(columns), np.empty(columns)
    for worker in range(len(start) - 1):
        begin, end, career = start[worker], start[worker + 1], 0.0
        for column in range(columns):
            mean[column] = 0.0
        for row in range(begin, end):
            career += weight[row]
        # The first turn finds the worker's mean, and the second uses it.
        for turn in range(2):
            for row in range(begin, end):
                # Measured from the first row, what is constant gives exact zeros.
                for column in range(columns):
                    net[column] = of_firms[firm[begin], column] - of_firms[firm[row], column]
                for a in range(numeric):
                    net[offset + a] += values[row, a] - values[begin, a]
                for f in range(terms.shape[1]):
                    if terms[row, f] >= 0:
                        net[terms[row, f]] += 1.0
                if turn == 0:
                    share = weight[row] / career
                    for column in range(columns):
                        mean[column] += share * net[column]
                    continue
                residual = 0.0
                for column in range(columns):
                    net[column] -= mean[column]
                    residual += net[column] * coefficients[column]
                target = used if kind == _WORKER else np.int64(firm[row])
                if kind == _MATCH:
                    if slot[target] < 0:
                        slot[target] = used
                        used += 1
                    target = slot[target]
                for column in range(columns - 1):
                    scores[target, column] += weight[row] * residual * net[column]
        if kind == _WORKER:
            used += 1
        elif kind == _MATCH:
            for row in range(begin, end):
                slot[firm[row]] = -1
    return used
