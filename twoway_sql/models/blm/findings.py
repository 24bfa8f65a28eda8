"""What `blm_dynamic` reports of endogenous mobility and state dependence, and its tests of both."""

from dataclasses import dataclass

import numpy as np

from ...udfs.blm.contrasts import Contrasts, lasting_variance
from ...udfs.blm.estimator import Estimate
from ...udfs.blm.exogeneity import Exogeneity, check_exogeneity
from ...udfs.blm.model import Workers
from ...udfs.blm.moments import Moments
from ...udfs.blm.quantities import Quantities, of_mixture
from ...udfs.jit import sums_by
from .histories import Histories

# The exogenous panels keep all movers, and this many stayers or three for each mover.
_STAYERS = 30_000
# The share of stayers who are alone at their firm that gets a warning.
_MANY_ALONE = 0.2


@dataclass(frozen=True)
class Findings:
    """moments: of the workers as the model placed them.

    lasting: the variance of what lasts a job and is not in the model.
    by_changes: whether that is beyond chance, so that the dynamics come from changes of pay.
    """

    moments: Moments
    lasting: float
    by_changes: bool
    link_is_free: bool
    exogeneity: Exogeneity

    @classmethod
    def of(cls, histories: Histories, workers: Workers, estimate: Estimate) -> "Findings":
        job = histories.job
        job.progress.show("testing against exogenous panels")
        model, (placed, firm_class, kept) = estimate.parameters, estimate.placed(workers)
        _warn(histories, estimate, 1 - placed.stayers / workers.stayers)
        moments = Moments.of_workers(placed, firm_class, model.classes)
        lasting, error = lasting_variance(moments, model, estimate.persistence.error)
        few = placed.few(max(_STAYERS, 3 * placed.movers))
        own = firm_class[placed.origin]
        pay = sums_by(own, placed.base) / np.bincount(own)
        exogeneity = check_exogeneity(
            workers.only(np.flatnonzero(kept)[few]),
            Contrasts(placed.only(few), firm_class, model),
            pay,
            np.random.default_rng([job.options["seed"], 0, 4]),
            job.pause,
        )
        link_is_free = estimate.persistence.movers is None
        return cls(moments, lasting, lasting > 2 * error, link_is_free, exogeneity)

    @property
    def scalars(self) -> dict[str, float]:
        return {"var_lasting": self.lasting, "dynamics_by_changes": float(self.by_changes)}

    def quantities(self, workers: Workers, estimate: Estimate) -> Quantities:
        """Of the data or of a bootstrap sample, by the method that the data call for."""
        found = of_mixture(estimate.parameters)
        if self.by_changes:
            contrasts = Contrasts(*estimate.placed(workers)[:2], estimate.parameters)
            found |= contrasts.estimates(self.link_is_free)
        return found


def _warn(histories: Histories, estimate: Estimate, alone: float) -> None:
    if alone > _MANY_ALONE:
        histories.job.warn(
            f"{alone:.0%} of the stayers are their firm's only one, so they classify it and are "
            "not fitted. The decomposition is of the other workers, among whom the chance of a "
            "move is higher. Keep larger firms, or list periods that are closer together."
        )
    if not estimate.points and estimate.persistence.error and histories.own_pay_matters:
        histories.job.warn(
            "If the stayers' own outcomes chose these classes, the rhos are biased, because half "
            f"of the rows are at firms with at most {histories.typical_stayers:,.0f} stayers. Give "
            "classes as a number and leave out reclassify, or give the rhos."
        )
