"""The warnings of the static and the dynamic mixture."""

import numpy as np

from ...jobs.job import Job
from ...udfs.blm.cross_section import confounded_classes, projection
from ...udfs.blm.estimator import Estimate
from ...udfs.blm.model import Parameters, Specification, Workers
from ...udfs.jit import Mask
from .histories import warn_if_imprecise

_FEW_MOVERS = 5
# Nearly every fit has a few thin cells in its corners. They get a warning from these shares.
_SOME, _MANY = 0.02, 0.1
# The gap between the model's variance of the outcome and the data's that gets a warning.
_POOR_FIT = 0.05
# The spread of a share among near-equal maxima that gets one.
_UNSETTLED = 0.03


def warn_of_mixture(
    job: Job, workers: Workers, estimate: Estimate, specification: Specification
) -> None:
    parameters, types = estimate.parameters, estimate.parameters.types
    if types < specification.types:
        job.warn(
            f"A mover's pay in one job says nothing of their pay in the other (p = "
            f"{estimate.one_type_p_value:.2g}), so the types are not identified, and the fit has "
            f"one type instead of {specification.types}. Workers are alike, or the "
            f"{workers.movers:,} movers are too few to tell."
        )
    shares = [[row.share or 0 for row in projection(own).rows("")] for own in estimate.near]
    if len(shares) > 1 and (spread := np.std(shares, axis=0, ddof=1).max()) > _UNSETTLED:
        job.warn(
            f"Maxima that are about equally likely give shares that differ by {100 * spread:.0f} "
            "points (see mc_error), so another seed gives another answer. Ask for fewer types or "
            "classes."
        )
    if not estimate.converged:
        job.warn(
            f"EM did not converge in {specification.max_iterations:,} steps. Raise max_iterations "
            "or tolerance, or ask for fewer types."
        )
    if estimate.has_spare_type:
        job.warn(
            f"With one type fewer than {types}, the movers are fitted as well but for chance, so "
            "the types are not identified, although the decomposition may be. Ask for fewer types."
        )
    warn_if_imprecise(job, estimate.persistence)
    if estimate.stopped:
        job.warn(
            f"reclassify stopped after {len(estimate.rounds) - 1} rounds, because the next classes "
            f"did not identify the model. {estimate.stopped}"
        )
    counts = parameters.mover_counts
    if (empty := np.count_nonzero(counts.sum(axis=2) == 0)) >= _MANY * parameters.classes**2:
        job.warn(
            f"{empty} of the {parameters.classes**2} pairs of classes have no movers, so they have "
            "no row in mover_shares."
        )
    thin = np.minimum(counts.sum(axis=1), counts.sum(axis=0)) < _FEW_MOVERS
    if _cells_matter(parameters, thin):
        job.warn(
            f"For {thin.sum()} of the {thin.size} pairs of type and class, fewer than "
            f"{_FEW_MOVERS} movers leave or join, so their wages and the reallocation are "
            "unreliable. Ask for fewer types or classes."
        )
    if parameters.periods == 2 and (mixed := np.count_nonzero(confounded_classes(parameters))):
        job.warn(
            f"In {mixed} of the {parameters.classes} classes, two very different types earn about "
            "the same, so the stayers' pay does not tell them apart. Their shares rest on which of "
            "them move to and from those classes. See the table wages, and check with bootstrap."
        )
    floor = specification.variance_floor * workers.base.var() * (1 + 1e-6)
    at_floor = [
        (laws.sd**2 <= floor).any(axis=(0, 3)) for laws in (parameters.movers, parameters.stayers)
    ]
    if _cells_matter(parameters, floored := at_floor[0] | at_floor[1]):
        job.warn(
            f"For {floored.sum()} of the {floored.size} pairs of type and class, a "
            "variance is at variance_floor. Tied outcomes and cells with few movers cause that. "
            "Ask for fewer types, or raise the floor."
        )
    outcome = workers.base
    fitted, observed = projection(parameters).var_outcome, outcome.var()
    if abs(fitted / observed - 1) > _POOR_FIT:
        job.warn(
            f"var_outcome, which the shares are of, is {fitted:.4g} in the model but "
            f"{observed:.4g} in the data: the movers' types do not span the stayers' pay. See the "
            "table density, and try more types or, in blm, more normals."
        )
    if (top := np.count_nonzero(outcome == outcome.max())) > max(len(outcome) / 200, 2):
        job.warn(
            f"{top / len(outcome):.1%} of workers have the highest outcome, which looks like a top "
            "code. The model takes it for their true pay, so impute the censored values first."
        )


def _cells_matter(parameters: Parameters, cells: Mask) -> bool:
    """Whether these (classes, types) hold many workers, as they are or if reallocated at random."""
    joint = parameters.mover_counts.sum(axis=1) + parameters.stayer_counts.sum(axis=1)
    joint = joint / joint.sum()
    random = np.outer(joint.sum(axis=1), joint.sum(axis=0))
    return bool(joint[cells].sum() > _SOME or random[cells].sum() > _MANY)
