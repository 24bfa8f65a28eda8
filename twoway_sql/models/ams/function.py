"""`ams`: latent types of workers, firms and matches, with mobility that depends on all three."""

from typing import Annotated, Literal

from ...declare import declare, options
from ...declare.options import CLASSES, MAX_TYPES, TYPES, Help
from ...errors import TwowayError
from ...inputs.sources import open_source
from ...jobs.job import Job
from ...panel.periods import with_calendar
from ...panel.records import read_panel
from ...results.tables import Result
from .summary import DISPLAY
from .tables import TABLES

# The thinned draws of a chain: by default, and the fewest that have two halves to compare.
_STORED, _FEWEST_STORED = 200, 4


@declare(*TABLES, display=DISPLAY)
def ams(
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
    types: options.Types = TYPES,
    classes: Annotated[
        int | str,
        Help(
            "A number of latent firm classes, or the name of a stored fit whose classes are "
            "held fixed.",
            minimum=1,
            maximum=MAX_TYPES,
        ),
    ] = CLASSES,
    match_types: Annotated[
        int, Help("The number of match types.", minimum=1, maximum=MAX_TYPES)
    ] = 3,
    sample: Annotated[
        Literal["leave_out", "connected"],
        Help(
            "The set of firms. The leave-out set is the sample of akm, but it selects careers by "
            "their mobility, which this model estimates."
        ),
    ] = "connected",
    likelihood: Annotated[
        Literal["complete", "paper"],
        Help(
            "The paper's leaves out where a career starts and which firm of a class hires, and "
            "so merges classes and understates sorting."
        ),
    ] = "complete",
    draws: Annotated[
        int, Help("The sweeps of each chain after its burn-in.", minimum=4, maximum=1_000_000)
    ] = 2_000,
    burn_in: Annotated[
        int,
        Help("The first sweeps of each chain, which are dropped.", minimum=0, maximum=1_000_000),
    ] = 1_000,
    chains: Annotated[int, Help("The number of independent chains.", minimum=1, maximum=64)] = 3,
    thin: Annotated[
        int | None,
        Help("Store one draw in this many. By default about 200 of each chain.", minimum=1),
    ] = None,
    seed: options.Seed = 0,
    name: options.Name = "ams",
    con: options.Connection = None,
) -> Result:
    """Estimate worker, firm and match effects when mobility depends on them, by Gibbs sampling.

    Each worker, firm and match has a latent type. Pay is additive in the three, and they decide
    together who separates and where to. An interrupted call resumes when it is repeated.
    """
    thin = thin or max(draws // _STORED, 1)
    if thin * (_FEWEST_STORED - 1) >= draws:
        raise TwowayError(
            f"thin is {thin:,}, which stores fewer than {_FEWEST_STORED} of the {draws:,} draws. "
            "Lower thin, or raise draws."
        )
    job.start_loading_kernels()
    panel = with_calendar(job, read_panel(job, open_source(job, data)), "ams")

    import numpy as np

    from ...udfs.ams.parameters import Model
    from ...udfs.ams.posterior import Posterior
    from ...udfs.ams.record import Schedule
    from ..classes.assignment import assign_classes, keep_classed_firms
    from .estimate import check_model, choose_rows, fetch_observed, run_chains
    from .posterior import summary_tables
    from .types import cell_tables, member_tables

    chosen = choose_rows(job, keep_classed_firms(job, panel, classes), sample)
    given = None
    if isinstance(classes, str):
        given = assign_classes(job, chosen, classes, 1, seed)
        classes = given.count
    model = Model(types, classes, match_types, likelihood == "complete")
    schedule = Schedule(chains, burn_in, draws, thin)
    check_model(model, schedule, chosen.counts)
    observed = fetch_observed(job, chosen, model, schedule)
    posterior = Posterior(run_chains(job, chosen, observed, model, schedule, seed, given))

    job.progress.show("summarizing the draws")
    labels: list[np.ndarray] = [np.arange(1, count + 1) for count in model.shape]
    if given:
        labels[1] = given.labels
    tables, converged = summary_tables(job, observed, posterior, labels)
    tables |= cell_tables(job, posterior, labels)
    tables |= member_tables(job, chosen, observed, posterior, labels)
    return chosen.result(tables, converged)
