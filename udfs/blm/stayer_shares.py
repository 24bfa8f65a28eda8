"""Where the static model starts its stayers' type shares: at what the movers say of each class.

One outcome says little of a stayer's type where types overlap, and the laws that it is read with
have the movers' sampling error. Free shares would fit that error, and the more stayers there are,
the more closely. A mover's type shows in two jobs, so the movers tell who works where.
"""

import numpy as np

from ..jit import Floats, Integers, sums_by
from ..mixture.em import climb
from .model import Laws, Workers

# The prior precision of each coefficient, against a likelihood of as many workers as move.
_RIDGE = 10.0
# The climb of the movers' shares ends at this gain in log likelihood, or after so many steps.
_TOLERANCE, _MOST_STEPS = 0.01, 300


def free_steps(movers: int, classes: int) -> int:
    """The EM steps that shares then take alone: more, the more precise the movers' laws are.

    A step goes the whole way where types are far apart, and barely moves where they overlap.
    """
    return max(round((movers / classes) ** 0.5 / 10), 2)


def expected_shares(workers: Workers, firm_class: Integers, laws: Laws, groups: int) -> Floats:
    """(classes, groups, types) shares, in a few coefficients that maximize equation 14.

    Their logarithm is that of the shares among a class's leavers, plus a term for each type and
    group, as some stay more than others. One slope adds how much commoner than elsewhere the type
    is among leavers and joiners, as those who seldom come to a class may also leave it soon.
    """
    from scipy.optimize import minimize
    from scipy.special import softmax

    classes, types = laws.mean.shape[1:3]
    counts, stayed = _mover_counts(workers, firm_class, laws), ~workers.moved
    # Half a worker keeps every type within reach.
    leavers, joiners = (_shares(counts.sum(axis=axis) + 0.5)[:, None] for axis in (1, 0))
    common = np.log(leavers + joiners)
    common -= common.mean(axis=0)
    own = firm_class[workers.origin[stayed]]
    cell = own * groups + workers.group[stayed]
    densities = _densities(laws, 0, own, workers.base[stayed])
    size = np.bincount(cell, minlength=classes * groups).reshape(classes, groups, 1)
    weight = counts.sum() / max(len(cell), 1)

    def shares(vector: Floats) -> Floats:
        levels = np.log(leavers) + vector[0] * common + vector[1:].reshape(groups, types)
        return np.asarray(softmax(levels, axis=2))

    def loss(vector: Floats) -> tuple[float, Floats]:
        prior = shares(vector)
        level, expected = _expect(densities, cell, prior)
        excess = weight * (expected - size * prior)
        slope = np.append((excess * common).sum(), excess.sum(axis=0))
        return _RIDGE * vector @ vector / 2 - weight * level, _RIDGE * vector - slope

    return shares(minimize(loss, np.zeros(1 + groups * types), jac=True, method="L-BFGS-B").x)


def _mover_counts(workers: Workers, firm_class: Integers, laws: Laws) -> Floats:
    """(classes, classes, types), if shares are a factor of the origin times one of the destination.

    Free shares cannot split two types in a pair of classes that pay both alike, and these can.
    """
    moved, (classes, types) = workers.moved, laws.mean.shape[1:3]
    jobs = firm_class[workers.origin[moved]], firm_class[workers.destination[moved]]
    first, second = (_densities(laws, t, jobs[t], workers.outcome[moved, t]) for t in range(2))
    densities, cell = first * second, jobs[0] * classes + jobs[1]
    size = np.bincount(cell, minlength=classes**2).reshape(classes, classes, 1)

    def shares(factors: Floats) -> Floats:
        return _shares(factors[0, :, None] * factors[1])

    def step(roots: Floats) -> tuple[float, Floats]:
        factors = np.maximum(roots.reshape(2, classes, types) ** 2, 1e-10)
        level, expected = _expect(densities, cell, shares(factors))
        for side in range(2):
            fitted = (size * shares(factors)).sum(axis=1 - side)
            factors[side] *= (expected.sum(axis=1 - side) + 1e-10) / (fitted + 1e-10)
        return level, np.sqrt(factors).ravel()

    roots = climb(step, np.ones(2 * classes * types), _TOLERANCE, _MOST_STEPS).parameters
    return size * shares(roots.reshape(2, classes, types) ** 2)


def _shares(counts: Floats) -> Floats:
    return counts / counts.sum(axis=-1, keepdims=True)


def _densities(laws: Laws, channel: int, own: Integers, values: Floats) -> Floats:
    """(types, workers), each worker's up to a factor."""
    mean, sd, weight = (table[channel].T[..., own] for table in (laws.mean, laws.sd, laws.weight))
    levels = np.log(weight / sd) - ((values - mean) / sd) ** 2 / 2
    return np.exp(levels - levels.max(axis=(0, 1))).sum(axis=0) + 1e-100


def _expect(densities: Floats, cell: Integers, shares: Floats) -> tuple[float, Floats]:
    """The log likelihood up to a constant, and the expected workers in the shape of `shares`."""
    table = shares.reshape(-1, len(densities))
    joint = densities * table.T.take(cell, axis=1)
    total = joint.sum(axis=0)
    expected = np.stack([sums_by(cell, row, len(table)) for row in joint / total], axis=1)
    return float(np.log(total).sum()), expected.reshape(shares.shape)
