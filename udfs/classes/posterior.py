"""Posterior firm effects, with the random-effects model as a normal prior.

The data are the movers' changes in outcome. The posterior precision is their Laplacian over
firms plus the prior's diagonal, which is again a Laplacian once a ground node is added.
"""

from dataclasses import dataclass

import numpy as np

from ..akm.effects import inner
from ..jit import Floats, Integers, Threads, sums_by
from ..lanes import LANES, new_block
from ..linalg.laplacian import TOLERANCE, LaplacianSolver

DRAWS = 64
# With up to this many firms, one solve for each costs little more than the draws.
_MOST_EXACT = 512
_DRAW_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Posterior:
    """effects: (firms,) with weighted mean zero. var_firm: its posterior mean."""

    effects: Floats
    var_firm: float
    mc_error: float | None


def posterior(
    origin: Integers,
    destination: Integers,
    change: Floats,
    prior_mean: Floats,
    prior_variance: Floats,
    error_variance: Floats,
    firm_size: Floats,
    seed: int,
    threads: Threads,
) -> Posterior:
    """The first three arguments have shape (moves,), and the next four (firms,)."""
    firms, share = len(firm_size), firm_size / firm_size.sum()
    precision = 1 / (error_variance[origin] + error_variance[destination])
    solver = LaplacianSolver(
        firms + 1,
        np.append(origin, np.arange(firms)),
        np.append(destination, np.full(firms, firms)),
        np.append(precision, 1 / prior_variance),
    )

    def solve(columns: Floats, tolerance: float) -> Floats:
        block = new_block(firms + 1)
        block[:firms, : columns.shape[1]] = columns
        block[firms] = -block.sum(axis=0)
        solver.solve(block, tolerance)
        return (block[:firms] - block[firms])[:, : columns.shape[1]]

    surprise = precision * (change - prior_mean[destination] + prior_mean[origin])
    sums = sums_by(destination, surprise, firms) - sums_by(origin, surprise, firms)
    effects = prior_mean + solve(sums[:, None], TOLERANCE)[:, 0]
    effects -= inner(share, effects)

    exact = firms <= _MOST_EXACT

    def spreads(first: int) -> Floats:
        """Terms of the trace of the posterior covariance times the variance's quadratic form."""
        if exact:
            signs = np.eye(firms, min(LANES, firms - first), -first)
        else:
            signs = np.random.default_rng([seed, first]).choice([-1.0, 1.0], (firms, LANES))
        probes = np.sqrt(share)[:, None] * signs
        probes -= share[:, None] * probes.sum(axis=0)
        return (probes * solve(probes, TOLERANCE if exact else _DRAW_TOLERANCE)).sum(axis=0)

    terms = np.concatenate(threads.map(spreads, range(0, firms if exact else DRAWS, LANES)))
    trace = terms.sum() if exact else terms.mean()
    error = None if exact else float(terms.std(ddof=1) / np.sqrt(DRAWS))
    return Posterior(effects, inner(share * effects, effects) + float(trace), error)
