"""`lpr`: wages and mobility together, by classification EM."""

from collections.abc import Sequence
from typing import Annotated, Literal

from ...declare import declare, options
from ...declare.options import CLASSES, MAX_CLASSES, MAX_TYPES, TYPES, Help
from ...errors import SampleError, TwowayError
from ...inputs.sources import open_source
from ...jobs.job import Job
from ...panel.panel import sample_table
from ...results.tables import DECOMPOSITION, FIRM_CLASSES, PARAMETERS, SAMPLE, WORKER_TYPES, Result
from . import tables as own
from .clocks import calendar_cells
from .records import Stints
from .summary import DISPLAY


@declare(
    DECOMPOSITION, own.WAGES, own.MOBILITY, own.TRANSITIONS, own.INITIAL_STATES, FIRM_CLASSES,
    WORKER_TYPES, own.TYPE_SHARES, own.WORKER_TRAIT_SHARES, own.FIRM_TRAIT_SHARES, own.ALLOCATIONS,
    own.SORTING, own.COHORT, own.COUNTERFACTUALS, own.WAGE_CORRELATIONS, own.LIKELIHOOD, own.STARTS,
    own.MODELS, own.OVERFITTING, own.INTERVALS, own.PARAMETER_INTERVALS, own.EFFECTS,
    own.CELL_DECOMPOSITION, own.PERIOD_DECOMPOSITION, own.PERIOD_COHORTS, own.TRAIT_WAGES,
    own.DESTINATIONS, own.LIFE_CYCLES, PARAMETERS, SAMPLE, display=DISPLAY,
)  # fmt: skip
def lpr(
    job: Job,
    data: options.Data,
    *,
    worker: options.Worker = "worker",
    firm: Annotated[
        str, Help("The column or SQL expression that identifies the firm. NULL is non-employment.")
    ] = "firm",
    period: Annotated[
        str | None,
        Help(
            "The column or SQL expression that gives the period. With dated spells it is optional, "
            "and gives the year of the wage."
        ),
    ] = "period",
    outcome: Annotated[
        str, Help("The column or SQL expression of the log wage. NULL is a wage not observed.")
    ] = "outcome",
    controls: options.Controls = (),
    fixed_effects: options.FixedEffects = (),
    keep: options.Keep = None,
    main_job: options.MainJob = None,
    top_code: options.TopCode = None,
    spell_start: Annotated[
        str | None,
        Help(
            "The column or SQL expression of a spell's first day. If there is no column of the "
            "default name, or the option is empty, the data are a panel."
        ),
    ] = "spell_start",
    spell_end: Annotated[
        str | None, Help("Likewise for a spell's last day. NULL is a spell that has not ended.")
    ] = "spell_end",
    frequency: Annotated[
        Literal["week", "month"], Help("With dated spells: the period in which a worker can move.")
    ] = "week",
    observed: Annotated[
        Sequence[int | str],
        Help(
            "With dated spells: the register's first and last day. Time outside them is not time "
            "at risk. By default, those of the years with wages."
        ),
    ] = (),
    bridge_days: Annotated[
        int,
        Help(
            "With dated spells: a gap of at most this many days between two jobs is a direct move.",
            minimum=0,
            maximum=3660,
        ),
    ] = 0,
    types: Annotated[
        Sequence[int],
        Help("The number of worker types. From a list, BIC chooses.", minimum=1, maximum=MAX_TYPES),
    ] = (TYPES,),
    classes: Annotated[
        Sequence[int | str],
        Help(
            "A number of firm classes, or the name of a stored fit whose classes are the start. "
            "With a list, all are fitted and the first is used: BIC cannot choose classes.",
            minimum=1,
            maximum=MAX_CLASSES,
        ),
    ] = (CLASSES,),
    cells: Annotated[
        Sequence[str],
        Help(
            "Columns or SQL expressions of groups by which parameters differ. The names tenure, "
            "time_out_of_work, experience and calendar_year are derived, unless they are columns."
        ),
    ] = (),
    worker_traits: Annotated[
        Sequence[str], Help("Columns or SQL expressions of fixed groups that predict the type.")
    ] = (),
    firm_traits: Annotated[
        Sequence[str], Help("Columns or SQL expressions of fixed groups that predict the class.")
    ] = (),
    transitions: Annotated[
        Literal["parametric", "free"],
        Help("Job-to-job moves by offers and job values, or by unrestricted matrices."),
    ] = "parametric",
    starts: options.Starts = 4,
    tolerance: Annotated[
        float,
        Help(
            "A start ends when its log likelihood gains less than this for each worker.", minimum=0
        ),
    ] = 1e-6,
    max_iterations: Annotated[
        int, Help("The EM steps after which a start is given up.", minimum=1)
    ] = 10_000,
    std_errors: Annotated[
        bool,
        Help(
            "Whether to find standard errors, intervals and corrected values of the parameters, "
            "the decomposition and sorting. They allow for error in the firms' classes."
        ),
    ] = False,
    draws: Annotated[
        int,
        Help("With std_errors: the draws of classes and parameters.", minimum=16, maximum=100_000),
    ] = 200,
    seed: options.Seed = 0,
    name: options.Name = "lpr",
    con: options.Connection = None,
) -> Result:
    """Estimate worker types and firm classes that govern wages and mobility together.

    This is the model of Lentz, Piyapromdee and Robin (2018). It uses whole careers, time out of
    work included, and classifies firms by the likelihood itself.
    """
    for option, values in (("types", types), ("classes", classes)):
        if not values:
            raise TwowayError(f"{option} is an empty list. Give a number of {option}, or several.")
    types, classes = list(dict.fromkeys(types)), list(dict.fromkeys(classes))
    job.start_loading_kernels()
    source = open_source(job, data)
    stints = Stints(job, source, job.options)
    if not stints.counts.movers and classes != [1]:
        raise SampleError(
            f"None of the {stints.counts.workers:,} workers has more than one firm, so types and "
            "classes cannot be told apart. Check the worker and firm options, or add periods."
        )

    from .careers import reduce_to_careers
    from .results import result_tables
    from .search import fit_models

    sample = reduce_to_careers(job, stints)
    searched = fit_models(job, sample, types, classes)
    candidates = searched.candidates
    chosen = min(candidates[: len(types)], key=lambda candidate: candidate.bic)
    if unfinished := sum(not candidate.run.converged for candidate in candidates):
        which = f" for {unfinished} of the {len(candidates)} models" * (len(candidates) > 1)
        job.warn(
            f"The best start did not converge in {max_iterations:,} EM steps{which}. Raise "
            "max_iterations or tolerance, or ask for fewer types or classes."
        )
    if len(classes) > 1:
        job.warn(
            "BIC can choose types, but not classes: each firm's class is a parameter that it does "
            f"not count. The tables are of the first entry of classes, {classes[0]!r}."
        )
    calendar = calendar_cells(source, cells, period)
    tables = result_tables(job, sample, searched, chosen, calendar, stints.per_year or 1)
    tables |= {**stints.tables, "sample": sample_table(stints.steps)}
    return Result(tables, stints.counts, chosen.run.converged)
