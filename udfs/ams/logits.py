"""Mobility in the continuous model: log odds that are linear in the ranks of the three types.

The paper gives each cell of types chances of its own, two thousand of them at the default sizes.
They fit the accidents of the current labels, which then cannot move.
"""

import math
from typing import NamedTuple

import numpy as np

from ..jit import Floats, Mask, kernel
from .careers import ENTRY, IDLE, OUT, SAME
from .parameters import MEMBERS, Model

# Prior standard deviations, in log odds.
_SLOPE, _INTERCEPT = 1.0, 3.0
# The degrees of freedom of the proposal. Its tails are then wider than the posterior's.
_FREEDOM = 12
_MOST_STEPS = 50
_YES_OR_NO = np.array([1.0, 0.0])


class Odds(NamedTuple):
    """The coefficients of leaving, of having no job next and of the class joined.

    size: in proportion to each class's chance where all terms are zero.
    """

    leaving: Floats
    jobless: Floats
    climbing: Floats
    size: Floats


def scores(count: int) -> Floats:
    """Evenly spaced values with mean 0 and, if there are several, variance 1."""
    values = np.arange(count) - (count - 1) / 2
    return values / (values.std() or 1)


class _Logit(NamedTuple):
    """In row r, outcome d has the log odds `offset[d] + terms[r] @ coefficients * values[d]`."""

    terms: Floats
    values: Floats
    precision: Floats

    def log_chances(self, coefficients: Floats, offset: Floats) -> Floats:
        """(outcomes, rows)."""
        odds = np.outer(self.values, np.einsum("rp,p", self.terms, coefficients)) + offset[:, None]
        odds -= odds.max(axis=0)
        return odds - np.log(np.exp(odds).sum(axis=0))

    def draw(
        self, current: Floats, counts: Floats, offset: Floats, rng: np.random.Generator
    ) -> Floats:
        """A Metropolis step, with a proposal from Student's law around the mode."""
        trials, observed = counts.sum(axis=0), np.einsum("d,dr", self.values, counts)

        def at(point: Floats) -> tuple[float, Floats, Floats]:
            slope, curvature = -self.precision * point, np.diag(self.precision)
            height = _expand(self, point, offset, trials, observed, slope, curvature)
            return height, slope, curvature

        mode, (height, slope, curvature) = current, at(current)
        current_height = height
        for _ in range(_MOST_STEPS):
            step = np.linalg.solve(curvature, slope)
            # Within a hundredth of a standard deviation, this step leaves no trace of the start.
            if step @ slope < 1e-4:
                break
            while (higher := at(mode + step))[0] < height:
                step /= 2
            mode, (height, slope, curvature) = mode + step, higher
        mode, root = mode + step, np.linalg.cholesky(curvature).T
        shock = rng.standard_normal(len(mode)) * np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM))
        proposal = mode + np.linalg.solve(root, shock)
        before = root @ (current - mode)
        tails = np.log((_FREEDOM + shock @ shock) / (_FREEDOM + before @ before))
        gain = at(proposal)[0] - current_height + (_FREEDOM + len(mode)) / 2 * tails
        return proposal if gain > -rng.standard_exponential() else current


@kernel
def _expand(
    logit: _Logit,
    point: Floats,
    offset: Floats,
    trials: Floats,
    observed: Floats,
    slope: Floats,
    curvature: Floats,
) -> float:
    """The log posterior. The likelihood's derivatives are added to `slope` and `curvature`."""
    (terms, values, precision), height = logit, 0.0
    for p in range(len(point)):
        height -= precision[p] * point[p] ** 2 / 2
    for row in range(len(terms)):
        if not trials[row]:
            continue
        tilt = total = first = second = 0.0
        for p in range(len(point)):
            tilt += terms[row, p] * point[p]
        top = max(tilt * values[0], tilt * values[-1])
        for d in range(len(values)):
            odds = math.exp(offset[d] + tilt * values[d] - top)
            total += odds
            first += odds * values[d]
            second += odds * values[d] ** 2
        height += observed[row] * tilt - trials[row] * (top + math.log(total))
        weight = trials[row] * (second / total - (first / total) ** 2)
        for p in range(len(point)):
            slope[p] += (observed[row] - trials[row] * first / total) * terms[row, p]
            for q in range(len(point)):
                curvature[p, q] += weight * terms[row, p] * terms[row, q]
    return height


class Logits:
    """The three logits, over the rows of `Counts.transitions`."""

    def __init__(self, model: Model) -> None:
        self._model = model
        worker, state = np.indices((model.types, model.states + ENTRY + 1)).reshape(2, -1)
        skill, job = scores(model.types)[worker], state < model.states
        firm, match = np.divmod(state % model.states, model.match_types)
        ranks = [skill, scores(model.classes)[firm], scores(model.match_types)[match]]
        self._idle, self._entry = state == model.states + IDLE, state == model.states + ENTRY

        def logit(values: Floats, intercepts: list[Mask], others: list[Mask]) -> _Logit:
            slopes = [job * rank for rank in ranks] + [rows * skill for rows in others]
            prior = np.repeat([_INTERCEPT, _SLOPE], [len(intercepts), len(slopes)])
            return _Logit(np.column_stack([*intercepts, *slopes]), values, prior**-2)

        self._leaving = logit(_YES_OR_NO, [job, self._idle], [self._idle])
        self._jobless = logit(_YES_OR_NO, [job, self._entry], [self._entry])
        both = [self._idle, self._entry]
        self._climbing = logit(scores(model.classes), both, both)

    def start(self) -> Odds:
        logits = self._leaving, self._jobless, self._climbing
        leaving, jobless, climbing = (np.zeros(len(logit.precision)) for logit in logits)
        return Odds(leaving, jobless, climbing, np.full(self._model.classes, MEMBERS))

    def draw(
        self, odds: Odds, transitions: Floats, rng: np.random.Generator
    ) -> tuple[Odds, Floats]:
        """The next coefficients, and the `Parameters.log_next` that they give."""
        classes, even = self._model.classes, np.zeros(2)
        modelled = self._model.complete | ~self._entry
        counts = transitions.reshape(len(modelled), -1).T * modelled
        hires, out, same = counts[:classes], counts[classes + OUT], counts[classes + SAME]
        hired = hires.sum(axis=0)
        # A career starts somewhere, and whoever leaves non-employment goes to a firm.
        left, lost = np.array([hired + out, same]) * ~self._entry, np.array([out, hired])
        leaving = self._leaving.draw(odds.leaving, left, even, rng)
        jobless = self._jobless.draw(odds.jobless, lost * ~self._idle, even, rng)
        climbing = self._climbing.draw(odds.climbing, hires, np.log(odds.size), rng)
        # Given a gamma variable for each row's denominator, the sizes have gamma posteriors.
        chances = np.exp(self._climbing.log_chances(climbing, np.log(odds.size)))
        exposure = np.einsum("dr,r", chances, rng.standard_gamma(hired)) / odds.size
        size = rng.standard_gamma(MEMBERS + hires.sum(axis=1)) / (1 + exposure)

        leaves, stays = self._leaving.log_chances(leaving, even) * ~self._entry
        loses, keeps = self._jobless.log_chances(jobless, even) * ~self._idle
        logs = np.zeros_like(counts)
        logs[:classes] = leaves + keeps + self._climbing.log_chances(climbing, np.log(size))
        logs[classes + OUT], logs[classes + SAME] = (leaves + loses) * ~self._idle, stays
        return Odds(leaving, jobless, climbing, size), (logs * modelled).T.reshape(
            transitions.shape
        )
