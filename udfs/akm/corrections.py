"""The homoskedastic and leave-out corrections (Bonhomme et al., 2022, section 4.1).

Let S be a unit's squared weight times its error variance. Three sums hold all of the bias:

    firm   = Σ S × spread / n       the bias of the variance of firm effects
    shared = Σ S × own / n          that of the covariance of fitted values with firm effects
    fitted = Σ S × leverage / (weight × n) − Σ S / n²       that of the variance of fitted values

Stayers appear only in the last. A fitted value is a worker effect plus a firm effect, so the
bias of cov_worker_firm is shared − firm, and that of var_worker is fitted + firm − 2 shared.
"""

from dataclasses import dataclass

import numpy as np

from ..jit import Floats
from ..panel.design import Movers, Stayers
from .effects import Effects, inner
from .exposures import Exposures
from .passes import Slopes

_TO_COMPONENTS = np.array([[1.0, 0, 0], [-1, 1, 0], [1, -2, 1]])


@dataclass(frozen=True)
class Conventions:
    """The choices that the corrections depend on.

    leave_out: the sample is a leave-out set.
    equal_variances: under homoskedasticity, units have one variance, not one over their weight.
    stayers_like_movers: stayers get the mean variance of their firm's movers.
    stayers_have_units: each of a stayer's rows is a unit, so the rows have residuals.
    """

    leave_out: bool = True
    equal_variances: bool = False
    stayers_like_movers: bool = False
    stayers_have_units: bool = False


@dataclass(frozen=True)
class Correction:
    """One method's var_firm, cov_worker_firm and var_worker.

    estimate: (3,).
    slope: (3, 6) its response to the sums of `Slopes`, through which random error enters.
    """

    estimate: Floats
    slope: Floats


class Corrector:
    """Turns exposures into corrected components."""

    def __init__(
        self, movers: Movers, stayers: Stayers, effects: Effects, conventions: Conventions
    ) -> None:
        self._movers, self._stayers, self.effects = movers, stayers, effects
        self.conventions = conventions
        self._size = size = effects.size
        weight = movers.weight

        # Weight times relative variance. Its mean multiplies sums that are known exactly: those
        # of weight × reach and of weight × own are both firms − 1. Only the tilt needs draws.
        if conventions.equal_variances:
            self._load, pattern, tilt = weight, weight**2, weight * (weight - weight.mean())
        else:
            # None of these takes any memory.
            self._load = np.broadcast_to(1.0, len(weight))
            pattern, tilt = weight, np.zeros(len(weight))

        # What a mover's S adds to `fitted`, itself and through the stayers who borrow it.
        level = 1 / (weight * size) - 1 / size**2
        # One row shows no variance, so a stayer who has no more always borrows.
        borrowed = stayers.lone_pattern / size - stayers.lone_weighted_pattern / size**2
        if conventions.stayers_like_movers:
            borrowed = stayers.pattern / size - stayers.weighted_pattern / size**2
        if conventions.leave_out and borrowed.any():
            lenders = np.bincount(movers.firm, minlength=len(borrowed))
            level += (borrowed / lenders)[movers.firm] / pattern

        product = weight**2 * (movers.outcome - effects.mean) * effects.residual
        self.slopes = Slopes(product / (1 - movers.share), level, pattern, tilt)

    def correct(self, exposures: Exposures) -> dict[str, Correction]:
        """The corrections that the sample allows, by method."""
        corrections = {}
        if self._has_residuals():
            corrections["homoskedastic"] = self._homoskedastic(exposures)
        if self.conventions.leave_out:
            corrections["leave_out"] = self._leave_out(exposures)
        return corrections

    def leave_out_slope(self, exposures: Exposures, component: int) -> Floats:
        """(units,) a leave-out component subtracts the sum of this × (y − ȳ) × residual."""
        movers, (firm, shared, fitted) = self._movers, _TO_COMPONENTS[component]
        exposure = (firm * exposures.spread + shared * exposures.own) / self._size
        scale = movers.weight**2 * (1 + exposures.odds) / (1 - movers.share)
        return scale * (exposure + fitted * self.slopes.level) - fitted * movers.weight / self._size

    def _has_residuals(self) -> bool:
        movers, stayers = self._movers, self._stayers
        cycles = len(movers.firm) - (len(movers.start) - 1) - (len(stayers.weight) - 1)
        return cycles > 0 or (self.conventions.stayers_have_units and stayers.within.sum() > 0)

    def _homoskedastic(self, exposures: Exposures) -> Correction:
        """Andrews, Gill, Schank and Upward (2008)."""
        movers, stayers, effects, size = self._movers, self._stayers, self.effects, self._size
        pattern, tilt = self.slopes.pattern, self.slopes.tilt
        known = self._load.mean() * (len(effects.firm) - 1)
        explained = inner(self._load, movers.share) + known + inner(tilt, exposures.reach)

        squares = inner(movers.weight * effects.residual, effects.residual)
        if self.conventions.stayers_have_units:
            squares += stayers.within.sum()
        freedom = self._load.sum() - explained + stayers.freedom.sum()
        variance = squares / freedom

        of_mean = (pattern.sum() + stayers.weighted_pattern.sum()) / size
        sums = np.array(
            [
                inner(pattern, exposures.spread),
                known + inner(tilt, exposures.own),
                explained + stayers.pattern.sum() - of_mean,
            ]
        )
        slope = np.hstack([np.zeros((3, 3)), np.eye(3)])
        slope[:, 5] += sums / freedom
        return self._subtract(sums * variance / size, slope * variance / size)

    def _leave_out(self, exposures: Exposures) -> Correction:
        """Kline, Saggio and Sølvsten (2020)."""
        movers, stayers, size = self._movers, self._stayers, self._size
        variance = self.slopes.leave_out * (1 + exposures.odds)
        # S × leverage is S less S × (1 − leverage), and the latter involves no leverage.
        unexplained = inner(self.slopes.leave_out, (1 - movers.share) / movers.weight)
        fitted = inner(variance, self.slopes.level) - unexplained / size
        if not self.conventions.stayers_like_movers:
            fitted += stayers.variance.sum() / size - stayers.weighted_variance.sum() / size**2
        firm, shared = inner(variance, exposures.spread), inner(variance, exposures.own)
        slope = np.hstack([np.diag([1 / size, 1 / size, 1]), np.zeros((3, 3))])
        return self._subtract(np.array([firm / size, shared / size, fitted]), slope)

    def _subtract(self, sums: Floats, slope: Floats) -> Correction:
        return Correction(self.effects.plug_in - _TO_COMPONENTS @ sums, -_TO_COMPONENTS @ slope)
