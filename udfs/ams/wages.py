"""The outcome and the controls as the sampler uses them, with the AKM fit that it starts from."""

from dataclasses import dataclass, fields

import numpy as np

from ..akm.effects import firm_sizes, fit_effects
from ..jit import Floats, Threads, sums_by
from ..panel.controls import regress_matrix
from ..panel.design import Movers, Stayers, firm_solver
from .careers import FIRM, ROWS, WORKER, Careers

# The columns of `Wages.scatter`. The controls come last.
OUTCOME, MATCH_MEAN, AKM_WORKER, AKM_FIRM, CONTROLS = range(5)


@dataclass(frozen=True)
class Akm:
    """Least squares. `coefficients` is NaN for a redundant control.

    net: (rows,) the outcome less the controls and `centre`.
    """

    coefficients: Floats
    centre: float
    net: Floats
    worker: Floats
    firm: Floats


@dataclass(frozen=True)
class Wages:
    """The outcome is AKM's net one over `scale`, and the controls are centred and uncorrelated.

    outcome, controls: (rows,) and (rows, controls).
    match_outcome, match_controls: their means by match.
    totals: by match, 1, its rows, and its sums of the columns of `scatter`.
    scatter: the cross-products over rows of the columns named above.
    control_means, unmix: `controls` are the kept ones less their means, times `unmix`.
    akm_coefficients, akm_slopes: AKM's, of the kept controls and of `controls`.
    """

    akm: Akm
    scale: float
    outcome: Floats
    controls: Floats
    match_outcome: Floats
    match_controls: Floats
    totals: Floats
    scatter: Floats
    control_means: Floats
    unmix: Floats
    akm_coefficients: Floats
    akm_slopes: Floats


def fit_akm(careers: Careers, values: Floats, threads: Threads) -> Akm:
    """`values` holds the controls and then the outcome. Every sum is in the order of the rows."""
    (_, firms, matches), records, match = careers.sizes, careers.records, careers.match
    rows, firm = records[:, ROWS].astype(np.float64), records[:, FIRM].copy()
    network = Movers(careers.by_worker.start, firm, rows, np.zeros(matches), np.zeros(matches))
    solver, coefficients = firm_solver(network, firms), np.empty(0)
    if values.shape[1] > 1:
        start = np.append(0, np.cumsum(np.bincount(records[match, WORKER])))
        coefficients = regress_matrix(start, firm[match], values, solver, threads)
    net = np.einsum("ij,j", values, np.append(-np.nan_to_num(coefficients), 1))
    centre = float(net.mean())
    net -= centre
    # A stayer is a mover with one match.
    everyone = Movers(network.start, firm, rows, sums_by(match, net) / rows, network.within)
    nobody = Stayers(*(np.zeros(firms) for _ in fields(Stayers)))
    effects = fit_effects(everyone, nobody, firm_sizes(everyone, nobody), solver)
    return Akm(coefficients, centre, net, effects.mover, effects.firm)


def standardize(careers: Careers, values: Floats, akm: Akm) -> Wages:
    records, match, scale = careers.records, careers.match, float(akm.net.std())
    kept = np.flatnonzero(~np.isnan(akm.coefficients))
    controls, coefficients = values[:, kept], akm.coefficients[kept]
    means = controls.mean(axis=0)
    controls, mix = np.linalg.qr(controls - means)
    controls, mix = controls * len(match) ** 0.5, mix / len(match) ** 0.5

    rows, outcome = records[:, ROWS].astype(np.float64), akm.net / scale
    by_match = np.column_stack(
        [sums_by(match, outcome) / rows] * 2
        + [akm.worker[records[:, WORKER]] / scale, akm.firm[records[:, FIRM]] / scale]
        + [sums_by(match, control) / rows for control in controls.T]
    )
    columns = np.column_stack([outcome, by_match[match, MATCH_MEAN:CONTROLS], controls])
    totals = np.column_stack([np.ones(len(rows)), rows, by_match * rows[:, None]])
    return Wages(
        akm, scale, outcome, controls, by_match[:, OUTCOME].copy(), by_match[:, CONTROLS:].copy(),
        totals, columns.T @ columns, means, np.linalg.inv(mix), coefficients, mix @ coefficients,
    )  # fmt: skip
