"""Careers as sufficient statistics: a piece is a run of periods at one firm and in one cell."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..jit import Floats, Integers, Mask, sums_by


@dataclass(frozen=True)
class Careers:
    """Pieces in order of worker and time. Everything is numbered from zero.

    worker, firm, cell, periods: (pieces,). Out of work, the firm is `firms`.
    rows, total, squares: (pieces,) the count, sum and sum of squares of the standardized wages.
    worker_trait: (workers,). firm_trait: (firms,).
    """

    worker: Integers
    firm: Integers
    cell: Integers
    periods: Floats
    rows: Floats
    total: Floats
    squares: Floats
    worker_trait: Integers
    firm_trait: Integers

    @property
    def workers(self) -> int:
        return len(self.worker_trait)

    @property
    def firms(self) -> int:
        return len(self.firm_trait)

    @cached_property
    def cells(self) -> int:
        return int(self.cell.max()) + 1

    @cached_property
    def traits(self) -> int:
        return int(self.worker_trait.max()) + 1

    @cached_property
    def first(self) -> Integers:
        """(workers + 1,) where each worker's pieces begin."""
        return np.append(0, np.bincount(self.worker).cumsum())

    @cached_property
    def continues(self) -> Mask:
        """Whether the worker has a further piece."""
        return np.append(self.worker[1:] == self.worker[:-1], False)

    @cached_property
    def moves(self) -> Mask:
        """Whether the piece ends in a move, a layoff or a job found."""
        return self.continues & (self.firm != np.roll(self.firm, -1))

    @cached_property
    def numbers(self) -> Floats:
        """(pieces, 4) rows, total, squares, and the periods that end in a stay."""
        stays = self.periods - (self.moves | ~self.continues)
        return np.column_stack([self.rows, self.total, self.squares, stays])

    @cached_property
    def opens(self) -> Mask:
        """Whether the piece is the first of its spell."""
        return np.roll(self.moves | ~self.continues, 1)

    @cached_property
    def entries(self) -> Floats:
        """(firms,) the spells at each firm, first ones included."""
        return self.by_firm(self.opens.astype(np.float64))

    def by_firm(self, values: Floats) -> Floats:
        return sums_by(self.firm, values, self.firms + 1)[:-1]

    def states(self, firm_class: Integers, classes: int) -> Integers:
        """Each piece's class, or `classes` out of work."""
        return np.append(firm_class, classes).astype(np.int32)[self.firm]
