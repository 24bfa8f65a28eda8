"""Draws of a standard deviation whose prior is uniform up to a bound."""

import math
from collections.abc import Callable

import numpy as np

from ..jit import Floats

_NARROWEST = 1e-6


def slice_draw(
    density: Callable[[float], float],
    spread: float,
    bound: float,
    rng: np.random.Generator,
    width: float = 1e3,
) -> float:
    """Slice sampling of a log density, by shrinking a bracket of this width."""
    level, low = density(spread) - rng.standard_exponential(), spread - width * rng.random()
    low, high = max(low, _NARROWEST), min(low + width, bound)
    while True:
        point = low + (high - low) * rng.random()
        if not density(point) < level:
            return point
        low, high = (point, high) if point < spread else (low, point)


def spread_of(values: Floats, spread: float, bound: float, rng: np.random.Generator) -> float:
    """The next draw, given normal values with mean zero."""
    count, half = len(values), float(np.einsum("i,i", values, values)) / 2
    return slice_draw(lambda x: -count * math.log(x) - half / x**2, float(spread), bound, rng)
