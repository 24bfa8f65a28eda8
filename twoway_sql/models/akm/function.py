"""`akm`: worker and firm effects, and their variance decomposition with and without bias."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated, Literal

from ...declare import declare
from ...declare.options import (
    Connection,
    Controls,
    Data,
    Firm,
    FixedEffects,
    Help,
    Name,
    Outcome,
    Period,
    Sample,
    Seed,
    Weighting,
    Worker,
)
from ...errors import TwowayError
from ...inputs.sources import open_source
from ...jobs.job import Job
from ...panel.fields import read_fields
from ...panel.records import Records
from ...panel.subsamples import fit_each
from ...results.tables import (
    COEFFICIENTS,
    DECOMPOSITION,
    FIRM,
    PARAMETERS,
    SAMPLE,
    SUBSAMPLE,
    WHOLE_SAMPLE,
    WORKER,
    WORKER_EFFECTS,
    Column,
    Result,
    Table,
)
from ...sql import identifier, joined
from .tables import INTERVALS, NETWORK, PROJECTIONS, RANKED_FIRM_EFFECTS, TESTS

MAX_COVARIATES = 50

_PERIOD = Column("period", None, "The period, as in the data; NULL if they have none.")
_OUTCOME = Column("outcome", "DOUBLE", "The outcome, before controls are taken out.")
_CONTROLS = Column("controls", "DOUBLE", "The fitted part of controls and fixed effects.")
_WEIGHT = Column("weight", "DOUBLE", "The row's weight in the fit and in the moments.")

OBSERVATIONS = Table(
    "observations",
    "The rows of the estimation sample, with a period, controls and a weight if it has them.",
    [WORKER, FIRM, _PERIOD, _OUTCOME, _CONTROLS, _WEIGHT],
    level="record",
)
RESIDUALS = Table(
    "residuals",
    "Each row's outcome as worker_effect + firm_effect + controls + residual.",
    [
        WORKER,
        FIRM,
        _PERIOD,
        _OUTCOME,
        Column("worker_effect", "DOUBLE", "The effect of the row's worker."),
        Column("firm_effect", "DOUBLE", "The effect of the row's firm."),
        _CONTROLS,
        Column("residual", "DOUBLE", "What the model leaves of the outcome."),
        _WEIGHT,
    ],
    level="record",
)


SUBSAMPLES = Table(
    "subsamples",
    "With group_by or rolling: each subsample, and why it has no estimates if it has none.",
    [
        SUBSAMPLE,
        Column("groups", "VARCHAR[]", "Its value of each item of group_by."),
        Column("first_period", "VARCHAR", "The first period of its window."),
        Column("last_period", "VARCHAR", "The last period of its window."),
        Column("failure", "VARCHAR", "Why it could not be fitted; NULL if it was."),
    ],
    level="aggregate",
    cells=WHOLE_SAMPLE,
)


def _of_each_sample(*tables: Table) -> list[Table]:
    return [table.plus(SUBSAMPLE) for table in tables]


@declare(
    *_of_each_sample(DECOMPOSITION, SAMPLE),
    RANKED_FIRM_EFFECTS,
    *_of_each_sample(WORKER_EFFECTS, COEFFICIENTS, PARAMETERS, OBSERVATIONS, RESIDUALS),
    SUBSAMPLES,
    *_of_each_sample(NETWORK, INTERVALS, PROJECTIONS, TESTS),
)
def akm(
    job: Job,
    data: Data,
    *,
    worker: Worker = "worker",
    firm: Firm = "firm",
    period: Period = "period",
    outcome: Outcome = "outcome",
    controls: Controls = (),
    fixed_effects: FixedEffects = (),
    weights: Annotated[
        str | None, Help("A column or expression, such as hours, that weights fit and moments.")
    ] = None,
    sample: Sample = "leave_out",
    moves_across_gaps: Annotated[
        bool,
        Help(
            "Whether a change of firm counts when periods are missing in between. If not, careers "
            "are cut there, and each worker keeps the longest part."
        ),
    ] = True,
    unit: Annotated[
        Literal["match", "spell", "observation"],
        Help("What is left out at a time. Errors may be correlated within a unit, not across."),
    ] = "match",
    weighting: Weighting = "person_year",
    stayers: Annotated[
        Literal["within_match", "firm_mean"],
        Help(
            "Whether a stayer's error variance comes from their own rows, or is the mean of their "
            "firm's movers' variances (per unit of weight, unless weighting is event)."
        ),
    ] = "within_match",
    leverages: Annotated[
        Literal["auto", "exact", "approximate"],
        Help("How the corrections are computed. auto is exact where that is about as quick."),
    ] = "auto",
    draws: Annotated[
        int | None,
        Help(
            "The number of random draws, rounded up to a multiple of 8. By default, enough for an "
            "mc_error of 0.1% of var_firm, up to 4,096.",
            minimum=8,
            maximum=1_000_000,
        ),
    ] = None,
    group_by: Annotated[
        Sequence[str],
        Help("Columns or expressions, such as the region. Each group is fitted apart."),
    ] = (),
    rolling: Annotated[
        int | None, Help("Fit each window of this many consecutive periods apart.", minimum=2)
    ] = None,
    std_errors: Annotated[
        bool,
        Help(
            "Whether to find standard errors and intervals of the leave-out components, and each "
            "firm effect's standard error and shrunk value."
        ),
    ] = False,
    firm_covariates: Annotated[
        Sequence[str], Help("Numeric columns or expressions to regress the firm effects on.")
    ] = (),
    worker_covariates: Annotated[
        Sequence[str], Help("Numeric columns or expressions to regress the worker effects on.")
    ] = (),
    cluster: Annotated[
        Literal["worker", "firm", "match"],
        Help("What the standard errors of the coefficients of controls are clustered by."),
    ] = "worker",
    seed: Seed = 0,
    name: Name = "akm",
    con: Connection = None,
) -> Result:
    """Estimate worker and firm effects, and split the variance of the outcome between them.

    Reports the plug-in decomposition, which is biased when few workers move, and the
    homoskedastic and leave-out corrections of it.
    """
    if leverages == "exact" and draws is not None:
        raise TwowayError(f"draws is {draws}, but exact leverages use none. Leave one of them out.")
    _check_inference(sample, std_errors, firm_covariates, worker_covariates)
    if job.warehouse:
        _check_no_rows_leave(unit, firm_covariates, worker_covariates)
    job.start_loading_kernels()
    source = open_source(job, data)
    fields = read_fields(
        job,
        source,
        worker=worker,
        firm=firm,
        period=period,
        outcome=outcome,
        weights=weights,
        controls=controls,
        fixed_effects=fixed_effects,
        group_by=group_by,
        firm_covariates=firm_covariates,
        worker_covariates=worker_covariates,
    )
    records = Records(job, source, fields)

    # Importing the kernels takes most of a second, which `--help` should not wait for.
    from .estimate import Settings, fit_records, residuals_view

    settings = Settings(
        controls, fixed_effects, sample, moves_across_gaps, unit, weighting, stayers,
        leverages, draws, seed, std_errors, firm_covariates, worker_covariates, cluster,
    )  # fmt: skip
    if split := bool(group_by or rolling):
        fit = partial(fit_records, job, settings=settings)
        tables, subsamples = fit_each(job, records, len(group_by), rolling, fit)
        tables["subsamples"] = SUBSAMPLES.of_rows(subsamples)
        if std_errors:
            columns = joined(identifier(column.name) for column in RANKED_FIRM_EFFECTS.columns)
            tables["firm_effects"] = job.gateway.sql(
                "akm/inference.in_order", columns=columns, query=tables["firm_effects"]
            )
    else:
        tables = fit_records(job, records, settings)
    counts = (None,) * 4 if split else records.counts
    if job.warehouse:
        return Result(tables, counts)
    residuals = residuals_view(job, tables["observations"], split)
    return Result({**tables, "residuals": residuals}, counts)


def _check_no_rows_leave(unit: str, of_firms: Sequence[str], of_workers: Sequence[str]) -> None:
    asked = {
        "unit='observation'": unit == "observation",
        "firm_covariates": of_firms,
        "worker_covariates": of_workers,
    }
    for option, value in asked.items():
        if value:
            raise TwowayError(
                f"{option} needs single records, which akm does not copy out of a source. Leave "
                "it out, or read the records into DuckDB and fit them there."
            )


def _check_inference(
    sample: str, std_errors: bool, of_firms: Sequence[str], of_workers: Sequence[str]
) -> None:
    covariates = {"firm_covariates": of_firms, "worker_covariates": of_workers}
    for option, value in {"std_errors": std_errors, **covariates}.items():
        if value and sample != "leave_out":
            raise TwowayError(
                f"{option} needs sample='leave_out'. In the connected set some movers are fitted "
                "exactly, so nothing shows the size of their errors. Leave one of the two out."
            )
    for option, texts in covariates.items():
        if len(texts) > MAX_COVARIATES:
            raise TwowayError(
                f"{option} lists {len(texts):,} covariates, and the limit is {MAX_COVARIATES}. "
                "Leave some out, or group the categories that they stand for."
            )
