"""Figure OA1 and table OA9: what is read from the firms' effects."""

from typing import Any

import numpy as np

from ..jit import Floats, sums_by
from .careers import FIRM, ROWS, WORKER, Careers
from .moments import firm_means
from .wages import Akm, Wages

TERMS = ("worker", "firm", "match", "controls", "constant")
_DECILES = 10
# A part whose own variance is below this share of the outcome's is rounding error.
_ABSENT = 1e-13


def changes_by_decile(careers: Careers, akm: Akm) -> list[tuple[Any, ...]]:
    """For direct moves: both deciles, the mean change of residual, its error, and three counts."""
    worker, firm = (careers.records[careers.match, column] for column in (WORKER, FIRM))
    residual = akm.net - akm.worker[worker] - akm.firm[firm]
    # A firm is in the decile of its middle row.
    order, rows = np.argsort(akm.firm, kind="stable"), np.bincount(firm)
    middle = (np.cumsum(rows[order]) - rows[order] / 2)[np.argsort(order)]
    decile = (_DECILES * middle / len(firm)).astype(np.intp)
    pairs = careers.lagged[0]
    pairs = pairs[:, firm[pairs[0]] != firm[pairs[1]]]
    cell, found = _DECILES * decile[firm[pairs[0]]] + decile[firm[pairs[1]]], []
    for own in np.unique(cell).tolist():
        before, after = pairs[:, cell == own]
        change, moves = residual[after] - residual[before], len(before)
        error = float(change.std(ddof=1) / moves**0.5) if moves > 1 else None
        firms = min(len(np.unique(firm[ends])) for ends in (before, after))
        counts = moves, len(np.unique(worker[before])), firms
        found.append(
            (own // _DECILES + 1, own % _DECILES + 1, float(change.mean()), error, *counts)
        )
    return found


def akm_parts(careers: Careers, wages: Wages, coefficients: Floats) -> tuple[Floats, Floats]:
    """`firm_means` of AKM's four parts, and of the controls with these other coefficients."""
    records, akm = careers.records, wages.akm
    worker, firm = akm.worker[records[:, WORKER]], akm.firm[records[:, FIRM]]
    match = sums_by(careers.match, akm.net) / records[:, ROWS] - worker - firm
    slopes = np.array([wages.akm_slopes, np.linalg.solve(wages.unmix, coefficients)])
    controls = np.einsum("kc,mc->km", slopes, wages.match_controls)
    means = firm_means(records, np.array([worker, firm, match, *controls]))
    return means[:-1], means[-1]


def regress(trait: Floats, parts: Floats, scale: float) -> Floats:
    """(TERMS, 2) coefficients and robust errors (HC1), or NaN for a part that others explain.

    scale: the standard deviation of the outcome.
    """
    columns, kept = np.vstack([parts, np.ones(len(trait))]).T, [len(parts)]
    for i, part in enumerate(parts):
        left = part - columns[:, kept] @ np.linalg.lstsq(columns[:, kept], part, rcond=None)[0]
        kept += [i] * bool(left.var() > _ABSENT * scale**2)
    weights = np.linalg.pinv(columns[:, kept])
    slopes = weights @ trait
    squares = (trait - columns[:, kept] @ slopes) ** 2 * len(trait) / (len(trait) - len(kept))
    found = np.full((len(TERMS), 2), np.nan)
    found[kept] = np.column_stack([slopes, np.sqrt(weights**2 @ squares)])
    return found
