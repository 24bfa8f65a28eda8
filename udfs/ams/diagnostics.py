"""What the draws of several chains say about one quantity, and how far to trust it (E.2)."""

from typing import NamedTuple

import numpy as np

from ..jit import Floats


class Summary(NamedTuple):
    """A posterior mean, standard deviation and central 95% interval, and their diagnostics."""

    estimate: float | None = None
    std_error: float | None = None
    lower: float | None = None
    upper: float | None = None
    mc_error: float | None = None
    r_hat: float | None = None
    effective_draws: float | None = None


def summarize(draws: Floats) -> Summary:
    """`draws` is (chains, draws), with NaN where the quantity is not defined.

    It has no estimate if that is so in most draws, and nothing but an estimate if it is constant.
    R-hat is the larger of those of the draws' ranks and of the ranks of their distances from the
    median (Vehtari et al., 2021). So it sees chains that differ in spread, or have heavy tails.
    """
    defined = ~np.isnan(draws)
    if 2 * defined.sum() < defined.size:
        return Summary()
    values = draws[defined]
    mean = float(values.mean())
    if np.ptp(values) <= 1e-13 * abs(mean):
        return Summary(mean)
    lower, upper = np.quantile(values, [0.025, 0.975]).tolist()
    deviation, half = float(values.std(ddof=1)), draws.shape[1] // 2
    standard = np.where(defined, (draws - mean) / deviation, 0)
    ranks, folded = np.zeros((2, *draws.shape))
    ranks[defined], folded[defined] = map(_normal_scores, (values, abs(values - np.median(values))))
    plain, bulk, tails = (
        _mixing(np.vstack([own[:, :half], own[:, -half:]])) for own in (standard, ranks, folded)
    )
    r_hat, effective = max(bulk[0], tails[0]), len(values) / plain[1]
    return Summary(mean, deviation, lower, upper, deviation / effective**0.5, r_hat, effective)


def _normal_scores(values: Floats) -> Floats:
    """Of the ranks, with ties at their mean rank."""
    from scipy.special import ndtri

    _, place, ties = np.unique(values, return_inverse=True, return_counts=True)
    return ndtri((np.cumsum(ties) - (ties - 1) / 2 - 3 / 8) / (len(values) + 1 / 4))[place]


def _mixing(halves: Floats) -> tuple[float, float]:
    """Split R-hat, and how many draws are worth one (Gelman et al., 2013, sections 11.4 and 11.5).

    The second sums autocorrelations over Geyer's initial positive sequence. Differences between
    the halves count as correlation that never dies out.
    """
    length, means = halves.shape[1], halves.mean(axis=1)
    spectrum = np.fft.rfft(halves - means[:, None], 2 * length)
    covariance = np.fft.irfft(np.abs(spectrum) ** 2)[:, :length].mean(axis=0) / (length - 1)
    # The floor keeps R-hat finite when each half is stuck at a value of its own.
    within = max(covariance[0], 1e-12)
    pooled = within * (length - 1) / length + means.var(ddof=1)
    correlation = 1 - (within - covariance) / pooled
    pairs = correlation[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    slowness = 2 * pairs[np.logical_and.accumulate(pairs > 0)].sum() - 1
    return float(np.sqrt(pooled / within)), max(float(slowness), 1.0)
