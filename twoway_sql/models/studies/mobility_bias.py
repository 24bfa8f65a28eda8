"""`mobility_bias`: how each estimator responds when movers are removed."""

from collections.abc import Sequence
from typing import Annotated, Literal

from ...declare import declare, options
from ...declare.options import CLASSES, STARTS, Help
from ...errors import TwowayError
from ...inputs.sources import open_source
from ...jobs.job import Job
from ...panel.periods import with_calendar
from ...panel.records import apply_rule, read_panel
from ...results.tables import SAMPLE, Result
from .summary import DISPLAY
from .tables import MOBILITY_BIAS


@declare(MOBILITY_BIAS, SAMPLE, display=DISPLAY)
def mobility_bias(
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
    min_movers: Annotated[int, Help("Only firms with this many movers are used.", minimum=1)] = 15,
    shares: Annotated[
        Sequence[float], Help("The shares of movers to keep.", minimum=0.001, maximum=1)
    ] = (0.1, 0.2, 0.4, 0.7, 1.0),
    repetitions: Annotated[
        int, Help("How often the movers are drawn afresh.", minimum=1, maximum=1000)
    ] = 20,
    thinning: Annotated[
        Literal["overall", "within_firms"],
        Help(
            "Whether a share is drawn from all movers at once, or from those who start at each "
            "firm, as in the paper."
        ),
    ] = "overall",
    classes: options.Classes = CLASSES,
    sample: options.Sample = "leave_out",
    starts: options.Starts = STARTS,
    seed: options.Seed = 0,
    name: options.Name = "mobility_bias",
    con: options.Connection = None,
) -> Result:
    """Show limited-mobility bias: remove movers at random, and estimate again with every method.

    In each repetition the firms are those of the sample at the smallest share, so that only the
    number of movers changes.
    """
    if not shares:
        raise TwowayError("shares is an empty list. Give the shares of movers to keep.")
    job.start_loading_kernels()
    panel = with_calendar(job, read_panel(job, open_source(job, data)), "mobility_bias")

    from ...panel.controls import net_panel
    from ..classes.assignment import keep_classed_firms
    from .thinning import Experiment

    panel = keep_classed_firms(job, net_panel(job, panel), classes)
    panel = apply_rule(
        job,
        panel,
        f"firms with {min_movers} movers",
        "studies/thinning.keep_busy_firms",
        fewest=min_movers,
    )
    if not panel.counts.movers:
        raise TwowayError(
            f"No worker moves between firms that have {min_movers} movers or more. Lower "
            "min_movers, or use more periods."
        )
    experiment = Experiment(job, panel, classes, sample, starts, seed, thinning == "within_firms")
    rows = experiment.run(sorted(set(shares)), repetitions)
    return panel.result({"mobility_bias": MOBILITY_BIAS.of_rows(rows)}, experiment.converged)
