"""The result tables of `ams`.

Those by type declare no cells, because a type can have one member.
"""

from ...results import tables
from ...results.tables import (
    FIRM,
    FIRM_CLASS,
    WHOLE_SAMPLE,
    WORKER,
    WORKER_TYPE,
    Cells,
    Column,
    Table,
)

# Above this R-hat, the chains disagree.
MAX_R_HAT = 1.1

_ESTIMATE = Column("estimate", "DOUBLE", "The posterior mean; NULL where it is not defined.")
_STD_ERROR = Column("std_error", "DOUBLE", "The posterior standard deviation.")
_MC_ERROR = Column("mc_error", "DOUBLE", "The error of the estimate from the random draws alone.")
_PROBABILITY = Column("probability", "DOUBLE", "The posterior chance of that label.")
_MATCH_TYPE = Column(
    "match_type", "INTEGER", "The match type. Labels start at 1 and rise with pay."
)
_PARAMETER = Column("parameter", "VARCHAR", "The quantity, such as var_firm or firm_effect[2].")
_SHARE = Column("share", "DOUBLE", "The posterior mean share; NULL where it is not defined.")
_CHANCE = Column("probability", "DOUBLE", "The posterior mean; NULL given an empty type.")
_TYPE = [
    Column("kind", "VARCHAR", "worker, firm or match."),
    Column("label", "INTEGER", "The type or class. Labels rise with pay, and empty ones are last."),
]
_SPREAD = [
    _STD_ERROR,
    Column("lower", "DOUBLE", "The 2.5th percentile of the posterior."),
    Column("upper", "DOUBLE", "The 97.5th percentile of the posterior."),
]
_ANY_MATCH = Column("match_type", "INTEGER", "The type of the match; NULL out of work.")
_STATE = [
    WORKER_TYPE,
    Column("firm_class", "INTEGER", "The class of the worker's firm; NULL out of work."),
    _ANY_MATCH,
]

EFFECTS = Table(
    "effects",
    "The effect of each type. Those of firms and matches have mean zero over rows.",
    [*_TYPE, _ESTIMATE, *_SPREAD],
    level="aggregate",
)
POPULATION_SHARES = Table(
    "population_shares",
    "The share of workers, firms and matches in each type.",
    [*_TYPE, _SHARE, *_SPREAD],
    level="aggregate",
)
MATCH_SHARES = Table(
    "match_shares",
    "The chance that a new match has each type, by worker type and firm class.",
    [
        WORKER_TYPE,
        FIRM_CLASS,
        _MATCH_TYPE,
        _SHARE,
        _STD_ERROR,
        Column("matches", "DOUBLE", "The posterior mean number of such matches."),
    ],
    level="aggregate",
)
SEPARATIONS = Table(
    "separations",
    "The chance, each period, of leaving a job or of finding one when out of work.",
    [
        *_STATE,
        _CHANCE,
        _STD_ERROR,
        Column("periods", "DOUBLE", "The posterior mean number of worker-periods behind it."),
    ],
    level="aggregate",
)
DESTINATIONS = Table(
    "destinations",
    "The chance of each destination, given a separation.",
    [
        WORKER_TYPE,
        _ANY_MATCH,
        Column("from_class", "INTEGER", "The class left; NULL out of work."),
        Column("to_class", "INTEGER", "The class joined; NULL out of work."),
        _CHANCE,
        _STD_ERROR,
        Column("moves", "DOUBLE", "The posterior mean number of such moves."),
    ],
    level="aggregate",
)
STEADY_STATE = Table(
    "steady_state",
    "The share of all workers in each state, in the long run of the mobility model.",
    [*_STATE, _SHARE, _STD_ERROR],
    level="aggregate",
)
FIRM_CLASSES = Table(
    "firm_classes", "The most likely class of each firm.", [FIRM, FIRM_CLASS, _PROBABILITY], "firm"
)
MATCH_TYPES = Table(
    "match_types",
    "The most likely type of each pair of a worker and a firm.",
    [WORKER, FIRM, _MATCH_TYPE, _PROBABILITY],
    level="record",
)
AKM_CORRELATIONS = Table(
    "akm_correlations",
    "How the outcome, its parts in AKM and its parts in this model vary together over rows.",
    [
        Column("variable", "VARCHAR", "outcome, or a part such as akm_firm or ams_match."),
        Column("other", "VARCHAR", "The second variable."),
        Column("covariance", "DOUBLE", "The posterior mean of their covariance."),
        Column("correlation", "DOUBLE", "That of their correlation; NULL if one is constant."),
    ],
    level="aggregate",
    cells=WHOLE_SAMPLE,
)
AKM_REGRESSIONS = Table(
    "akm_regressions",
    "Regressions, over rows, of each part of the outcome in this model on its parts in AKM.",
    [
        Column("variable", "VARCHAR", "The part that is explained, such as ams_firm."),
        Column("term", "VARCHAR", "A part such as akm_firm, or constant."),
        _ESTIMATE,
        _STD_ERROR,
        _MC_ERROR,
    ],
    level="aggregate",
    cells=WHOLE_SAMPLE,
)
COEFFICIENTS = tables.COEFFICIENTS.plus(
    _MC_ERROR, Column("akm_estimate", "DOUBLE", "The coefficient in AKM, on the same rows.")
)
PARAMETERS = tables.PARAMETERS.plus(_MC_ERROR)
DIAGNOSTICS = Table(
    "diagnostics",
    "How well the chains agree on each quantity, and how much their draws are worth.",
    [
        _PARAMETER,
        _ESTIMATE,
        _STD_ERROR,
        _MC_ERROR,
        Column("r_hat", "DOUBLE", "Rank-normalized split R-hat: near 1 if all chains agree."),
        Column(
            "effective_draws", "DOUBLE", "The number of independent draws that would do as well."
        ),
    ],
    level="aggregate",
)
DRAWS = Table(
    "draws",
    "The thinned draws of the quantities in diagnostics.",
    [
        Column("chain", "INTEGER", "The chain, from 1."),
        Column("sweep", "INTEGER", "The sweeps that led to the draw, with the burn-in."),
        _PARAMETER,
        Column("value", "DOUBLE", "The draw; NULL where it is not defined."),
    ],
    level="aggregate",
)
WAIC = Table(
    "waic",
    "Each combination of the numbers of types that was asked for, and how well it predicts.",
    [
        Column("types", "INTEGER", "The number of worker types."),
        Column("classes", "INTEGER", "The number of firm classes."),
        Column("match_types", "INTEGER", "The number of match types."),
        Column("waic", "DOUBLE", "WAIC on the scale of a deviance: lower is better."),
        Column("difference", "DOUBLE", "Its excess over that of the chosen combination."),
        Column("std_error", "DOUBLE", "The sampling error of that difference, over workers."),
        Column("log_likelihood", "DOUBLE", "The posterior mean of the log likelihood."),
        Column("max_r_hat", "DOUBLE", "The largest R-hat of what does not depend on labels."),
        Column("chosen", "BOOLEAN", "Whether the fit's other tables are of this combination."),
    ],
    level="aggregate",
    cells=WHOLE_SAMPLE,
)
RESIDUAL_CHANGES = Table(
    "residual_changes",
    "How AKM's residual changes in a direct move, by deciles of AKM's firm effects over rows.",
    [
        Column("origin", "INTEGER", "The decile of the firm left; 1 pays least."),
        Column("destination", "INTEGER", "The decile of the firm joined."),
        Column("mean", "DOUBLE", "The first residual at the new firm less the last at the old."),
        Column("std_error", "DOUBLE", "Its standard error, taking moves as independent."),
        Column("moves", "BIGINT", "The moves in the cell."),
        Column("workers", "BIGINT", "The workers who made them."),
        Column("firms", "BIGINT", "The firms left or the firms joined, whichever are fewer."),
    ],
    level="aggregate",
    cells=Cells(("workers", "firms")),
)
TRAIT_REGRESSIONS = Table(
    "trait_regressions",
    "With firm_traits: regressions, over firms, of each trait on the firm's parts of the outcome.",
    [
        Column("trait", "VARCHAR", "The item of firm_traits."),
        Column("method", "VARCHAR", "ams or akm: whose parts are used."),
        Column("term", "VARCHAR", "worker, firm, match, controls or constant."),
        Column("estimate", "DOUBLE", "The coefficient; NULL if the part does not vary by itself."),
        Column("std_error", "DOUBLE", "Its robust standard error, with the parts taken as given."),
        Column("workers", "BIGINT", "The workers of those firms."),
        Column("firms", "BIGINT", "The firms whose trait is known."),
    ],
    level="aggregate",
    cells=Cells(("workers", "firms")),
)

TABLES = (
    tables.DECOMPOSITION, EFFECTS, POPULATION_SHARES, MATCH_SHARES, SEPARATIONS, DESTINATIONS,
    STEADY_STATE, tables.WORKER_TYPES, FIRM_CLASSES, MATCH_TYPES, AKM_CORRELATIONS,
    AKM_REGRESSIONS, COEFFICIENTS, PARAMETERS, DIAGNOSTICS, DRAWS, WAIC, RESIDUAL_CHANGES,
    TRAIT_REGRESSIONS, tables.SAMPLE,
)  # fmt: skip
