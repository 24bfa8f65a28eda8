"""`firm_values`: which firms do workers choose, and are those the ones that pay?"""

from functools import partial

from ...declare import declare, options
from ...inputs.sources import open_source
from ...jobs.job import Job
from ...panel.periods import with_calendar
from ...panel.records import read_panel
from ...panel.subsamples import fit_each
from ...results.tables import COEFFICIENTS, SAMPLE, SUBSAMPLES, Result, of_each_sample
from . import options as shared
from .summary import VALUES_DISPLAY
from .tables import EXPLAINED, FIRM_VALUES


@declare(
    FIRM_VALUES,
    EXPLAINED,
    *of_each_sample(SAMPLE, COEFFICIENTS),
    SUBSAMPLES,
    display=VALUES_DISPLAY,
)
def firm_values(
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
    leverages: shared.Leverages = "auto",
    draws: shared.Draws = None,
    group_by: options.GroupBy = (),
    rolling: options.Rolling = None,
    seed: options.Seed = 0,
    name: options.Name = "firm_values",
    con: options.Connection = None,
) -> Result:
    """Rank firms by where workers choose to go, and relate that to what the firms pay.

    The values are the fixed point of the flows between employers (Sorkin, 2018). The share of
    var_firm that they explain is corrected for the noise in both the values and the effects.
    """
    shared.check_accuracy(leverages, draws)
    job.start_loading_kernels()
    panel = with_calendar(job, read_panel(job, open_source(job, data)), "firm_values")

    from .ranking import rank_panel

    return fit_each(job, panel, len(group_by), rolling, partial(rank_panel, job))
