"""Prepares one sample, and runs the fixed-effects and the class-based estimators on it."""

from dataclasses import replace

from ...jobs.job import Job
from ...panel.network import hold_network
from ...panel.panel import Panel
from ...results.tables import COEFFICIENTS, DECOMPOSITION, PARAMETERS, Result
from ...udfs.akm.corrections import Conventions
from ...udfs.akm.estimator import Accuracy
from ..akm.controls import correct_noise, full_rows
from ..akm.estimate import decompose, fit_parameters, warn_of_fit, warn_of_range
from ..akm.inference import check_bottleneck
from ..classes.cross_check import check_cre, claim_of_cre, fit_fixed, warn_of_gap
from ..classes.grouped_effects import fit_grouped
from ..classes.random_effects import fit_cre, fit_posterior
from ..classes.sample import Settings, find_classes, prepare_sample
from .bounds import Excluded, all_firms, correlation_bounds


def compare_methods(
    job: Job, settings: Settings, posterior: bool, excluded: Excluded, panel: Panel
) -> Result:
    population, by_event = panel.counts.rows, settings.by_event
    sample, controls = prepare_sample(job, panel, settings, corrects_noise=True)
    classes = find_classes(job, sample, settings)
    random_effects = fit_cre(job, sample, classes, by_event)

    job.progress.show("fitting the effects")
    conventions = Conventions(leave_out=settings.sample == "leave_out", equal_variances=by_event)
    fixed = fit_fixed(job, sample, conventions, Accuracy(seed=settings.seed))
    sample = replace(sample, units=fixed.movers)
    fit, noise = correct_noise(job, controls, sample, fixed.stayers, fixed.fit, fixed.solver)
    rows = decompose(fit.effects, fit.methods, sample, fixed.stayers, not by_event, noise)
    whole = full_rows(rows, controls, fit.effects, noise)
    warn_of_fit(job, fit, rows)
    check_bottleneck(job, fixed.movers, fixed.stayers, fixed.solver, fit)
    if conventions.leave_out:
        warn_of_gap(job, claim_of_cre(random_effects), replace(fixed, fit=fit))
    kept = sample.counts.rows / population
    parameters = fit_parameters(fit, kept)
    var_firm = float(list(fit.methods.values())[-1].estimate[0])
    del fit, fixed, controls
    hold_network(job, len(sample.units.firm), sample.counts.firms)
    if not conventions.leave_out:
        check_cre(job, sample, classes, settings, random_effects, with_bottleneck=False)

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
        "correlation_bounds": correlation_bounds(rows + by_class),
        "all_firms": all_firms(var_firm, kept, excluded),
    }
    return sample.result(
        {"coefficients": COEFFICIENTS.of_rows([]), **sample.tables, **tables}, classes.converged
    )
