"""Leave-out errors where a match spans several units, one in each block of periods.

With a match's residuals e, and M its part of the residual maker, b = M⁻¹ e is the error in
predicting the whole match from all others. So (y − ȳ) b' is unbiased for the covariance of the
match's errors, whatever that is (Kline, Saggio and Sølvsten, 2020).

M is never made. Fit errors of variance 1 / weight, less their worker's mean, and call the
covariances of the match's fitted values and residuals F and R. Then b = z + w'z / (the weight of
the worker's other matches), for z = e + F R⁻¹ e. Gaussian draws estimate F and R independently,
and with p draws and rank k, (p − k − 1) / p times their F R⁻¹ is unbiased at any p.

A stayer's match is the whole career. It says nothing of its own level, and has b = z.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..akm.covariances import Design, Errors, matrix
from ..akm.effects import Effects
from ..draws import normal_table, normals, stream_key
from ..jit import Floats, Integers, NumericalError, helper, kernel
from ..lanes import LANES, load, look_ahead, new_block, store, total, zeros
from ..panel.design import Units

_STREAM = 23
_WORKERS_PER_TASK = 2**14
# As for the leverages of akm: the loose tolerance serves while no odds are above these.
_LOOSE, _TIGHT, _LOOSE_ODDS, _MAX_ODDS = 1e-3, 1e-9, 1e3, 1e10


class _Fits(NamedTuple):
    """Fits to noise, or with no keys, effects whose products add up to their exact covariance.

    effects: (firms × blocks, LANES) with each firm's blocks together.
    """

    effects: Floats
    blocks: int
    keys: Integers
    table: Floats


def match_errors(
    design: Design,
    match: Integers,
    effects: Effects,
    draws: int | None,
    seed: int,
    report: Callable[[int, int], None] = lambda done, total: None,
) -> Errors:
    """`match` (units,) numbers the matches in order. With no `draws`, the errors are exact."""
    movers, predicted = design.movers, np.empty(len(match))
    count = len(movers.start) - 1
    tasks = list(pairwise([*range(0, count, _WORKERS_PER_TASK), count]))
    for tolerance in (_LOOSE, _TIGHT):
        fits = _noise_fits(design, draws, seed, tolerance, report) if draws else _exact(design)
        predict = partial(_predict, movers.arrays, match, fits, effects.residual, predicted)
        odds = max(design.threads.map(predict, tasks))
        if not draws or odds <= _LOOSE_ODDS:
            break
    if not odds < _MAX_ODDS:
        raise NumericalError(
            "A match's leverage is within 1e-10 of 1, so it cannot be left out. Some weights are "
            "far larger than others: check them."
        )

    # A stayer's level drops out of the firm effects, and without it the draws vary less.
    stays = match[movers.start[:-1]] == match[movers.start[1:] - 1]
    centred = movers.outcome - movers.spread(
        np.where(stays, movers.mean(movers.outcome), effects.mean)
    )
    # Only the product of the two sides matters, and draws vary least when they are of one size.
    left, right = (np.bincount(match, movers.weight * side**2) for side in (centred, predicted))
    known = (left > 0) & (right > 0)
    scale = np.divide(right, left, out=np.ones(len(left)), where=known)[match] ** 0.25
    return Errors(centred * scale * known[match], predicted / scale, match)


def _noise_fits(
    design: Design, draws: int, seed: int, tolerance: float, report: Callable[[int, int], None]
) -> _Fits:
    blocks, table = -(-draws // LANES), normal_table()
    keys = np.array([stream_key(seed, _STREAM, number) for number in range(blocks)])
    effects = new_block(design.firms * blocks)

    def solve(number: int) -> None:
        block = new_block(design.firms)
        _add_noise(design.movers.arrays, keys[number], table, block)
        effects[number::blocks] = design.solver.solve(block, tolerance)

    for done in range(0, blocks, design.threads.count):
        report(LANES * done, draws)
        design.threads.map(solve, range(done, min(done + design.threads.count, blocks)))
    return _Fits(effects, blocks, keys, table)


def _exact(design: Design) -> _Fits:
    """The inverse of the Laplacian's Cholesky factor, with the first firm held at zero."""
    from scipy.linalg import cholesky, solve_triangular

    movers, firms = design.movers, design.firms
    count = len(movers.start) - 1
    owner = movers.spread(np.arange(count))
    weights, shares = (
        matrix(owner, movers.firm, v, count, firms) for v in (movers.weight, movers.share)
    )
    laplacian = -(weights.T @ shares).toarray()
    np.fill_diagonal(laplacian, 0)
    np.fill_diagonal(laplacian, -laplacian.sum(axis=1))
    factor = cholesky(laplacian[1:, 1:])
    blocks = -(-firms // LANES)
    effects = new_block(firms * blocks)
    effects.reshape(firms, -1)[1:, 1:firms] = solve_triangular(factor, np.eye(firms - 1))
    return _Fits(effects, blocks, np.empty(0, np.uint64), normal_table())


@kernel
def _add_noise(units: Units, key: np.uint64, table: Floats, block: Floats) -> None:
    start, firm, weight, share = units
    for worker in range(len(start) - 1):
        career = zeros()
        for unit in range(start[worker], start[worker + 1]):
            look_ahead(block, firm, unit)
            weighted = normals(key, unit, table) * np.sqrt(weight[unit])
            store(block, firm[unit], load(block, firm[unit]) + weighted)
            career += weighted
        for unit in range(start[worker], start[worker + 1]):
            store(block, firm[unit], load(block, firm[unit]) - career * share[unit])


@helper
def _demean(begin: int, end: int, blocks: int, share: Floats, values: Floats) -> None:
    for block in range(blocks):
        mean = zeros()
        for unit in range(end - begin):
            mean += load(values, unit * blocks + block) * share[begin + unit]
        for unit in range(end - begin):
            store(values, unit * blocks + block, load(values, unit * blocks + block) - mean)


@helper
def _products(first: int, size: int, blocks: int, values: Floats, out: Floats) -> None:
    for a in range(size):
        for b in range(a + 1):
            sums = zeros()
            for block in range(blocks):
                sums += load(values, (first + a) * blocks + block) * load(
                    values, (first + b) * blocks + block
                )
            out[a, b] = out[b, a] = total(sums)


@helper
def _solve(size: int, square: Floats, values: Floats) -> None:
    """Gaussian elimination of a positive definite matrix, in place."""
    for a in range(size):
        for b in range(a + 1, size):
            times = square[b, a] / square[a, a]
            values[b] -= times * values[a]
            for c in range(a + 1, size):
                square[b, c] -= times * square[a, c]
    for a in range(size - 1, -1, -1):
        for b in range(a + 1, size):
            values[a] -= square[a, b] * values[b]
        values[a] /= square[a, a]


@kernel
def _predict(
    units: Units, match: Integers, fits: _Fits, residual: Floats, out: Floats, task: tuple[int, int]
) -> float:
    """Write b for a range of workers. Returns the largest ratio of F to R on the diagonal."""
    (start, firm, weight, share), (effects, blocks, keys, table) = units, fits
    exact, longest, odds = len(keys) == 0, 0, 0.0
    for worker in range(task[0], task[1]):
        longest = max(longest, start[worker + 1] - start[worker])
    fitted, left = np.empty((longest * blocks, LANES)), np.empty((longest * blocks, LANES))
    of_fitted, of_left, solved = (
        np.empty((longest, longest)),
        np.empty((longest, longest)),
        np.empty(longest),
    )
    for worker in range(task[0], task[1]):
        begin, end = start[worker], start[worker + 1]
        career = weight[begin] / share[begin]
        for unit in range(begin, end):
            scale = 1 / np.sqrt(weight[unit])
            for block in range(blocks):
                row, value = (
                    (unit - begin) * blocks + block,
                    load(effects, firm[unit] * blocks + block),
                )
                store(fitted, row, value)
                if not exact:
                    store(left, row, normals(keys[block], unit, table) * scale - value)
        _demean(begin, end, blocks, share, fitted)
        if not exact:
            _demean(begin, end, blocks, share, left)

        last = begin
        while last < end:
            first, others = last, career
            while last < end and match[last] == match[first]:
                others -= weight[last]
                last += 1
            size, stays = last - first, last - first == end - begin
            _products(first - begin, size, blocks, fitted, of_fitted)
            shrink = 1.0
            if not exact:
                _products(first - begin, size, blocks, left, of_left)
                shrink = 1 - (size + 1 - stays) / (LANES * blocks)
            for a in range(size):
                solved[a] = residual[first + a]
                if exact:
                    for b in range(size):
                        of_left[a, b] = (a == b) / weight[first + a] - 1 / career - of_fitted[a, b]
                odds = max(odds, of_fitted[a, a] / abs(of_left[a, a]))
            if stays:
                # Filling the one empty direction changes no solution.
                filling = of_left[0, 0]
                for a in range(size):
                    for b in range(size):
                        of_left[a, b] += filling
            _solve(size, of_left, solved)
            level = 0.0
            for a in range(size):
                out[first + a] = residual[first + a]
                for b in range(size):
                    out[first + a] += shrink * of_fitted[a, b] * solved[b]
                level += weight[first + a] * out[first + a]
            if not stays:
                for a in range(size):
                    out[first + a] += level / others
    return odds
