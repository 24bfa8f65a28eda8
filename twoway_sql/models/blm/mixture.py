"""The static and the dynamic mixture, from the sample to the result tables."""

from dataclasses import replace

import numpy as np

from ...declare.options import POINTS
from ...errors import SampleError, TwowayError
from ...results.tables import Result
from ...sql import render
from ...udfs.blm.classes import Scorer
from ...udfs.blm.cross_section import density
from ...udfs.blm.draws import redraw
from ...udfs.blm.estimator import Estimate, Estimator
from ...udfs.blm.model import Specification, Workers
from ...udfs.blm.moments import Moments
from ...udfs.blm.persistence import misfit
from ...udfs.blm.quantities import Quantities, of_mixture
from ...udfs.mixture.starts import times_found
from ..classes.assignment import Classes
from .bootstrap import bootstrap
from .cautions import warn_of_mixture
from .findings import Findings
from .histories import Histories, as_sample_errors
from .options import as_list
from .parts import split_by_class
from .results import common_tables, decomposition_rows, dynamic_tables, grid, mixture_tables
from .robustness import robustness
from .tables import DENSITY

# Pairs of classes, times types, times pairs of normals.
MAX_STATES = 200_000
_BINS = 64


def fit_mixture(
    method: str, histories: Histories, specification: Specification, sweeps: int = 0
) -> Result:
    """`specification` has the first of the types. The other options are read from the job."""
    job, found, options = histories.job, histories.found, histories.job.options
    most = max([found.count, *as_list(options["classes"])[1:]])
    largest = replace(specification, types=max(as_list(options["types"])))
    _require_size(most, largest, histories.sample.movers)
    _make_room(histories, most, largest, bool(options["reclassify"] or sweeps))
    workers, traits, sources = histories.workers(len(options.get("worker_traits", ())))
    seed, threads = options["seed"], job.threads

    # Only the dynamic model compares stayers with movers, and only k-means has a known rule.
    leaves_out = histories.periods == 4 and isinstance(histories.classes, int)

    def fit(classes: Classes, types: int, own: Workers = workers, number: int = 0) -> Estimate:
        """`number` is that of a bootstrap sample, from 1."""
        asked, key = replace(specification, types=types), (seed, number)
        if number:
            asked = replace(asked, persistence=asked.persistence.for_replication())
        misfits, points = gaps if number else None, POINTS * (leaves_out and classes.count > 1)
        estimator = Estimator(own, classes.labels, asked, key, threads, job.progress.show, misfits)
        return estimator.run(classes.number, options["reclassify"], sweeps, not number, points)

    def replicate(number: int) -> tuple[Quantities, bool]:
        rng = np.random.default_rng([seed, number + 1, 3])
        sample = redraw(workers, estimate.firm_class, parameters, rng)
        firm_class = histories.classify_again(sample, int(rng.integers(2**62)))
        again = fit(replace(found, number=firm_class), parameters.types, sample, number + 1)
        drawn = findings.quantities(sample, again) if findings else of_mixture(again.parameters)
        # The sample's truth is the model's, which need not be what is reported.
        return {n: drawn[n] + (reported[n] - of_model[n]) for n in drawn}, again.converged

    gaps = None
    with as_sample_errors():
        estimate = fit(found, specification.types)
    parameters, findings = estimate.parameters, None
    reported = of_model = of_mixture(parameters)
    if parameters.periods == 4:
        findings = Findings.of(histories, workers, estimate)
        reported = findings.quantities(workers, estimate)
        gaps = misfit(findings.moments, estimate.firm_class, parameters)
    rows, classes = decomposition_rows(method, estimate), replace(found, number=estimate.firm_class)
    moments = Moments.of_workers(workers, classes.number, classes.count)
    parts, of_sample = split_by_class(histories, classes, moments, rows)
    covariates = histories.covariates(classes)
    warn_of_mixture(job, workers, estimate, specification)
    estimates = bootstrap(job, reported, options["bootstrap"], replicate, sources)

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
        "times_found": times_found(estimate.search.starts),
        "one_type_p_value": estimate.one_type_p_value,
        **(findings.scalars if findings else {}),
        **of_sample,
    }
    of_types = f"blm/{'pairs' if histories.sample.is_pooled else 'sample'}.worker_types"
    tables = {
        **common_tables(rows, estimates, found.labels, scalars),
        **mixture_tables(estimate, estimates, found.labels, traits),
        **(dynamic_tables(estimates, findings.exogeneity, found.labels) if findings else {}),
        **grid(DENSITY, [], *density(parameters, workers.base, _BINS).T),
        **covariates,
        **robustness(histories, estimate, fit),
        "parts": parts,
        "firm_classes": classes.by_firm(job, histories.panel.firms),
        "worker_types": render(of_types, workers=sources[0], posteriors=posteriors),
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


def _make_room(
    histories: Histories, classes: int, specification: Specification, new_classes: bool
) -> None:
    """The factors are from measured peaks."""
    job, periods = histories.job, histories.periods
    workers, firms = histories.sample.histories, histories.panel.counts.firms
    types, normals, again = specification.types, specification.components, job.options["bootstrap"]
    copies = new_classes + bool(again)
    rows = workers * (75 + 50 * periods + copies * (8 + 9 * periods))
    rows += workers * 125 * (periods == 4) + firms * classes * 16 * new_classes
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
