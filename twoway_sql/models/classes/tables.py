"""The result tables of `classify`, `cre` and `grouped_akm`."""

from ...results.tables import FIRM_CLASS, WHOLE_SAMPLE, Cells, Column, Table

CLASS_DESCRIPTION = Table(
    "classes",
    "Each class, over the rows that were classified.",
    [
        FIRM_CLASS,
        Column("label", "VARCHAR", "Its value of the option given; otherwise NULL."),
        Column("firms", "BIGINT", "Its firms."),
        Column("workers", "BIGINT", "Its distinct workers."),
        Column("rows", "BIGINT", "Its rows."),
        Column("mean_firm_size", "DOUBLE", "The mean over its firms of their distinct workers."),
        Column("firms_of_10", "BIGINT", "Its firms with 10 workers or more."),
        Column("firms_of_50", "BIGINT", "Its firms with 50 workers or more."),
        Column("mean_outcome", "DOUBLE", "The mean of the outcome."),
        Column("var_outcome", "DOUBLE", "The variance of the outcome."),
        Column("var_between_firms", "DOUBLE", "The part of it that is between firms' means."),
        Column("skewness", "DOUBLE", "The skewness of the outcome."),
        Column("kurtosis", "DOUBLE", "Its kurtosis, which is 3 for a normal distribution."),
    ],
    level="aggregate",
    cells=Cells(("workers", "firms"), blank=("firms_of_10", "firms_of_50")),
)


CLASS_MOVES = Table(
    "class_moves",
    "The moves between classified firms, in the chosen periods.",
    [
        Column("from_class", "INTEGER", "The class of the firm left."),
        Column("to_class", "INTEGER", "The class of the firm joined."),
        Column("moves", "BIGINT", "The moves."),
        Column("workers", "BIGINT", "The workers who made them."),
        Column("firms", "BIGINT", "The firms left or the firms joined, whichever are fewer."),
        Column("from_mean", "DOUBLE", "The mean outcome of the spells before them."),
        Column("to_mean", "DOUBLE", "The mean outcome of the spells after them."),
    ],
    level="aggregate",
    cells=Cells(("workers", "firms")),
)


OBJECTIVES = Table(
    "objectives",
    "The objective of k-means for each number of classes that was asked for.",
    [
        Column("classes", "INTEGER", "The number of classes."),
        Column("objective", "DOUBLE", "The size-weighted mean squared distance to the centre."),
        Column("explained", "DOUBLE", "One less its ratio to the objective with one class."),
    ],
    level="aggregate",
    cells=WHOLE_SAMPLE,
)

CLASS_EFFECTS = Table(
    "class_effects",
    "The mean and the spread of firm effects in each class.",
    [
        FIRM_CLASS,
        Column("firms", "BIGINT", "Its firms in the sample."),
        Column("effect", "DOUBLE", "Their mean effect. Its weighted mean over classes is zero."),
        Column("within_variance", "DOUBLE", "The variance of their effects about that mean."),
    ],
    # No cells: a class's effect rests on its movers, who are not counted here.
    level="aggregate",
)
RANDOM_CLASS_EFFECTS = CLASS_EFFECTS.plus(
    Column("mover_covariance", "DOUBLE", "Within the class, of firm and movers' worker effects."),
    Column("stayer_covariance", "DOUBLE", "Within the class, of firm and stayers' worker effects."),
)


PARTS = Table(
    "parts",
    "Components of the decomposition, split between and within firm classes.",
    [
        Column("method", "VARCHAR", "The estimator."),
        Column("component", "VARCHAR", "The variance or covariance."),
        Column("part", "VARCHAR", "between or within."),
        Column("estimate", "DOUBLE", "Its estimate; NULL where it is not identified."),
        Column("share", "DOUBLE", "The fraction of var_outcome, doubled for a covariance."),
    ],
    level="aggregate",
    cells=WHOLE_SAMPLE,
)
