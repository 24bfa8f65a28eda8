"""The `data` argument, when it stands for the observations of a stored fit."""

import re
from dataclasses import replace
from typing import Any

from ..errors import TwowayError
from ..jobs.job import Job
from ..results.fit import Fit
from ..results.store import SCHEMA, Store, fold
from .sources import FILE_PATTERN, Source, open_source

# A call from SQL can only name a table, so these two stand for their fit.
_TABLE_OF_FIT = rf'(?is){SCHEMA}\.("?)(.+)_(?:observations|residuals)\1'


def open_fit(job: Job, data: Any) -> Source | None:
    """The observations of the fit that `data` is or names, or None if it is records."""
    if job.gateway.backend.keeper:
        return None
    if isinstance(data, Fit) and "observations" in data:
        name, source = data.name, open_source(job, data["observations"])
    elif isinstance(data, str) and (name := _fit_name(job, data)):
        relation = Store(job.gateway).find(name).tables.get("observations")
        if relation is None:
            raise _no_observations(name)
        source = Source(relation, job.gateway.columns(relation), name)
    elif isinstance(data, Fit) and "panel" not in data:
        raise _no_observations(data.name)
    else:
        return None
    if "subsample" in source.columns:
        raise TwowayError(
            f"The fit {name!r} has several subsamples. Test a fit of akm made without group_by "
            "and rolling."
        )
    if "period" not in source.columns:
        raise TwowayError(
            f"The fit {name!r} has no period, so its moves have no order. Fit it again with the "
            "period option."
        )
    job.source = f"the fit {name!r}"
    return replace(source, label=job.source)


def _fit_name(job: Job, text: str) -> str:
    """Empty if the text names no fit. A table or a file of the same name comes first."""
    if found := re.fullmatch(_TABLE_OF_FIT, text):
        text = found[2].replace('""', '"')
    elif re.search(FILE_PATTERN, text) or any(
        fold(table) == fold(text) for (table,) in job.gateway.run("inputs/sources.tables")
    ):
        return ""
    return text if any(fold(r["fit"]) == fold(text) for r in Store(job.gateway).records()) else ""


def _no_observations(name: str) -> TwowayError:
    return TwowayError(
        f"The fit {name!r} has no table observations to test. Give a fit of akm, or the records."
    )
