"""The regression on controls when some are absorbed, with errors for those that are numbers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..jit import Floats, Mask, Threads
from ..lanes import LANES
from ..linalg.laplacian import LaplacianSolver
from .absorption import Absorber
from .controls import NEARLY, NOTHING
from .rows import Blocks, Rows, by_firm, sums_of_runs
from .sparse_products import sparse_sums

# From a million rows on, sums round at about 1e-11 and the iterations cost seconds.
_TIGHT, _LOOSE, _MANY_ROWS = 1e-10, 1e-6, 1e6


class Absorbed(NamedTuple):
    """coefficients: (columns,) zero where `absorber.usable` is not set.

    covariance: of the watched columns' coefficients, before the small-sample factor.
    collinear, nearly: which of those the effects and the other columns explain, or almost.
    """

    coefficients: Floats
    covariance: Floats
    collinear: Mask
    nearly: Mask
    absorber: Absorber


def prepare(
    pieces: Sequence[Rows], blocks: Blocks, firms: int, solver: LaplacianSolver, threads: Threads
) -> Absorber:
    """An absorber that does not use the blocks that the worker and firm effects absorb whole."""
    size = sum(float(rows.weight.sum()) for rows in pieces)
    sums = sparse_sums(pieces, blocks, firms, threads)
    absorber = Absorber(sums, blocks, size, solver, threads.pause)
    rng, count = np.random.default_rng(0), len(blocks.number) - 1
    for first in range(0, count, LANES):
        # If they absorb a random combination of a block's columns, they absorb them all.
        spans = [blocks.span(block) for block in range(first, min(first + LANES, count))]
        probes = np.zeros((blocks.columns, len(spans)))
        for lane, span in enumerate(spans):
            probes[span, lane] = rng.normal(size=span.stop - span.start)
        of_firms = absorber.by_firm @ probes
        left = np.sum(probes * (absorber.within @ probes), axis=0)
        left -= np.sum(of_firms * absorber.firm_effects(of_firms, 1e-7), axis=0)
        for span, rest, whole in zip(
            spans, left, (probes * (absorber.gram @ probes)).sum(axis=0), strict=True
        ):
            absorber.usable[span] &= rest > 1e-3 * NOTHING * whole
    return absorber


def regress_absorbing(
    pieces: Sequence[Rows],
    blocks: Blocks,
    absorber: Absorber,
    watched: list[int],
    cluster: str,
    threads: Threads,
) -> Absorbed:
    """Each watched column is also fitted on all the others, which gives its standard error."""
    tolerance = _TIGHT if sum(len(rows.firm) for rows in pieces) < _MANY_ROWS else _LOOSE
    within = np.hstack([absorber.within[:, watched].toarray(), absorber.outcome[0]])
    of_firms = np.hstack([absorber.by_firm[:, watched].toarray(), absorber.outcome[1]])

    def solve(first: int) -> tuple[Floats, Floats]:
        part = slice(first, first + LANES)
        found = absorber.fit(within[:, part], of_firms[:, part], tolerance, watched[part])
        return found, absorber.firm_effects(of_firms[:, part] - absorber.by_firm @ found, tolerance)

    fits = threads.map(solve, range(0, len(watched) + 1, LANES))
    coefficients, effects = map(np.hstack, zip(*fits, strict=True))
    residuals = np.vstack([-coefficients, 0 * coefficients[0]])
    residuals[[*watched, -1], range(len(watched) + 1)] = 1

    def sums(rows: Rows) -> tuple[Floats, Floats]:
        left = rows.demeaned(blocks.matrix(rows) @ residuals - effects[rows.firm])
        net, score = left[:, :-1], rows.weight * left[:, -1]
        squares = np.einsum("i,ij,ij->j", rows.weight, net, net)
        if cluster == "firm":
            return squares, by_firm(rows.firm, score, len(effects)) @ net
        scores = sums_of_runs(
            rows.start if cluster == "worker" else rows.runs(rows.firm), score, net
        )
        return squares, scores.T @ scores

    squares, meat = threads.add(sums, pieces)
    variance = absorber.gram.diagonal()[watched] - absorber.totals[watched] ** 2 / absorber.size
    collinear = squares <= NOTHING * variance
    nearly = (squares < NEARLY * variance) & (squares < 0.05 * absorber.within.diagonal()[watched])
    bread = 1 / np.where(collinear, np.nan, squares)
    covariance = (meat.T @ meat if cluster == "firm" else meat) * np.outer(bread, bread)
    return Absorbed(coefficients[:, -1], covariance, collinear, nearly & ~collinear, absorber)
