"""`grouped_akm`: additive effects of workers and of firm classes."""

from functools import partial
from typing import Annotated

from ...declare import declare, options
from ...declare.options import CLASSES, STARTS, Help
from ...inputs.sources import open_source
from ...jobs.job import Job
from ...panel.records import read_panel
from ...panel.subsamples import fit_each
from ...results.tables import (
    DECOMPOSITION,
    FIRM_CLASSES,
    FIRM_EFFECTS,
    PARAMETERS,
    SAMPLE,
    SUBSAMPLES,
    WORKER_EFFECTS,
    Result,
    of_each_sample,
)
from .summary import DISPLAY
from .tables import CLASS_EFFECTS, PARTS


@declare(
    *of_each_sample(DECOMPOSITION, PARTS, CLASS_EFFECTS, FIRM_CLASSES, FIRM_EFFECTS),
    *of_each_sample(WORKER_EFFECTS, PARAMETERS, SAMPLE),
    SUBSAMPLES,
    display=DISPLAY,
)
def grouped_akm(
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
    own_class_movers: Annotated[
        int | None,
        Help("Firms with at least this many movers each get a class of their own.", minimum=1),
    ] = None,
    group_by: options.GroupBy = (),
    rolling: options.Rolling = None,
    starts: options.Starts = STARTS,
    seed: options.Seed = 0,
    name: options.Name = "grouped_akm",
    con: options.Connection = None,
) -> Result:
    """Estimate additive effects of workers and of firm classes, by least squares.

    Its var_firm is the variance between classes. The variance of firm effects within classes is
    estimated apart, in the table parts.
    """
    job.start_loading_kernels()
    panel = read_panel(job, open_source(job, data))

    from .assignment import keep_classed_firms
    from .estimate import estimate_grouped
    from .sample import Settings

    fit = partial(estimate_grouped, job, Settings.of(job), own_class_movers)
    return fit_each(job, keep_classed_firms(job, panel, classes), len(group_by), rolling, fit)
