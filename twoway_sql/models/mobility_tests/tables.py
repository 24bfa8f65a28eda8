"""The result tables of `mobility_tests`."""

from ...results.tables import WHOLE_SAMPLE, Cells, Column, Table

_TEST = Column("test", "VARCHAR", "match_effects or productive_workforce.")
_STATISTIC = Column("statistic", "DOUBLE", "The chi-squared statistic.")
_DF = Column("df", "INTEGER", "Its degrees of freedom, which empty cells reduce.")
_WORKER_BIN = Column("worker_bin", "INTEGER", "The bin of the worker effect; 1 is the lowest.")


TESTS = Table(
    "tests",
    "The tests of exogenous mobility. A test that the sample is too small for is NULL.",
    [
        _TEST,
        _STATISTIC,
        _DF,
        Column("p_value", "DOUBLE", "From simulated exogenous outcomes; at least 1 / (draws + 1)."),
        Column(
            "asymptotic_p_value", "DOUBLE", "From the chi-squared law. Its size can be far off."
        ),
    ],
    level="aggregate",
    cells=WHOLE_SAMPLE,
)


MOVE_COUNTS = Table(
    "move_counts",
    "The contingency table of match_effects, without its empty cells.",
    [
        _WORKER_BIN,
        Column("origin_bin", "INTEGER", "The bin of the effect of the firm left."),
        Column("destination_bin", "INTEGER", "The bin of the effect of the firm joined."),
        Column("residual_bin", "INTEGER", "The bin of the mean residual at the firm left."),
        Column("moves", "BIGINT", "The moves in the cell."),
        Column("workers", "BIGINT", "The workers who made them."),
        Column("firms", "BIGINT", "The firms left or the firms joined, whichever are fewer."),
    ],
    level="aggregate",
    cells=Cells(("workers", "firms")),
)


WORKFORCE_COUNTS = Table(
    "workforce_counts",
    "The contingency tables of productive_workforce, without the cells that are empty in both.",
    [
        Column("firm_bin", "INTEGER", "The bin of the firm effect."),
        Column("residual_bin", "INTEGER", "The bin of the firm's earlier mean residual."),
        _WORKER_BIN,
        Column("earlier_workers", "BIGINT", "The workers in the cell in the earlier period."),
        Column("later_workers", "BIGINT", "The workers in the cell in the later period."),
        Column("firms", "BIGINT", "Their firms, in the period that has fewer."),
    ],
    level="aggregate",
    cells=Cells(("earlier_workers", "firms", "later_workers")),
)


DRAWS = Table(
    "draws",
    "The statistics of outcomes simulated under exogenous mobility.",
    [_TEST, Column("draw", "INTEGER", "The draw's number, from 1."), _STATISTIC, _DF],
    level="aggregate",
    cells=WHOLE_SAMPLE,
)
