"""The interactive regressions, from the sample to the result tables."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...results.tables import Result
from ...sql import Sql
from ...udfs.blm.model import Persistence
from ...udfs.blm.moments import Moments, cells
from ...udfs.blm.quantities import Quantities
from ...udfs.blm.regression import redraw_outcomes, regress
from .bootstrap import bootstrap
from .histories import Histories, as_sample_errors, warn_if_imprecise
from .parts import split_by_class
from .results import common_tables, grid
from .tables import CLASS_LINES, WORKER_MOMENTS

# Slopes are weak if the rank test does not reject at this level, or if one's error is this large.
_LEVEL, _LARGE_ERROR = 0.001, 0.25


def fit_regression(histories: Histories, linear: bool, persistence: Persistence) -> Result:
    """Only the bootstrap takes single workers out of the database."""
    job, found = histories.job, histories.found
    if job.options["bootstrap"]:
        purpose = f"to draw {histories.sample.histories:,} workers for the bootstrap"
        job.resources.hold(histories.redraw_bytes, purpose)
    labels, count, moments = found.labels, found.count, histories.moments()
    pooled = histories.own_pay_matters
    with as_sample_errors():
        fit = regress(moments, labels, linear, persistence, pooled)
    slopes = fit.slopes
    if (slopes.p_value or 0) > _LEVEL or not slopes.error.max() < _LARGE_ERROR:
        job.warn(
            f"The slopes are weakly identified (rank test p = {slopes.p_value:.2g}; largest "
            f"relative error about {slopes.error.max():.2g}), so do not rely on them or on this "
            "decomposition. They need many movers, and different mean worker effects in opposite "
            "directions. Use model='linear', or fewer classes."
        )
    warn_if_imprecise(job, fit.persistence)
    for row in fit.rows:
        if row.component.startswith("var_") and (row.estimate or 0) < 0:
            job.warn(f"{row.component} is below zero, which is noise. It is reported as it is.")

    sources: Sequence[Sql] = ()
    if job.options["bootstrap"]:
        workers, _, sources = histories.workers()

    def replicate(number: int) -> tuple[Quantities, bool]:
        rng = np.random.default_rng([job.options["seed"], number + 1, 3])
        outcome = redraw_outcomes(moments, fit.fitted, cells(workers, found.number, count), rng)
        sample = replace(workers, outcome=outcome)
        firm_class = histories.classify_again(sample, int(rng.integers(2**62)))
        drawn = Moments.of_workers(sample, firm_class, count)
        again = regress(drawn, labels, linear, persistence.for_replication(), pooled)
        return again.quantities, True

    estimates = bootstrap(job, fit.quantities, job.options["bootstrap"], replicate, sources)
    mover = np.arange(count + 1) < count
    destination = np.where(mover, np.append(labels, 0), labels[:, None])
    parts, of_sample = split_by_class(histories, found, moments, fit.rows)
    scalars = {"classes": count, "slopes_rank_p_value": slopes.p_value, **of_sample}
    tables = {
        **common_tables(fit.rows, estimates, labels, scalars),
        **grid(
            CLASS_LINES, [labels, np.arange(1, histories.periods + 1)],
            estimates["intercept"], estimates["slope"],
            *estimates.inference("intercept"), *estimates.inference("slope"),
        ),
        **grid(
            WORKER_MOMENTS, [], labels[:, None], destination, mover, moments.size.astype(int),
            estimates["effect_mean"], estimates["effect_variance"], estimates.error("effect_mean"),
            where=moments.size > 0,
        ),
        **histories.covariates(found),
        "parts": parts,
        "firm_classes": found.by_firm(job, histories.panel.firms),
    }  # fmt: skip
    return histories.panel.result(tables, found.converged)
