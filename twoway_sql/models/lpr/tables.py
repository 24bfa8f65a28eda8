"""The result tables of `lpr`.

Those by class or cell declare no `cells` unless they count workers and firms: a class can be one
firm, and a cell one worker.
"""

from ...results.tables import (
    DECOMPOSITION,
    FIRM_CLASS,
    WHOLE_SAMPLE,
    WORKER_TYPE,
    Cells,
    Column,
    Table,
)


def _number(name: str, comment: str) -> Column:
    return Column(name, "DOUBLE", comment)


_CELL = Column("cell", "VARCHAR", "The values of the option cells, joined by commas, or else all.")
_ANY_CELL = Column("cell", "VARCHAR", "The cell, or NULL for all cells together.")
_ALLOCATION = Column("allocation", "VARCHAR", "observed, initial or stationary.")
_TRAITS = Column("traits", "VARCHAR", "The values of the traits, joined by commas, or else all.")
_LOG_LIKELIHOOD = _number("log_likelihood", "The log likelihood.")
_CONVERGED = Column("converged", "BOOLEAN", "Whether it met the tolerance.")
_CHOSEN = Column("chosen", "BOOLEAN", "Whether the other tables are of this one.")
_SORTING = [
    _number("employment", "The share of workers who have a job."),
    _number("correlation", "The correlation of type effects and class effects over jobs."),
    _number("mutual_information", "The mean over jobs of the natural log of dependence."),
]
_PERIOD = Column("period", "VARCHAR", "The values of the cells that tell periods apart, or all.")
_ELAPSED = Column("elapsed", "INTEGER", "The periods, weeks or months since it started.")
_STATE = Column("firm_class", "INTEGER", "The class, or NULL for non-employment.")
_COMPONENTS = DECOMPOSITION.columns[1:4]


def _interval(name: str, prefix: str = "") -> list[Column]:
    return [
        _number(f"{prefix}std_error", f"With std_errors: the standard error of {name}."),
        _number(f"{prefix}lower", f"The lower end of the 95% interval for {name}."),
        _number(f"{prefix}upper", f"The upper end of the 95% interval for {name}."),
        _number(f"{prefix}corrected", f"{name} without what the classes overfit."),
    ]


WAGES = Table(
    "wages",
    "The normal law of the outcome for each type, class and cell.",
    [
        WORKER_TYPE,
        FIRM_CLASS,
        _CELL,
        _number("mean", "The mean; NULL if there is no wage to estimate it from."),
        _number("sd", "The standard deviation."),
        _number("workers", "The expected number of workers with a wage here."),
        Column("firms", "BIGINT", "The firms of the class with a wage in this cell."),
    ],
    level="aggregate",
    cells=Cells(("workers", "firms")),
)
MOBILITY = Table(
    "mobility",
    "Mobility for each type, class and cell. Rates are chances in one period.",
    [
        WORKER_TYPE,
        FIRM_CLASS,
        _CELL,
        _number("job_value", "How much the type prefers the class. It adds up to 1 over classes."),
        _number("offer_rate", "The chance that an employed worker of the type gets an offer."),
        _number("offer_share", "The share of offers that come from the class."),
        _number("layoff_rate", "The chance of leaving the class for non-employment."),
        _number("job_finding_rate", "The chance of leaving non-employment for the class."),
    ],
    level="aggregate",
)
TRANSITIONS = Table(
    "transitions",
    "The chance in one period of a move from a job to one at another firm.",
    [
        WORKER_TYPE,
        Column("from_class", "INTEGER", "The class left."),
        Column("to_class", "INTEGER", "The class joined."),
        _CELL,
        _number("probability", "The chance; NULL if the type is never at risk of this move."),
    ],
    level="aggregate",
)
INITIAL_STATES = Table(
    "initial_states",
    "Where each type is when first seen, given the cell at that time.",
    [
        WORKER_TYPE,
        _STATE,
        _CELL,
        _number("probability", "The chance; NULL if nobody of the type starts in the cell."),
    ],
    level="aggregate",
)
TYPE_SHARES = Table(
    "type_shares",
    "The types of the workers in each class, over all their periods there.",
    [FIRM_CLASS, WORKER_TYPE, _number("share", "It adds up to 1 within a class.")],
    level="aggregate",
)
ALLOCATIONS = Table(
    "allocations",
    "Which types work in which classes: as observed, when first seen, and in the steady state.",
    [
        _ALLOCATION,
        WORKER_TYPE,
        FIRM_CLASS,
        _number("share", "The share of all jobs."),
        _number("dependence", "That share over the product of the type's and the class's."),
    ],
    level="aggregate",
)
SORTING = Table(
    "sorting",
    "Sorting in each allocation.",
    [
        _ALLOCATION,
        _ANY_CELL,
        *_SORTING,
        *_interval("correlation"),
        _number("mc_error", "How much correlation varies with the seed; NULL with one start."),
        _number("employment_std_error", "The standard error of employment."),
        _number("mutual_information_std_error", "The standard error of mutual_information."),
    ],
    level="aggregate",
)
COHORT = Table(
    "cohort",
    "Sorting along the career of a cohort that starts from the initial allocation.",
    [_ELAPSED, *_SORTING],
    level="aggregate",
    cells=WHOLE_SAMPLE,
)
COUNTERFACTUALS = Table(
    "counterfactuals",
    "Sorting in the steady state, with one channel of mobility shut down at a time.",
    [
        Column("counterfactual", "VARCHAR", "What is changed; benchmark for nothing."),
        _ANY_CELL,
        *_SORTING,
        _number("change", "The correlation over that of the benchmark, less 1."),
    ],
    level="aggregate",
)
WAGE_CORRELATIONS = Table(
    "wage_correlations",
    "How each parameter lines up with mean wages.",
    [
        Column("parameter", "VARCHAR", "sd, or a column of the table mobility."),
        _CELL,
        _number("correlation", "Its correlation with the mean wage, over the jobs of the cell."),
    ],
    level="aggregate",
)
WORKER_TRAIT_SHARES = Table(
    "worker_trait_shares",
    "The chance of each type, given a worker's traits.",
    [_TRAITS, WORKER_TYPE, _number("share", "It adds up to 1 over types.")],
    level="aggregate",
)
FIRM_TRAIT_SHARES = Table(
    "firm_trait_shares",
    "The share of each class among the firms with the same traits. Only with that option.",
    [_TRAITS, FIRM_CLASS, _number("share", "It adds up to 1 over classes.")],
    level="aggregate",
)
LIKELIHOOD = Table(
    "likelihood",
    "The path of the chosen start, after each cycle of EM and each C-step.",
    [
        Column("iteration", "INTEGER", "The line's place on the path, from 1."),
        Column("step", "VARCHAR", "em or classification."),
        _LOG_LIKELIHOOD,
        Column("firms_moved", "BIGINT", "The firms that changed class; NULL for em."),
    ],
    level="aggregate",
)
STARTS = Table(
    "starts",
    "Where each start of the chosen model ended.",
    [
        Column("start", "INTEGER", "The start, from 1."),
        _LOG_LIKELIHOOD,
        Column("iterations", "INTEGER", "The EM steps of its climb."),
        _CONVERGED,
        _CHOSEN,
        _number("var_firm", "Its var_firm; NULL unless it is among the best six."),
        _number("corr_worker_firm", "Likewise its correlation of type and class effects."),
    ],
    level="aggregate",
    cells=WHOLE_SAMPLE,
)
MODELS = Table(
    "models",
    "The best start for each number of types and of classes that was asked for.",
    [
        Column("types", "INTEGER", "The number of types."),
        Column("classes", "INTEGER", "The number of classes."),
        _LOG_LIKELIHOOD,
        Column("free_parameters", "INTEGER", "The free parameters, without the firms' classes."),
        _number("bic", "Lower is better. It can choose types, but not classes."),
        _CONVERGED,
        _CHOSEN,
    ],
    level="aggregate",
    cells=WHOLE_SAMPLE,
)
OVERFITTING = Table(
    "overfitting",
    "What changes when firms' classes are drawn by their chances, and not chosen.",
    [
        Column("component", "VARCHAR", "A component, or a variance of rates among classes."),
        _number("estimate", "With each firm in its most likely class."),
        _number("redrawn", "With classes drawn: the mean over the later half of the sweeps."),
        Column("sweeps", "INTEGER", "The sweeps over the firms; 0 if no class is in doubt."),
    ],
    level="aggregate",
    cells=WHOLE_SAMPLE,
)
INTERVALS = Table(
    "intervals",
    "With std_errors: the decomposition with its 95% intervals.",
    [
        *DECOMPOSITION.columns[:3],
        *_interval("estimate"),
        DECOMPOSITION.columns[3],
        *_interval("share", "share_"),
        _number("effective_draws", "The independent draws that those of the chain are worth."),
    ],
    level="aggregate",
    cells=WHOLE_SAMPLE,
)
PARAMETER_INTERVALS = Table(
    "parameter_intervals",
    "With std_errors: the parameters of wages and mobility with their 95% intervals.",
    [
        Column("parameter", "VARCHAR", "mean, sd, or a column of the table mobility."),
        WORKER_TYPE,
        FIRM_CLASS,
        _CELL,
        _number("estimate", "Its value in the table wages or mobility."),
        *_interval("estimate"),
    ],
    level="aggregate",
)
EFFECTS = Table(
    "effects",
    "The effect of each type and class: for all cells together, and fitted within each cell.",
    [
        _ANY_CELL,
        Column("worker_type", "INTEGER", "The type, or NULL in a row of a class."),
        Column("firm_class", "INTEGER", "The class, or NULL in a row of a type."),
        _number("effect", "The effect. Those of types include the constant."),
    ],
    level="aggregate",
)
CELL_DECOMPOSITION = Table(
    "cell_decomposition",
    "With cells: the decomposition within each cell, by its own effects.",
    [_CELL, *_COMPONENTS],
    level="aggregate",
)
PERIOD_DECOMPOSITION = Table(
    "period_decomposition",
    "With cells that tell periods apart: the decomposition within each period.",
    [_PERIOD, *_COMPONENTS],
    level="aggregate",
)
PERIOD_COHORTS = Table(
    "period_cohorts",
    "With cells that tell periods apart: sorting in a cohort that lives in one period for good.",
    [_PERIOD, _ELAPSED, *_SORTING],
    level="aggregate",
)
TRAIT_WAGES = Table(
    "trait_wages",
    "With worker_traits: the mean outcome of each type among workers with the same traits.",
    [_TRAITS, WORKER_TYPE, _number("mean", "The mean; NULL if they have no wage.")],
    level="aggregate",
)
DESTINATIONS = Table(
    "destinations",
    "Where each type goes from each state: at its next job, and in five years or panel periods.",
    [
        WORKER_TYPE,
        _STATE,
        _CELL,
        _number(
            "rank", "The share of all time in work that is in lower classes, plus half its own."
        ),
        _number("next_rank", "The expected rank after a direct move, or after finding a job."),
        _number("later_employment", "The chance of having a job after that time."),
        _number("later_rank", "The expected rank of that job."),
    ],
    level="aggregate",
)
LIFE_CYCLES = Table(
    "life_cycles",
    "Each type of a cohort along its career, left alone or put out of work at some time.",
    [
        _PERIOD,
        Column("out_of_work_at", "INTEGER", "When all are put out of work; NULL for never."),
        WORKER_TYPE,
        _ELAPSED,
        _SORTING[0],
        _number("rank", "The mean rank of their jobs, as in the table destinations."),
        _number("rank_variance", "Its variance."),
    ],
    level="aggregate",
)
