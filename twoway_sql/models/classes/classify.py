"""`classify`: firm classes, by k-means on the firms' distributions of the outcome."""

from collections.abc import Sequence
from typing import Annotated, Literal

from ...declare import declare
from ...declare.options import (
    CLASSES,
    MAX_CLASSES,
    POINTS,
    STARTS,
    Connection,
    Data,
    Firm,
    Help,
    Name,
    Outcome,
    Period,
    Periods,
    Seed,
    Starts,
    Worker,
)
from ...errors import TwowayError
from ...inputs.columns import Columns
from ...inputs.sources import open_source
from ...jobs.job import Job
from ...panel.checks import Checks
from ...panel.fields import Field, read_fields
from ...panel.records import Records
from ...results.tables import (
    FIRM_CLASS,
    FIRM_CLASSES,
    PARAMETERS,
    SAMPLE,
    WHOLE_SAMPLE,
    Cells,
    Column,
    Result,
    Table,
)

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


@declare(CLASS_DESCRIPTION, FIRM_CLASSES, CLASS_MOVES, OBJECTIVES, PARAMETERS, SAMPLE)
def classify(
    job: Job,
    data: Data,
    *,
    worker: Worker = "worker",
    firm: Firm = "firm",
    period: Period = "period",
    outcome: Outcome = "outcome",
    classes: Annotated[
        Sequence[int],
        Help(
            "The number of classes. With a list, the first is used, and each gets an objective.",
            minimum=1,
            maximum=MAX_CLASSES,
        ),
    ] = (CLASSES,),
    periods: Periods = (),
    moments: Annotated[
        Literal["cdf", "mean"], Help("What describes a firm's outcomes: their cdf or their mean.")
    ] = "cdf",
    points: Annotated[
        int, Help("The quantiles at which each cdf is taken.", minimum=1, maximum=200)
    ] = POINTS,
    firm_columns: Annotated[
        Sequence[str], Help("Numeric columns or expressions whose firm means also count.")
    ] = (),
    stayers_only: Annotated[
        bool, Help("Whether to describe firms by their stayers alone.")
    ] = False,
    given: Annotated[
        str | None, Help("A column or expression, such as the industry, to use instead of k-means.")
    ] = None,
    starts: Starts = STARTS,
    seed: Seed = 0,
    name: Name = "classify",
    con: Connection = None,
) -> Result:
    """Group firms into classes with similar distributions of the outcome.

    Other estimators take this fit's name as their option classes.
    """
    if not classes:
        raise TwowayError("classes is an empty list. Give a number of classes, or several.")
    job.start_loading_kernels()
    gateway, source = job.gateway, open_source(job, data)
    fields = read_fields(job, source, worker=worker, firm=firm, period=period, outcome=outcome)
    columns = Columns(job, source)
    extras = {f"extra_{i}": text for i, text in enumerate(firm_columns)}
    for extra, text in extras.items():
        fields[extra] = Field(
            f"firm_columns {text!r}",
            columns.number("firm_columns", text),
            numeric=True,
            of_firm=True,
        )
    if given is not None:
        fields["given"] = Field(
            f"given {given!r}", columns.value("given", given), numeric=False, of_firm=True
        )
    records = Records(job, source, fields)
    if periods:
        records.keep_periods(periods)
    if has_period := "period" in records.columns:
        records.order_matches()
        gateway.table("moves", "panel/moves.moves")
        gateway.table("named_moves", "classes/description.named_moves")
    if stayers_only:
        records.apply("stayers", "classes/moments.drop_movers")
        if not records.counts.rows:
            raise TwowayError("Every worker moves, so stayers_only leaves no rows. Turn it off.")
    for column, field in fields.items():
        if field.of_firm:
            known = Checks(gateway, fields).test(column)
            records.apply(
                f"firm has {field.label}", "classes/moments.drop_firms_without", known=known
            )
            if not records.counts.rows:
                raise TwowayError(f"{field.label} is missing in every row. Check that column.")

    from ...udfs.classes.kmeans import Clustering, Points
    from .assignment import by_pay, cluster, firm_moments

    found = firm_moments(job, records.counts.firms, points, moments == "cdf", list(extras))
    firms = Points(found.values, found.rows)
    if given is None:
        clusterings = [cluster(job, firms, k, starts, seed) for k in dict.fromkeys(classes)]
    else:
        gateway.table("given", "classes/moments.given")
        labels = gateway.arrays("classes/moments.given_numbers")["given_number"]
        if labels.max() >= MAX_CLASSES:
            raise TwowayError(f"given has more than {MAX_CLASSES:,} values. Use coarser groups.")
        clusterings = [Clustering(labels, firms.objective(labels))]

    objectives = [
        (
            int(c.labels.max()) + 1,
            c.objective,
            1 - c.objective / firms.variance if firms.variance else None,
        )
        for c in clusterings
    ]
    tables = {"firm_classes": by_pay(clusterings[0].labels, found).load(job)}
    names = gateway.sql(f"classes/description.{'no' if given is None else 'given'}_labels")
    tables |= {
        "classes": gateway.sql("classes/description.classes", labels=names),
        "objectives": OBJECTIVES.of_rows(sorted(objectives)),
        "parameters": PARAMETERS.of_rows([("objective", clusterings[0].objective, None)]),
        "sample": records.sample_table(),
    }
    if has_period:
        tables["class_moves"] = gateway.sql("classes/description.class_moves")
    return Result(tables, records.counts, all(c.converged for c in clusterings))
