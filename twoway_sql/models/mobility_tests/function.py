"""`mobility_tests`: whether the residuals of `akm` predict who works where later."""

from collections.abc import Sequence
from typing import Annotated

from ...declare import declare
from ...declare.options import (
    Connection,
    Data,
    Firm,
    Help,
    Name,
    Outcome,
    Period,
    Sample,
    Seed,
    Worker,
)
from ...errors import TwowayError
from ...inputs.fits import open_fit
from ...inputs.sources import open_source
from ...jobs.job import Job
from ...panel.fields import read_fields
from ...panel.records import Records
from ...results.tables import PARAMETERS, SAMPLE, WHOLE_SAMPLE, Cells, Column, Result, Table

_TEST = Column("test", "VARCHAR", "match_effects or productive_workforce.")
_STATISTIC = Column("statistic", "DOUBLE", "The chi-squared statistic.")
_DF = Column("df", "INTEGER", "Its degrees of freedom, which empty cells reduce.")
_WORKER_BIN = Column("worker_bin", "INTEGER", "The bin of the worker effect; 1 is the lowest.")

TESTS = Table(
    "tests",
    "The tests of exogenous mobility. A test that the sample is too small for is NULL.",
    [
        _TEST,
        _STATISTIC,
        _DF,
        Column("p_value", "DOUBLE", "From simulated exogenous outcomes; at least 1 / (draws + 1)."),
        Column(
            "asymptotic_p_value", "DOUBLE", "From the chi-squared law. Its size can be far off."
        ),
    ],
    level="aggregate",
    cells=WHOLE_SAMPLE,
)
MOVE_COUNTS = Table(
    "move_counts",
    "The contingency table of match_effects, without its empty cells.",
    [
        _WORKER_BIN,
        Column("origin_bin", "INTEGER", "The bin of the effect of the firm left."),
        Column("destination_bin", "INTEGER", "The bin of the effect of the firm joined."),
        Column("residual_bin", "INTEGER", "The bin of the mean residual at the firm left."),
        Column("moves", "BIGINT", "The moves in the cell."),
        Column("workers", "BIGINT", "The workers who made them."),
        Column("firms", "BIGINT", "The firms left or the firms joined, whichever are fewer."),
    ],
    level="aggregate",
    cells=Cells(("workers", "firms")),
)
WORKFORCE_COUNTS = Table(
    "workforce_counts",
    "The contingency tables of productive_workforce, without the cells that are empty in both.",
    [
        Column("firm_bin", "INTEGER", "The bin of the firm effect."),
        Column("residual_bin", "INTEGER", "The bin of the firm's earlier mean residual."),
        _WORKER_BIN,
        Column("earlier_workers", "BIGINT", "The workers in the cell in the earlier period."),
        Column("later_workers", "BIGINT", "The workers in the cell in the later period."),
        Column("firms", "BIGINT", "Their firms, in the period that has fewer."),
    ],
    level="aggregate",
    cells=Cells(("earlier_workers", "firms", "later_workers")),
)
DRAWS = Table(
    "draws",
    "The statistics of outcomes simulated under exogenous mobility.",
    [_TEST, Column("draw", "INTEGER", "The draw's number, from 1."), _STATISTIC, _DF],
    level="aggregate",
    cells=WHOLE_SAMPLE,
)
_OF_RECORDS = {
    "worker": "worker", "firm": "firm", "period": "period", "outcome": "outcome",
    "controls": [], "fixed_effects": [], "sample": "leave_out",
}  # fmt: skip


@declare(TESTS, MOVE_COUNTS, WORKFORCE_COUNTS, DRAWS, PARAMETERS, SAMPLE)
def mobility_tests(
    job: Job,
    data: Data,
    *,
    worker: Worker = "worker",
    firm: Firm = "firm",
    period: Period = "period",
    outcome: Outcome = "outcome",
    controls: Annotated[
        Sequence[str], Help("Numeric columns or expressions, fitted jointly with the effects.")
    ] = (),
    fixed_effects: Annotated[
        Sequence[str], Help("Categorical columns or expressions. The period is always one.")
    ] = (),
    sample: Sample = "leave_out",
    bins: Annotated[int, Help("The number of quantile groups.", minimum=2, maximum=20)] = 10,
    workforce_periods: Annotated[
        Sequence[int | str],
        Help("The two periods whose workforces are compared. By default the middle and the last."),
    ] = (),
    draws: Annotated[
        int, Help("The number of simulated outcomes behind p_value.", minimum=19, maximum=100_000)
    ] = 199,
    seed: Seed = 0,
    name: Name = "mobility_tests",
    con: Connection = None,
) -> Result:
    """Test whether mobility is exogenous, as worker and firm effects assume.

    match_effects asks whether a match's residual predicts the next employer, and
    productive_workforce whether a firm's residuals predict its later workforce. The data are
    records or a fit of akm: the fit itself, its name or, in SQL, 'twoway.<name>_observations'.
    """
    job.start_loading_kernels()
    weights = None
    if stored := open_fit(job, data):
        _refuse_record_options(job)
        outcome = "outcome - controls" if "controls" in stored.columns else "outcome"
        weights, sample = "weight" if "weight" in stored.columns else None, "connected"
    source = stored or open_source(job, data)
    if not period or (period == "period" and "period" not in map(str.lower, source.columns)):
        raise TwowayError("mobility_tests needs a period: name its column with the period option.")
    # Without period effects, wage growth alone would make the residual before a move negative.
    if period.lower() not in map(str.lower, fixed_effects):
        fixed_effects = [*fixed_effects, period]
    fields = read_fields(
        job, source, worker=worker, firm=firm, period=period, outcome=outcome, weights=weights,
        controls=controls, fixed_effects=fixed_effects,
    )  # fmt: skip
    records = Records(job, source, fields)
    records.place_periods("mobility_tests")

    from .estimate import run_tests
    from .sample import net_sample

    largest = net_sample(job, records, sample, controls, fixed_effects)
    if stored and largest > 1e-6 * records.spread:
        job.warn(
            f"The tests add period effects, which {stored.label} lacks, so their residuals differ "
            "from its own. To test a fit as it is, list the period in its fixed_effects."
        )
    tested = run_tests(job, records, workforce_periods, bins, draws, seed)
    tables = {
        "tests": TESTS.of_rows(tested.tests),
        "workforce_counts": WORKFORCE_COUNTS.of_rows([]),
        "parameters": PARAMETERS.of_rows([(*item, None) for item in tested.parameters.items()]),
        "sample": records.sample_table(),
    }
    return Result({**tables, **tested.tables}, records.counts, tested.converged)


def _refuse_record_options(job: Job) -> None:
    for option, default in _OF_RECORDS.items():
        if (job.options[option] or []) != default:
            raise TwowayError(
                f"{option} is {job.options[option]!r}, but {job.source} brings its own columns, "
                f"controls and sample. Leave {option} out, or give the records."
            )
