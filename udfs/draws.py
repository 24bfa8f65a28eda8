"""Counter-based random numbers: each is a function of a key and an index, and of nothing else.

So a draw is the same on whichever thread it is made, and can be made again instead of stored.
"""

from functools import cache
from statistics import NormalDist
from typing import Any

import numpy as np

from .jit import Floats, helper
from .lanes import Lanes, pack

_TABLE_SIZE = 4096


def stream_key(seed: int, *stream: int) -> np.uint64:
    """The key of one of a seed's independent streams."""
    return np.random.SeedSequence(seed, spawn_key=stream).generate_state(1, np.uint64)[0]


@cache
def normal_table() -> Floats:
    """Equally likely quantiles of the normal law, with variance 1. It fits the fastest cache."""
    normal = NormalDist()
    table = np.array([normal.inv_cdf((i + 0.5) / _TABLE_SIZE) for i in range(_TABLE_SIZE)])
    return table / table.std()


@helper
def random_bits(key: np.uint64, index: Any) -> np.uint64:
    """Output number `index` of the SplitMix64 generator (Steele, Lea and Flood, 2014)."""
    bits = key + np.uint64(index) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@helper
def uniform(key: np.uint64, index: Any) -> float:
    return float(random_bits(key, index) >> np.uint64(11)) * 2.0**-53


@helper
def normals(key: np.uint64, index: Any, table: Floats) -> Lanes:
    """One standard normal in each lane."""
    low, high = random_bits(key, 2 * index), random_bits(key, 2 * index + 1)
    mask, first, second = np.uint64(_TABLE_SIZE - 1), np.uint64(16), np.uint64(32)
    third = first + second
    return pack(
        (
            table[low & mask],
            table[(low >> first) & mask],
            table[(low >> second) & mask],
            table[(low >> third) & mask],
            table[high & mask],
            table[(high >> first) & mask],
            table[(high >> second) & mask],
            table[(high >> third) & mask],
        )
    )
