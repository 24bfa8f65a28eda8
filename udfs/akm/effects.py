"""Least-squares worker and firm effects, and their plug-in moments."""

from dataclasses import dataclass

import numpy as np

from ..jit import Floats
from ..lanes import new_block
from ..linalg.laplacian import TOLERANCE, LaplacianSolver
from ..panel.design import Movers, Stayers


@dataclass(frozen=True)
class Effects:
    """A fitted model.

    size: the weight of all rows.
    firm: (firms,) firm effects, with weighted mean zero.
    mover: (movers,) the movers' worker effects.
    residual: (units,) of the movers' units.
    mean: of the outcome.
    var_units: the variance of the outcome between the movers' units and the stayers.
    plug_in: (3,) var_firm, cov_worker_firm and var_worker.
    """

    size: float
    firm: Floats
    mover: Floats
    residual: Floats
    mean: float
    var_units: float
    plug_in: Floats


def inner(left: Floats, right: Floats) -> float:
    """An inner product outside BLAS, whose sums vary with its threads and whose threads spin."""
    return float(np.einsum("i,i", left, right))


def firm_sizes(movers: Movers, stayers: Stayers) -> Floats:
    """(firms,) the weight of all the firm's rows."""
    return stayers.weight + np.bincount(movers.firm, movers.weight, len(stayers.weight))


def fit_effects(
    movers: Movers, stayers: Stayers, firm_size: Floats, solver: LaplacianSolver
) -> Effects:
    """Fit outcomes that are roughly centred, so that their sums of squares keep their digits."""
    firms = len(firm_size)

    demeaned = movers.outcome - movers.spread(movers.mean(movers.outcome))
    block = new_block(firms)
    block[:, 0] = np.bincount(movers.firm, movers.weight * demeaned, firms)
    return effects_given(movers, stayers, firm_size, solver.solve(block, TOLERANCE)[:, 0])


def effects_given(movers: Movers, stayers: Stayers, firm_size: Floats, firm: Floats) -> Effects:
    """The rest of a fit, from its firm effects about any level."""
    size = firm_size.sum()
    firm = firm - inner(firm_size, firm) / size

    net = movers.outcome - firm[movers.firm]
    mover = movers.mean(net)
    worker = movers.spread(mover)
    weighted_worker = movers.weight * worker

    # A stayer's effect is the mean outcome less the firm effect, so sums by firm are enough.
    mean = (inner(movers.weight, movers.outcome) + stayers.outcome.sum()) / size
    stayer_effects = stayers.outcome - stayers.weight * firm
    stayer_squares = stayers.squares.sum() - inner(firm, stayers.outcome + stayer_effects)
    plug_in = np.array(
        [
            inner(firm_size * firm, firm) / size,
            (inner(weighted_worker, firm[movers.firm]) + inner(stayer_effects, firm)) / size,
            (inner(weighted_worker, worker) + stayer_squares) / size - mean**2,
        ]
    )
    squares = inner(movers.weight * movers.outcome, movers.outcome) + stayers.squares.sum()
    return Effects(size, firm, mover, net - worker, mean, squares / size - mean**2, plug_in)
