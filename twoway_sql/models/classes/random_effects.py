"""Correlated random effects, from the group moments of a sample's moves."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import SampleError
from ...jobs.job import Job
from ...panel.network import Sample
from ...sql import Sql, render, subquery
from ...udfs.classes.components import (
    Pairs,
    Parts,
    Within,
    decompose,
    prior_variances,
    within_moments,
)
from ...udfs.classes.means import Cells, class_effects, error_variances, fit_growth, worker_means
from ...udfs.classes.posterior import posterior
from ...udfs.decomposition import Row
from ...udfs.jit import Floats
from ...udfs.lanes import LANES
from .assignment import Classes

# As parts of the variance of the outcome: the least variances that the posterior's model is given.
_LEAST_PRIOR, _LEAST_ERROR = 1e-8, 1e-4


class GroupMoments:
    """The moments of a sample's moves and stayers, by class.

    The moves are net of the `growth` that all share. It is fitted jointly with the class effects,
    unless given those.
    """

    def __init__(
        self,
        job: Job,
        sample: Sample,
        classes: Classes,
        by_event: bool,
        by_moves: bool = True,
        effects: Floats | None = None,
    ) -> None:
        self._job, self._count, gateway = job, classes.count, job.gateway
        job.progress.show("summing over pairs of coworkers")
        self.by_event, self.by_moves = by_event, by_moves
        self.moves, self.classes = sample.moves, classes.load(job)
        self.stayers = gateway.table("classes/cre.stayers", sample, by_event=by_event)
        cells = Cells(**gateway.arrays("classes/cre.cells", self))
        classes.require_links(cells.origin, cells.destination)
        self.growth = fit_growth(cells, classes.count, effects)
        gain, rate = (value or 0.0 for value in self.growth)
        self.mean_growth = gain + rate * float(np.average(cells.elapsed, weights=cells.moves))
        self.moves = subquery("classes/cre.without_growth", sample, gain=gain, rate=rate)
        self.cells = Cells(**gateway.arrays("classes/cre.cells", self))
        sums = gateway.arrays("classes/cre.stayer_sums", self)
        self.stayer_weight, self.stayer_mean = sums["weight"], sums["mean"]

    def pairs(self, effects: Floats, by_class: bool) -> Pairs:
        """Of residuals about these class effects, and the mean worker effects that they imply."""
        gateway, cells = self._job.gateway, self.cells
        means = worker_means(cells, effects)
        by_cell = gateway.load(
            origin=cells.origin,
            destination=cells.destination,
            mean_before=means + effects[cells.origin],
            mean_after=means + effects[cells.destination],
        )
        numbers = np.arange(self._count, dtype=np.int32)
        by_stayers = gateway.load(class_number=numbers, stayer_mean=self.stayer_mean)
        tables = {"cell_means": by_cell, "class_means": by_stayers}
        return Pairs(**gateway.arrays("classes/cre.pairs", self, by_class=by_class, **tables))


@dataclass(frozen=True)
class CreFit:
    var_outcome: float
    moments: GroupMoments
    pairs: Pairs
    within: Within
    parts: Parts

    def rows(self) -> list[Row]:
        firm, covariance = map(float, self.parts.between + self.parts.within)
        return _rows("cre", self.var_outcome, firm, covariance)


def fit_cre(
    job: Job, sample: Sample, classes: Classes, by_event: bool, by_moves: bool = True
) -> CreFit:
    moments = GroupMoments(job, sample, classes, by_event, by_moves)
    cells = moments.cells
    effects = class_effects(cells, classes.count)

    # The paper's pairs involve three classes. With fewer, different firms have to do.
    pairs = moments.pairs(effects, by_class=classes.count >= 3)
    if classes.count >= 3 and not pairs.movers.any():
        job.warn(
            "No two movers leave one firm for, or join it from, two other classes. Pairs of "
            "movers with different other firms are used instead."
        )
        pairs = moments.pairs(effects, by_class=False)
    if not pairs.movers.any():
        raise SampleError(
            "No two movers leave one firm for, or join it from, different firms, so the variance "
            "of firm effects within classes is not identified. Use more periods or a larger region."
        )
    within = within_moments(pairs)
    short = within.borrowed | ((pairs.stayers == 0) & (moments.stayer_weight > 0))
    if short.any():
        job.warn(
            f"Too few movers share a firm in {classes.name(short)}. The missing within-class "
            "moments are the means over the pairs of all other classes."
        )
    step = "event_variance" if by_event else "person_year_variance"
    (var_outcome,) = job.gateway.row(f"classes/cre.{step}", sample, stayers=moments.stayers)
    sample.require_variance(var_outcome)
    parts = decompose(cells, effects, within, moments.stayer_weight, moments.stayer_mean)
    warn_if_negative_within(job, float(parts.within[0]))
    if moments.growth == (None, None):
        job.warn(
            "All moves between the classes go one way, so growth in the outcome cannot be told "
            "from the class effects, and is taken for them. Use fewer classes, or more periods."
        )
    return CreFit(var_outcome, moments, pairs, within, parts)


def correlation_bound(rows: Sequence[Row], method: str) -> float | None:
    """Equation 8: the correlation if all that firms leave were worker effects."""
    found = {row.component: row.estimate or 0.0 for row in rows if row.method == method}
    firm, covariance = found["var_firm"], found["cov_worker_firm"]
    rest = found["var_outcome"] - firm - 2 * covariance
    return covariance / (firm * rest) ** 0.5 if min(firm, covariance, rest) > 0 else None


def warn_if_negative_within(job: Job, variance: float) -> None:
    if variance < 0:
        job.warn(
            f"The variance of firm effects within classes is negative ({variance:.3g}), and is "
            "reported as it is. The true value is near zero, or too few workers move."
        )


def fit_posterior(
    job: Job, sample: Sample, fit: CreFit, classes: Classes, seed: int
) -> tuple[list[Row], Sql]:
    """The rows of the method `cre_posterior`, and the query of its firm effects."""
    gateway, effects = job.gateway, fit.parts.effects
    job.progress.show("finding the posterior")
    firms, moves = len(classes.number), len(sample.units.firm)
    # As measured, with six arrays of draws by firm for each thread.
    needed = 200 * moves + (200 + 6 * 8 * LANES * job.resources.threads) * firms
    job.resources.hold(needed, f"for the posterior of {firms:,} firms")
    prior = np.maximum(prior_variances(fit.pairs), _LEAST_PRIOR * fit.var_outcome)
    errors = error_variances(fit.moments.cells, effects, prior)
    if (low := errors < _LEAST_ERROR * fit.var_outcome).any():
        job.warn(
            f"The variance of errors in {classes.name(low)} is estimated at about zero or less. "
            f"The posterior takes it as {_LEAST_ERROR:g} of var_outcome."
        )
    errors = np.maximum(errors, _LEAST_ERROR * fit.var_outcome)
    found = posterior(
        **gateway.arrays("classes/cre.changes", fit.moments),
        prior_mean=effects[classes.number],
        prior_variance=prior[classes.number],
        error_variance=errors[classes.number],
        firm_size=gateway.arrays("classes/cre.firm_sizes", fit.moments)["size"],
        seed=seed,
        threads=job.threads,
    )
    numbers = np.arange(len(found.effects), dtype=np.int32)
    values = gateway.load(firm_number=numbers, effect=found.effects)
    rows = _rows("cre_posterior", fit.var_outcome, found.var_firm, None, found.mc_error)
    return rows, render("akm/effects.firm_effects", sample, firm_values=values)


def _rows(
    method: str, total: float, firm: float, covariance: float | None, mc_error: float | None = None
) -> list[Row]:
    """The model does not separate worker effects from errors, so their variances are NULL."""
    rest = total - firm - 2 * (covariance or 0)
    share = None if covariance is None else 2 * covariance / total
    remainder = "var_other" if covariance is None else "var_worker_and_residual"
    return [
        Row(method, "var_outcome", total, 1.0),
        Row(method, "var_worker", None),
        Row(method, "var_firm", firm, firm / total, mc_error=mc_error),
        Row(method, "cov_worker_firm", covariance, share),
        Row(method, "var_residual", None),
        Row(method, remainder, rest, rest / total, mc_error=mc_error),
        Row(method, "corr_worker_firm", None),
    ]
