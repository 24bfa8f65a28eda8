"""Careers drawn from the model of wages and mobility, starting in its steady state."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.random import Generator

from ..akm.simulation import Economy
from ..jit import Floats, Integers
from .mobility import Ladder
from .model import Model, shares


@dataclass(frozen=True)
class Spells:
    """In order of worker and time. Out of work, the firm is -1 and the state is the last."""

    worker: Integers
    worker_type: Integers
    firm: Integers
    state: Integers
    first: Integers
    last: Integers


def true_model(
    economy: Economy, types: int, classes: int, complementarity: float, steps: int, rng: Generator
) -> Model:
    """A model of one cell, whose periods are each cut into `steps`.

    Better types get more offers and fewer layoffs, and lean towards better classes. Each class
    also has a size, an amenity and a layoff risk that are unrelated to its pay.
    """
    skill, pay = _grid(types)[:, None], _grid(classes)
    size, amenity, risk = (rng.permutation(pay) for _ in range(3))
    offers = shares(np.exp(0.5 * size))
    lean = 0.75 * economy.sorting / max(1 - economy.sorting**2, 0.2) * skill * pay
    value = shares(np.exp(0.3 * pay + 0.3 * amenity + lean))
    # About half of all offers are taken.
    offer_rate = np.minimum(2 * economy.mobility * np.exp(0.1 * skill[:, 0]), 0.9) / steps
    layoff = 0.4 * economy.mobility * np.exp(0.4 * risk - 0.2 * pay - 0.2 * skill)
    layoff = np.minimum(layoff, 0.9) / steps
    ladder = Ladder(value[None], offers[None], offer_rate[None], layoff[None])
    finding = 0.5 * np.exp(0.1 * skill) * shares(offers * np.exp(lean)) / steps
    idle = np.column_stack([finding, np.zeros(types), 1 - finding.sum(axis=1)])
    rates = np.concatenate([ladder.rates(), idle[None, :, None]], axis=2)

    # A trickle of restarts from job finding makes the steady state unique, even if nobody moves.
    chain = rates[0, ..., :-1] + rates[0, ..., -1:] * np.eye(classes + 1)
    system = np.eye(classes + 1) - (1 - 1e-9) * chain.transpose(0, 2, 1)
    initial = shares(np.maximum(np.linalg.solve(system, idle[:, :-1, None])[..., 0], 0))
    mean = economy.worker_sd * skill * (1 + complementarity * pay) + economy.firm_sd * pay
    noise = offers ** (-economy.heteroskedasticity / 2)
    sd = np.broadcast_to(economy.noise_sd * noise / np.sqrt(offers @ noise**2), mean.shape)
    return Model(np.full((1, types), 1 / types), initial[None], mean[None], sd[None], rates, ladder)


def draw_spells(model: Model, workers: int, firms: int, periods: int, rng: Generator) -> Spells:
    """Classes have equal numbers of firms, and a job is at any other firm of its class."""
    _, types, classes = model.mean.shape
    bounds = np.arange(classes + 1) * firms // classes
    size = np.append(np.diff(bounds), 1)
    exits = model.rates[0, ..., :-1]
    leaving = np.clip(exits.sum(axis=-1), 1e-15, 1)
    worker, kind = np.arange(workers), rng.integers(types, size=workers)
    state = _choose(model.initial[0], kind, rng)
    firm, first = bounds[state] + rng.integers(size[state]), np.zeros(workers, np.int64)
    found = []
    while len(worker):
        last = np.minimum(first + rng.geometric(leaving[kind, state]), periods) - 1
        found.append((worker, kind, firm, state, first, last))
        on = last < periods - 1
        worker, kind, firm, state, last = worker[on], kind[on], firm[on], state[on], last[on]
        new = _choose(exits.reshape(-1, classes + 1), kind * (classes + 1) + state, rng)
        shift = 1 + rng.integers(np.maximum(size[new] - 1, 1))
        place = np.where(
            new == state, (firm - bounds[new] + shift) % size[new], rng.integers(size[new])
        )
        firm, state, first = bounds[new] + place, new, last + 1
    columns = [np.concatenate(parts) for parts in zip(*found, strict=True)]
    order = np.argsort(columns[0], kind="stable")
    worker, kind, firm, state, first, last = (column[order] for column in columns)
    # Shuffled ids say nothing about pay.
    return Spells(worker, kind, np.append(rng.permutation(firms), -1)[firm], state, first, last)


def _choose(weights: Floats, row: Integers, rng: Generator) -> Integers:
    """A column for each of the given rows, by its weight there."""
    count, width = weights.shape
    ladder = shares(weights + 1e-300).cumsum(axis=1) + np.arange(count)[:, None]
    found = np.searchsorted(ladder.ravel(), row + rng.random(len(row))) - row * width
    return np.clip(found, 0, width - 1)


def _grid(count: int) -> Floats:
    """Equally likely quantiles of the normal law, with variance 1."""
    points = np.array([NormalDist().inv_cdf((i + 0.5) / count) for i in range(count)])
    return points / (points.std() or 1)
