"""The fit of `akm` that each question starts from, and the correction of forms in its effects."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...jobs.job import Job
from ...panel.controls import Controls, take_out_controls
from ...panel.network import Sample, choose_set, narrow
from ...panel.panel import Panel
from ...results.tables import COEFFICIENTS
from ...sql import Sql, render
from ...udfs.akm.corrections import Conventions
from ...udfs.akm.covariances import Bias, Design, Errors, Form, Precision, unit_variances
from ...udfs.akm.estimator import Accuracy, AkmFit
from ...udfs.akm.model import Model
from ...udfs.jit import Floats
from ...udfs.linalg.laplacian import LaplacianSolver
from ...udfs.panel.design import Stayers, firm_solver
from ...udfs.panel.memory import inference_bytes
from ...udfs.questions.cells import Cells
from ..akm.estimate import fetch_stayers
from ..akm.inference import fetch_all_units
from ..akm.memory import fit_within_memory, hold_inference, require_room

# What the arrays of a worker or a cell take, while forms are made of them.
_BYTES_A_WORKER = 200


@dataclass(frozen=True)
class Fitted:
    """A narrowed sample net of its controls, and its fit with the defaults of `akm`."""

    sample: Sample
    stayers: Stayers
    solver: LaplacianSolver
    accuracy: Accuracy
    fit: AkmFit
    controls: Controls | None


def accuracy_of(job: Job) -> Accuracy:
    return Accuracy(*(job.options[name] for name in ("leverages", "draws", "seed")))


def prepare(
    job: Job, panel: Panel, **choices: Any
) -> tuple[Sample, LaplacianSolver, Controls | None]:
    """The narrowed sample net of its controls, and its solver. See `take_out_controls`."""
    sample = choose_set(job, panel, job.options.get("sample", "leave_out"))
    job.progress.show("fitting the effects")
    require_room(job, sample.units, sample.counts.firms, added_bytes(job, sample))
    solver = firm_solver(sample.units, sample.counts.firms)
    if not sample.terms:
        sample = replace(sample, tables={**sample.tables, "coefficients": COEFFICIENTS.of_rows([])})
        return narrow(job, sample), solver, None
    sample, controls = take_out_controls(job, sample, solver, **choices)
    return sample, solver, controls


def fit_additive(job: Job, panel: Panel, **choices: Any) -> Fitted:
    sample, solver, controls = prepare(job, panel, **choices)
    conventions = Conventions(leave_out=job.options.get("sample", "leave_out") == "leave_out")
    stayers, accuracy = fetch_stayers(job, sample, conventions), accuracy_of(job)
    fit = fit_within_memory(job, sample.units, stayers, solver, conventions, accuracy)
    hold_inference(job, sample.units, sample.counts.firms, added_bytes(job, sample))
    return Fitted(sample, stayers, solver, accuracy, fit, controls)


def added_bytes(job: Job, sample: Sample) -> int:
    units, counts = len(sample.units.firm), sample.counts
    of_movers = inference_bytes(units, counts.firms, job.resources.threads)
    return of_movers + _BYTES_A_WORKER * counts.workers


def spell_out(job: Job, fitted: Fitted) -> Model:
    """The fit with a unit for each stayer too."""
    sample = fitted.sample
    units = fetch_all_units(job, sample, fitted.stayers, "match")
    return Model.of(sample.units, *units, fitted.fit, fitted.solver, fitted.accuracy, job.threads)


def biases(
    job: Job, fitted: Fitted, forms: Sequence[Form], method: str, model: Model | None = None
) -> list[Bias]:
    """Of each form, by a method of `akm`. Forms in worker effects need the `model`."""
    movers, firms = fitted.sample.units, fitted.sample.counts.firms
    design = Design(movers, firms, fitted.solver, job.threads)
    errors = Errors.independent(movers, *unit_variances(movers, fitted.fit, method, model))
    var_firm = list(fitted.fit.methods.values())[-1].estimate[0]
    precision = Precision.of(design, fitted.accuracy, var_firm)
    return design.biases(forms, errors, precision, partial(job.progress.show, "removing the noise"))


def number_levels(job: Job, panel: Panel, column: Sql) -> Sql:
    """The table of a column's known values, each with its `level_number`."""
    return job.gateway.table("akm/covariates.levels", panel, value=column)


def fetch_cells(job: Job, sample: Sample, model: Model, column: Sql, levels: Sql) -> Cells:
    """The sums of each match and level of a column. Missing values have the level -1."""
    gateway = job.gateway
    workers = gateway.table("akm/inference.sample_workers", sample)
    controls = render("questions/cells.controls", sample) if "controls" in sample.columns else 0.0
    found = gateway.arrays(
        "questions/cells.cells",
        sample,
        sample_workers=workers,
        levels=levels,
        value=column,
        controls=controls,
    )
    gateway.drop(workers)
    # Cells and units are both in the order of worker and firm.
    new = (np.diff(found["worker"], prepend=-1) != 0) | (np.diff(found["firm"], prepend=-1) != 0)
    unit = np.cumsum(new) - 1
    assert unit[-1] + 1 == len(model.units.firm)
    return Cells(unit=unit, **found)


def correlation(covariances: Floats) -> float | None:
    """Of the two series of a form. Corrected variances need not be positive."""
    (first, both), (_, second) = covariances
    return float(both / np.sqrt(first * second)) if min(first, second) > 0 else None
