"""`ams`: latent types of workers, firms and matches, with mobility that depends on all three."""

from collections.abc import Sequence
from itertools import product
from typing import Annotated, Any, Literal

from ...declare import declare, options
from ...declare.options import CLASSES, MAX_TYPES, TYPES, Help
from ...errors import TwowayError
from ...inputs.columns import Columns
from ...inputs.sources import open_source
from ...jobs.job import Job
from ...panel.fields import read_field, read_fields
from ...panel.periods import with_calendar
from ...panel.records import read_panel
from ...results.tables import Result
from .summary import DISPLAY
from .tables import TABLES

# The thinned draws of a chain: by default, and the fewest that have two halves to compare.
_STORED, _FEWEST_STORED = 200, 4
_MOST_COMBINATIONS = 100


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
    types: Annotated[
        int | Sequence[int],
        Help(
            "The number of worker types. With lists here, in classes or in match_types, every "
            "combination is fitted, and that with the lowest WAIC is kept.",
            minimum=1,
            maximum=MAX_TYPES,
        ),
    ] = TYPES,
    classes: Annotated[
        int | str | Sequence[int],
        Help(
            "A number of latent firm classes, a list of them, or the name of a stored fit whose "
            "classes are held fixed.",
            minimum=1,
            maximum=MAX_TYPES,
        ),
    ] = CLASSES,
    match_types: Annotated[
        int | Sequence[int],
        Help("The number of match types, or a list of them.", minimum=1, maximum=MAX_TYPES),
    ] = 3,
    sample: Annotated[
        Literal["leave_out", "connected"],
        Help(
            "The set of firms. The leave-out set is the sample of akm, but it selects careers by "
            "their mobility, which this model estimates."
        ),
    ] = "connected",
    model: Annotated[
        Literal["continuous", "discrete"] | None,
        Help(
            "Whether effects vary within types and mobility is smooth in them, or pay and mobility "
            "are the paper's, whose chains seldom agree. By default continuous, and discrete with "
            "likelihood='paper'."
        ),
    ] = None,
    likelihood: Annotated[
        Literal["complete", "paper"],
        Help(
            "The paper's leaves out where a career starts and which firm of a class hires, and "
            "so merges classes and understates sorting."
        ),
    ] = "complete",
    firm_traits: Annotated[
        Sequence[str],
        Help(
            "Numeric columns or expressions, such as log revenue per worker. Each firm's mean is "
            "regressed on its effect and its mean worker effect, match effect and controls."
        ),
    ] = (),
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
    asked: list[Any] = [types, classes, match_types]
    lists = [sorted(own) if isinstance(own, list) else [own] for own in asked]
    if len(shapes := list(product(*lists))) > _MOST_COMBINATIONS:
        raise TwowayError(
            f"types, classes and match_types make {len(shapes):,} combinations, and the limit is "
            f"{_MOST_COMBINATIONS}. Shorten the lists."
        )
    job.start_loading_kernels()
    source = open_source(job, data)
    fields, columns = read_fields(job, source), Columns(job, source)
    for i, text in enumerate(firm_traits):
        fields[f"firm_traits_{i}"] = read_field(
            columns, "firm_traits", text, numeric=True, of_firm=True
        )
    panel = with_calendar(job, read_panel(job, source, fields), "ams")

    import numpy as np

    from ...udfs.ams.parameters import Model
    from ...udfs.ams.record import Schedule
    from ..classes.assignment import assign_classes, keep_classed_firms
    from .choice import choose_model
    from .estimate import check_model, choose_rows, fetch_observed
    from .firms import residual_changes, trait_regressions
    from .posterior import summary_tables
    from .types import cell_tables, member_tables

    chosen = choose_rows(job, keep_classed_firms(job, panel, lists[1][0]), sample)
    given = assign_classes(job, chosen, classes, 1, seed) if isinstance(classes, str) else None
    complete = likelihood == "complete"
    form = complete, model == "continuous" if model else complete
    models = [Model(t, given.count if given else c, m, *form) for t, c, m in shapes]
    schedule = Schedule(chains, burn_in, draws, thin)
    # The lists are in rising order, so the last model is the largest.
    check_model(models[-1], schedule, chosen.counts)
    observed = fetch_observed(job, chosen, models, schedule, firm_traits)
    posterior, waic = choose_model(job, chosen, observed, models, schedule, seed, given)

    job.progress.show("summarizing the draws")
    labels: list[np.ndarray] = [np.arange(1, count + 1) for count in posterior.model.shape]
    if given:
        labels[1] = given.labels
    tables, converged = summary_tables(job, observed, posterior, labels)
    tables |= cell_tables(job, posterior, labels)
    tables |= member_tables(job, chosen, observed, posterior, labels)
    tables |= {"waic": waic, "residual_changes": residual_changes(observed)}
    if firm_traits:
        tables["trait_regressions"] = trait_regressions(observed, posterior)
    return chosen.result(tables, converged)
