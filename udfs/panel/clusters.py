"""Clustered standard errors of the coefficients of controls, from a second pass over the rows."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ..jit import Floats, Integers, Threads, kernel
from .controls import Regression
from .products import symmetric
from .rows import Blocks, Career, Rows, add_square, combine, entry, moves, sum_career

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


def standard_errors(fitted: Regression, meat: Floats, factor: float) -> Floats:
    variance = np.sum(fitted.estimator @ meat * fitted.estimator, axis=1)
    return np.sqrt(factor * np.maximum(variance, 0)) + 0 * fitted.coefficients


def score_products(
    batches: Iterable[Rows], blocks: Blocks, fitted: Regression, cluster: str, threads: Threads
) -> Floats:
    """The middle of the sandwich, for the summed columns.

    A cluster's scores are the sums of weight × residual × each column net of both effects.
    """
    firms, columns = len(fitted.of_firms), blocks.columns
    firm_effect, of_firms = fitted.of_firms @ fitted.residual, fitted.of_firms
    kind = _CLUSTERS.index(cluster)
    whole = np.zeros((firms * (kind == _FIRM), columns))

    def products(rows: Rows) -> tuple[Floats, list[Any]]:
        error = _errors(rows, combine(rows, blocks, fitted.residual), firm_effect)
        meat, half = np.zeros((2, columns, columns))
        if kind != _FIRM:
            movers = _add_careers(rows, blocks, error, kind == _WORKER, Career.empty(columns), half)
        if kind == _WORKER:
            return symmetric(half), [[part.copy() for part in movers]]
        room = max(_BUFFER // columns, np.diff(rows.start).max())
        scores = whole if kind == _FIRM else np.zeros((room, columns))
        worker, slot = 0, np.full(firms, -1)
        while worker < len(rows.start) - 1:
            worker, used = _add_scores(worker, rows, blocks, of_firms, kind, slot, error, scores)
            meat += scores[:used].T @ scores[:used]
            scores[:used] = 0
        return meat + symmetric(half), []

    meat, of_movers = threads.add(products, batches, width=kind == _FIRM)
    if of_movers:
        return meat + _of_firm_effects(of_movers, of_firms, threads)
    return whole.T @ whole if kind == _FIRM else meat


def _of_firm_effects(of_movers: list[Any], of_firms: Floats, threads: Threads) -> Floats:
    """What the columns' firm effects E add, if movers' scores are A − F E for a sparse [A, F].

    That is E'(F'F E − 2 F'A), made symmetric: a dense product for each firm, and not each mover.
    """
    values, places, lengths = (_joined(of_movers, k) for k in range(3))
    (firms, columns), start = of_firms[:, :-1].shape, np.append(0, np.cumsum(lengths))
    first, mover, runs = _transposed(start, places, values, columns, firms)
    step = max(_BUFFER // columns // 2, 1)

    def sums(low: int) -> Floats:
        own = first[low : low + step + 1]
        return _firm_sums(low, own, mover, runs, start, places, values, of_firms)

    # The library's own threads make the dense products, so the pool waits meanwhile.
    added, lows = np.zeros((columns, columns)), range(0, firms, step)
    for done in range(0, len(lows), 2 * threads.count):
        found = np.vstack(threads.map(sums, lows[done : done + 2 * threads.count]))
        added += of_firms[lows[done] :][: len(found), :-1].T @ found
    return (added + added.T) / 2


def _joined(parts: list[list[Any]], k: int) -> Any:
    """Each part's array k, which is freed."""
    arrays = [part[k] for part in parts]
    for part in parts:
        part[k] = None
    return np.concatenate(arrays)


@kernel
def _transposed(
    start: Integers, places: Integers, values: Floats, columns: int, firms: int
) -> tuple[Integers, Integers, Floats]:
    """F by firm: where each firm's entries start, and their movers and values."""
    first = np.zeros(firms + 2, np.int64)
    for place in places:
        first[max(place - columns, 0) + 2] += place >= columns
    for firm in range(firms):
        first[firm + 2] += first[firm + 1]
    mover, runs = np.empty(first[-1], np.int32), np.empty(first[-1])
    for owner in range(len(start) - 1):
        for k in range(start[owner], start[owner + 1]):
            if places[k] >= columns:
                following = places[k] - columns + 1
                mover[first[following]], runs[first[following]] = owner, values[k]
                first[following] += 1
    return first[:-1], mover, runs


@kernel
def _firm_sums(
    low: int,
    first: Integers,
    mover: Integers,
    runs: Floats,
    start: Integers,
    places: Integers,
    values: Floats,
    of_firms: Floats,
) -> Floats:
    """The rows from `low` of F'F E − 2 F'A, from those firms' entries of F and the movers' rows.

    The result is made symmetric, so twice the lower triangle of F'F serves, with half the reads.
    """
    columns = of_firms.shape[1] - 1
    sums = np.zeros((len(first) - 1, columns))
    link, others = np.zeros(len(of_firms)), np.empty(len(of_firms), np.int64)
    seen = np.full(len(of_firms), -1, np.int32)
    for firm in range(len(sums)):
        total, found = sums[firm], 0
        for run in range(first[firm], first[firm + 1]):
            for k in range(start[mover[run]], start[mover[run] + 1]):
                product, other = runs[run] * values[k], places[k] - columns
                if other < 0:
                    total[places[k]] -= 2 * product
                elif other <= low + firm:
                    if seen[other] != firm:
                        seen[other], link[other], others[found] = firm, 0.0, other
                        found += 1
                    link[other] += product * (1 + (other < low + firm))
        for other in others[:found]:
            strength, effects = link[other], of_firms[other]
            for column in range(columns):
                total[column] += strength * effects[column]
    return sums


@kernel
def _errors(rows: Rows, net: Floats, firm_effect: Floats) -> Floats:
    """Turn the outcome net of the controls into weight × residual."""
    start, firm, weight = rows.start, rows.firm, rows.weight
    for worker in range(len(start) - 1):
        career, level = 0.0, 0.0
        for row in range(start[worker], start[worker + 1]):
            net[row] -= firm_effect[firm[row]]
            career += weight[row]
            level += weight[row] * net[row]
        for row in range(start[worker], start[worker + 1]):
            net[row] = weight[row] * (net[row] - level / career)
    return net


@kernel
def _add_careers(
    rows: Rows, blocks: Blocks, error: Floats, with_movers: bool, career: Career, half: Floats
) -> tuple[Floats, Integers, Integers]:
    """Add the products of each worker's few sums of error × column to `half`.

    Those are all of a stayer's scores. Movers' sums are also returned, with their errors by firm
    in further columns: the values, their columns, and how many each mover has.
    """
    start, firm = rows.start, rows.firm
    columns, count = len(half), len(blocks.number)
    values = np.empty(len(firm) * count * with_movers)
    places, lengths = np.empty(len(values), np.int32), np.empty(len(start), np.int32)
    movers, filled = 0, 0
    for worker in range(len(start) - 1):
        is_mover = moves(rows, worker)
        if is_mover and not with_movers:
            continue
        found = sum_career(rows, blocks, count - 1, error, worker, career)
        add_square(career, found, 1.0, half)
        if is_mover:
            begin, before = start[worker], filled
            for k in range(found):
                places[filled], values[filled] = career.column[k], career.total[k]
                filled += 1
            for row in range(begin, start[worker + 1]):
                if row == begin or firm[row] != firm[row - 1]:
                    places[filled], values[filled] = columns + firm[row], 0.0
                    filled += 1
                values[filled - 1] += error[row]
            lengths[movers] = filled - before
            movers += 1
    return values[:filled], places[:filled], lengths[:movers]


@kernel
def _add_scores(
    first: int,
    rows: Rows,
    blocks: Blocks,
    of_firms: Floats,
    kind: int,
    slot: Integers,
    error: Floats,
    scores: Floats,
) -> tuple[int, int]:
    """Add to the row of `scores` of each firm, or of each mover's match.

    Returns the next worker, and the rows of `scores` that are complete. `slot` is -1 for every
    firm, before and after.
    """
    start, firm, weight = rows.start, rows.firm, rows.weight
    columns, count, used = scores.shape[1], len(blocks.number), 0
    mean = np.empty(columns)
    for worker in range(first, len(start) - 1):
        begin, end = start[worker], start[worker + 1]
        is_mover = moves(rows, worker)
        if kind == _MATCH and not is_mover:
            continue
        if kind == _MATCH and used + end - begin > len(scores):
            return worker, used
        # A worker's errors add up to zero, so the means matter only to clusters within a career.
        if is_mover:
            mean[:], career = 0.0, 0.0
            for row in range(begin, end):
                career += weight[row]
            for row in range(begin, end):
                for column in range(columns):
                    mean[column] -= weight[row] / career * of_firms[firm[row], column]
                for block in range(count - 1):
                    column, value = entry(rows, blocks, row, block)
                    mean[column] += weight[row] / career * value
        run = 0.0
        for row in range(begin, end):
            target = np.int64(firm[row])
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
            if is_mover and (row + 1 == end or firm[row + 1] != firm[row]):
                effects = of_firms[firm[row]]
                for column in range(columns):
                    score[column] -= run * (effects[column] + mean[column])
                run = 0.0
        for row in range(begin, end):
            slot[firm[row]] = -1
    return len(start) - 1, used
