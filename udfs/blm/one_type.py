"""Whether the movers need more than one worker type.

With one type, a mover's pay in one job is independent of the other job's class and pay, whatever
its distribution. A likelihood ratio would instead take any departure from the normal for types.
"""

import numpy as np

from ..jit import Floats, Integers, sums_by

# The fit has one type unless the test rejects that at this level.
LEVEL = 0.01


def one_type_p_value(values: Floats, origin: Integers, destination: Integers) -> float:
    """values: (movers, 2), one for each job, with independent errors.

    Three tests on normal scores share the level: that the scores' levels go together, that their
    sizes do, and that the means of both and of their product differ between pairs of classes.
    """
    from scipy.special import chdtrc

    first, second = _scores(values[:, 0], origin), _scores(values[:, 1], destination)
    sizes = [score**2 - np.mean(score**2) for score in (first, second)]
    products = first * second, sizes[0] * sizes[1]
    pooled = [chdtrc(1, own.sum() ** 2 / max(own @ own, 1e-300)) for own in products]
    _, cell, size = np.unique(
        origin * (destination.max() + 1) + destination, return_inverse=True, return_counts=True
    )
    between = sum(
        (sums_by(cell, own) ** 2 / size).sum() / max(np.mean(own**2), 1e-300)
        for own in (first, second, products[0])
    )
    freedom = 3 * len(size) - len(np.unique(origin)) - len(np.unique(destination))
    return min(3 * float(min(*pooled, chdtrc(freedom, between))), 1.0)


def _scores(values: Floats, own: Integers) -> Floats:
    """Normal quantiles of the ranks within each class, with mean zero there despite ties."""
    from scipy.special import ndtri

    scores = np.zeros(len(values))
    for k in np.unique(own):
        _, place, ties = np.unique(values[own == k], return_inverse=True, return_counts=True)
        found = ndtri((ties.cumsum() - ties / 2) / len(place))[place]
        scores[own == k] = found - found.mean()
    return scores
