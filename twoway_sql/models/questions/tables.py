"""The result tables of the questions about effects."""

from dataclasses import replace

from ...results.tables import FIRM, SUBSAMPLE, Cells, Column, Table

_METHOD = Column("method", "VARCHAR", "The estimator.")
_MC_ERROR = Column(
    "mc_error", "DOUBLE", "The error from random draws, besides the leverages'; NULL with none."
)
_COUNTED = Cells(("workers", "firms"))
_TRAIT_VALUE = Column("trait_value", None, "The value of the trait, as in the data.")


def numbered(table: Table, *names: str) -> Table:
    """With these numbers standing for the user's own values in the first columns."""
    numbers = [Column(name, "INTEGER", "") for name in names]
    return replace(table, columns=[*numbers, *table.columns[len(names) :]])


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

AUTOCOVARIANCES = Table(
    "autocovariances",
    "How the firm effects of one block of periods go with those of the same or a later block.",
    [
        Column("first_block", None, "The first period of the earlier block."),
        Column("second_block", None, "The first period of the later block."),
        _METHOD,
        Column(
            "covariance", "DOUBLE", "Over the firms of both blocks, weighted by their rows in both."
        ),
        Column(
            "correlation", "DOUBLE", "From the next columns; NULL if a variance is not positive."
        ),
        Column("firms", "BIGINT", "The firms that have an effect in both blocks."),
        Column("var_first", "DOUBLE", "The variance of their effects in the earlier block."),
        Column("var_second", "DOUBLE", "The variance of their effects in the later block."),
        _MC_ERROR,
        SUBSAMPLE._replace(only_with=("group_by",)),
    ],
    level="aggregate",
    cells=Cells(("firms",)),
)
BLOCK_FIRM_EFFECTS = Table(
    "firm_effects",
    "Each firm's effect in each block of periods.",
    [
        FIRM,
        Column("block", None, "The block's first period."),
        Column("effect", "DOUBLE", "Its mean over the rows of each block and subsample is zero."),
        SUBSAMPLE._replace(only_with=("group_by",)),
    ],
    level="firm",
)

FIRM_VALUES = Table(
    "firm_values",
    "The value of each firm in the strongly connected set, from the flows between employers.",
    [
        FIRM,
        Column("flow_value", "DOUBLE", "In logs. Its mean over the rows of these firms is zero."),
        Column("entries", "BIGINT", "The moves to it from other firms of the set."),
        Column("exits", "BIGINT", "The moves from it to other firms of the set."),
        Column("effect", "DOUBLE", "Its firm effect; NULL outside the leave-out set."),
        Column("weight", "DOUBLE", "Its rows, or the sum of their weights."),
        SUBSAMPLE,
    ],
    level="firm",
)
EXPLAINED = Table(
    "explained",
    "How much of the variance of firm effects the flow values explain.",
    [
        Column(
            "method", "VARCHAR", "plug_in, or leave_out, which removes the noise of both sides."
        ),
        Column("share", "DOUBLE", "Of var_firm: the squared correlation. NULL if that is."),
        Column("correlation", "DOUBLE", "NULL if either variance cannot be told from zero."),
        Column("covariance", "DOUBLE", "Of the firm effects and the flow values, over rows."),
        Column("var_firm", "DOUBLE", "The variance of these firms' effects."),
        Column("var_value", "DOUBLE", "The variance of their flow values."),
        Column("firms", "BIGINT", "The firms used. For leave_out, the fewest in any split."),
        Column("rows_kept", "DOUBLE", "Their part of the weight of the leave-out sample."),
        SUBSAMPLE,
    ],
    level="aggregate",
    cells=Cells(("firms",)),
)
