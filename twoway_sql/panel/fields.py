"""The columns that a function reads, from its options."""

from typing import Any, NamedTuple

from ..inputs.columns import Columns, find_column
from ..inputs.sources import Source
from ..jobs.job import Job
from ..sql import Sql

# The options that list columns: their names in the scratch table, and whether they are numbers.
_LISTS = {
    "controls": ("control", True),
    "fixed_effects": ("factor", False),
    "group_by": ("group", False),
    "worker_traits": ("group", False),
}


class Field(NamedTuple):
    """A column of the scratch table: what the user called it, how it is read, and its kind.

    A field `of_firm` describes the firm, or else is a covariate of effects. Either way it need
    not be known in every row.
    """

    label: str
    value: Sql
    numeric: bool
    of_firm: bool = False


def read_field(
    columns: Columns, option: str, text: str, numeric: bool = False, of_firm: bool = False
) -> Field:
    read = columns.number if numeric else columns.value
    return Field(f"{option} {text!r}", read(option, text), numeric, of_firm)


def read_fields(job: Job, source: Source, **changed: Any) -> dict[str, Field]:
    """The fields that the job's shared options ask for, by their names in the scratch table."""
    columns, options = Columns(job, source), {**job.options, **changed}
    fields = {name: read_field(columns, name, options[name]) for name in ("worker", "firm")}
    if options["period"] == "period" and find_column(source, "period") is None:
        job.warn(
            "The data have no column named period, so every row is kept, second jobs included. "
            "Name the column with the period option, or leave that option empty if there is none."
        )
    elif options["period"]:
        fields["period"] = read_field(columns, "period", options["period"])
    fields["outcome"] = read_field(columns, "outcome", options["outcome"], numeric=True)
    if options.get("weights") is not None:
        fields["weight"] = read_field(columns, "weights", options["weights"], numeric=True)
    for option, (name, numeric) in _LISTS.items():
        for i, text in enumerate(options.get(option, ())):
            fields[f"{name}_{i}"] = read_field(columns, option, text, numeric)
    return fields
