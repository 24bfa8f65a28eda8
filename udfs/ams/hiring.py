"""Which firm of a class hires, in the continuous model.

A firm hires a worker with a chance in proportion to size × exp(taste × the rank of the worker's
type). Without tastes, a firm that hires better workers than others of its class would seem to pay
more, or be put in a class that does.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..jit import Floats, Integers, helper, kernel, sums_by
from .careers import Piece
from .kernels import Choice, choose
from .logits import scores
from .problem import Problem
from .singles import WIDTH, Singles
from .spreads import slice_draw, spread_of

# The bound of the uniform prior for the standard deviation of tastes.
_WIDEST = 3.0


class Tastes(NamedTuple):
    """By firm. A size has an exponential prior, whose mean is the firm's hires."""

    size: Floats
    taste: Floats
    spread: Floats


class Hires(NamedTuple):
    """The hires of each type and the weight for it: by firm and type, and summed by class."""

    hired: Floats
    weight: Floats
    class_hired: Floats
    class_weight: Floats


class Hiring:
    def __init__(self, problem: Problem) -> None:
        self._model, self._hires = problem.model, problem.hires
        self._worker = problem.careers.by_firm.events[:, 0].astype(np.intp)
        self._firm = np.repeat(np.arange(len(self._hires)), self._hires)
        self._ranks = scores(self._model.types)

    def start(self, rng: np.random.Generator) -> Tastes:
        spread = rng.uniform(0.1, 0.5)
        taste = rng.normal(0, spread, len(self._hires))
        return Tastes(self._hires.astype(np.float64), taste, np.array(spread))

    def _tilts(self, taste: Floats) -> Floats:
        """(types, firms)."""
        return np.exp(np.outer(self._ranks, taste))

    def _by_class(self, values: Floats, firm_class: Integers) -> Floats:
        return np.array([sums_by(firm_class, own, self._model.classes) for own in values])

    def count(self, tastes: Tastes, worker_type: Integers, firm_class: Integers) -> Hires:
        firms, weight = len(self._hires), tastes.size * self._tilts(tastes.taste)
        cell = worker_type[self._worker].astype(np.intp) * firms + self._firm
        hired = np.bincount(cell, minlength=weight.size).reshape(weight.shape).astype(np.float64)
        return Hires(hired, weight, *(self._by_class(own, firm_class) for own in (hired, weight)))

    def for_workers(self, tastes: Tastes, firm_class: Integers) -> tuple[Floats, Floats]:
        """The log chance of a worker's firms within their classes, less the logs of their sizes.

        It is the rank times the first, by worker, less the second at each hire, by type and class.
        """
        totals = self._by_class(tastes.size * self._tilts(tastes.taste), firm_class)
        # Nobody is hired into an empty class.
        return sums_by(self._worker, tastes.taste[self._firm]), np.log(totals + (totals == 0))

    def draw(self, tastes: Tastes, labels: list[Integers], rng: np.random.Generator) -> Tastes:
        """Given a gamma variable for each denominator, the firms are independent."""
        found, hires = self.count(tastes, labels[0], labels[1]), self._hires
        rates = rng.standard_gamma(found.class_hired) / np.maximum(found.class_weight, 1e-300)
        rates, ranks = rates[:, labels[1]], np.einsum("l,lj", self._ranks, found.hired)

        def exposure(taste: Floats) -> Floats:
            return 1 / hires + np.einsum("lj,lj->j", rates, self._tilts(taste))

        def likelihood(taste: Floats) -> Floats:
            return ranks * taste - (hires + 1) * np.log(exposure(taste))

        taste, spread = tastes.taste, float(tastes.spread)
        # The ranks of hires have a variance of about a half.
        step = 2.4 * rng.standard_normal(len(taste)) / np.sqrt(spread**-2 + hires / 2)
        gain = likelihood(taste + step) - likelihood(taste) - step * (taste + step / 2) / spread**2
        taste = taste + step * (gain > -rng.standard_exponential(len(taste)))
        spread = spread_of(taste, spread, _WIDEST, rng)
        unit, width = taste / spread, 4 / np.sqrt(len(self._firm))
        spread = slice_draw(lambda x: likelihood(x * unit).sum(), spread, _WIDEST, rng, width)
        size = rng.standard_gamma(hires + 1.0) / exposure(spread * unit)
        return Tastes(size, spread * unit, np.array(spread))


@helper
def _denominators(hires: Hires, own: Any, firm: int, joins: float) -> float:
    """The sum of their logs over a class's hires, with a firm's too if it `joins`."""
    total = 0.0
    for kind in range(len(hires.hired)):
        count = hires.class_hired[kind, own] + joins * hires.hired[kind, firm]
        if count > 0:
            weight = max(hires.class_weight[kind, own], 0.0) + joins * hires.weight[kind, firm]
            total += count * math.log(weight)
    return total


@helper
def _move(hires: Hires, own: Any, firm: int, sign: float) -> None:
    for kind in range(len(hires.hired)):
        hires.class_hired[kind, own] += sign * hires.hired[kind, firm]
        hires.class_weight[kind, own] += sign * hires.weight[kind, firm]


@kernel
def choose_classes(
    piece: Piece, score: Floats, choice: Choice, work: Singles, hires: Hires
) -> None:
    """`choose` for firms, each of which changes the chances of the others in its class."""
    blocks, now = (choice.candidates + WIDTH - 1) // WIDTH, np.empty(choice.candidates)
    for own in range(choice.candidates):
        now[own] = _denominators(hires, own, 0, 0.0)
    for firm in range(piece[0], piece[1]):
        row, old = (firm - piece[0]) * blocks, np.int64(choice.labels[firm])
        _move(hires, old, firm, -1.0)
        now[old] = _denominators(hires, old, firm, 0.0)
        for own in range(choice.candidates):
            cost = _denominators(hires, own, firm, 1.0) - now[own]
            score[row + own // WIDTH, own % WIDTH] -= cost
        choose((firm, firm + 1), score[row:], choice, work)
        new = np.int64(choice.labels[firm])
        _move(hires, new, firm, 1.0)
        now[new] = _denominators(hires, new, firm, 0.0)
