"""`compare`: the estimators of Bonhomme et al. (2022), side by side on one sample."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated

from ...declare import declare, options
from ...declare.options import CLASSES, STARTS, Help
from ...errors import TwowayError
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
from .tables import ALL_FIRMS, CORRELATION_BOUNDS

MAX_GUESSES = 100


@declare(
    *of_each_sample(DECOMPOSITION, SAMPLE, FIRM_CLASSES, COEFFICIENTS, PARAMETERS),
    *of_each_sample(CORRELATION_BOUNDS, ALL_FIRMS),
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
    excluded_variances: Annotated[
        Sequence[float],
        Help(
            "For the table all_firms: guesses at the variance of effects among the firms outside "
            "the sample, as multiples of the sample's.",
            minimum=0,
            maximum=1000,
        ),
    ] = (0.5, 1.0, 1.5),
    excluded_means: Annotated[
        Sequence[float],
        Help(
            "For the table all_firms: guesses at how far their mean effect is from the sample's, "
            "in its standard deviations.",
            minimum=0,
            maximum=1000,
        ),
    ] = (0.0, 0.5, 1.0),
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
    guesses = {"excluded_variances": excluded_variances, "excluded_means": excluded_means}
    for option, values in guesses.items():
        if not 0 < len(values) <= MAX_GUESSES:
            raise TwowayError(f"{option} lists {len(values):,} values. Give 1 to {MAX_GUESSES}.")
    job.start_loading_kernels()
    panel = with_calendar(job, read_panel(job, open_source(job, data)), "compare")

    from ..classes.assignment import keep_classed_firms
    from ..classes.sample import Settings
    from .bounds import Excluded
    from .methods import compare_methods

    excluded = Excluded(excluded_variances, excluded_means)
    fit = partial(compare_methods, job, Settings.of(job), posterior, excluded)
    return fit_each(job, keep_classed_firms(job, panel, classes), len(group_by), rolling, fit)
