"""The tables that only `akm` has."""

from ...results.tables import (
    FIRM,
    FIRM_EFFECTS,
    SUBSAMPLE,
    WHOLE_SAMPLE,
    WORKER,
    Cells,
    Column,
    Table,
)

_ASKED = ("std_errors",)

# These follow `subsample`, which fits had before they had standard errors.
RANKED_FIRM_EFFECTS = FIRM_EFFECTS.plus(
    SUBSAMPLE,
    Column("movers", "BIGINT", "The sample's movers who worked at the firm.", _ASKED),
    Column("std_error", "DOUBLE", "The sampling error of the effect.", _ASKED),
    Column(
        "shrunk_effect",
        "DOUBLE",
        "The effect times v / (v + std_error²), for the leave-out var_firm v; NULL if v is not "
        "above zero.",
        _ASKED,
    ),
)
INTERVALS = Table(
    "intervals",
    "With std_errors: 95% intervals of the leave-out components, and how far to trust them.",
    [
        Column("method", "VARCHAR", "The estimator."),
        Column("component", "VARCHAR", "The variance or covariance."),
        Column("estimate", "DOUBLE", "Its estimate."),
        Column("std_error", "DOUBLE", "Its sampling error."),
        Column("lower", "DOUBLE", "The lower end of the normal interval."),
        Column("upper", "DOUBLE", "The upper end of the normal interval."),
        Column("weak_lower", "DOUBLE", "The lower end of the interval that allows bottlenecks."),
        Column("weak_upper", "DOUBLE", "The upper end of the interval that allows bottlenecks."),
        Column(
            "eigen_share_1",
            "DOUBLE",
            "The largest squared eigenvalue, as a part of the sum of all. From 0.1 on, use "
            "weak_lower and weak_upper.",
        ),
        Column("eigen_share_2", "DOUBLE", "The second largest; NULL if there are too few firms."),
        Column("eigen_share_3", "DOUBLE", "The third largest; NULL if there are too few firms."),
        Column(
            "lindeberg",
            "DOUBLE",
            "The largest part that one unit has in the most weakly identified contrast. The "
            "interval that allows bottlenecks needs it to be small.",
        ),
        Column(
            "stayer_bias",
            "DOUBLE",
            "What errors that persist through stayers' matches are estimated to add to "
            "var_worker. Both lower ends allow for it. NULL where it does not apply.",
        ),
    ],
    level="aggregate",
    cells=WHOLE_SAMPLE,
)
PROJECTIONS = Table(
    "projections",
    "With firm_covariates or worker_covariates: regressions of the effects on them, over rows.",
    [
        Column("term", "VARCHAR", "The covariate, with its level if it has any, or constant."),
        Column("estimate", "DOUBLE", "The coefficient: 0 for a first level, and NULL if dropped."),
        Column("std_error", "DOUBLE", "Its error from the noise in the estimated effects."),
        Column(
            "naive_std_error",
            "DOUBLE",
            "The heteroskedasticity-robust error that takes the effects for data.",
        ),
        Column("kind", "VARCHAR", "The effects that are regressed: firm or worker."),
    ],
    # No cells: a dummy covariate can stand for one firm or one worker.
    level="aggregate",
)
TESTS = Table(
    "tests",
    "With firm_covariates or worker_covariates: Wald tests that all slopes are zero.",
    [
        Column("test", "VARCHAR", "The option whose covariates are tested."),
        Column("statistic", "DOUBLE", "The chi-squared statistic; NULL if there is none."),
        Column("df", "INTEGER", "Its degrees of freedom: the slopes that were estimated."),
        Column("p_value", "DOUBLE", "The chance of a larger statistic if all slopes are zero."),
    ],
    # No cells, as for the regressions themselves.
    level="aggregate",
)
_COVARIATE = Column("covariate", "VARCHAR", "The item of firm_covariates.")
COVARIATE_SHARES = Table(
    "covariate_shares",
    "With firm_covariates: how much of the variance of firm effects each explains on its own.",
    [
        _COVARIATE,
        Column("method", "VARCHAR", "plug_in or leave_out."),
        Column("variance", "DOUBLE", "Of its levels' mean effects, or of the fitted line."),
        Column(
            "share", "DOUBLE", "Of var_firm in the rows that have it; NULL if that is not above 0."
        ),
        Column("firms", "BIGINT", "The firms in its smallest level or bin."),
    ],
    level="aggregate",
    cells=Cells(("firms",)),
)
BINNED_EFFECTS = Table(
    "binned_effects",
    "With firm_covariates: the mean firm effect in each level of each, or in up to 20 equal bins.",
    [
        _COVARIATE,
        Column("bin", "INTEGER", "The place of the level or bin, from 1."),
        Column("level", "VARCHAR", "The level; NULL for a number."),
        Column("value", "DOUBLE", "The mean of the covariate; NULL for a category."),
        Column("effect", "DOUBLE", "The mean firm effect, over rows."),
        Column("firms", "BIGINT", "The firms with rows there."),
    ],
    level="aggregate",
    cells=Cells(("firms",)),
)
NETWORK = Table(
    "network",
    "How well movers tie the sample's firms together.",
    [
        Column("statistic", "VARCHAR", "The name."),
        Column("value", "DOUBLE", "The value; NULL where it is not computed."),
    ],
    # No cells: a percentile or a maximum is the value of one firm or unit.
    level="aggregate",
)

_PERIOD = Column("period", None, "The period, as in the data; NULL if they have none.")
_OUTCOME = Column("outcome", "DOUBLE", "The outcome, before controls are taken out.")
_CONTROLS = Column("controls", "DOUBLE", "The fitted part of controls and fixed effects.")
_WEIGHT = Column("weight", "DOUBLE", "The row's weight in the fit and in the moments.")


_CENSORED = Column(
    "censored", "BOOLEAN", "Whether the outcome is a draw above its top code.", ("top_code",)
)
OBSERVATIONS = Table(
    "observations",
    "The rows of the estimation sample, with a period, controls and a weight if it has them.",
    [WORKER, FIRM, _PERIOD, _OUTCOME, _CONTROLS, _WEIGHT, _CENSORED],
    level="record",
)


RESIDUALS = Table(
    "residuals",
    "Each row's outcome as worker_effect + firm_effect + controls + residual.",
    [
        WORKER,
        FIRM,
        _PERIOD,
        _OUTCOME,
        Column("worker_effect", "DOUBLE", "The effect of the row's worker."),
        Column("firm_effect", "DOUBLE", "The effect of the row's firm."),
        _CONTROLS,
        Column("residual", "DOUBLE", "What the model leaves of the outcome."),
        _WEIGHT,
    ],
    level="record",
)
