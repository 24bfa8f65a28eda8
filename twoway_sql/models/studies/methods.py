"""Prepares one sample, and runs the fixed-effects and the class-based estimators on it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ...jobs.job import Job
from ...panel.controls import net_of_controls, take_out_controls
from ...panel.network import choose_set, choose_with_moves, hold_network
from ...panel.records import Panel
from ...results.tables import COEFFICIENTS, DECOMPOSITION, PARAMETERS, Result
from ...udfs.akm.corrections import Conventions
from ...udfs.akm.estimator import Accuracy
from ...udfs.panel.design import firm_solver
from ..akm.estimate import decompose, fetch_stayers, fit_parameters, warn_of_fit, warn_of_range
from ..akm.memory import fit_within_memory, require_room
from ..classes.assignment import assign_classes
from ..classes.grouped_effects import fit_grouped
from ..classes.random_effects import fit_cre


def compare_methods(
    job: Job,
    panel: Panel,
    controls: Sequence[str],
    fixed_effects: Sequence[str],
    classes: int | str,
    starts: int,
    seed: int,
) -> Result:
    population, coefficients = panel.counts.rows, list[Any]()
    if has_controls := bool(controls or fixed_effects):
        sample = choose_set(job, panel, "leave_out")
        require_room(job, sample.units, sample.counts.firms)
        solver = firm_solver(sample.units, sample.counts.firms)
        sample, coefficients = take_out_controls(
            job, sample, solver, controls, fixed_effects, "worker"
        )
        panel = net_of_controls(job, sample)
    sample = choose_with_moves(job, panel, "all" if has_controls else "leave_out")
    # In the order that `akm` has them, its random draws give its numbers.
    sample = replace(sample, units=sample.units.in_order_of(sample.units.firm))

    job.progress.show("fitting the effects")
    conventions, firms = Conventions(), sample.counts.firms
    stayers, solver = fetch_stayers(job, sample, conventions), firm_solver(sample.units, firms)
    fit = fit_within_memory(job, sample.units, stayers, solver, conventions, Accuracy(seed=seed))
    rows = decompose(fit.effects, fit.methods, sample, stayers)
    warn_of_fit(job, fit, rows)
    parameters = fit_parameters(fit, sample.counts.rows / population)
    del fit, solver, stayers
    hold_network(job, len(sample.units.firm), firms)

    found = assign_classes(job, sample, classes, starts, seed)
    by_class = fit_cre(job, sample, found, by_event=False).rows()
    by_class += fit_grouped(job, sample, found).rows
    warn_of_range(job, by_class)
    tables = {
        "decomposition": DECOMPOSITION.of_rows(rows + by_class),
        "firm_classes": found.by_firm(job, sample.firms),
        "coefficients": COEFFICIENTS.of_rows(coefficients),
        "parameters": PARAMETERS.of_rows([*parameters, ("classes", found.count, None)]),
    }
    return sample.result(tables, found.converged)
