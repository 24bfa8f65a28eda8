"""The variance of firm effects within classes, from pairs of movers who share one firm (S3.4)."""

from typing import Any, NamedTuple

import numpy as np

from ..jit import Floats, Integers, sums_by
from .moments import Moments, two_way

# A pair of classes with this many movers gets half of its own departure from additive effects.
_HALF = 30
# The stayers from which a firm is in the next band of size.
_BANDS = (2, 4, 8, 16, 32)


class Within(NamedTuple):
    variance: float
    error: float


def expected_changes(moments: Moments) -> Floats:
    """(classes, classes) a mover's mean pay in the second job less that in the first.

    The mean of a small cell would take its own movers' firm effects out of their residuals.
    """
    size, mean = moments.size[:, :-1], moments.mean[:, :-1]
    first, second = np.split(mean, 2, axis=2)
    change = (second - first).mean(axis=2)
    origin, destination = two_way(size, change)
    additive = origin[:, None] + destination
    return additive + (change - additive) * size / (size + _HALF)


def within_classes(
    pairs: dict[str, Any], sizes: dict[str, Any], firm_class: Integers
) -> Within | None:
    """None if no two movers share one firm and not the other.

    Two such movers' residual changes have only that firm's effect in common. A firm's pairs
    together weigh as much as its moves. Small firms are furthest from their class and often have no
    pair, so firms stand in for those with about as many stayers. A class of one firm has none.

    pairs: `firm_number`, `moves`, `pairs` and `products`.
    sizes: `firm_number`, `stayers`, `workers`.
    """
    has_peers, band = np.bincount(firm_class)[firm_class] > 1, np.zeros(len(firm_class), np.int64)
    band[sizes["firm_number"]] = np.searchsorted(_BANDS, sizes["stayers"], side="right")
    workers = sizes["workers"] * has_peers[sizes["firm_number"]] / sizes["workers"].sum()
    share = sums_by(band[sizes["firm_number"]], workers, len(_BANDS) + 1)
    used = (pairs["pairs"] > 0) & has_peers[pairs["firm_number"]]
    if not used.any():
        return None if share.any() else Within(0.0, 0.0)
    own, moves = band[pairs["firm_number"][used]], pairs["moves"][used]
    product, of_band = (
        pairs["products"][used] / pairs["pairs"][used],
        sums_by(own, moves, len(share)),
    )
    weight = moves * (share[own] / of_band[own] + share[of_band == 0].sum() / moves.sum())
    error = np.sqrt(weight**2 @ (product - weight @ product) ** 2)
    return Within(float(weight @ product), float(error))
