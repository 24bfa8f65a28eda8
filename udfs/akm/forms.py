"""A leave-out component as a quadratic form y'Cy in the units' outcomes, and products with C.

The form is a plug-in moment, less Σ slope × (y − ȳ) × residual, less Σ value × (direction'y)²
over any directions that are set apart. C is never made: a product takes one solve to fit the
effects, and one to carry the moment's gradient back from the effects to the units.
"""

from typing import NamedTuple

import numpy as np

from ..draws import stream_key
from ..jit import Floats, Integers, helper, kernel
from ..lanes import LANES, Lanes, lane, load, look_ahead, new_block, store, zeros
from ..panel.design import Units
from .model import Model
from .passes import SIGNS

_ONE_HOT = np.eye(LANES + 1, LANES)


class Outcomes(NamedTuple):
    """Eight outcomes for each unit, kept small: unit i has `table[code[i]] × scale[i]`."""

    code: Integers
    table: Floats
    scale: Floats

    @classmethod
    def given(cls, values: Floats) -> "Outcomes":
        """The values, in the first lane."""
        return cls(np.zeros(len(values), np.uint8), _ONE_HOT, values)

    @classmethod
    def single(cls, scale: Floats, first: int) -> "Outcomes":
        """Each lane has the scale of one unit, from `first` on, and zeros."""
        code = np.full(len(scale), LANES, np.uint8)
        code[first : first + LANES] = np.arange(min(LANES, len(scale) - first))
        return cls(code, _ONE_HOT, scale)

    @classmethod
    def random(cls, scale: Floats, seed: int, *stream: int) -> "Outcomes":
        """The scale, with random signs."""
        generator = np.random.default_rng(stream_key(seed, *stream))
        return cls(generator.integers(len(SIGNS), size=len(scale), dtype=np.uint8), SIGNS, scale)


class Form(NamedTuple):
    """component: 0, 1 or 2, for var_firm, cov_worker_firm or var_worker.

    slope: (units,), and zero for stayers.
    values, directions: (set apart,) and (set apart, units).
    """

    component: int
    slope: Floats
    values: Floats
    directions: Floats


class Fitted(NamedTuple):
    """The firm effects of eight outcomes, and in `sums` their mean and each direction'y."""

    outcomes: Outcomes
    effects: Floats
    sums: Floats


class _Product(NamedTuple):
    """What both passes of `multiply` read. `mix` weights the moments of the three components.

    terms: (1 + set apart, LANES) the outcomes' means, and then each value × direction'y.
    """

    units: Units
    outcomes: Outcomes
    effects: Floats
    terms: Floats
    slope: Floats
    mix: Floats


def firm_sums(model: Model, outcomes: Outcomes, directions: Floats) -> tuple[Floats, Floats]:
    """The right-hand sides for firm effects, and the weighted sum and each direction'y.

    Outcomes that end with the movers' units leave the stayers out.
    """
    units = model.units if len(outcomes.code) == len(model.rows) else model.movers
    block, sums = new_block(len(model.firm_size)), np.zeros((1 + len(directions), LANES))
    _add_outcomes(units.arrays, outcomes, directions, block, sums)
    return block, sums


def solve_centred(model: Model, block: Floats, tolerance: float) -> Floats:
    model.solver.solve(block, tolerance)
    block -= np.einsum("i,ij", model.firm_size, block) / model.fit.effects.size
    return block


def fit_outcomes(model: Model, outcomes: Outcomes, directions: Floats, tolerance: float) -> Fitted:
    block, sums = firm_sums(model, outcomes, directions)
    sums[0] /= model.fit.effects.size
    return Fitted(outcomes, solve_centred(model, block, tolerance), sums)


def fit_of_data(model: Model, directions: Floats) -> Fitted:
    """The model's own outcomes, whose effects are known, in the first lane."""
    outcome, effects = model.units.outcome, model.fit.effects
    block, sums = new_block(len(effects.firm)), np.zeros((1 + len(directions), LANES))
    block[:, 0] = effects.firm
    sums[:, 0] = effects.mean, *np.einsum("ki,i", directions, outcome)
    return Fitted(Outcomes.given(outcome), block, sums)


def multiply(
    model: Model, form: Form, fitted: Fitted, variance: Floats, tolerance: float, out: Floats
) -> Floats:
    """Σ variance × (Cy)² for each of the eight outcomes. The first Cy goes to `out`, if any."""
    units, size = model.units, model.fit.effects.size
    mix = np.array([1.0, 0.5, 1.0]) * (np.arange(3) == form.component) / size
    block, total = new_block(len(model.firm_size)), np.zeros((1, LANES))
    terms = fitted.sums[: 1 + len(form.values)] * np.append(1, form.values)[:, None]
    given = _Product(units.arrays, fitted.outcomes, fitted.effects, terms, form.slope, mix)
    _to_firms(given, block, total)
    # Rounding leaves the sums a little off zero, which matters where all of them nearly vanish.
    block -= block.mean(axis=0)
    model.solver.solve(block, tolerance)
    total /= size
    _to_units(given, block, total, form.directions, variance, out)
    return total[0]


@kernel
def _add_outcomes(
    units: Units, outcomes: Outcomes, directions: Floats, block: Floats, sums: Floats
) -> None:
    (start, firm, weight, share), (code, table, scale) = units, outcomes
    total = zeros()
    for worker in range(len(start) - 1):
        begin, end, mean = start[worker], start[worker + 1], zeros()
        for unit in range(begin, end):
            value = load(table, code[unit]) * scale[unit]
            mean += value * share[unit]
            total += value * weight[unit]
            for k in range(len(directions)):
                store(sums, k + 1, load(sums, k + 1) + value * directions[k, unit])
        if end - begin > 1:
            for unit in range(begin, end):
                look_ahead(block, firm, unit)
                net = load(table, code[unit]) * scale[unit] - mean
                store(block, firm[unit], load(block, firm[unit]) + net * weight[unit])
    store(sums, 0, total)


@helper
def _worker_terms(begin: int, end: int, given: _Product, mean: Lanes) -> tuple[Lanes, Lanes]:
    """A worker's effect less the mean, and half the form's derivative with respect to it."""
    (_, firm, weight, share), (code, table, scale), effects, _, slope, mix = given
    effect, employers, gradient, career = zeros(), zeros(), zeros(), 0.0
    for unit in range(begin, end):
        look_ahead(effects, firm, unit)
        value = load(table, code[unit]) * scale[unit] - mean
        employers += load(effects, firm[unit]) * share[unit]
        effect += value * share[unit]
        gradient += value * (slope[unit] / 2)
        career += weight[unit]
    effect -= employers
    return effect, gradient + (employers * mix[1] + effect * mix[2]) * career


@kernel
def _to_firms(given: _Product, block: Floats, total: Floats) -> None:
    """Half the gradient by firm, with worker effects eliminated, and Σ slope × residual."""
    (start, firm, weight, share), (code, table, scale), effects, terms, slope, mix = given
    mean, sloped = load(terms, 0), zeros()
    for worker in range(len(start) - 1):
        begin, end = start[worker], start[worker + 1]
        effect, gradient = _worker_terms(begin, end, given, mean)
        for unit in range(begin, end):
            look_ahead(block, firm, unit)
            value = load(table, code[unit]) * scale[unit] - mean
            employer = load(effects, firm[unit])
            part = (employer * mix[0] + effect * mix[1]) * weight[unit] - gradient * share[unit]
            store(block, firm[unit], load(block, firm[unit]) + part + value * (slope[unit] / 2))
            sloped += (value - effect - employer) * slope[unit]
    store(total, 0, sloped)


@kernel
def _to_units(
    given: _Product, solved: Floats, total: Floats, apart: Floats, variance: Floats, out: Floats
) -> None:
    """`total` arrives as the mean of slope × residual, and leaves as the sum of squares."""
    (start, firm, weight, share), (code, table, scale), effects, terms, slope, _ = given
    mean, through_mean, squares = load(terms, 0), load(total, 0) * 0.5, zeros()
    for worker in range(len(start) - 1):
        begin, end, level = start[worker], start[worker + 1], zeros()
        effect, gradient = _worker_terms(begin, end, given, mean)
        for unit in range(begin, end):
            look_ahead(solved, firm, unit)
            level += load(solved, firm[unit]) * share[unit]
        for unit in range(begin, end):
            value = load(table, code[unit]) * scale[unit] - mean
            residual = value - effect - load(effects, firm[unit])
            product = (load(solved, firm[unit]) - level + through_mean) * weight[unit]
            product += gradient * share[unit] - (value + residual) * (slope[unit] / 2)
            for k in range(len(apart)):
                product -= load(terms, k + 1) * apart[k, unit]
            squares += product * product * variance[unit]
            if len(out):
                out[unit] = lane(product, 0)
    store(total, 0, squares)
