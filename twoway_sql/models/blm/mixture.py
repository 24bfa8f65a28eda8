"""The static and the dynamic mixture, from the sample to the result tables."""

from dataclasses import replace

import numpy as np

from ...errors import SampleError, TwowayError
from ...jobs.job import Job
from ...results.tables import Result
from ...sql import render
from ...udfs.blm.classes import Scorer
from ...udfs.blm.cross_section import confounded_classes, density, projection
from ...udfs.blm.draws import redraw
from ...udfs.blm.estimator import Estimate, Estimator
from ...udfs.blm.model import Specification, Workers
from ...udfs.blm.persistence import misfit
from ...udfs.blm.quantities import Quantities, of_mixture
from ...udfs.jit import Floats, Integers
from .bootstrap import bootstrap
from .histories import Histories, as_sample_errors, warn_if_imprecise
from .results import common_tables, grid, mixture_tables
from .tables import DENSITY

# Pairs of classes, times types, times pairs of normals.
MAX_STATES = 200_000
_BINS = 64
_FEW_MOVERS = 5
# The gap between the model's variance of the outcome and the data's that gets a warning.
_POOR_FIT = 0.05


def fit_mixture(
    method: str, histories: Histories, specification: Specification, sweeps: int = 0
) -> Result:
    """It reads the options seed, worker_traits, reclassify and bootstrap from the job."""
    job, found, options = histories.job, histories.found, histories.job.options
    _require_size(found.count, specification, histories.panel.counts.movers)
    _make_room(histories, specification, bool(options["reclassify"] or sweeps))
    workers, traits, sources = histories.workers(len(options.get("worker_traits", ())))
    seed, threads = options["seed"], job.threads

    def fit(workers: Workers, firm_class: Integers, number: int, gaps: Floats | None) -> Estimate:
        key, show, own = (seed, number), job.progress.show, specification
        if number:
            own = replace(own, persistence=own.persistence.for_replication())
        estimator = Estimator(workers, found.labels, own, key, threads, show, gaps)
        return estimator.run(firm_class, options["reclassify"], sweeps, check=not number)

    def replicate(number: int) -> tuple[Quantities, bool]:
        rng = np.random.default_rng([seed, number + 1, 3])
        sample = redraw(workers, estimate.firm_class, parameters, rng)
        firm_class = histories.classify_again(sample, int(rng.integers(2**62)))
        again = fit(sample, firm_class, number + 1, gaps)
        return of_mixture(again.parameters), again.converged

    with as_sample_errors():
        estimate = fit(workers, found.number, 0, None)
    parameters, gaps = estimate.parameters, None
    if options["bootstrap"] and parameters.periods == 4:
        gaps = misfit(workers, estimate.firm_class, parameters)
    _warn(job, workers, estimate, specification)
    estimates = bootstrap(job, of_mixture(parameters), options["bootstrap"], replicate, sources)

    job.progress.show("finding each worker's type")
    level, kind, chance = Scorer(workers, parameters, threads).workers(estimate.firm_class).T
    posteriors = job.gateway.load(
        worker_number=np.arange(len(kind)),
        worker_type=kind.astype(np.int32) + 1,
        probability=np.exp(chance),
    )
    scalars = {
        "classes": found.count,
        "types": parameters.types,
        "log_likelihood": float(level[workers.moved].sum()),
        "log_likelihood_stayers": float(level[~workers.moved].sum()),
        "connectedness": float(estimate.search.connectedness[estimate.search.chosen]),
    }
    tables = {
        **common_tables(projection(parameters).rows(method), estimates, found.labels, scalars),
        **mixture_tables(estimate, estimates, found.labels, traits),
        **grid(DENSITY, [], *density(parameters, workers.base, _BINS).T),
        "firm_classes": replace(found, number=estimate.firm_class).by_firm(
            job, histories.panel.firms
        ),
        "worker_types": render(
            "blm/sample.worker_types", workers=sources[0], posteriors=posteriors
        ),
    }
    return histories.panel.result(tables, found.converged and estimate.converged)


def _require_size(classes: int, specification: Specification, movers: int) -> None:
    types, normals = specification.types, specification.components
    if (states := classes**2 * types * normals**2) > MAX_STATES:
        raise TwowayError(
            f"classes² × types × normals² is {states:,}, and must be at most {MAX_STATES:,}. Ask "
            "for fewer of one of them."
        )
    if movers < 2 * classes * types * normals:
        raise SampleError(
            f"{movers:,} movers are too few for {types} types in {classes} classes: a mean and a "
            f"variance for each need at least {2 * classes * types * normals:,}. Ask for fewer "
            "types or classes."
        )


def _make_room(histories: Histories, specification: Specification, new_classes: bool) -> None:
    """The factors are from measured peaks."""
    job, periods, classes = histories.job, histories.periods, histories.found.count
    _, workers, firms, _ = histories.panel.counts
    types, normals, again = specification.types, specification.components, job.options["bootstrap"]
    copies = new_classes + bool(again)
    rows = workers * (75 + 50 * periods + copies * (8 + 9 * periods))
    rows += firms * classes * 16 * new_classes
    if again:
        rows = max(rows, histories.redraw_bytes)
    cells, threads = classes * (classes + 1) * types, job.resources.threads
    climbs = cells * normals**2 * periods * (120 + 110 * threads)
    kept = cells * 12 * specification.starts * (1 + copies)
    kept += cells * 12 * (job.options["reclassify"] + job.options.get("two_sided", 0))
    job.resources.hold(
        rows + max(climbs, cells * normals * 28 * _BINS) + kept,
        f"to fit {workers:,} workers with {types} types in {classes} classes",
    )


def _warn(job: Job, workers: Workers, estimate: Estimate, specification: Specification) -> None:
    parameters, types = estimate.parameters, specification.types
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
    if empty := np.count_nonzero(counts.sum(axis=2) == 0):
        job.warn(
            f"{empty} of the {parameters.classes**2} pairs of classes have no movers, so they have "
            "no row in mover_shares."
        )
    by_job = np.stack([counts.sum(axis=1), counts.sum(axis=0)])
    if thin := np.count_nonzero(by_job.min(axis=0) < _FEW_MOVERS):
        job.warn(
            f"For {thin} of the {parameters.classes * types} pairs of type and class, fewer than "
            f"{_FEW_MOVERS} movers leave or join, so their wages and the reallocation are "
            "unreliable. Ask for fewer types or classes."
        )
    if parameters.periods == 2 and (mixed := np.count_nonzero(confounded_classes(parameters))):
        job.warn(
            f"In {mixed} of the {parameters.classes} classes, two very different types earn about "
            "the same, so their shares among stayers are not identified, and the decomposition can "
            "be far off. See the table wages, and use bootstrap, or blm_dynamic with four periods."
        )
    floor = specification.variance_floor * workers.base.var() * (1 + 1e-6)
    at_floor = [
        (laws.sd**2 <= floor).any(axis=(0, 3)) for laws in (parameters.movers, parameters.stayers)
    ]
    if floored := np.count_nonzero(at_floor[0] | at_floor[1]):
        job.warn(
            f"For {floored} of the {parameters.classes * types} pairs of type and class, a "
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
