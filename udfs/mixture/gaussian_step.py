"""One EM step of a mixture of normals whose means are linear in its parameters, as one kernel.

`gaussian.py` describes the model and lays out the arrays. Nothing here allocates.
"""

import math
from collections import namedtuple

from ..jit import Floats, Integers, helper, kernel
from ..lanes import LANES, exp, lane, load, maximum, store, total, zeros

# Blocks of workers that pass through the E-step together, in the fastest cache.
CHUNK = 32
# No share falls below this, so that one that should rise again can do so in a few steps.
LEAST_SHARE = 1e-10
# Holds still the means that the data say nothing about, or only a sum of.
_RIDGE = 1e-11
# The weighted sums of each cell, state and pair of channels, over the innovations a and b.
WEIGHT, A, B, AA, BB, AB = range(6)

Blocks = namedtuple("Blocks", "values weights bounds scratch")
Terms = namedtuple("Terms", "parameter weight first origin")
Ties = namedtuple("Ties", "sd_index share_index simplex cuts floor free_link")
Rows = namedtuple("Rows", "offset log_base mean precision constant sums work matrix")


@helper
def _read(vector: Floats, terms: Terms, ties: Ties, rows: Rows) -> None:
    """Spread the parameters over cells and states. `work[0]` gets their logarithms."""
    logs, totals, simplex, cuts = rows.work[0], rows.work[1], ties.simplex, ties.cuts
    for i in range(cuts[0], cuts[1]):
        variance = max(vector[i] * vector[i], ties.floor)
        totals[i], logs[i] = 1 / variance, -0.5 * math.log(2 * math.pi * variance)
    for i in range(cuts[1], cuts[2]):
        totals[simplex[i]] = 0.0
    for i in range(cuts[1], cuts[2]):
        logs[i] = max(vector[i] * vector[i], LEAST_SHARE)
        totals[simplex[i]] += logs[i]
    for i in range(cuts[1], cuts[2]):
        logs[i] = math.log(logs[i] / totals[simplex[i]])
    index = terms.parameter
    for row in range(len(rows.constant)):
        level = rows.log_base[row]
        for factor in range(ties.share_index.shape[1]):
            level += logs[ties.share_index[row, factor]]
        for channel in range(rows.mean.shape[1]):
            value = rows.offset[row, channel]
            for term in range(index.shape[2]):
                value += terms.weight[row, channel, term] * vector[index[row, channel, term]]
            rows.mean[row, channel] = value
            if ties.sd_index[row, channel] >= 0:
                rows.precision[row, channel] = totals[ties.sd_index[row, channel]]
                level += logs[ties.sd_index[row, channel]]
        rows.constant[row] = level


@helper
def _expect(blocks: Blocks, rows: Rows, first_link: float) -> float:
    """Fill `sums`, and return the log likelihood."""
    values, weights, bounds, scratch = blocks
    mean, precision, sums = rows.mean, rows.precision, rows.sums
    cells, channels = len(bounds) - 1, mean.shape[1]
    states = len(rows.constant) // cells
    # The likelihood is exp(peaks) times `product`, whose logarithm is taken only now and then.
    peaks, product, multiplied, logs = zeros(), zeros() + 1.0, 0, 0.0
    for cell in range(cells):
        for start in range(bounds[cell], bounds[cell + 1], CHUNK):
            count = min(CHUNK, bounds[cell + 1] - start)
            for state in range(states):
                row = cell * states + state
                for t in range(0, channels, 2):
                    link, mean_a = first_link * (t == 0), mean[row, t]
                    mean_b = mean[row, t + 1]
                    half_a, half_b = 0.5 * precision[row, t], 0.5 * precision[row, t + 1]
                    for block in range(count):
                        at, slot = (start + block) * channels + t, block * states + state
                        a = load(values, at) - mean_a
                        b = load(values, at + 1) - mean_b - link * a
                        level = load(scratch, slot) if t else zeros() + rows.constant[row]
                        store(scratch, slot, level - a * a * half_a - b * b * half_b)
            for block in range(count):
                first = block * states
                peak, density = load(scratch, first), zeros()
                for slot in range(first + 1, first + states):
                    peak = maximum(peak, load(scratch, slot))
                for slot in range(first, first + states):
                    part = exp(load(scratch, slot) - peak)
                    store(scratch, slot, part)
                    density += part
                weight = load(weights, start + block)
                store(scratch, CHUNK * states + block, weight / density)
                peaks += weight * peak
                product = product * (weight * density + (1.0 - weight))
            multiplied += count
            if multiplied > CHUNK:
                for i in range(LANES):
                    logs += math.log(lane(product, i))
                product, multiplied = zeros() + 1.0, 0
            for state in range(states):
                row = cell * states + state
                for t in range(0, channels, 2):
                    link, mean_a = first_link * (t == 0), mean[row, t]
                    mean_b = mean[row, t + 1]
                    mass = of_a = of_b = of_aa = of_bb = of_ab = zeros()
                    for block in range(count):
                        at = (start + block) * channels + t
                        chance = load(scratch, block * states + state)
                        chance = chance * load(scratch, CHUNK * states + block)
                        a = load(values, at) - mean_a
                        b = load(values, at + 1) - mean_b - link * a
                        chance_a, chance_b = chance * a, chance * b
                        mass, of_a, of_b = mass + chance, of_a + chance_a, of_b + chance_b
                        of_aa, of_bb = of_aa + chance_a * a, of_bb + chance_b * b
                        of_ab += chance_a * b
                    kept = 1.0 * (start > bounds[cell])
                    for i, value in enumerate((mass, of_a, of_b, of_aa, of_bb, of_ab)):
                        sums[row, t // 2, i] = total(value) + (sums[row, t // 2, i] if kept else 0)
    for i in range(LANES):
        logs += math.log(lane(product, i))
    return total(peaks) + logs


@helper
def _solve(matrix: Floats, first: Integers, origin: Integers, right: Floats) -> None:
    """Cholesky's method in place. Entry (i, j) is `matrix[origin[i] + j]`, from j = first[i]."""
    for i in range(len(first)):
        own = origin[i]
        ridge = _RIDGE * (1 + matrix[own + i])
        for j in range(first[i], i + 1):
            value = matrix[own + j]
            for k in range(max(first[i], first[j]), j):
                value -= matrix[own + k] * matrix[origin[j] + k]
            if j < i:
                matrix[own + j] = value * matrix[origin[j] + j]
                right[i] -= matrix[own + j] * right[j]
            else:
                matrix[own + i] = 1 / math.sqrt(max(value, 0.0) + ridge)
        right[i] *= matrix[own + i]
    for i in range(len(first) - 1, -1, -1):
        right[i] *= matrix[origin[i] + i]
        for j in range(first[i], i):
            right[j] -= matrix[origin[i] + j] * right[i]


@helper
def _move_means(terms: Terms, link: float, rows: Rows, change: Floats) -> None:
    """Weighted least squares for the `change` in the means, about which `sums` are then taken."""
    index, weights, first, origin = terms
    count, precision, sums, matrix = index.shape[2], rows.precision, rows.sums, rows.matrix
    for i in range(len(matrix)):
        matrix[i] = 0.0
    for i in range(len(first)):
        change[i] = 0.0
    for row in range(len(sums)):
        for t in range(index.shape[1] if sums[row, 0, WEIGHT] else 0):
            weight = sums[row, t // 2, WEIGHT] * precision[row, t]
            pull = sums[row, t // 2, A + t % 2] * precision[row, t]
            # A linked innovation also moves with the mean of the channel before it.
            lowest = 0 if t == 1 and link else t
            for u in range(lowest, t + 1):
                for term in range(count):
                    i = index[row, u, term]
                    slope = weights[row, u, term] * (1.0 if u == t else -link)
                    change[i] += pull * slope
                    for v in range(lowest, t + 1 if slope else 0):
                        for other in range(count):
                            j = index[row, v, other]
                            if first[i] <= j <= i:
                                scale = weight * slope * (1.0 if v == t else -link)
                                matrix[origin[i] + j] += scale * weights[row, v, other]
    _solve(matrix, first, origin, change)
    for row in range(len(sums)):
        for pair in range(sums.shape[1]):
            a = b = 0.0
            for term in range(count):
                a += weights[row, 2 * pair, term] * change[index[row, 2 * pair, term]]
                b += weights[row, 2 * pair + 1, term] * change[index[row, 2 * pair + 1, term]]
            b -= link * a * (pair == 0)
            weight, of_a, of_b = sums[row, pair, WEIGHT], sums[row, pair, A], sums[row, pair, B]
            sums[row, pair, AA] += a * (weight * a - 2 * of_a)
            sums[row, pair, BB] += b * (weight * b - 2 * of_b)
            sums[row, pair, AB] += weight * a * b - a * of_b - b * of_a


@helper
def _move_link(precision: Floats, sums: Floats) -> float:
    """The change in the link, about which the second channel's squares are then taken."""
    above = below = 0.0
    for row in range(len(sums)):
        above += sums[row, 0, AB] * precision[row, 1]
        below += sums[row, 0, AA] * precision[row, 1]
    change = above / below if below > 0 else 0.0
    for row in range(len(sums)):
        sums[row, 0, BB] += change * (change * sums[row, 0, AA] - 2 * sums[row, 0, AB])
    return change


@helper
def _average(vector: Floats, ties: Ties, sums: Floats, work: Floats, result: Floats) -> None:
    """New standard deviations and roots of shares. Those that no worker bears on stay."""
    (sd_index, share_index, simplex, cuts, floor, _), above, below = ties, work[0], work[1]
    for i in range(cuts[0], cuts[2]):
        above[i] = below[i] = 0.0
    for row in range(len(sums)):
        weight = sums[row, 0, WEIGHT]
        for factor in range(share_index.shape[1]):
            above[share_index[row, factor]] += weight
            below[simplex[share_index[row, factor]]] += weight
        for t in range(sd_index.shape[1]):
            if sd_index[row, t] >= 0:
                above[sd_index[row, t]] += sums[row, t // 2, AA + t % 2]
                below[sd_index[row, t]] += weight
    for i in range(cuts[0], cuts[2]):
        is_share = i >= cuts[1]
        weight = below[simplex[i]] if is_share else below[i]
        square = above[i] / weight if weight > 1e-100 else vector[i] * vector[i]
        result[i] = math.sqrt(max(square, LEAST_SHARE if is_share else floor))


@kernel
def step(
    vector: Floats, result: Floats, blocks: Blocks, terms: Terms, ties: Ties, rows: Rows
) -> float:
    """The log likelihood at `vector`. `result` gets the next parameters.

    A vector has the means' parameters, from `cuts[0]` standard deviations, from `cuts[1]` roots of
    shares, and at `cuts[2]` the link. The M-step maximizes over the means, then the link, then the
    variances, each given the latest of the others (Meng and Rubin, 1993).
    """
    link = vector[-1]
    _read(vector, terms, ties, rows)
    log_likelihood = _expect(blocks, rows, link)
    if ties.cuts[0]:
        _move_means(terms, link, rows, result)
    for i in range(ties.cuts[0]):
        result[i] += vector[i]
    result[-1] = link + (_move_link(rows.precision, rows.sums) if ties.free_link else 0.0)
    _average(vector, ties, rows.sums, rows.work, result)
    return log_likelihood
