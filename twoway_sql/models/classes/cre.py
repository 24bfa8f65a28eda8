"""`cre`: the correlated random-effects decomposition, on firm classes."""

from functools import partial
from typing import Annotated, Literal

from ...declare import declare, options
from ...declare.options import CLASSES, STARTS, Help
from ...inputs.sources import open_source
from ...jobs.job import Job
from ...panel.periods import with_calendar
from ...panel.records import read_panel
from ...panel.subsamples import fit_each
from ...results.tables import (
    DECOMPOSITION,
    FIRM_CLASSES,
    FIRM_EFFECTS,
    PARAMETERS,
    SAMPLE,
    SUBSAMPLES,
    Result,
    of_each_sample,
)
from .summary import DISPLAY
from .tables import PARTS, RANDOM_CLASS_EFFECTS


@declare(
    *of_each_sample(DECOMPOSITION, PARTS, RANDOM_CLASS_EFFECTS, FIRM_CLASSES, FIRM_EFFECTS),
    *of_each_sample(PARAMETERS, SAMPLE),
    SUBSAMPLES,
    display=DISPLAY,
)
def cre(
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
    classes: options.Classes = CLASSES,
    sample: options.AnySample = "leave_out",
    weighting: options.Weighting = "person_year",
    pair_weights: Annotated[
        Literal["moves", "equal"],
        Help(
            "Whether a firm's pairs of coworkers weigh as much as its moves, or each pair the "
            "same, as in the paper, which lets the largest firms decide."
        ),
    ] = "moves",
    posterior: Annotated[
        bool, Help("Whether to add the method cre_posterior, and posterior firm effects.")
    ] = False,
    group_by: options.GroupBy = (),
    rolling: options.Rolling = None,
    starts: options.Starts = STARTS,
    seed: options.Seed = 0,
    name: options.Name = "cre",
    con: options.Connection = None,
) -> Result:
    """Estimate the variance of firm effects and sorting by correlated random effects.

    Means differ by firm class, and the variation within classes comes from the covariances
    between coworkers. No effect is estimated for each firm, so few movers cause no bias.
    """
    job.start_loading_kernels()
    panel = with_calendar(job, read_panel(job, open_source(job, data)), "cre")

    from .assignment import keep_classed_firms
    from .estimate import estimate_cre
    from .sample import Settings

    fit = partial(estimate_cre, job, Settings.of(job), pair_weights == "moves", posterior)
    return fit_each(job, keep_classed_firms(job, panel, classes), len(group_by), rolling, fit)
