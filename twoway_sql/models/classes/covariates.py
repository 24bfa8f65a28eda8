"""The option `covariates`: who works in each firm class."""

from collections.abc import Sequence
from typing import Annotated

from ...declare.options import Help
from ...errors import TwowayError
from ...inputs.columns import Columns
from ...inputs.sources import Source
from ...jobs.job import Job
from ...panel.checks import is_usable
from ...panel.fields import Field, read_field
from ...panel.panel import Panel
from ...results.summary import Rows, grid, number
from ...results.tables import Column, Table
from ...sql import Sql, identifier, joined, subquery

MAX_LEVELS = 200
_MOST_LINES, _MOST_CLASSES = 30, 12

Covariates = Annotated[
    Sequence[str],
    Help(
        "Columns or expressions to describe the classes by: the mean of a number, and the shares "
        "of the values of anything else. They do not change the fit."
    ),
]
# No cells, as a withheld share would follow from the others.
CLASS_COVARIATES = Table(
    "class_covariates",
    "With covariates: their means and shares in each class.",
    [
        Column("firm_class", "INTEGER", "The firm class; NULL for all classes together."),
        Column("covariate", "VARCHAR", "The column or expression."),
        Column("level", "VARCHAR", "One of its values; NULL if it is a number."),
        Column("mean", "DOUBLE", "Its mean, or the share of the rows that have that value."),
        Column("rows", "BIGINT", "The class's rows in which it is known."),
    ],
    level="aggregate",
)


def covariate_fields(job: Job, source: Source) -> dict[str, Field]:
    """Rows in which one is missing stay in the sample."""
    columns = Columns(job, source)
    return {
        f"described_{i}": read_field(
            columns, "covariates", text, columns.is_number("covariates", text), of_firm=True
        )
        for i, text in enumerate(job.options["covariates"])
    }


def class_covariates(job: Job, panel: Panel, classes: Sql) -> dict[str, Sql]:
    """The table, if it is asked for. `classes` is what `Classes.load` gives."""
    gateway, parts = job.gateway, []
    for i, text in enumerate(job.options["covariates"]):
        name, value = f"described_{i}", identifier(f"described_{i}")
        numeric = gateway.columns(panel.records)[name] == "DOUBLE"
        if not numeric:
            (levels,) = gateway.row("classes/covariates.count_levels", panel, value=value)
            if levels > MAX_LEVELS:
                raise TwowayError(
                    f"covariates {text!r} has {levels:,} values, and may have at most "
                    f"{MAX_LEVELS}. Group them, or give it as a number."
                )
        known = is_usable(name, Field(text, value, numeric))
        step = f"classes/covariates.{'sums' if numeric else 'counts'}"
        sums = gateway.table(step, panel, classes=classes, value=value, known=known)
        level = None if numeric else Sql("value")
        parts.append(subquery("classes/covariates.means", sums=sums, covariate=text, level=level))
    return {CLASS_COVARIATES.name: joined(parts, " UNION ALL ")} if parts else {}


def by_class(rows: Rows) -> str:
    """Covariates down and classes across, if they fit."""
    classes = sorted({row["firm_class"] for row in rows} - {None})
    lines: dict[str, dict[int | None, str]] = {}
    for row in rows:
        is_share, mean = row["level"] is not None, row["mean"]
        name = f"{row['covariate']} = {row['level']}" if is_share else row["covariate"]
        lines.setdefault(name, {})[row["firm_class"]] = f"{mean:.1%}" if is_share else f"{mean:.4g}"
    if len(lines) > _MOST_LINES or len(classes) > _MOST_CLASSES:
        return ""
    cells = [[name, *(own.get(k, "-") for k in [*classes, None])] for name, own in lines.items()]
    return grid([["firm_class", *map(number, classes), "all"], *cells])
