"""Prepares one sample, and runs the fixed-effects and the class-based estimators on it."""

from dataclasses import replace

from ...jobs.job import Job
from ...panel.network import hold_network
from ...panel.panel import Panel
from ...results.tables import COEFFICIENTS, DECOMPOSITION, PARAMETERS, Result
from ...udfs.akm.corrections import Conventions
from ...udfs.akm.estimator import Accuracy
from ...udfs.panel.design import firm_solver
from ..akm.controls import correct_noise, full_rows
from ..akm.estimate import decompose, fetch_stayers, fit_parameters, warn_of_fit, warn_of_range
from ..akm.memory import fit_within_memory
from ..classes.grouped_effects import fit_grouped
from ..classes.random_effects import fit_cre, fit_posterior
from ..classes.sample import Settings, find_classes, prepare_sample


def compare_methods(job: Job, settings: Settings, posterior: bool, panel: Panel) -> Result:
    population, by_event = panel.counts.rows, settings.by_event
    sample, controls = prepare_sample(job, panel, settings, corrects_noise=True)
    # In the order that `akm` has them, its random draws give its numbers.
    sample = replace(sample, units=sample.units.in_order_of(sample.units.firm))

    job.progress.show("fitting the effects")
    conventions = Conventions(leave_out=settings.sample == "leave_out", equal_variances=by_event)
    firms, accuracy = sample.counts.firms, Accuracy(seed=settings.seed)
    stayers, solver = fetch_stayers(job, sample, conventions), firm_solver(sample.units, firms)
    fit = fit_within_memory(job, sample.units, stayers, solver, conventions, accuracy)
    fit, noise = correct_noise(job, controls, sample, stayers, fit, solver)
    rows = decompose(fit.effects, fit.methods, sample, stayers, not by_event, noise)
    whole = full_rows(rows, controls, fit.effects, noise)
    warn_of_fit(job, fit, rows)
    parameters = fit_parameters(fit, sample.counts.rows / population)
    del fit, solver, stayers, controls
    hold_network(job, len(sample.units.firm), firms)

    classes = find_classes(job, sample, settings)
    random_effects = fit_cre(job, sample, classes, by_event)
    by_class = random_effects.rows()
    if posterior:
        by_class += fit_posterior(job, sample, random_effects, classes, settings.seed)[0]
    by_class += fit_grouped(job, sample, classes, by_event).rows
    warn_of_range(job, by_class)
    tables = {
        "decomposition": DECOMPOSITION.of_rows(rows + by_class),
        "firm_classes": classes.by_firm(job, sample.firms),
        "full_decomposition": DECOMPOSITION.of_rows(whole),
        "parameters": PARAMETERS.of_rows([*parameters, ("classes", classes.count, None)]),
    }
    return sample.result(
        {"coefficients": COEFFICIENTS.of_rows([]), **sample.tables, **tables}, classes.converged
    )
