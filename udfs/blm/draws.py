"""Types and outcomes drawn from a model, for workers whose classes are given (S1.3)."""

from dataclasses import replace

import numpy as np

from ..jit import Floats, Integers
from .model import Laws, Parameters, Workers

Jobs = tuple[Integers, Integers]


def choose(chances: Floats, row: Integers, rng: np.random.Generator) -> Integers:
    """A column for each `row` of a table whose rows are proportional to chances."""
    cumulative = chances.cumsum(axis=1)
    ladder = cumulative / np.maximum(cumulative[:, -1:], 1e-300) + np.arange(len(chances))[:, None]
    places = np.searchsorted(ladder.ravel(), row + rng.random(len(row)), side="right")
    return np.minimum(places - row * chances.shape[1], chances.shape[1] - 1)


def draw_channel(
    laws: Laws, channel: int, own: Integers, kind: Integers, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Each worker's mean without shifts, and their deviation from it."""
    _, _, types, components = laws.mean.shape
    weights, cell = laws.weight[channel].reshape(-1, components), own * types + kind
    normal = cell if components == 1 else cell * components + choose(weights, cell, rng)
    mean = (laws.weight * laws.mean)[channel].sum(axis=2).ravel()[cell]
    shock = laws.sd[channel].ravel()[normal] * rng.normal(size=len(cell))
    return mean, laws.mean[channel].ravel()[normal] - mean + shock


def draw_outcomes(
    parameters: Parameters, laws: Laws, jobs: Jobs, kind: Integers, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """(workers, periods) means and errors. A static model's stayers repeat their one outcome."""
    drawn = np.array([draw_channel(laws, t, jobs[t % 2], kind, rng) for t in range(len(laws.mean))])
    if len(drawn) == 4:
        drawn[0, 0] += laws.shifts[0, jobs[1]]
        drawn[1, 0] += laws.shifts[1, jobs[0]]
        drawn[1, 1] += laws.link * drawn[0, 1]
        drawn[2] += parameters.back * drawn[0]
        drawn[3] += parameters.forward * drawn[1]
    mean, error = drawn[{1: [0, 0], 2: [0, 1], 4: [2, 0, 1, 3]}[len(drawn)]].transpose(1, 2, 0)
    return mean, error


def redraw(
    workers: Workers, firm_class: Integers, parameters: Parameters, rng: np.random.Generator
) -> Workers:
    """The same workers at the same firms, with new types and outcomes."""
    outcome = np.empty_like(workers.outcome)
    for moved, laws in ((True, parameters.movers), (False, parameters.stayers)):
        chosen, shares = workers.moved == moved, parameters.shares(moved)
        jobs = firm_class[workers.origin[chosen]], firm_class[workers.destination[chosen]]
        cell = jobs[0] * shares.shape[1] + (jobs[1] if moved else workers.group[chosen])
        kind = choose(shares.reshape(-1, parameters.types), cell, rng)
        outcome[chosen] = np.add(*draw_outcomes(parameters, laws, jobs, kind, rng))
    return replace(workers, outcome=outcome)
