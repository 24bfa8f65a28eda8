"""What one draw implies for the rows: the parts of the outcome, residuals and the likelihood."""

import numpy as np

from ..jit import Floats, Integers, sums_by
from .careers import FIRM, ROWS, WORKER
from .chain import Chain
from .wages import AKM_FIRM, AKM_WORKER, CONTROLS, MATCH_MEAN, OUTCOME

PARTS = ("controls", "worker", "firm", "match", "residual")
# The rows and columns of Table OA1.
VARIABLES = ("outcome", *(f"{fit}_{part}" for fit in ("akm", "ams") for part in PARTS))
AKM, AMS = slice(1, 6), slice(6, 11)


def parts(chain: Chain) -> tuple[Floats, Floats, Floats]:
    """The effects, the coefficients and the covariances of VARIABLES, in the outcome's units.

    Firm and match effects have mean zero over rows, and worker effects include the constant.
    """
    model, wages, scatter = chain.problem.model, chain.problem.wages, chain.counts.scatter
    rows, first, slopes = len(wages.outcome), len(wages.scatter), chain.parameters.slopes
    last, spreads = first + sum(model.shape), chain.parameters.spreads * wages.scale
    weights = model.split(scatter.diagonal()[first:last] / rows)
    raw = model.split(chain.parameters.effects * wages.scale)
    means = [weight @ effect for weight, effect in zip(weights, raw, strict=True)]
    effects = [effect - mean for effect, mean in zip(raw, means, strict=True)]

    # Each variable is a combination of the columns of the scatter matrix.
    loadings = np.zeros((len(VARIABLES), len(scatter)))
    outcome, akm, ams = loadings[0], loadings[AKM], loadings[AMS]
    outcome[OUTCOME], outcome[CONTROLS:first] = wages.scale, wages.akm_slopes
    akm[0, CONTROLS:first] = wages.akm_slopes
    akm[1, AKM_WORKER] = akm[2, AKM_FIRM] = akm[3, MATCH_MEAN] = wages.scale
    akm[3] -= akm[1] + akm[2]
    ams[0, CONTROLS:first] = wages.akm_slopes + slopes * wages.scale
    for kind, effect in enumerate(effects):
        model.split(ams[1 + kind, first:last])[kind][:] = effect
    # Deviations are centred by way of the workers' indicators, which add up to one.
    indicators = slice(first, first + model.types)
    for kind, spread in enumerate(spreads):
        column = last + kind
        mean = spread * scatter[indicators, column].sum() / rows
        ams[1 + kind, column] = spread
        ams[1 + kind, indicators] -= mean
        effects[kind] = effects[kind] - mean
        means[kind] += mean
    akm[4], ams[4] = outcome - akm.sum(axis=0), outcome - ams.sum(axis=0)

    change = wages.unmix @ slopes * wages.scale
    effects[0] = effects[0] + sum(means) + wages.akm.centre - wages.control_means @ change
    covariance = loadings @ scatter @ loadings.T / rows
    return np.concatenate(effects), wages.akm_coefficients + change, covariance


def firm_parts(chain: Chain) -> Floats:
    """(3, firms) the mean worker, firm and match effects, centred over rows, in outcome units."""
    records, (worker, firm, match) = chain.problem.careers.records, chain.effects()
    by_match = np.array([worker[records[:, WORKER]], firm[records[:, FIRM]], match])
    return firm_means(records, by_match * chain.problem.wages.scale)


def firm_means(records: Integers, by_match: Floats) -> Floats:
    """Over each firm's rows, less the mean over all rows, for each row of `by_match`."""
    firm, rows = records[:, FIRM], records[:, ROWS].astype(np.float64)
    sums = np.array([sums_by(firm, rows * values) for values in by_match])
    return sums / sums_by(firm, rows) - sums.sum(axis=1, keepdims=True) / rows.sum()


def row_terms(chain: Chain) -> tuple[Floats, Floats]:
    """What each worker's log likelihood has beside the sweep's evidence, and Table OA4."""
    problem, drawn = chain.problem, chain.parameters
    careers, wages, records = problem.careers, problem.wages, problem.careers.records
    match, worker, rows = careers.match, records[:, WORKER], records[:, ROWS]
    net = wages.outcome - np.einsum("ij,j", wages.controls, drawn.slopes)
    within = sums_by(match, (net - (sums_by(match, net) / rows)[match]) ** 2)
    scale = np.log(2 * np.pi * drawn.variance * wages.scale**2)
    terms = sums_by(worker, -0.5 * (within / drawn.variance + rows * scale))
    if problem.model.complete:
        choice = chain.log_choices()
        terms += sums_by(careers.by_firm.events[:, 0], np.repeat(choice, problem.hires))

    effects = chain.effects()
    residual = net - (effects[0][worker] + effects[1][records[:, FIRM]] + effects[2])[match]
    return terms, np.array([_correlation(residual.take(pairs)) for pairs in careers.lagged])


def _correlation(pairs: Floats) -> float:
    if pairs.shape[1] < 3:
        return np.nan
    pairs = pairs - pairs.mean(axis=1, keepdims=True)
    products = np.einsum("in,jn->ij", pairs, pairs)
    scale = np.sqrt(products[0, 0] * products[1, 1])
    return float(products[0, 1] / scale) if scale > 0 else np.nan
