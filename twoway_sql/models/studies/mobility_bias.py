"""`mobility_bias`: how each estimator responds when movers are removed."""

from collections.abc import Sequence
from typing import Annotated

from ...declare import declare
from ...declare.options import (
    CLASSES,
    STARTS,
    Classes,
    Connection,
    Data,
    Firm,
    Help,
    Name,
    Outcome,
    Period,
    Sample,
    Seed,
    Starts,
    Worker,
)
from ...errors import TwowayError
from ...inputs.sources import open_source
from ...jobs.job import Job
from ...panel.fields import read_fields
from ...panel.records import Records
from ...results.tables import SAMPLE, Cells, Column, Result, Table

MOBILITY_BIAS = Table(
    "mobility_bias",
    "Each method's estimates over the repetitions, by the share of movers that is kept.",
    [
        Column("share_kept", "DOUBLE", "The share of movers that is kept."),
        Column("method", "VARCHAR", "The estimator."),
        Column("component", "VARCHAR", "var_firm or cov_worker_firm."),
        Column("estimate", "DOUBLE", "The mean estimate."),
        Column("minimum", "DOUBLE", "The smallest estimate."),
        Column("lower_quartile", "DOUBLE", "The first quartile of the estimates."),
        Column("upper_quartile", "DOUBLE", "Their third quartile."),
        Column("maximum", "DOUBLE", "The largest estimate."),
        Column("share", "DOUBLE", "The mean fraction of var_outcome, doubled for the covariance."),
        Column("movers_per_firm", "DOUBLE", "The mean over firms of the movers who worked there."),
        Column("firms", "BIGINT", "The fewest firms in any repetition."),
        Column("workers", "BIGINT", "The fewest workers in any repetition."),
        Column("repetitions", "BIGINT", "The repetitions in which the method could be fitted."),
    ],
    level="aggregate",
    cells=Cells(("workers", "firms")),
)


@declare(MOBILITY_BIAS, SAMPLE)
def mobility_bias(
    job: Job,
    data: Data,
    *,
    worker: Worker = "worker",
    firm: Firm = "firm",
    period: Period = "period",
    outcome: Outcome = "outcome",
    min_movers: Annotated[int, Help("Only firms with this many movers are used.", minimum=1)] = 15,
    shares: Annotated[
        Sequence[float], Help("The shares of movers to keep.", minimum=0.001, maximum=1)
    ] = (0.1, 0.2, 0.4, 0.7, 1.0),
    repetitions: Annotated[
        int, Help("How often the movers are drawn afresh.", minimum=1, maximum=1000)
    ] = 20,
    classes: Classes = CLASSES,
    sample: Sample = "leave_out",
    starts: Starts = STARTS,
    seed: Seed = 0,
    name: Name = "mobility_bias",
    con: Connection = None,
) -> Result:
    """Show limited-mobility bias: remove movers at random, and estimate again with every method.

    In each repetition the firms are those of the sample at the smallest share, so that only the
    number of movers changes.
    """
    if not shares:
        raise TwowayError("shares is an empty list. Give the shares of movers to keep.")
    job.start_loading_kernels()
    source = open_source(job, data)
    fields = read_fields(job, source, worker=worker, firm=firm, period=period, outcome=outcome)
    records = Records(job, source, fields)
    records.place_periods("mobility_bias")

    from ..classes.assignment import keep_classed_firms
    from .thinning import Experiment

    keep_classed_firms(job, records, classes)
    records.apply(
        f"firms with {min_movers} movers", "studies/thinning.keep_busy_firms", fewest=min_movers
    )
    if not records.counts.movers:
        raise TwowayError(
            f"No worker moves between firms that have {min_movers} movers or more. Lower "
            "min_movers, or use more periods."
        )
    experiment = Experiment(job, records, classes, sample, starts, seed)
    rows = experiment.run(sorted(set(shares)), repetitions)
    tables = {"mobility_bias": MOBILITY_BIAS.of_rows(rows), "sample": records.sample_table()}
    return Result(tables, records.counts, experiment.converged)
