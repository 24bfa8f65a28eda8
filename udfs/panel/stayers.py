"""The stayers' sums by firm, from careers that are in arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..jit import Integers, sums_by
from .design import Stayers


def stayer_sums(firm: Integers, careers: Mapping[str, Any], firms: int) -> Stayers:
    """As `akm/effects.stayer_sums`, where a unit is a match and weights are person-years.

    `careers` has each stayer's rows, weight, total and squares.
    """
    rows, weight, total = (careers[name] for name in ("rows", "weight", "total"))
    squares = total * total / weight
    within = np.maximum(careers["squares"] - squares, 0)
    variance, lone = within / np.maximum(rows - 1, 1), firm[rows == 1]
    size = sums_by(firm, weight, firms)
    return Stayers(
        weight=size,
        outcome=sums_by(firm, total, firms),
        squares=sums_by(firm, squares, firms),
        within=sums_by(firm, within, firms),
        variance=sums_by(firm, variance, firms),
        weighted_variance=sums_by(firm, weight * variance, firms),
        pattern=np.bincount(firm, minlength=firms).astype(np.float64),
        weighted_pattern=size,
        freedom=np.zeros(firms),
        lone_pattern=np.bincount(lone, minlength=firms).astype(np.float64),
        lone_weighted_pattern=sums_by(lone, weight[rows == 1], firms),
    )
