"""`akm`: worker and firm effects, and their variance decomposition with and without bias."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated, Literal

from ...declare import declare, options
from ...declare.options import Help
from ...errors import TwowayError
from ...inputs.sources import open_source
from ...jobs.job import Job
from ...panel.fields import read_fields
from ...panel.records import read_panel
from ...panel.subsamples import fit_each
from ...results.tables import (
    COEFFICIENTS,
    DECOMPOSITION,
    FULL_DECOMPOSITION,
    PARAMETERS,
    SAMPLE,
    SUBSAMPLES,
    WORKER_EFFECTS,
    Result,
    of_each_sample,
)
from ...sql import Sql, identifier, joined, render
from .covariates import read_covariates, warn_of_codes
from .summary import DISPLAY
from .tables import (
    BINNED_EFFECTS,
    COVARIATE_SHARES,
    INTERVALS,
    NETWORK,
    OBSERVATIONS,
    PROJECTIONS,
    RANKED_FIRM_EFFECTS,
    RESIDUALS,
    TESTS,
)

MAX_COVARIATES = 50


@declare(
    *of_each_sample(DECOMPOSITION, SAMPLE),
    RANKED_FIRM_EFFECTS,
    *of_each_sample(WORKER_EFFECTS, COEFFICIENTS, PARAMETERS, OBSERVATIONS, RESIDUALS),
    SUBSAMPLES,
    *of_each_sample(NETWORK, INTERVALS, PROJECTIONS, TESTS, FULL_DECOMPOSITION),
    *of_each_sample(COVARIATE_SHARES, BINNED_EFFECTS),
    display=DISPLAY,
)
def akm(
    job: Job,
    data: options.Data,
    *,
    worker: options.Worker = "worker",
    firm: options.Firm = "firm",
    period: options.Period = "period",
    outcome: options.Outcome = "outcome",
    controls: options.Controls = (),
    fixed_effects: options.FixedEffects = (),
    keep: options.Keep = None,
    main_job: options.MainJob = None,
    top_code: options.TopCode = None,
    min_rows: options.MinRows = None,
    weights: options.Weights = None,
    sample: options.Sample = "leave_out",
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
    weighting: options.Weighting = "person_year",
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
    group_by: options.GroupBy = (),
    rolling: options.Rolling = None,
    std_errors: Annotated[
        bool,
        Help(
            "Whether to find standard errors and intervals of the leave-out components, and each "
            "firm effect's standard error and shrunk value."
        ),
    ] = False,
    firm_covariates: Annotated[
        Sequence[str],
        Help("Columns or expressions to regress the firm effects on. i.g is a category."),
    ] = (),
    worker_covariates: Annotated[
        Sequence[str],
        Help("Columns or expressions to regress the worker effects on. i.g is a category."),
    ] = (),
    cluster: Annotated[
        Literal["worker", "firm", "match"],
        Help("What the standard errors of the coefficients of controls are clustered by."),
    ] = "worker",
    seed: options.Seed = 0,
    name: options.Name = "akm",
    con: options.Connection = None,
) -> Result:
    """Estimate worker and firm effects, and split the variance of the outcome between them.

    Reports the plug-in decomposition, which is biased when few workers move, and the
    homoskedastic and leave-out corrections of it.
    """
    if leverages == "exact" and draws is not None:
        raise TwowayError(f"draws is {draws}, but exact leverages use none. Leave one of them out.")
    covariates = {"firm_covariates": firm_covariates, "worker_covariates": worker_covariates}
    _check_inference(sample, std_errors, covariates)
    job.need_records({"unit='observation'": unit == "observation", **covariates})
    job.start_loading_kernels()
    source = open_source(job, data)
    fields = read_fields(job, source)
    regressors, of_effects = read_covariates(job, source, covariates)
    fields |= of_effects
    # The other choices make new records, and gain more from a sort by worker.
    is_usual = (unit, weighting, moves_across_gaps) == ("match", "person_year", True)
    in_arrays = is_usual and not (group_by or rolling or "top_code" in fields)
    panel = read_panel(job, source, fields, by_match=True, in_arrays=in_arrays)

    warn_of_codes(job, source, panel, regressors["firm"])

    # Importing the kernels takes most of a second, which `--help` should not wait for.
    from .estimate import Settings, fit_panel, residuals_view

    settings = Settings(*(job.options[option] for option in Settings._fields))
    result = fit_each(
        job, panel, len(group_by), rolling, partial(fit_panel, job, settings, regressors)
    )
    tables, split = dict(result.tables), "subsamples" in result.tables
    if split and std_errors:
        ordered = joined(identifier(column.name) for column in RANKED_FIRM_EFFECTS.columns)
        query = tables["firm_effects"]
        tables["firm_effects"] = render("akm/inference.in_order", columns=ordered, query=query)
    if isinstance(observations := tables.get("observations"), Sql):
        tables["residuals"] = residuals_view(job, observations, split)
    return replace(result, tables=tables)


def _check_inference(
    sample: str, std_errors: bool, covariates: Mapping[str, Sequence[str]]
) -> None:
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
                "Leave some out. For a category, write i.g in place of its indicators."
            )
