"""Where workers go on the ladder of classes (section 6)."""

import numpy as np

from ..jit import Floats
from .model import shares


def class_ranks(periods: Floats) -> Floats:
    """(classes,) the share of all time in work that is in lower classes, plus half the own."""
    share = shares(periods[..., :-1].sum(axis=(0, 1)))
    return share.cumsum() - share / 2


def standings(allocations: Floats, rank: Floats) -> Floats:
    """From (..., states), (3, ...) the share in work, and the mean and variance of their rank."""
    mass, working = allocations.sum(axis=-1), allocations[..., :-1].sum(axis=-1)
    jobs = allocations[..., :-1] / np.where(working > 1e-6 * mass, working, np.nan)[..., None]
    mean = jobs @ rank
    variance = np.maximum(jobs @ rank**2 - mean**2, 0)
    return np.stack([working / np.where(mass > 0, mass, np.nan), mean, variance])
