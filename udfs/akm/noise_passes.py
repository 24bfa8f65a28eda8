"""The passes over the rows that `control_noise` makes, for eight draws of errors at once."""

import numpy as np

from ..draws import normals
from ..jit import Floats, Integers, Mask, kernel
from ..lanes import LANES, load, store, zeros
from ..panel.rows import Blocks, Rows, entry

# The errors in the lanes before this are a row's own, and the others last through a match.
HALF = LANES // 2


@kernel
def draw_errors(
    key: np.uint64, first: int, matches: Integers, sd: Floats, own: Floats, table: Floats
) -> Floats:
    """A match has its first row's draw. A row's own error is also multiplied by `own`."""
    errors = np.empty((len(sd), LANES))
    for match in range(len(matches) - 1):
        for row in range(matches[match], matches[match + 1]):
            store(errors, row, normals(key, first + row, table) * sd[row])
            for lane in range(HALF):
                errors[row, lane] *= own[row]
                errors[row, HALF + lane] = errors[matches[match], HALF + lane]
    return errors


@kernel
def add_demeaned(
    rows: Rows, blocks: Blocks, values: Floats, by_column: Floats, by_firm: Floats
) -> None:
    """Add the weighted sums of values less their workers' means. The outcome is not a column."""
    start, firm, weight = rows.start, rows.firm, rows.weight
    for worker in range(len(start) - 1):
        mean, size = zeros(), 0.0
        for row in range(start[worker], start[worker + 1]):
            mean += load(values, row) * weight[row]
            size += weight[row]
        mean = mean / size
        for row in range(start[worker], start[worker + 1]):
            gap = (load(values, row) - mean) * weight[row]
            store(by_firm, firm[row], load(by_firm, firm[row]) + gap)
            for block in range(len(blocks.number) - 1):
                column, value = entry(rows, blocks, row, block)
                store(by_column, column, load(by_column, column) + gap * value)


@kernel
def take_out(
    rows: Rows, blocks: Blocks, coefficients: Floats, values: Floats, by_firm: Floats
) -> Floats:
    """Subtract the fitted controls, and add them by firm. Returns Σ fitted² and Σ fitted × net."""
    squares, products, sums = zeros(), zeros(), np.empty((2, LANES))
    for row in range(len(values)):
        fitted = zeros()
        for block in range(len(blocks.number) - 1):
            column, value = entry(rows, blocks, row, block)
            fitted += load(coefficients, column) * value
        net, weighted = load(values, row) - fitted, fitted * rows.weight[row]
        store(values, row, net)
        store(by_firm, rows.firm[row], load(by_firm, rows.firm[row]) + weighted)
        squares += weighted * fitted
        products += weighted * net
    store(sums, 0, squares)
    store(sums, 1, products)
    return sums


@kernel
def collapse(
    rows: Rows, runs: Integers, moving: Mask, values: Floats, means: Floats, by_firm: Floats
) -> Floats:
    """Put the means of movers' runs in `means`, and add the stayers' sums by firm.

    Returns the squares within all runs, and the stayers' totals of the fields `squares`, `within`,
    `variance` and `weighted_variance` of `Stayers`.
    """
    sums, unit = np.zeros((5, LANES)), 0
    for run in range(len(runs) - 1):
        size, total, within = 0.0, zeros(), zeros()
        for row in range(runs[run], runs[run + 1]):
            size += rows.weight[row]
            total += load(values, row) * rows.weight[row]
        mean = total / size
        for row in range(runs[run], runs[run + 1]):
            within += (load(values, row) - mean) * (load(values, row) - mean) * rows.weight[row]
        store(sums, 0, load(sums, 0) + within)
        if moving[run]:
            store(means, unit, mean)
            unit += 1
            continue
        firm, variance = rows.firm[runs[run]], within / max(runs[run + 1] - runs[run] - 1, 1)
        store(by_firm, firm, load(by_firm, firm) + total)
        for k, value in enumerate((total * mean, within, variance, variance * size)):
            store(sums, k + 1, load(sums, k + 1) + value)
    return sums
