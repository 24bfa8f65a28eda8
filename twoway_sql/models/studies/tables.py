"""The result tables of the studies."""

from dataclasses import replace

from ...results.tables import NESTED_SAMPLES, WHOLE_SAMPLE, Cells, Column, Table

DESCRIPTION = Table(
    "description",
    "The full, connected and leave-out sets, as in Table 1 of Bonhomme et al. (2022).",
    [
        Column("sample", "VARCHAR", "full, connected or leave_out."),
        Column("rows", "BIGINT", "Its rows."),
        Column("workers", "BIGINT", "Its workers."),
        Column("firms", "BIGINT", "Its firms."),
        Column("movers", "BIGINT", "Its workers who have more than one firm."),
        Column("movers_per_firm", "DOUBLE", "The mean over firms of the movers who worked there."),
        Column("movers_per_firm_p10", "BIGINT", "Their 10th percentile, weighted by workers."),
        Column("movers_per_firm_p50", "BIGINT", "Their median, weighted by workers."),
        Column("movers_per_firm_p90", "BIGINT", "Their 90th percentile, weighted by workers."),
        Column("mean_outcome", "DOUBLE", "The mean of the outcome over rows."),
        Column("var_outcome", "DOUBLE", "The variance of the outcome over rows."),
        Column("between_firm_share", "DOUBLE", "The part of it that is between firms' means."),
    ],
    level="aggregate",
    cells=replace(NESTED_SAMPLES, blank=tuple(f"movers_per_firm_p{p}" for p in (10, 50, 90))),
)

EVENT_STUDY = Table(
    "event_study",
    "The mean outcome of movers in each period around their move.",
    [
        Column("origin", "INTEGER", "The pay group of the firm left; 1 pays least."),
        Column("destination", "INTEGER", "The pay group of the firm joined."),
        Column(
            "event_time", "INTEGER", "0 is the first period at the new firm, -1 the one before."
        ),
        Column("mean", "DOUBLE", "The mean outcome."),
        Column("std_error", "DOUBLE", "Its standard error, taking moves as independent."),
        Column("moves", "BIGINT", "The moves in the cell, the same at each event time."),
        Column("workers", "BIGINT", "The workers who made them."),
        Column("firms", "BIGINT", "The firms left or the firms joined, whichever are fewer."),
    ],
    level="aggregate",
    cells=Cells(("workers", "firms")),
)

CORRELATION_BOUNDS = Table(
    "correlation_bounds",
    "The least correlation of worker and firm effects (Bonhomme et al., 2022, equation 8).",
    [
        Column("method", "VARCHAR", "The estimator."),
        Column(
            "corr_lower_bound",
            "DOUBLE",
            "The correlation if all that firms and sorting leave were worker effects; NULL unless "
            "that, var_firm and the covariance are above zero.",
        ),
    ],
    level="aggregate",
    cells=WHOLE_SAMPLE,
)

ALL_FIRMS = Table(
    "all_firms",
    "var_firm over all usable records, for each guess about the firms outside the sample "
    "(Bonhomme et al., 2022, equation D11).",
    [
        Column("excluded_variance", "DOUBLE", "Their variance of effects over the sample's."),
        Column("excluded_mean", "DOUBLE", "The gap in mean effects, in standard deviations."),
        Column("bias_within", "DOUBLE", "The bias from their variance, as a part of the estimate."),
        Column("bias_between", "DOUBLE", "The bias from their mean, as a part of the estimate."),
        Column(
            "var_firm",
            "DOUBLE",
            "The leave_out estimate, or else the homoskedastic one, less both biases; NULL unless "
            "that estimate is above zero.",
        ),
    ],
    # No cells: the biases give away the share of records that the sample leaves out.
    level="aggregate",
)

MOBILITY_BIAS = Table(
    "mobility_bias",
    "Each method's estimates over the repetitions, by the share of movers that is kept.",
    [
        Column("share_kept", "DOUBLE", "The share of movers that is kept."),
        Column("method", "VARCHAR", "The estimator."),
        Column("component", "VARCHAR", "var_firm or cov_worker_firm."),
        Column("estimate", "DOUBLE", "The mean estimate."),
        Column("minimum", "DOUBLE", "The smallest estimate."),
        Column("lower_quartile", "DOUBLE", "The first quartile of the estimates."),
        Column("upper_quartile", "DOUBLE", "Their third quartile."),
        Column("maximum", "DOUBLE", "The largest estimate."),
        Column("share", "DOUBLE", "The mean fraction of var_outcome, doubled for the covariance."),
        Column("movers_per_firm", "DOUBLE", "The mean over firms of the movers who worked there."),
        Column("firms", "BIGINT", "The fewest firms in any repetition."),
        Column("workers", "BIGINT", "The fewest workers in any repetition."),
        Column("repetitions", "BIGINT", "The repetitions in which the method could be fitted."),
    ],
    level="aggregate",
    cells=Cells(("workers", "firms")),
)
