"""The part of `between` that follows the cleaning of the records."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...jobs.job import Job
from ...panel.network import Sample
from ...panel.panel import Panel
from ...results.tables import DECOMPOSITION, Result
from ...sql import identifier
from ...udfs.akm.model import Model
from ...udfs.akm.variances import error_variances
from ...udfs.questions.cells import Cells
from ...udfs.questions.splits import Grouping
from ..akm.controls import correct_noise
from ..akm.estimate import decompose, warn_of_fit
from .fitting import biases, fetch_cells, fit_additive, number_levels, spell_out
from .tables import BETWEEN


def split_panel(job: Job, columns: Mapping[str, str], panel: Panel) -> Result:
    """`columns` has the column of the records for each item of `groups`."""
    fitted = fit_additive(job, panel, corrects_noise=True)
    sample, stayers = fitted.sample, fitted.stayers
    fit, noise = correct_noise(job, fitted.controls, sample, stayers, fitted.fit, fitted.solver)
    totals = decompose(fit.effects, fit.methods, sample, stayers, noise=noise)
    if noise:
        job.warn(
            "The noise in this many levels of controls is removed from each component, but not "
            "split. Unless a component lies wholly between, that part keeps its share of the "
            "noise, and the part within loses as much."
        )
    warn_of_fit(job, fit, totals)

    model = spell_out(job, fitted)
    groupings = [
        Grouping.of(_cells(job, sample, model, text, column), model)
        for text, column in columns.items()
    ]
    forms = [grouping.form for grouping in groupings]
    found = {
        method: biases(job, fitted, forms, method, model)
        for method in fit.methods
        if method != "plug_in"
    }
    variances = error_variances(model) if "leave_out" in found else None
    rows: list[tuple[Any, ...]] = []
    for i, (text, grouping) in enumerate(zip(columns, groupings, strict=True)):
        if len(grouping.form.weight) == 1:
            job.warn(f"groups {text!r} has one value in the sample, so all is within that group.")
        parts = grouping.split(model, totals, {m: bias[i] for m, bias in found.items()}, variances)
        rows += [(text, *part, *grouping.counts) for part in parts]
    tables = {
        "between": BETWEEN.of_rows(rows),
        "decomposition": DECOMPOSITION.of_rows(totals),
    }
    return sample.result(tables)


def _cells(job: Job, sample: Sample, model: Model, text: str, column: str) -> Cells:
    if column == "firm":
        return Cells.of_firms(model)
    job.progress.show("summing by group")
    with job.gateway.scope():
        value = identifier(column)
        cells = fetch_cells(job, sample, model, value, number_levels(job, sample, value))
    if np.any(cells.level < 0):
        (missing,) = job.gateway.row("questions/cells.missing", sample, id=value)
        job.warn(
            f"groups {text!r} is missing in {missing:,} of the {sample.counts.rows:,} rows, which "
            "make a group of their own. To leave them out of the fit, filter the data."
        )
    return cells.packed()
