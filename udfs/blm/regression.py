"""The interactive regressions, from means and covariances by cell.

The outcome is intercept(class, period) + slope(class) × worker effect + error. The restrictions are
derived in docs/blm.md.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..decomposition import Components, Row, decomposition_rows
from ..jit import Floats, Integers
from .model import NotIdentified, Persistence
from .moments import Moments, require_movers, two_way
from .persistence import estimate_persistence
from .quantities import RHOS, Quantities, of_decomposition


@dataclass(frozen=True)
class Slopes:
    """slope: (classes,). error: their rough relative standard errors.

    p_value: of the hypothesis that other slopes fit the movers' means just as well.
    """

    slope: Floats
    error: Floats
    p_value: float | None = None


@dataclass(frozen=True)
class Regression:
    """fitted: (classes, classes + 1, periods) the cells' means under the model."""

    quantities: Quantities
    rows: list[Row]
    slopes: Slopes
    fitted: Floats
    persistence: Persistence


def estimate_slopes(size: Floats, mean: Floats, covariance: Floats) -> Slopes:
    """Limited-information maximum likelihood, on movers' moments before and after.

    before / slope(origin) − after / slope(destination) has an additive mean. The inverse slopes
    minimize the ratio of its variation between cells, net of that, to its variation within them.
    """
    from scipy.linalg import eigh
    from scipy.special import chdtrc

    classes = len(size)
    spare = int(np.count_nonzero(size)) - (3 * classes - 2)
    freedom = np.maximum(size - 1, 0)
    if spare < 0 or not (freedom.sum(axis=0) + freedom.sum(axis=1)).all():
        raise NotIdentified(
            f"Slopes for {classes} classes need movers between at least {3 * classes - 2} pairs of "
            f"classes, and several in some pair of each class. The data have "
            f"{np.count_nonzero(size)} pairs. Ask for fewer classes, or use model='linear'."
        )
    unit = np.eye(classes)
    # (origin, destination, period, class): the sign with which an inverse slope enters.
    signs = np.stack(np.broadcast_arrays(unit[:, None], -unit[None]), axis=2)
    gaps = np.einsum("ijt,ijtk->ijk", mean, signs)
    by_origin, by_destination = two_way(size, gaps)
    gaps -= by_origin[:, None] + by_destination
    between = np.einsum("ij,ijk,ijm->km", size, gaps, gaps)
    within = (freedom[..., None, None] * signs.swapaxes(2, 3) @ covariance @ signs).sum(axis=(0, 1))
    within /= freedom.sum()
    if not np.trace(within) > 0:
        raise NotIdentified("The movers' outcomes do not vary within pairs of classes.")
    # The ridge matters only if the model holds with no error at all.
    ratios, vectors = eigh(between, within + 1e-12 * np.trace(within) * unit)
    inverse, margins = vectors[:, 0], np.maximum(ratios[1:] - ratios[0], 1e-100)
    slope = 1 / np.where(inverse == 0, 1e-100, inverse)
    changes = vectors[:, 1:] * slope[:, None]
    changes -= changes.mean(axis=0)
    error = np.sqrt(changes**2 @ (np.abs(ratios[1:]) / margins**2))
    # The rank test of Anderson (1951), that two ratios are zero in the population.
    return Slopes(slope, error, float(chdtrc(2 * (spare + 1), max(ratios[:2].sum(), 0))))


def regress(
    moments: Moments, labels: Integers, linear: bool, given: Persistence, pooled: bool = False
) -> Regression:
    """Worker effects are scaled and centred so that slopes average 1 and intercepts 0.

    pooled: take the rhos from all stayers together, because their outcomes chose their classes.
    """
    size, classes, periods = moments.size, len(labels), moments.mean.shape[2]
    moves, class_share = size[:, :-1], size.sum(axis=1) / size.sum()
    require_movers(moves, labels)
    # Two measures of the worker effect, one for each job, whose errors are independent.
    measures = np.eye(2)
    if periods == 4:
        given = estimate_persistence(*moments.of_stayers(pooled), given)
        back, forward = given.back or 0.0, given.forward or 0.0
        measures = np.array([[1, -back, 0, 0], [0, 0, -forward, 1]]) / [[1 - back], [1 - forward]]
    centre = float(np.average(moments.mean[..., 0], weights=size))
    outcome, covariance = moments.mean - centre, moments.covariance
    mean, spread = outcome @ measures.T, measures @ covariance @ measures.T

    slopes = Slopes(np.ones(classes), np.zeros(classes))
    if not linear and classes > 1:
        slopes = estimate_slopes(moves, mean[:, :-1], spread[:, :-1])
    slope = slopes.slope / (class_share @ slopes.slope)
    # Each cell's class and slope, in the first job and in the second.
    places = np.indices(size.shape)
    first, second = places[0], places[1]
    second[:, -1] = first[:, -1]
    jobs = np.stack([first, second], axis=-1)
    scaled = mean / slope[jobs]
    origin, destination = two_way(moves, (scaled[..., 0] - scaled[..., 1])[:, :-1])
    readings = scaled - np.stack([origin[first], -destination[second]], axis=-1)
    effect = readings.mean(axis=2)
    effect[:, -1] = readings[:, -1, 0]
    # The movers' means, with both readings made equal.
    correction = slope[jobs] * (effect[..., None] - readings)
    correction[:, -1] = 0
    fitted = outcome + correction.repeat(periods // 2, axis=2)

    freedom = np.maximum(size - 1, 0)
    quantities: Quantities = {}
    if periods == 2:
        variance = _static_variances(freedom, covariance, slope, labels)
    else:
        variance = (measures[0] @ covariance)[..., 1] / slope[first] ** 2
        shifts, misfit = _shifts(moves, (outcome[..., 1:3] - mean)[:, :-1])
        # Each outer period follows its neighbour, so the two measures stay as they are.
        fitted[:, :-1] -= misfit @ [[back, 1, 0, 0], [0, 0, 1, forward]]
        middle = freedom[:, :-1, None] * covariance[:, :-1, 1]
        shock, carried = (np.eye(4)[1:3] - measures) @ middle.sum(axis=(0, 1))
        link = carried / shock if given.movers is None and shock > 0 else given.movers
        rhos = np.array([given.back, link, given.stayers, given.forward], float)
        quantities = dict(zip(RHOS, map(np.array, rhos), strict=True)) | {"shifts": shifts}

    intercept = np.empty((classes, periods))
    for t in range(periods):
        own = jobs[..., 2 * t // periods]
        # The static model says nothing of a stayer's second outcome.
        weight = size * ((np.arange(classes + 1) < classes) | ((periods, t) != (2, 1)))
        excess = weight * (fitted[..., t] - slope[own] * effect)
        intercept[:, t] = np.bincount(own.ravel(), excess.ravel())
        intercept[:, t] /= np.bincount(own.ravel(), weight.ravel())
    base = periods // 2 - 1
    level = class_share @ intercept[:, base]
    intercept -= slope[:, None] * level
    effect += level
    rows = _decompose(replace(moments, mean=outcome), effect, variance, intercept[:, base], slope)
    quantities |= of_decomposition(rows) | {
        # Back in the units of the outcome, with worker effects that include the constant.
        "intercept": intercept + centre * (1 - slope[:, None]),
        "slope": slope[:, None].repeat(periods, axis=1),
        "effect_mean": np.where(size > 0, effect + centre, np.nan),
        "effect_variance": np.where(size > 1, variance, np.nan),
    }
    return Regression(
        quantities, rows, Slopes(slope, slopes.error, slopes.p_value), fitted + centre, given
    )


def _static_variances(
    freedom: Floats, covariance: Floats, slope: Floats, labels: Integers
) -> Floats:
    """A stayer's errors persist, so their variance is taken from the movers who leave the class."""
    variance, leavers = np.zeros(freedom.shape), freedom[:, :-1].sum(axis=1)
    if not leavers.all():
        raise NotIdentified(
            f"No two movers from class {labels[leavers == 0][0]} join the same class, so the "
            "variance of errors there is not identified. Ask for fewer classes."
        )
    variance[:, :-1] = covariance[:, :-1, 0, 1] / np.outer(slope, slope)
    errors = covariance[..., 0, 0] - slope[:, None] ** 2 * variance
    noise = (freedom * errors)[:, :-1].sum(axis=1) / leavers
    variance[:, -1] = (covariance[:, -1, 0, 0] - noise) / slope**2
    return variance


def _shifts(moves: Floats, gaps: Floats) -> tuple[Floats, Floats]:
    """The effects of the next and the last class on the middle periods, and what they leave."""
    origin, destination = two_way(moves, gaps)
    shifts = np.stack([destination[:, 0], origin[:, 1] - origin[0, 1]])
    return shifts, gaps - origin[:, None] - destination


def _decompose(
    moments: Moments, effect: Floats, variance: Floats, intercept: Floats, slope: Floats
) -> list[Row]:
    """The projection of the outcome on the worker effect and the class."""
    size, base = moments.size, moments.mean.shape[2] // 2 - 1
    mean, spread = moments.mean[..., base], moments.covariance[..., base, base]
    share, inside = size / size.sum(), np.maximum(size - 1, 0) / size.sum()
    class_share = share.sum(axis=1)
    class_effect = (share * effect).sum(axis=1) / class_share
    within = (share * (effect - class_effect[:, None]) ** 2 + inside * variance).sum(axis=1)
    common = within @ slope / within.sum() if within.sum() > 0 else 1.0
    firm = intercept + (slope - common) * class_effect
    between = np.cov([firm, common * class_effect], aweights=class_share, ddof=0)
    parts = [between[0, 0], between[0, 1], between[1, 1] + common**2 * within.sum()]
    var_outcome = (share * (mean - (share * mean).sum()) ** 2 + inside * spread).sum()
    return decomposition_rows("blm_regression", float(var_outcome), Components(np.array(parts)))


def redraw_outcomes(
    moments: Moments, fitted: Floats, cell: Integers, rng: np.random.Generator
) -> Floats:
    """Normal outcomes with the model's means and each cell's covariance, for the bootstrap.

    A cell's covariance is blended with the pooled one as if it had one more worker.
    """
    freedom = np.maximum(moments.size - 1, 0)[..., None, None]
    pooled = (freedom * moments.covariance).sum(axis=(0, 1)) / freedom.sum()
    values, vectors = np.linalg.eigh((freedom * moments.covariance + pooled) / (freedom + 1))
    periods = fitted.shape[2]
    roots = vectors * np.sqrt(np.maximum(values, 0))[..., None, :] @ vectors.swapaxes(2, 3)
    outcome = fitted.reshape(-1, periods)[cell]
    for column in roots.reshape(-1, periods, periods).transpose(2, 0, 1):
        outcome += column[cell] * rng.normal(size=(len(cell), 1))
    return outcome
