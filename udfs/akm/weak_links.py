"""A quick search for a bottleneck: a contrast between firms that few movers identify.

For firm sizes D and the Laplacian L, each x with D x = μ L x and x'D x = 1 adds c² / n to var_firm,
where c = x'D ψ. The variance V of c is μ times that of an error, and gives c² the variance
4 c² V + 2 V². A bottleneck has a μ far above that of a well-mixed network, so a few steps of
subspace iteration find it. Unlike `bottlenecks`, this needs no stayers and no leave-out set.
"""

from typing import NamedTuple

import numpy as np

from ..jit import Floats
from ..lanes import LANES
from ..linalg.laplacian import LaplacianSolver
from ..linalg.spectrum import ScaledInverse
from ..panel.design import Movers
from .effects import inner
from .estimator import AkmFit

# A bottleneck has this many times the μ of a well-mixed network, and its noise alone gives
# var_firm a standard error of this part of it.
STANDS_OUT, MATERIAL = 10, 0.05
# The movers on a bottleneck may have this many times the others' spread of errors.
_NOISIER = 3
_STEPS, _JUDGED, _TOLERANCE = 3, 3, 1e-3


class WeakLink(NamedTuple):
    """error: the standard error that the contrast gives var_firm.

    side: the share of the sample on its smaller side.
    movers: the number of equal movers who would carry it as these do.
    """

    error: float
    side: float
    movers: float


def weakest_link(
    movers: Movers, firm_size: Floats, solver: LaplacianSolver, fit: AkmFit
) -> WeakLink | None:
    """The bottleneck that adds most noise to var_firm, if any is material."""
    effects, remaining = fit.effects, 1 - fit.leverage
    if "homoskedastic" not in fit.methods or not remaining.sum() > 0:
        return None
    noise = inner(movers.weight * effects.residual, effects.residual) / remaining.sum()
    # The floor keeps rounding errors from counting, where the outcome fits exactly.
    var_firm = max(list(fit.methods.values())[-1].estimate[0], 1e-9 * effects.var_units)
    operator = ScaledInverse(solver, firm_size)
    scaled = operator.root * effects.firm

    # The start only steers the iteration, so its randomness is not the user's to seed.
    start = np.random.default_rng(0).standard_normal((len(firm_size), LANES))
    start[:, 0] = scaled
    images = operator.apply(start, _TOLERANCE)
    # One solve gives the noise of all contrasts together, which settles it for large samples.
    squares = np.einsum("ij,ij", images[:, 1:], images[:, 1:]) / (LANES - 1)
    whole = 4 * noise * inner(scaled, images[:, 0]) + 2 * noise**2 * squares
    if _NOISIER**2 * whole < (MATERIAL * var_firm * effects.size) ** 2:
        return None

    for _ in range(_STEPS):
        basis = np.linalg.qr(images)[0]
        images = operator.apply(basis, _TOLERANCE)
    values, rotation = np.linalg.eigh((basis.T @ images + images.T @ basis) / 2)
    mixed = effects.size / inner(movers.weight, 1 - movers.share)
    pooled = noise / movers.weight
    own = np.divide(effects.residual**2, remaining, out=pooled.copy(), where=remaining > 1e-6)
    found = []
    for value, turn in zip(values[-_JUDGED:], rotation.T[-_JUDGED:], strict=True):
        if value < STANDS_OUT * mixed:
            continue
        solved = images @ turn / operator.root
        at_unit = solved[movers.firm]
        squared = (movers.weight * (at_unit - movers.spread(movers.mean(at_unit)))) ** 2
        variance = max(inner(squared, pooled), inner(squared, own))
        error = np.sqrt(4 * inner(basis @ turn, scaled) ** 2 * variance + 2 * variance**2)
        side = firm_size[solved > (solved.min() + solved.max()) / 2].sum() / effects.size
        carried = movers.sum(squared * pooled)
        count = carried.sum() ** 2 / inner(carried, carried)
        found.append(WeakLink(float(error / effects.size), float(min(side, 1 - side)), count))
    return max((link for link in found if link.error >= MATERIAL * var_firm), default=None)
