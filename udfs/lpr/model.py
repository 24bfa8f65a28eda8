"""The parameters, their M-step, and their form as one vector for the EM driver.

A *state* is a firm class, or non-employment, which comes last.
"""

from math import prod
from typing import NamedTuple

import numpy as np

from ..jit import Floats
from .mobility import EDGE, Ladder

# In standard deviations of the outcome. Without it, tied wages make the likelihood unbounded.
LOWEST_SD = 0.02
# Added to every expected count, so that what is never seen has a tiny chance, and not none.
_TRACE = 1e-10


class Counts(NamedTuple):
    """Sums over workers, weighted by the posterior chance of each type.

    traits: (traits, types). initial: (cells, types, states).
    wages: (3, cells, types, classes) the count, sum and sum of squares.
    events: (cells, types, states, states + 1) moves to each state, and then stays.
    """

    traits: Floats
    initial: Floats
    wages: Floats
    events: Floats

    def softened(self) -> "Counts":
        """With one average wage, first state and spell added for each cell, type and state.

        A class in which some event never happened would otherwise be shut to every firm where it
        did, and so stay as it is.
        """
        wages, events = self.wages.sum(axis=(1, 3), keepdims=True), self.events.copy()
        for states in (events[:, :, :-1], events[:, :, -1:]):
            pooled = states.sum(axis=(0, 1, 2))
            states += pooled / max(pooled[:-1].sum(), 1)
        initial = self.initial + shares(self.initial.sum(axis=(0, 1)))
        return Counts(self.traits, initial, self.wages + wages / np.maximum(wages[0], 1), events)


class Model(NamedTuple):
    """type_shares, initial and rates are the chances of `Counts.traits`, `initial` and `events`.

    mean, sd: (cells, types, classes). ladder: None if transitions are free.
    """

    type_shares: Floats
    initial: Floats
    mean: Floats
    sd: Floats
    rates: Floats
    ladder: Ladder | None

    def wage_terms(self) -> Floats:
        """(3, cells, types, classes) what the log density multiplies `Counts.wages` by."""
        precision = self.sd**-2
        constant = -np.log(self.sd) - (np.log(2 * np.pi) + self.mean**2 * precision) / 2
        return np.stack([constant, self.mean * precision, -precision / 2])

    def improved(self, counts: Counts, sweeps: int) -> "Model":
        """The M-step. The ladder gets `sweeps` MM updates."""
        rows = counts.wages[0] + _TRACE
        mean = counts.wages[1] / rows
        sd = np.sqrt(np.maximum((counts.wages[2] + _TRACE) / rows - mean**2, LOWEST_SD**2))
        events = counts.events + _TRACE
        events[:, :, -1, -2] = 0
        rates = shares(events)
        ladder = self.ladder.improved(events[:, :, :-1], sweeps) if self.ladder else None
        if ladder:
            rates[:, :, :-1] = ladder.rates()
        initial = shares(counts.initial + _TRACE)
        return Model(shares(counts.traits + _TRACE), initial, mean, sd, rates, ladder)

    def vector(self) -> Floats:
        """Chances become square roots or angles, which have no bounds."""
        parts = [np.sqrt(self.type_shares), np.sqrt(self.initial), self.mean, np.log(self.sd)]
        if ladder := self.ladder:
            parts += map(np.sqrt, (self.rates[:, :, -1:], ladder.job_value, ladder.offer_share))
            parts += [np.arcsin(np.sqrt(p)) for p in (ladder.offer_rate, ladder.layoff_risk)]
        else:
            parts.append(np.sqrt(self.rates))
        return np.concatenate([part.ravel() for part in parts])


class Shape(NamedTuple):
    traits: int
    cells: int
    types: int
    classes: int
    parametric: bool

    def model(self, vector: Floats) -> Model:
        """The inverse of `Model.vector`, which makes a valid model of any finite vector."""
        traits, cells, types, classes, parametric = self
        read = 0

        def take(*shape: int) -> Floats:
            nonlocal read
            read += prod(shape)
            return vector[read - prod(shape) : read].reshape(shape)

        def squares(*shape: int) -> Floats:
            return take(*shape) ** 2 + EDGE**2

        def chances(*shape: int) -> Floats:
            return np.clip(np.sin(take(*shape)) ** 2, EDGE, 1 - EDGE)

        matches = (cells, types, classes)
        type_shares = shares(squares(traits, types))
        initial = shares(squares(cells, types, classes + 1))
        mean, sd = take(*matches), np.exp(np.clip(take(*matches), np.log(LOWEST_SD), 20))
        rates = squares(cells, types, 1 if parametric else classes + 1, classes + 2)
        # There is no move from non-employment to itself.
        rates[:, :, -1, -2] = EDGE**2
        rates, ladder = shares(rates), None
        if parametric:
            value, share = shares(squares(*matches)), shares(squares(cells, classes))
            ladder = Ladder(value, share, chances(cells, types), chances(*matches))
            rates = np.concatenate([ladder.rates(), rates], axis=2)
        return Model(type_shares, initial, mean, sd, rates, ladder)


def shares(weights: Floats) -> Floats:
    return weights / weights.sum(axis=-1, keepdims=True)
