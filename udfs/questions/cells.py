"""The rows of a sample, summed by match and by the level of some column."""

from typing import NamedTuple

import numpy as np

from ..akm.covariances import Form, Series, matrix
from ..akm.model import Model
from ..jit import Floats, Integers, Mask, sums_by


class Cells(NamedTuple):
    """Each field has shape (cells,). Units, workers and firms are numbered as in `Model`.

    outcome, controls: the weighted sums of the outcome net of controls, and of the controls.
    """

    unit: Integers
    worker: Integers
    firm: Integers
    level: Integers
    weight: Floats
    outcome: Floats
    controls: Floats

    @classmethod
    def of_firms(cls, model: Model) -> "Cells":
        """The cells whose level is the firm."""
        units = model.units
        worker, firm, weight = (
            units.spread(np.arange(len(units.start) - 1)),
            units.firm,
            units.weight,
        )
        nothing = np.zeros(len(firm))
        return cls(
            np.arange(len(firm)), worker, firm, firm, weight, weight * units.outcome, nothing
        )

    def packed(self) -> "Cells":
        """With the levels that occur numbered from zero, the missing one included."""
        present = np.bincount(self.level + 1) > 0
        return self._replace(level=(np.cumsum(present) - 1)[self.level + 1])

    def counts(self, chosen: Mask) -> tuple[int, int]:
        """The workers and the firms of these cells."""
        workers, firms = (np.bincount(ids[chosen]) for ids in (self.worker, self.firm))
        return int(np.count_nonzero(workers)), int(np.count_nonzero(firms))

    def means(self, model: Model) -> Form:
        """The levels' mean firm effects and mean worker effects. The cells are packed."""
        size, firms = sums_by(self.level, self.weight), len(model.firm_size)
        share, workers = self.weight / size[self.level], len(model.units.start) - 1
        of_firms = matrix(self.level, self.firm, share, len(size), firms)
        of_workers = matrix(self.level, self.worker, share, len(size), workers)
        return Form(size, [Series(of_firms), Series.of_workers(of_workers, model.units, firms)])


def determines(key: Integers, value: Integers) -> bool:
    """Whether all items with one key have one value."""
    seen = np.empty(key.max() + 1, value.dtype)
    seen[key] = value
    return bool((seen[key] == value).all())
