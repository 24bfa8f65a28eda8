"""Reads the covariates that effects are regressed on."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ...inputs.columns import Columns, find_column
from ...inputs.sources import Source
from ...inputs.terms import category
from ...jobs.job import Job
from ...panel.fields import Field, read_field
from ...panel.panel import Panel
from ...sql import identifier

_MOST_CODES = 1_000


class Covariate(NamedTuple):
    """text: as it was written. name: without any `i.`. column: its place in the records."""

    text: str
    name: str
    column: str
    is_category: bool


def read_covariates(
    job: Job, source: Source, options: Mapping[str, Sequence[str]]
) -> tuple[dict[str, list[Covariate]], dict[str, Field]]:
    """Those of `firm` and of `worker`, and their fields."""
    columns, fields = Columns(job, source), {}
    covariates: dict[str, list[Covariate]] = {}
    for option, texts in options.items():
        own = covariates[option.removesuffix("_covariates")] = []
        for i, text in enumerate(texts):
            name = category(source, text)
            own.append(Covariate(text, name or text, f"{option}_{i}", name is not None))
            fields[own[-1].column] = read_field(columns, option, name or text, not name, True)
    return covariates, fields


def warn_of_codes(job: Job, source: Source, panel: Panel, covariates: Sequence[Covariate]) -> None:
    """A column of few whole numbers that firms keep is more often a code than an amount."""
    for covariate in covariates:
        if covariate.is_category or find_column(source, covariate.name) is None:
            continue
        step, value = "akm/inference.whole_values", identifier(covariate.column)
        count, are_whole, are_fixed = job.gateway.row(step, panel, value=value)
        if are_whole and are_fixed and 2 < count <= _MOST_CODES:
            job.warn(
                f"firm_covariates {covariate.text!r} has {count} whole values, and gets one slope. "
                f"If they are codes, as of industries, write 'i.{covariate.name}'."
            )
