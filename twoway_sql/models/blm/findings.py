"""What `blm_dynamic` reports of endogenous mobility and state dependence, and its tests of both."""

from dataclasses import dataclass

import numpy as np

from ...jobs.job import Job
from ...udfs.blm.contrasts import Contrasts, lasting_variance
from ...udfs.blm.estimator import Estimate
from ...udfs.blm.exogeneity import Exogeneity, check_exogeneity
from ...udfs.blm.model import Workers
from ...udfs.blm.moments import Moments
from ...udfs.blm.quantities import Quantities, of_mixture
from ...udfs.jit import sums_by

# The exogenous panels keep all movers, and this many stayers or three for each mover.
_STAYERS = 30_000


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
    def of(cls, job: Job, workers: Workers, estimate: Estimate) -> "Findings":
        job.progress.show("testing against exogenous panels")
        model, (placed, firm_class, kept) = estimate.parameters, estimate.placed(workers)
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
