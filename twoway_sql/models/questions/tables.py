"""The result tables of the questions about effects."""

from ...results.tables import FIRM, SUBSAMPLE, Cells, Column, Table

_METHOD = Column("method", "VARCHAR", "The estimator.")
_MC_ERROR = Column(
    "mc_error", "DOUBLE", "The error from random draws, besides the leverages'; NULL with none."
)
_COUNTED = Cells(("workers", "firms"))
_TRAIT_VALUE = Column("trait_value", None, "The value of the trait, as in the data.")

BETWEEN = Table(
    "between",
    "Each component of the variance, split between and within the groups of each item of groups.",
    [
        Column("grouped_by", "VARCHAR", "The item of groups."),
        Column("part", "VARCHAR", "between or within. The two add up to the figure of akm."),
        _METHOD,
        Column("component", "VARCHAR", "The variance or covariance."),
        Column("estimate", "DOUBLE", "Its estimate."),
        Column("share", "DOUBLE", "The fraction of all of var_outcome, doubled for a covariance."),
        _MC_ERROR,
        Column(
            "stayer_bias",
            "DOUBLE",
            "What errors that persist through stayers' matches are estimated to add to this part "
            "of the leave-out var_worker. NULL in other rows.",
        ),
        Column("workers", "BIGINT", "Those outside the largest group; of two groups, the fewer."),
        Column("firms", "BIGINT", "Those outside the largest group; of two groups, the fewer."),
        SUBSAMPLE,
    ],
    level="aggregate",
    cells=_COUNTED,
)

_PAIR = (
    Column(
        "workers", "BIGINT", "The workers of the value, the reference or a baseline: the fewest."
    ),
    Column("firms", "BIGINT", "The firms of the value, the reference or a baseline: the fewest."),
    SUBSAMPLE,
)
GAPS = Table(
    "gaps",
    "The mean outcome at each value of the trait, less that at the reference, split into parts.",
    [
        _TRAIT_VALUE,
        Column(
            "part",
            "VARCHAR",
            "total, which is worker + firm + controls + residual. With baseline, firm is also "
            "sorting + bargaining, and sorting_alternative + bargaining_alternative.",
        ),
        Column("estimate", "DOUBLE", "The part of the gap."),
        Column("std_error", "DOUBLE", "Its error from the noise in the outcomes."),
        Column("reference", "VARCHAR", "The value that it is compared with."),
        *_PAIR,
    ],
    level="aggregate",
    cells=_COUNTED,
)
CORRELATIONS = Table(
    "correlations",
    "With baseline: how a value's firm effects go with the reference's, at the firms of both.",
    [
        _TRAIT_VALUE,
        _METHOD,
        Column(
            "correlation", "DOUBLE", "Over both groups' rows; NULL if a variance is not positive."
        ),
        Column("slope", "DOUBLE", "Of the value's effects on the reference's."),
        Column("covariance", "DOUBLE", "The covariance of the two effects."),
        Column("var_firm", "DOUBLE", "The variance of the value's effects."),
        Column("var_firm_reference", "DOUBLE", "The variance of the reference's effects."),
        *_PAIR,
    ],
    level="aggregate",
    cells=_COUNTED,
)
TRAIT_FIRM_EFFECTS = Table(
    "firm_effects",
    "With baseline: each firm's effect for each value of the trait.",
    [
        _TRAIT_VALUE,
        FIRM,
        Column("effect", "DOUBLE", "Its mean over the value's rows in the baseline is zero."),
        SUBSAMPLE,
    ],
    level="firm",
)
