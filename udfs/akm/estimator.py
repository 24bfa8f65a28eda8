"""The AKM estimator on reduced data: effects, then corrections to the accuracy asked for."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..decomposition import Components
from ..jit import Floats, NumericalError, Threads
from ..lanes import LANES
from ..linalg.laplacian import LaplacianSolver
from ..panel.design import Movers, Stayers
from .corrections import Conventions, Corrector
from .effects import Effects, firm_sizes, fit_effects
from .exposures import ExposureEstimator, Exposures

FIRST_DRAWS = 32
MAX_DRAWS = 4096
# The largest mc_error that `auto` accepts, as a fraction of var_firm.
TARGET = 1e-3

# Firms × (units + graph size) up to which exact leverages take about as long as the first draws.
_QUICK_EXACT = 5e7
# A solver error of ε adds about ε² to a unit's squared residual, whose size is one less the
# leverage. The loose tolerance is used only while the odds keep that below 0.1% of it.
_LOOSE, _TIGHT, _LOOSE_ODDS = 1e-3, 1e-9, 1e3
# Beyond these odds, one less the leverage is lost in rounding.
_MAX_ODDS = 1e10

Report = Callable[[str, int, int], None]


@dataclass(frozen=True)
class Accuracy:
    """The options `leverages`, `draws` and `seed` of `akm`, and the blocks that fit in memory."""

    leverages: str = "auto"
    draws: int | None = None
    seed: int = 0
    blocks: int | None = None


@dataclass(frozen=True)
class AkmFit:
    """Effects and decompositions.

    methods: the components by method, from `plug_in` on.
    draws: how many random draws were made, or None if the leverages are exact.
    leverage: (units,) of the movers' units.
    short_of_target: the draws stopped at their cap.
    exposures, corrector: what the corrections were made of.
    """

    effects: Effects
    methods: dict[str, Components]
    draws: int | None
    leverage: Floats
    short_of_target: bool
    exposures: Exposures
    corrector: Corrector

    @property
    def max_leverage(self) -> float:
        return float(self.leverage.max())


def estimate(
    movers: Movers,
    stayers: Stayers,
    solver: LaplacianSolver,
    conventions: Conventions,
    accuracy: Accuracy,
    threads: Threads,
    report: Report = lambda step, done, total: None,
) -> AkmFit:
    """Fit the model on a connected set of firms, and correct its variance components."""
    firm_size = firm_sizes(movers, stayers)
    firms = len(firm_size)

    def prepare() -> Corrector:
        effects = fit_effects(movers, stayers, firm_size, solver)
        return Corrector(movers, stayers, effects, conventions)

    # Exposures do not involve the outcome, so the effects are fitted while they are found.
    preparing = threads.start(prepare)
    estimator = ExposureEstimator(movers, firm_size, solver, threads, accuracy.blocks)

    may_be_exact = accuracy.leverages == "auto" and accuracy.draws is None
    quick = firms <= 2 * FIRST_DRAWS or firms * (len(movers.firm) + solver.size) <= _QUICK_EXACT
    exact = accuracy.leverages == "exact" or (may_be_exact and quick)

    wanted, needed, tight = accuracy.draws or FIRST_DRAWS, 0, False
    estimator.restart(accuracy.seed, _LOOSE)
    while not exact:
        exposures = estimator.approximate(wanted, partial(report, "random draws"))
        if conventions.leave_out and not tight and exposures.odds.max() > _LOOSE_ODDS:
            tight = True
            estimator.restart(accuracy.seed, _TIGHT)
            continue
        corrector = preparing.result()
        errors = estimator.draw_errors(exposures, corrector.slopes)
        corrected = {
            method: Components(found.estimate, found.slope @ errors @ found.slope.T)
            for method, found in corrector.correct(exposures).items()
        }
        needed = 0 if accuracy.draws else _draws_needed(corrected, estimator.draws)
        if needed <= estimator.draws or estimator.draws >= MAX_DRAWS:
            break
        # A tenth more than the forecast saves most of the further rounds.
        wanted = min(math.ceil(1.1 * needed) + LANES, MAX_DRAWS)
        # An exact probe is solved further than a draw's two systems, and costs about as much.
        exact = may_be_exact and firms <= (wanted if needed <= MAX_DRAWS else 2 * MAX_DRAWS)

    if exact:
        exposures = estimator.exact(partial(report, "exact leverages"))
        corrected = {
            method: Components(found.estimate)
            for method, found in preparing.result().correct(exposures).items()
        }
    effects, draws = preparing.result().effects, estimator.draws
    del estimator
    return AkmFit(
        effects,
        {"plug_in": Components(effects.plug_in), **corrected},
        None if exact else draws,
        _leverages(movers, exposures, conventions),
        not exact and needed > draws,
        exposures,
        preparing.result(),
    )


def draw_tolerance(exposures: Exposures) -> float:
    """How far to solve for a draw whose residuals are divided by one less the leverage."""
    return _TIGHT if exposures.odds.max() > _LOOSE_ODDS else _LOOSE


def _draws_needed(corrected: dict[str, Components], draws: int) -> int:
    """How many draws bring every component's mc_error down to the target."""
    needed = 0.0
    for components in corrected.values():
        assert components.covariance is not None
        variance = components.covariance.diagonal().max()
        allowed = max((TARGET * components.estimate[0]) ** 2, np.finfo(float).tiny)
        needed = max(needed, draws * min(variance, allowed * MAX_DRAWS) / allowed)
    return math.ceil(needed)


def _leverages(movers: Movers, exposures: Exposures, conventions: Conventions) -> Floats:
    remaining = (1 - movers.share) / (1 + exposures.odds)
    lost = (exposures.odds == 0) & (movers.weight * exposures.reach > 0.5 * (1 - movers.share))
    remaining[lost] = 0
    if conventions.leave_out and remaining.min() * _MAX_ODDS < 1:
        raise NumericalError(
            "A unit's leverage is within 1e-10 of 1, so its leave-out variance cannot be "
            "computed. Some weights are far larger than others: check them, or use "
            "sample='connected'."
        )
    return 1 - remaining
