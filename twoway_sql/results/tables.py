"""How result tables are declared, and the ones that several functions share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

from ..sql import Sql, aliased, joined, literal, render


class Column(NamedTuple):
    """`type` is None where it is the type of the user's own values.

    A column with `only_with` is there only when one of those options is given, or has the value
    that follows an equals sign. It comes last.
    """

    name: str
    type: str | None
    comment: str
    only_with: tuple[str, ...] = ()


@dataclass(frozen=True)
class Cells:
    """What each row of an aggregate table is built on, which `publish` holds against `min_cell`.

    counts: the columns that count a row's workers and its firms, and any other counts of people.
        With none, every row is built on the whole sample, or on the whole of its subsample.
    nested: rows describe samples that contain each other, so their differences are cells too.
    blank: columns that can hold one worker's or firm's value, such as a quantile.
    """

    counts: tuple[str, ...]
    nested: bool = False
    blank: tuple[str, ...] = ()


WHOLE_SAMPLE = Cells(())
NESTED_SAMPLES = Cells(("rows", "workers", "firms", "movers"), nested=True)


@dataclass(frozen=True)
class Table:
    """A result table. Those of a fit may lack the columns that its options do not call for.

    level: what a row is about. A table that does not say is never published.
    cells: what a row is built on. A table that does not say is withheld under `min_cell`.
    """

    name: str
    comment: str
    columns: Sequence[Column]
    level: Literal["aggregate", "firm", "worker", "record"] | None = None
    cells: Cells | None = None

    def of_rows(self, rows: Sequence[Sequence[Any]]) -> Sql:
        """A query that gives a few rows from Python, which hold the first columns in order."""
        width = len(rows[0]) if rows else sum(not column.only_with for column in self.columns)
        return values_query({c.name: c.type or "" for c in self.columns[:width]}, rows)

    def plus(self, *columns: Column) -> "Table":
        return replace(self, columns=[*self.columns, *columns])


@dataclass(frozen=True)
class View:
    """A result that is stored as a query. `query` gets the names of the fit's tables."""

    query: Callable[[Mapping[str, Sql]], Sql]


@dataclass(frozen=True)
class Result:
    """What a function's body returns: by table name, a query on its scratch tables or a view.

    counts: the rows, workers, firms and movers of the sample that was used.
    """

    tables: Mapping[str, Sql | View]
    counts: Sequence[int | None] = (None, None, None, None)
    converged: bool = True


def of_each_sample(*tables: Table) -> list[Table]:
    """The tables, with the column that `group_by` and `rolling` add."""
    return [table.plus(SUBSAMPLE) for table in tables]


def values_query(types: Mapping[str, str], rows: Sequence[Sequence[Any]]) -> Sql:
    """A query that gives exactly these rows, with these column names and types."""
    casts = [
        aliased(Sql(f"CAST(col{i} AS {type})"), name)
        for i, (name, type) in enumerate(types.items())
    ]
    tuples = [Sql(f"({joined(row)})") for row in rows or [[None] * len(types)]]
    return render(
        "store/fits.values", columns=joined(casts), rows=joined(tuples), any=literal(bool(rows))
    )


WORKER = Column("worker", None, "The worker's id, as in the data.")
FIRM = Column("firm", None, "The firm's id, as in the data.")
SUBSAMPLE = Column(
    "subsample", "VARCHAR", "The group and window that the row is of.", ("group_by", "rolling")
)
STD_ERROR = Column("std_error", "DOUBLE", "The sampling error; NULL where it is not computed.")

DECOMPOSITION = Table(
    "decomposition",
    "The variance of the outcome, split into parts by each method.",
    [
        Column("method", "VARCHAR", "The estimator."),
        Column("component", "VARCHAR", "The variance, covariance or correlation."),
        Column("estimate", "DOUBLE", "Its estimate; NULL where it is not defined."),
        Column("share", "DOUBLE", "The fraction of var_outcome, doubled for a covariance."),
        STD_ERROR,
        Column("mc_error", "DOUBLE", "The error from random draws alone; NULL if none were made."),
    ],
    level="aggregate",
    cells=WHOLE_SAMPLE,
)
FULL_DECOMPOSITION = replace(
    DECOMPOSITION,
    name="full_decomposition",
    comment="The variance of the outcome before controls are taken out, split by each method.",
    columns=[
        column._replace(comment="The fraction of var_total, doubled for a covariance.")
        if column.name == "share"
        else column
        for column in DECOMPOSITION.columns
    ],
)
SAMPLE = Table(
    "sample",
    "What is left after each sample rule. The last step is the estimation sample.",
    [
        Column("step", "INTEGER", "The rule's place in the order, from 1."),
        Column("rule", "VARCHAR", "The rule."),
        Column("rows", "BIGINT", "The rows left."),
        Column("workers", "BIGINT", "The workers left."),
        Column("firms", "BIGINT", "The firms left."),
        Column("movers", "BIGINT", "The workers left who have more than one firm."),
    ],
    level="aggregate",
    cells=NESTED_SAMPLES,
)
COEFFICIENTS = Table(
    "coefficients",
    "The coefficients of controls. The first level of each fixed effect is the reference.",
    [
        Column("term", "VARCHAR", "The control, or the fixed effect and its level."),
        Column("estimate", "DOUBLE", "The coefficient; NULL if the term is redundant."),
        STD_ERROR,
    ],
    # No cells: a rare level, a rare reference level or a dummy control can stand for one worker.
    level="aggregate",
)
LEVEL_EFFECTS = Table(
    "level_effects",
    "The estimates of terms with too many levels for the table coefficients.",
    [
        Column("term", "VARCHAR", "The fixed effect or the slopes."),
        Column("level", "VARCHAR", "The level. The values of a#b are joined by #."),
        Column("effect", "DOUBLE", "Its estimate. A fixed effect's mean over rows is zero."),
    ],
    # A level, such as a job title, can be one person's.
    level="record",
)
PARAMETERS = Table(
    "parameters",
    "Single numbers that describe the fit.",
    [
        Column("parameter", "VARCHAR", "The name."),
        Column("estimate", "DOUBLE", "The value; NULL where it does not apply."),
        STD_ERROR,
    ],
    # No cells: maxima are of one unit, and totals give away the size of suppressed cells.
    level="aggregate",
)
FIRM_EFFECTS = Table(
    "firm_effects",
    "The estimated effect of each firm in the sample.",
    [
        FIRM,
        Column(
            "effect",
            "DOUBLE",
            "The firm effect. Its weighted mean over rows is zero, in each subsample apart: to "
            "compare levels between groups, use gaps.",
        ),
    ],
    level="firm",
)
WORKER_EFFECTS = Table(
    "worker_effects",
    "The estimated effect of each worker in the sample.",
    [WORKER, Column("effect", "DOUBLE", "The worker effect, which includes the constant.")],
    level="worker",
)
FIRM_CLASS = Column("firm_class", "INTEGER", "The class. Labels start at 1 and rise with pay.")
FIRM_CLASSES = Table("firm_classes", "The class of each firm.", [FIRM, FIRM_CLASS], level="firm")
WORKER_TYPE = Column("worker_type", "INTEGER", "The type. Labels start at 1 and rise with pay.")
WORKER_TYPES = Table(
    "worker_types",
    "The most likely type of each worker.",
    [WORKER, WORKER_TYPE, Column("probability", "DOUBLE", "The posterior chance of that type.")],
    level="worker",
)

SUBSAMPLES = Table(
    "subsamples",
    "With group_by or rolling: each subsample, and why it has no estimates if it has none.",
    [
        SUBSAMPLE,
        Column("groups", "VARCHAR[]", "Its value of each item of group_by."),
        Column("first_period", "VARCHAR", "The first period of its window."),
        Column("last_period", "VARCHAR", "The last period of its window."),
        Column("failure", "VARCHAR", "Why it could not be fitted; NULL if it was."),
    ],
    level="aggregate",
    cells=WHOLE_SAMPLE,
)
