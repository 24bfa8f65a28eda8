"""`compare`: the estimators of Bonhomme et al. (2022), side by side on one sample."""

from ...declare import declare, options
from ...declare.options import CLASSES, STARTS
from ...inputs.sources import open_source
from ...jobs.job import Job
from ...panel.periods import with_calendar
from ...panel.records import read_panel
from ...results.tables import COEFFICIENTS, DECOMPOSITION, FIRM_CLASSES, PARAMETERS, SAMPLE, Result
from .summary import COMPARISON


@declare(DECOMPOSITION, SAMPLE, FIRM_CLASSES, COEFFICIENTS, PARAMETERS, display=COMPARISON)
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
    classes: options.Classes = CLASSES,
    starts: options.Starts = STARTS,
    seed: options.Seed = 0,
    name: options.Name = "compare",
    con: options.Connection = None,
) -> Result:
    """Split the variance of the outcome by five methods, on one leave-out sample.

    The methods are plug_in, homoskedastic and leave_out of akm, then cre and grouped_akm. Any
    controls are fitted as in akm, and taken out of the outcome for all five.
    """
    job.start_loading_kernels()
    panel = with_calendar(job, read_panel(job, open_source(job, data)), "compare")

    from ..classes.assignment import keep_classed_firms
    from .methods import compare_methods

    panel = keep_classed_firms(job, panel, classes)
    return compare_methods(job, panel, controls, fixed_effects, classes, starts, seed)
