"""Draws censored outcomes by Gibbs sampling, from a model of worker, firm and match effects.

    outcome = controls + worker + firm + match + error

All four are normal, and a worker's mean is linear in the mean effect of their firms. Each job says
something about the worker, so that line differs between those with one, two and more firms. A
firm's effect is drawn with those of workers and matches integrated out, since a large firm could
not move while its stayers' effects stood still. Variances are set to their estimates after each
sweep.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..draws import normal_table, random_bits, stream_key, uniform
from ..jit import Floats, Integers, Threads, helper, kernel
from .rows import Blocks, Rows, entry

SWEEPS = 150
# A block with more levels has random effects. Narrower ones get their estimates.
_WIDE = 100
_FEW_MOVERS = 30


class _Matches(NamedTuple):
    """start: (matches + 1,) their rows. of_worker: (workers + 1,) a worker's matches.

    by_firm, firm_start: the matches in the order of their firms.
    share: one over the worker's matches. kind: (workers,) 0, 1 or 2 for one, two or more.
    """

    start: Integers
    of_worker: Integers
    worker: Integers
    firm: Integers
    share: Floats
    kind: Integers
    by_firm: Integers
    firm_start: Integers


class _State(NamedTuple):
    """error: (rows,) the residuals. surroundings: (workers,) the mean effect of their firms."""

    error: Floats
    worker: Floats
    firm: Floats
    match: Floats
    surroundings: Floats


class _Prior(NamedTuple):
    """By kind, the line of a worker's mean and the variance about it. Then the other variances."""

    level: Floats
    slope: Floats
    worker: Floats
    firm: float
    match: float
    error: float


def draw_censored(
    pieces: Sequence[Rows],
    blocks: Blocks,
    seed: int,
    threads: Threads,
    report: Callable[[int], None],
) -> tuple[Integers, Floats]:
    """The censored rows and their draws. The last value of a row is its limit, or NaN."""
    careers = np.concatenate([np.diff(rows.start) for rows in pieces])
    fields = (np.concatenate(field, axis=-1) for field in list(zip(*pieces, strict=True))[1:])
    rows = Rows(np.append(0, np.cumsum(careers)), *fields)
    lines = np.flatnonzero(~np.isnan(rows.value[-1]))
    limit, outcome = rows.value[-1, lines], rows.value[-2].copy()
    if not len(lines):
        return lines, limit
    outcome[lines] = drawn = limit.copy()

    start = rows.runs(rows.firm)
    of_worker, firm = np.searchsorted(start, rows.start), rows.firm[start[:-1]]
    worker = np.repeat(np.arange(len(careers)), np.diff(of_worker))
    matches = _Matches(
        start,
        of_worker,
        worker,
        firm,
        1 / np.diff(of_worker)[worker],
        np.minimum(np.diff(of_worker) - 1, 2),
        np.argsort(firm, kind="stable"),
        np.append(0, np.cumsum(np.bincount(firm))),
    )
    state = _State(
        outcome, *(np.zeros(n) for n in (len(careers), firm.max() + 1, len(firm), len(careers)))
    )
    # Only movers tell firms and matches from workers. Stayers' draws would repeat the last values.
    movers = np.flatnonzero(np.diff(of_worker) > 1)
    movers = movers if len(movers) >= _FEW_MOVERS else np.arange(len(careers))
    moving = np.flatnonzero(np.isin(worker, movers))

    kinds = [np.flatnonzero(matches.kind == kind) for kind in range(3)]
    kinds = [own if len(own) >= _FEW_MOVERS else np.arange(len(careers)) for own in kinds]

    total, table = float(outcome.var()), normal_table()
    prior = _Prior(
        np.zeros(3), np.zeros(3), np.full(3, 0.7 * total), 0.15 * total, 0.05 * total, 0.15 * total
    )
    coefficients, squares = np.zeros(blocks.columns), np.zeros(blocks.columns)
    _add_squares(rows, blocks, squares)
    spans = [blocks.span(block) for block in range(len(blocks.number) - 1)]
    for sweep in range(-3, SWEEPS):
        threads.pause()
        report(max(sweep, 0))
        keys = [stream_key(seed, 3, sweep + 3, part) for part in range(len(spans) + 2)]
        for block, span in enumerate(spans):
            # The spread of the block's fitted values, as the weight of that many rows.
            size, wide = squares[span].sum() / len(outcome), span.stop - span.start > _WIDE
            spread = np.mean(coefficients[span] ** 2) * size if wide and sweep > 0 else total
            ridge = size * prior.error / max(spread, 1e-6 * total) + np.finfo(float).tiny
            noise = np.sqrt(prior.error) * wide
            _fit_block(
                rows,
                blocks,
                block,
                squares + ridge,
                ridge,
                noise,
                keys[block],
                table,
                coefficients,
                state.error,
            )
        # The first sweeps fit the controls alone, which so get what lies between workers.
        if sweep >= 0:
            _draw_effects(matches, state, prior, keys[-2], table)
            _draw_outcomes(lines, limit, drawn, state.error, np.sqrt(prior.error), keys[-1])
            prior = _estimate(matches, state, kinds, moving, 1e-6 * total)
    return lines, drawn


def _estimate(
    matches: _Matches, state: _State, kinds: Sequence[Integers], moving: Integers, least: float
) -> _Prior:
    lines = []
    for own in kinds:
        effect, around = state.worker[own], state.surroundings[own]
        slope = np.mean((around - around.mean()) * effect) / (around.var() + least)
        rest = effect - slope * around
        lines.append((rest.mean(), slope, max(rest.var(), least)))
    level, slope, worker = np.array(lines).T.copy()
    parts = state.firm[matches.firm[moving]], state.match[moving], state.error
    return _Prior(level, slope, worker, *(max(float(np.mean(x * x)), least) for x in parts))


@helper
def _normal(key: np.uint64, index: int, table: Floats) -> float:
    return table[random_bits(key, index) % np.uint64(len(table))]


@kernel
def _add_squares(rows: Rows, blocks: Blocks, squares: Floats) -> None:
    for block in range(len(blocks.number) - 1):
        for row in range(len(rows.firm)):
            column, value = entry(rows, blocks, row, block)
            squares[column] += value * value


@kernel
def _fit_block(
    rows: Rows,
    blocks: Blocks,
    block: int,
    precision: Floats,
    ridge: float,
    noise: float,
    key: np.uint64,
    table: Floats,
    coefficients: Floats,
    error: Floats,
) -> None:
    """A level's noise is that of its first row, so it does not depend on how levels are coded."""
    step, seen = np.zeros(len(coefficients)), np.zeros(len(coefficients), np.bool_)
    for row in range(len(error)):
        column, value = entry(rows, blocks, row, block)
        step[column] += value * error[row]
        if not seen[column]:
            seen[column] = True
            step[column] += noise * np.sqrt(precision[column]) * _normal(key, row, table)
    for level in range(blocks.first[block], blocks.first[block + 1]):
        step[level] = (step[level] - ridge * coefficients[level]) / precision[level]
        coefficients[level] += step[level]
    for row in range(len(error)):
        column, value = entry(rows, blocks, row, block)
        error[row] -= value * step[column]


@kernel
def _draw_effects(
    matches: _Matches, state: _State, prior: _Prior, key: np.uint64, table: Floats
) -> None:
    start, of_worker, worker, firm, share, kind, by_firm, firm_start = matches
    count, workers = len(worker), len(state.worker)
    # By match: its mean less the firm's effect, that mean's precision, and its effects so far.
    gap, weight, before = np.zeros(count), np.empty(count), np.empty(count)
    pulled, precision = np.zeros(workers), np.zeros(workers)
    for match in range(count):
        i, rows = worker[match], start[match + 1] - start[match]
        for row in range(start[match], start[match + 1]):
            gap[match] += state.error[row] / rows
        gap[match] += state.worker[i] + state.match[match]
        before[match] = state.worker[i] + state.match[match] + state.firm[firm[match]]
        weight[match] = 1 / (prior.match + prior.error / rows)
        pulled[i] += weight[match] * gap[match]
        precision[i] += weight[match]

    for j in range(len(state.firm)):
        slope, curvature = -state.firm[j] / prior.firm, 1 / prior.firm
        for k in range(firm_start[j], firm_start[j + 1]):
            match = by_firm[k]
            i, w = worker[match], weight[match]
            tilt = prior.slope[kind[i]] * share[match]
            mean = prior.level[kind[i]] + prior.slope[kind[i]] * state.surroundings[i]
            rest, loading = pulled[i] - precision[i] * mean, w + tilt * precision[i]
            shared = loading / (1 / prior.worker[kind[i]] + precision[i])
            slope += w * (gap[match] - mean) + (tilt - shared) * rest
            curvature += w + tilt * (w + loading) - shared * loading
        step = (slope + np.sqrt(curvature) * _normal(key, j, table)) / curvature
        state.firm[j] += step
        for k in range(firm_start[j], firm_start[j + 1]):
            match = by_firm[k]
            gap[match] -= step
            pulled[worker[match]] -= weight[match] * step
            state.surroundings[worker[match]] += share[match] * step

    for i in range(workers):
        mean = prior.level[kind[i]] + prior.slope[kind[i]] * state.surroundings[i]
        variance = 1 / (1 / prior.worker[kind[i]] + precision[i])
        draw = np.sqrt(variance) * _normal(key, count + i, table)
        state.worker[i] = variance * (pulled[i] + mean / prior.worker[kind[i]]) + draw
        for match in range(of_worker[i], of_worker[i + 1]):
            part = prior.match * weight[match]
            draw = np.sqrt(prior.match * (1 - part)) * _normal(key, 2 * count + match, table)
            state.match[match] = part * (gap[match] - state.worker[i]) + draw
            change = state.worker[i] + state.match[match] + state.firm[firm[match]] - before[match]
            for row in range(start[match], start[match + 1]):
                state.error[row] -= change


@kernel
def _draw_outcomes(
    lines: Integers, limit: Floats, drawn: Floats, error: Floats, sd: float, key: np.uint64
) -> None:
    """Normal draws above a bound, by rejection from a normal or an exponential (Robert, 1995)."""
    used = 0
    for k in range(len(lines)):
        fitted = drawn[k] - error[lines[k]]
        bound = (limit[k] - fitted) / sd
        rate = (bound + np.sqrt(bound * bound + 4)) / 2
        while True:
            one, other = -np.log(1 - uniform(key, used)), uniform(key, used + 1)
            used += 2
            if bound < -0.5:
                value = np.sqrt(2 * one) * np.cos(2 * np.pi * other)
                if value > bound:
                    break
            else:
                value = bound + one / rate
                if other < np.exp(-((value - rate) ** 2) / 2):
                    break
        error[lines[k]] = sd * value
        drawn[k] = fitted + sd * value
