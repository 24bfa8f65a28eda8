"""The correlated random-effects decomposition (Bonhomme et al., 2022, appendix B.2 and eq. 7)."""

from dataclasses import dataclass

import numpy as np

from ..jit import Floats, Mask
from .means import Cells, worker_means


@dataclass(frozen=True)
class Pairs:
    """Weighted sums over ordered pairs of workers who share a firm, each of shape (classes,).

    A mover's `change` is the residual at the shared firm less the one at the other firm.

    movers: the pairs of movers.
    changes: the sum of one's change times the other's.
    change_and_level: the sum of one's change times the other's residual at their other firm.
    stayers: the pairs of a stayer and a mover.
    stayer_and_change: the sum of the stayer's residual times the mover's change.
    squared_movers, movers_by_changes, squared_changes: the sums over firms of the squares and the
        product of each firm's `movers` and `changes`.
    """

    movers: Floats
    changes: Floats
    change_and_level: Floats
    stayers: Floats
    stayer_and_change: Floats
    squared_movers: Floats
    movers_by_changes: Floats
    squared_changes: Floats


@dataclass(frozen=True)
class Within:
    """Within-class moments; every field has shape (classes,).

    variance: of firm effects.
    mover_covariance, stayer_covariance: of a firm's effect with its workers' effects.
    borrowed: the class had no pairs for a moment, and got the mean over all pairs.
    """

    variance: Floats
    mover_covariance: Floats
    stayer_covariance: Floats
    borrowed: Mask


def within_moments(pairs: Pairs) -> Within:
    """There must be pairs of movers in some class.

    Two movers' changes share only the firm's deviation from its class, so their product is its
    variance (B4). A change times the other's level elsewhere is the covariance (B5).
    """

    def mean(sums: Floats, counts: Floats) -> Floats:
        pooled = np.full(len(sums), sums.sum() / counts.sum())
        return np.divide(sums, counts, out=pooled, where=counts > 0)

    variance = mean(pairs.changes, pairs.movers)
    movers = mean(pairs.change_and_level, pairs.movers)
    stayers = movers
    if pairs.stayers.any():
        stayers = mean(pairs.stayer_and_change - pairs.stayers * variance, pairs.stayers)
    return Within(variance, movers, stayers, pairs.movers == 0)


def prior_variances(pairs: Pairs) -> Floats:
    """(classes,) variances of firm effects that are fit for a prior: steady, and above zero.

    Each class's estimate is drawn toward the pooled one, as far as it is noisy beside the true
    spread between classes. The result is the mean of that normal belief, cut off at zero.
    """
    from scipy.special import erfcx

    share = pairs.movers / pairs.movers.sum()
    pooled = pairs.changes.sum() / pairs.movers.sum()
    squares = pairs.squared_changes - 2 * pooled * pairs.movers_by_changes
    noise = (squares + pooled**2 * pairs.squared_movers).sum() / pairs.movers.sum() ** 2
    if not noise > 0:
        return np.full(len(share), pooled)
    gaps = within_moments(pairs).variance - pooled
    spread = max(share @ gaps**2 - (np.count_nonzero(share) - 1) * noise, 0)
    # A class's estimate has the variance noise / share.
    trust = spread * share / (spread * share + noise)
    mean, error = pooled + trust * gaps, np.sqrt((1 - trust) * spread + noise)
    return mean + error * np.sqrt(2 / np.pi) / erfcx(-mean / error / np.sqrt(2))


@dataclass(frozen=True)
class Parts:
    """var_firm and cov_worker_firm, each (2,), and the class effects with weighted mean zero."""

    between: Floats
    within: Floats
    effects: Floats


def decompose(
    cells: Cells, effects: Floats, within: Within, stayer_weight: Floats, stayer_mean: Floats
) -> Parts:
    """`stayer_weight` and `stayer_mean` (of the outcome) have shape (classes,)."""
    classes = len(effects)
    mover_weight = cells.by_class(cells.weight_before, cells.weight_after, classes)
    share = (mover_weight + stayer_weight) / (mover_weight + stayer_weight).sum()
    size = (mover_weight + stayer_weight).sum()
    effects = effects - share @ effects

    means = worker_means(cells, effects)
    worker_sums = cells.by_class(cells.weight_before * means, cells.weight_after * means, classes)
    worker_sums += stayer_weight * (stayer_mean - effects)
    covariance = mover_weight @ within.mover_covariance + stayer_weight @ within.stayer_covariance
    return Parts(
        np.array([share @ effects**2, worker_sums @ effects / size]),
        np.array([share @ within.variance, covariance / size]),
        effects,
    )
