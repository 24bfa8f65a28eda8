"""The result tables of `lpr`.

Those by class or cell declare no `cells` unless they count workers and firms: a class can be one
firm, and a cell one worker.
"""

from ...results.tables import FIRM_CLASS, WHOLE_SAMPLE, WORKER_TYPE, Cells, Column, Table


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
        Column("firm_class", "INTEGER", "The class, or NULL for non-employment."),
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
    "sorting", "Sorting in each allocation.", [_ALLOCATION, _ANY_CELL, *_SORTING], level="aggregate"
)
COHORT = Table(
    "cohort",
    "Sorting along the career of a cohort that starts from the initial allocation.",
    [Column("elapsed", "INTEGER", "The periods, weeks or months since it started."), *_SORTING],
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
        Column("iterations", "INTEGER", "Its EM steps."),
        _CONVERGED,
        _CHOSEN,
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
