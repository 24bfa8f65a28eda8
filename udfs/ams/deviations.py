"""The passes of the continuous model over what each effect has beyond that of its type."""

import math
from typing import NamedTuple

from ..jit import Floats, Integers, kernel
from .careers import FIRM, MATCH, ROWS, WORKER, Side


class Deviations(NamedTuple):
    """By worker, firm and match. A chain holds them in units of their spreads."""

    worker: Floats
    firm: Floats
    match: Floats


class Residuals(NamedTuple):
    """The matches' mean outcomes, less all but the deviations of workers and matches.

    weight: one over a residual's variance, given the worker's deviation.
    total, precision: by worker, the sum of weight × value, and the deviation's precision.
    """

    value: Floats
    weight: Floats
    total: Floats
    precision: Floats


@kernel
def log_density(side: Side, residual: Floats, weights: Floats, worker_variance: float) -> float:
    """Of the residuals, with the deviations of workers and matches integrated out.

    weights: by the number of a match's rows. The sum of their logs is left to the caller.
    """
    start, records, twice = side.start, side.records, 0.0
    for worker in range(len(start) - 1):
        total = information = 0.0
        for i in range(start[worker], start[worker + 1]):
            weight = weights[records[i, ROWS]]
            information += weight
            total += weight * residual[i]
            twice -= weight * residual[i] ** 2
        growth = 1 + worker_variance * information
        twice += worker_variance * total**2 / growth - math.log(growth)
    return twice / 2


@kernel
def draw_firms(side: Side, left: Residuals, spread: float, shocks: Floats, own: Floats) -> None:
    """Draw the firms' deviations in turn, with the workers' integrated out. Updates `left`."""
    start, records, (value, weight, total, precision) = side.start, side.records, left
    for firm in range(len(start) - 1):
        information, slope = 1 / spread**2, -own[firm] / spread**2
        for row in range(start[firm], start[firm + 1]):
            i, worker = records[row, MATCH], records[row, WORKER]
            information += weight[i] * (1 - weight[i] / precision[worker])
            slope += weight[i] * (value[i] - total[worker] / precision[worker])
        step = (slope + shocks[firm] * math.sqrt(information)) / information
        own[firm] += step
        for row in range(start[firm], start[firm + 1]):
            value[records[row, MATCH]] -= step
            total[records[row, WORKER]] -= weight[records[row, MATCH]] * step


@kernel
def cross_products(
    records: Integers, totals: Floats, columns: Integers, own: Deviations, products: Floats
) -> None:
    """Add up, over rows, the products of the deviations with the other columns and each other.

    totals: those of `Wages`.
    columns: (3, matches) where each match's three indicators are.
    """
    first = len(products) - 3
    for i in range(len(records)):
        worker, rows = records[i, WORKER], records[i, ROWS]
        values = own.worker[worker], own.firm[records[i, FIRM]], own.match[i]
        for k in range(3):
            for column in range(2, totals.shape[1]):
                products[column - 2, k] += values[k] * totals[i, column]
            for kind in range(3):
                products[columns[kind, i], k] += values[k] * rows
            for other in range(3):
                products[first + other, k] += values[k] * values[other] * rows
