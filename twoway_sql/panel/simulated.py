"""What each model's simulator gives back.

A simulator is a function `draw(job, economy, **options)`, which names the options of `simulate`
that it uses. `periods` is sorted.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..engines.gateway import Arrays
from ..udfs.decomposition import Row
from ..udfs.jit import Integers


@dataclass(frozen=True)
class Simulated:
    """A panel and its truth.

    columns: by their names in the table `panel`. Ids and labels count from 1. A firm of 0 and a
        NaN are stored as NULL. Days count from 1970.
    truth: the decomposition, with the method `simulate`.
    """

    columns: Arrays
    truth: Sequence[Row]


def balanced(periods: Sequence[int], firm: Integers, others: Mapping[str, ArrayLike]) -> Arrays:
    """Columns from arrays that broadcast to (workers, periods). Integers count from zero."""
    columns = {"worker": np.arange(len(firm))[:, None], "firm": firm, **others}
    flat = {name: np.broadcast_to(values, firm.shape).ravel() for name, values in columns.items()}
    flat = {
        name: values + 1 if values.dtype.kind == "i" else values for name, values in flat.items()
    }
    return flat | {"period": np.tile(periods, len(firm))}
