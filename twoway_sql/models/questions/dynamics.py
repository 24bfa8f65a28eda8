"""`firm_dynamics`: do firms' pay policies last?"""

from functools import partial
from typing import Annotated

from ...declare import declare, options
from ...declare.options import Help
from ...inputs.sources import open_source
from ...jobs.job import Job
from ...panel.periods import with_calendar
from ...panel.records import read_panel
from ...panel.subsamples import fit_each
from ...results.tables import COEFFICIENTS, SAMPLE, SUBSAMPLES, Result, of_each_sample
from . import options as shared
from .summary import DYNAMICS_DISPLAY
from .tables import AUTOCOVARIANCES, BLOCK_FIRM_EFFECTS


@declare(
    AUTOCOVARIANCES,
    BLOCK_FIRM_EFFECTS,
    *of_each_sample(SAMPLE, COEFFICIENTS),
    SUBSAMPLES,
    display=DYNAMICS_DISPLAY,
)
def firm_dynamics(
    job: Job,
    data: options.Data,
    *,
    worker: options.Worker = "worker",
    firm: options.Firm = "firm",
    period: options.Period = "period",
    outcome: options.Outcome = "outcome",
    block: Annotated[
        int,
        Help(
            "The number of consecutive periods in which a firm has one effect.",
            minimum=1,
            maximum=10**6,
        ),
    ] = 2,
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
    seed: options.Seed = 0,
    name: options.Name = "firm_dynamics",
    con: options.Connection = None,
) -> Result:
    """Give each firm an effect in each block of periods, and measure how long effects last.

    The model is that of Lachowska, Mas, Saggio and Woodbury (2023). The correction leaves out a
    whole match at a time, however many blocks it spans.
    """
    shared.check_accuracy(leverages, draws)
    job.start_loading_kernels()
    panel = with_calendar(job, read_panel(job, open_source(job, data)), "firm_dynamics")

    from .blocks import fit_blocks, make_blocks

    blocks = make_blocks(job, panel, block)
    return fit_each(job, panel, len(group_by), None, partial(fit_blocks, job, blocks))
