"""The persistence of pay within a job, from the covariances of stayers (S1.2 of the supplement).

Within a class, a stayer's outcomes are a worker effect plus errors with e1 = rho_1_2 e2 + news,
e3 = rho_3_2 e2 + news and e4 = rho_4_3 e3 + news. So their covariance matrix is linear in five
variances. Those are free in each class, and the three rhos minimize the distance that is left.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from ..jit import Floats, Integers
from .model import NotIdentified, Parameters, Persistence, Workers
from .moments import Moments

NAMES = {"back": "rho_1_2", "stayers": "rho_3_2_stayers", "forward": "rho_4_3"}
# A rho whose standard error is above this could be almost anything between 0 and 1.
LARGEST_ERROR = 0.25
_DIFFERENCES = np.diff(np.eye(4), axis=0)


def _design(rho: Floats, in_differences: bool) -> Floats:
    """(moments, variances): what each variance adds to the distinct covariances."""
    back, middle, forward = rho
    loadings = np.array(
        [
            [back, 1, middle, middle * forward],
            [0, 0, 1, forward],
            [1, 0, 0, 0],
            [0, 0, 0, 1],
            [1, 1, 1, 1],
        ]
    )
    if in_differences:
        loadings = loadings[:4] @ _DIFFERENCES.T
    rows, columns = np.triu_indices(loadings.shape[1])
    design = (loadings[:, rows] * loadings[:, columns]).T
    if in_differences:
        # Differences identify the rhos only if e2 and e3 have the same variance.
        return np.column_stack([design[:, 0] + (1 - middle**2) * design[:, 1], design[:, 2:]])
    return design


def estimate_persistence(sizes: Floats, covariances: Floats, given: Persistence) -> Persistence:
    """Fill in the three rhos of stayers. sizes: (classes,). covariances: (classes, 4, 4)."""
    from scipy.optimize import least_squares

    free = [i for i, name in enumerate(NAMES) if getattr(given, name) is None]
    if not free:
        return given
    names = [list(NAMES.values())[i] for i in free]
    remedy = f"Give {', '.join(names)}, or use more stayers whose pay varies over time."
    used = sizes > 1
    scale = sizes[used] @ np.trace(covariances[used], axis1=1, axis2=2) / max(sizes.sum(), 1)
    if not scale > 0:
        raise NotIdentified(f"Too few workers stay at one firm in all four periods. {remedy}")
    sizes, covariances = sizes[used], covariances[used] / scale
    if given.in_differences:
        covariances = _DIFFERENCES @ covariances @ _DIFFERENCES.T
    rows, columns = np.triu_indices(covariances.shape[1])
    moments, roots = covariances[:, rows, columns], np.sqrt(sizes / sizes.sum())[:, None]

    def whole(values: Floats) -> Floats:
        rho = np.array([getattr(given, name) or 0.0 for name in NAMES])
        rho[free] = values
        return rho

    def remainder(values: Floats) -> Floats:
        design = _design(whole(values), given.in_differences)
        return np.eye(len(design)) - design @ np.linalg.pinv(design, 1e-10)

    def distances(values: Floats) -> Floats:
        return (roots * moments @ remainder(values)).ravel()

    guesses = map(np.array, product((0.1, 0.7), repeat=len(free)))
    fits = [least_squares(distances, guess, method="lm", xtol=1e-12) for guess in guesses]
    best = min(fits, key=lambda fit: fit.cost)

    # Standard errors as if outcomes were normal, which is enough to tell whether they are huge.
    slopes = best.jac.reshape(len(sizes), len(rows), len(free))
    pulls = remainder(best.x) @ slopes * roots[..., None]
    i, j, k, m = rows[:, None], columns[:, None], rows, columns
    noise = (
        covariances[:, i, k] * covariances[:, j, m] + covariances[:, i, m] * covariances[:, j, k]
    )
    spread = np.einsum("cap,cab,cbq,c->pq", pulls, noise, pulls, 1 / sizes)
    curvature = best.jac.T @ best.jac
    errors = np.full(len(free), np.inf)
    # Below this, the slopes are the rounding errors of finite differences.
    if np.linalg.eigvalsh(curvature)[0] > 1e-12:
        inverse = np.linalg.inv(curvature)
        errors = np.sqrt(np.abs(np.diag(inverse @ spread @ inverse)))
    for name, value, error in zip(names, best.x, errors, strict=True):
        is_known = error <= LARGEST_ERROR if given.refuse_imprecise else np.isfinite(error)
        if not is_known or (abs(value) >= 1 and name != NAMES["stayers"]):
            raise NotIdentified(
                f"The covariances of the {int(sizes.sum()):,} stayers do not identify {name}: it "
                f"comes out at {value:.2f} with a standard error of {error:.2g}, and must lie "
                f"between -1 and 1 with an error below {LARGEST_ERROR}. {remedy}"
            )
    back, stayers, forward = map(float, whole(best.x))
    return replace(given, back=back, stayers=stayers, forward=forward, error=float(errors.max()))


def misfit(observed: Moments, firm_class: Integers, model: Parameters) -> Floats:
    """(firms, 4, 4): the stayers' covariances in the firm's class, less those of a dynamic model.

    The covariances give the rhos only if types differ by the same amounts in all periods. A fitted
    model misses that by the movers' sampling error, which is large beside the covariances that
    identify a rho. Samples drawn from it would give the rhos a bias and a spread that they do not
    have. So the bootstrap adds this to each sample's covariances, which centres them on the data's.
    """
    laws, counts = model.stayers, model.stayer_counts.sum(axis=1)
    # From channels to periods, and from independent shocks to channels.
    periods = np.array(
        [[model.back, 0, 1, 0], [1, 0, 0, 0], [0, 1, 0, 0], [0, model.forward, 0, 1]]
    )
    shocks = periods @ (np.eye(4) + np.diag([laws.link, 0, 0], -1))
    gaps = np.zeros((model.classes, 4, 4))
    for k in np.flatnonzero(observed.size[:, -1] > 1):
        between = np.cov(periods @ laws.mean[:, k, :, 0], aweights=counts[k], ddof=0)
        variances = laws.sd[:, k, :, 0] ** 2 @ counts[k] / counts[k].sum()
        gaps[k] = observed.covariance[k, -1] - between - shocks * variances @ shocks.T
    return gaps[firm_class]


def mean_misfit(by_firm: Floats, workers: Workers, firm_class: Integers, classes: int) -> Floats:
    """(classes, 4, 4): the mean of `misfit` over each class's stayers, for any classes."""
    stayers = np.bincount(workers.origin[~workers.moved], minlength=workers.firms)
    sums = np.zeros((classes, 4, 4))
    np.add.at(sums, firm_class, stayers[:, None, None] * by_firm)
    return sums / np.maximum(np.bincount(firm_class, stayers, classes), 1)[:, None, None]
