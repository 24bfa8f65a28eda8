"""The columns that a function reads, from its options."""

from collections.abc import Sequence
from typing import NamedTuple

from ..inputs.columns import Columns, find_column
from ..inputs.sources import Source
from ..jobs.job import Job
from ..sql import Sql


class Field(NamedTuple):
    """A column of the scratch table: what the user called it, how it is read, and its kind.

    A field `of_firm` describes the firm, or else is a covariate of effects. Either way it need
    not be known in every row.
    """

    label: str
    value: Sql
    numeric: bool
    of_firm: bool = False


def read_fields(
    job: Job,
    source: Source,
    *,
    worker: str,
    firm: str,
    period: str | None,
    outcome: str,
    weights: str | None = None,
    controls: Sequence[str] = (),
    fixed_effects: Sequence[str] = (),
    group_by: Sequence[str] = (),
    firm_covariates: Sequence[str] = (),
    worker_covariates: Sequence[str] = (),
) -> dict[str, Field]:
    """The fields that these options ask for, by their names in the scratch table."""
    columns = Columns(job, source)

    def field(option: str, text: str, numeric: bool = False) -> Field:
        read = columns.number if numeric else columns.value
        return Field(f"{option} {text!r}", read(option, text), numeric)

    fields = {"worker": field("worker", worker), "firm": field("firm", firm)}
    if period == "period" and find_column(source, period) is None:
        job.warn(
            "The data have no column named period, so every row is kept, second jobs included. "
            "Name the column with the period option, or leave that option empty if there is none."
        )
    elif period:
        fields["period"] = field("period", period)
    fields["outcome"] = field("outcome", outcome, numeric=True)
    if weights is not None:
        fields["weight"] = field("weights", weights, numeric=True)
    for i, text in enumerate(controls):
        fields[f"control_{i}"] = field("controls", text, numeric=True)
    for i, text in enumerate(fixed_effects):
        fields[f"factor_{i}"] = field("fixed_effects", text)
    for i, text in enumerate(group_by):
        fields[f"group_{i}"] = field("group_by", text)
    for effect, texts in (("firm", firm_covariates), ("worker", worker_covariates)):
        for i, text in enumerate(texts):
            covariate = field(f"{effect}_covariates", text, numeric=True)
            fields[f"{effect}_covariate_{i}"] = covariate._replace(of_firm=True)
    return fields
