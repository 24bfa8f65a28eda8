"""`compare`: the estimators of Bonhomme et al. (2022), side by side on one sample."""

from functools import partial
from typing import Annotated

from ...declare import declare, options
from ...declare.options import CLASSES, STARTS, Help
from ...inputs.sources import open_source
from ...jobs.job import Job
from ...panel.periods import with_calendar
from ...panel.records import read_panel
from ...panel.subsamples import fit_each
from ...results.tables import (
    COEFFICIENTS,
    DECOMPOSITION,
    FIRM_CLASSES,
    FULL_DECOMPOSITION,
    PARAMETERS,
    SAMPLE,
    SUBSAMPLES,
    Result,
    of_each_sample,
)
from .summary import COMPARISON


@declare(
    *of_each_sample(DECOMPOSITION, SAMPLE, FIRM_CLASSES, COEFFICIENTS, PARAMETERS),
    SUBSAMPLES,
    *of_each_sample(FULL_DECOMPOSITION),
    display=COMPARISON,
)
def compare(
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
    sample: options.Sample = "leave_out",
    weighting: options.Weighting = "person_year",
    posterior: Annotated[bool, Help("Whether to add the method cre_posterior.")] = False,
    group_by: options.GroupBy = (),
    rolling: options.Rolling = None,
    starts: options.Starts = STARTS,
    seed: options.Seed = 0,
    name: options.Name = "compare",
    con: options.Connection = None,
) -> Result:
    """Split the variance of the outcome by five methods, on one sample.

    The methods are plug_in, homoskedastic and leave_out of akm, then cre and grouped_akm. Any
    controls are fitted as in akm, and taken out of the outcome for all five.
    """
    job.start_loading_kernels()
    panel = with_calendar(job, read_panel(job, open_source(job, data)), "compare")

    from ..classes.assignment import keep_classed_firms
    from ..classes.sample import Settings
    from .methods import compare_methods

    fit = partial(compare_methods, job, Settings.of(job), posterior)
    return fit_each(job, keep_classed_firms(job, panel, classes), len(group_by), rolling, fit)
