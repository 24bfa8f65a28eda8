"""The result tables of `blm`, `blm_dynamic` and `blm_regression`.

A table without `cells` has rows that can rest on a few movers.
"""

from ...results.tables import (
    DECOMPOSITION,
    FIRM_CLASS,
    FIRM_CLASSES,
    PARAMETERS,
    SAMPLE,
    STD_ERROR,
    WHOLE_SAMPLE,
    WORKER_TYPE,
    WORKER_TYPES,
    Column,
    Table,
)
from ..classes.covariates import CLASS_COVARIATES
from ..classes.tables import PARTS

_PERIOD = Column("period", "INTEGER", "The period's place among those used, from 1.")
_FROM = Column("from_class", "INTEGER", "The class of the first firm.")
_TO = Column("to_class", "INTEGER", "The class of the second firm.")
_WORKERS = Column("workers", "DOUBLE", "The expected number of workers behind the row.")
_DECILE = Column("decile", "INTEGER", "Of the outcome in period 2, within type and class.")


def _bootstrapped(name: str, what: str) -> list[Column]:
    return [Column(name, "DOUBLE", what), *_inference(name)]


def _inference(name: str, prefix: str = "") -> list[Column]:
    return [
        Column(f"{prefix}std_error", "DOUBLE", f"The standard error of {name}, by bootstrap."),
        Column(f"{prefix}lower", "DOUBLE", f"The lower end of the 95% interval for {name}."),
        Column(f"{prefix}upper", "DOUBLE", f"The upper end of the 95% interval for {name}."),
        Column(f"{prefix}corrected", "DOUBLE", f"{name} less its bias, by bootstrap."),
    ]


_BAND = [
    Column(f"null_{end}", "DOUBLE", f"The {end} end of its middle 95% in exogenous panels.")
    for end in ("lower", "upper")
]

INTERVALS = Table(
    "intervals",
    "The decomposition with its 95% intervals.",
    [
        *DECOMPOSITION.columns[:3],
        *_inference("estimate"),
        DECOMPOSITION.columns[3],
        *_inference("share", "share_"),
    ],
    level="aggregate",
    cells=WHOLE_SAMPLE,
)
WAGES = Table(
    "wages",
    "The distribution of the outcome for each worker type in each firm class.",
    [
        WORKER_TYPE,
        FIRM_CLASS,
        _PERIOD,
        Column("mean", "DOUBLE", "The mean outcome."),
        Column("sd", "DOUBLE", "Its standard deviation."),
        _WORKERS,
        *_inference("mean"),
    ],
    level="aggregate",
)
_SHARE = Column("share", "DOUBLE", "The type's share. Shares add up to 1 over types.")
TYPE_SHARES = Table(
    "type_shares",
    "The types of all workers in each class, before any move.",
    [FIRM_CLASS, WORKER_TYPE, _SHARE, _WORKERS, *_inference("share")],
    level="aggregate",
)
MOVER_SHARES = Table(
    "mover_shares",
    "The types of the movers between each pair of classes that has any.",
    [_FROM, _TO, WORKER_TYPE, _SHARE, _WORKERS],
    level="aggregate",
)
WORKER_TRAIT_SHARES = Table(
    "worker_trait_shares",
    "The types of the stayers in each class, by worker_traits.",
    [FIRM_CLASS, Column("traits", "VARCHAR", "Their values."), WORKER_TYPE, _SHARE, _WORKERS],
    level="aggregate",
)
NORMALS = Table(
    "normals",
    "The model's own parameters: each normal distribution, for movers and for stayers.",
    [
        Column("mover", "BOOLEAN", "Whether it is that of movers."),
        _PERIOD,
        FIRM_CLASS,
        WORKER_TYPE,
        Column("normal", "INTEGER", "Its number within the cell."),
        Column("weight", "DOUBLE", "Its share of the cell."),
        Column("intercept", "DOUBLE", "Its mean, without the dynamic model's rhos and shifts."),
        Column("sd", "DOUBLE", "Its standard deviation, given the neighbouring period."),
    ],
    level="aggregate",
)
REALLOCATION = Table(
    "reallocation",
    "The outcome if worker types were spread over classes at random.",
    [
        Column("statistic", "VARCHAR", "mean, p10, median, p90 or variance."),
        Column("observed", "DOUBLE", "Its value under the fitted allocation."),
        Column("reallocated", "DOUBLE", "Its value under random allocation."),
        *_bootstrapped("difference", "The second less the first."),
    ],
    level="aggregate",
    cells=WHOLE_SAMPLE,
)
DENSITY = Table(
    "density",
    "The observed and the fitted distribution of the outcome before any move.",
    [
        Column("bin_start", "DOUBLE", "The lower end of the bin."),
        Column("bin_end", "DOUBLE", "Its upper end."),
        Column("observed", "DOUBLE", "The share of workers in it, over its width."),
        Column("fitted", "DOUBLE", "The same under the model."),
    ],
    level="aggregate",
)
STARTS_TABLE = Table(
    "starts",
    "Where EM on the movers ended from each start.",
    [
        Column("start", "INTEGER", "Its number, from 1."),
        Column("log_likelihood", "DOUBLE", "The movers' log likelihood."),
        Column("connectedness", "DOUBLE", "The spectral gap of the least connected type's moves."),
        Column("iterations", "INTEGER", "Its EM steps."),
        Column("converged", "BOOLEAN", "Whether it met the tolerance."),
        Column("restarted", "BOOLEAN", "Whether a restart near the best start improved on it."),
        Column("chosen", "BOOLEAN", "Whether it is the one that is reported."),
    ],
    level="aggregate",
    cells=WHOLE_SAMPLE,
)
ROBUSTNESS = Table(
    "robustness",
    "With a list of classes or of types: the decomposition for each pair of them.",
    [
        Column("classes", "INTEGER", "The number of firm classes."),
        Column("types", "INTEGER", "The number of worker types that was asked for."),
        *DECOMPOSITION.columns[1:4],
        DECOMPOSITION.columns[5],
        Column("log_likelihood", "DOUBLE", "The movers' log likelihood, given their classes."),
        Column("spare_type", "BOOLEAN", "Whether fewer types fit as well but for chance."),
    ],
    level="aggregate",
    cells=WHOLE_SAMPLE,
)
ROUNDS = Table(
    "rounds",
    "The decomposition after each round of reclassify, and then each sweep of two_sided.",
    [
        Column("round", "INTEGER", "0 is the fit with the starting classes."),
        Column("firms_changed", "BIGINT", "The firms that changed class in it."),
        *DECOMPOSITION.columns[1:4],
    ],
    level="aggregate",
)
CLASS_SHIFTS = Table(
    "class_shifts",
    "The effect of a mover's other firm on the outcome, relative to the first class.",
    [
        Column("period", "INTEGER", "2 for the effect of the next class, 3 for that of the last."),
        FIRM_CLASS,
        *_bootstrapped("effect", "The change in the mean outcome."),
    ],
    level="aggregate",
)
TESTED_SHIFTS = CLASS_SHIFTS.plus(*_BAND)
MOVE_RATES = Table(
    "move_rates",
    "The chance of a move, by class and by the rank of the wage shock.",
    [FIRM_CLASS, _DECILE, *_bootstrapped("probability", "The chance of moving."), *_BAND],
    level="aggregate",
)
DESTINATIONS = Table(
    "destinations",
    "The chance of a move to each class, by class and by the rank of the wage shock.",
    [_FROM, _DECILE, _TO, *_bootstrapped("probability", "The chance of moving there.")],
    level="aggregate",
)
STATE_DEPENDENCE = Table(
    "state_dependence",
    "The share of the movers' variance within types that their last class explains.",
    [
        _PERIOD,
        Column("part", "VARCHAR", "total, or its network or direct part."),
        *_bootstrapped("share", "The share of the variance."),
        *_BAND,
    ],
    level="aggregate",
    cells=WHOLE_SAMPLE,
)
TESTS = Table(
    "tests",
    "Whether pay changes within a job bear on the move after it, or depend on the class before it.",
    [
        Column("test", "VARCHAR", "endogenous_mobility or state_dependence."),
        Column("statistic", "DOUBLE", "The Wald statistic; NULL if nothing can be compared."),
        Column("df", "INTEGER", "The terms that it tests."),
        Column("p_value", "DOUBLE", "From 199 panels with neither; at least 0.005."),
    ],
    level="aggregate",
    cells=WHOLE_SAMPLE,
)
CLASS_LINES = Table(
    "class_effects",
    "The mean outcome in each class is its intercept plus its slope times the worker effect.",
    [
        FIRM_CLASS,
        _PERIOD,
        Column("intercept", "DOUBLE", "Before any move, intercepts average 0 over workers."),
        Column("slope", "DOUBLE", "The same in all periods. Slopes average 1 over workers."),
        *_inference("intercept", "intercept_"),
        *_inference("slope", "slope_"),
    ],
    level="aggregate",
)
WORKER_MOMENTS = Table(
    "worker_moments",
    "The worker effects of the stayers in each class, and of the movers between each pair.",
    [
        _FROM,
        _TO,
        Column("mover", "BOOLEAN", "Whether they changed firms."),
        Column("workers", "BIGINT", "Their number."),
        Column("mean", "DOUBLE", "Their mean effect, which includes the constant."),
        Column("variance", "DOUBLE", "Unbiased, so it can be negative; NULL for one worker."),
        STD_ERROR._replace(comment="The standard error of mean, by bootstrap."),
    ],
    level="aggregate",
)

MIXTURE_TABLES = (
    DECOMPOSITION, INTERVALS, REALLOCATION, WAGES, TYPE_SHARES, MOVER_SHARES, NORMALS, DENSITY,
    FIRM_CLASSES, WORKER_TYPES, STARTS_TABLE, ROUNDS, PARAMETERS, SAMPLE, PARTS, ROBUSTNESS,
    CLASS_COVARIATES,
)  # fmt: skip
DYNAMIC_TABLES = (TESTED_SHIFTS, MOVE_RATES, DESTINATIONS, STATE_DEPENDENCE, TESTS)
