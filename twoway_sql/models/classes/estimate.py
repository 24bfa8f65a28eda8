"""`cre` and `grouped_akm` on one panel or subsample: from clean records to result tables."""

from ...jobs.job import Job
from ...panel.panel import Panel
from ...results.tables import DECOMPOSITION, PARAMETERS, Result
from ...sql import select_all
from ..akm.estimate import load_effects, warn_of_range
from .cross_check import COMPONENTS, as_parameters, check_cre, check_grouped
from .grouped_effects import fit_grouped, within_variances
from .random_effects import correlation_bound, fit_cre, fit_posterior, warn_if_negative_within
from .sample import Settings, find_classes, prepare_sample
from .tables import CLASS_EFFECTS, PARTS, RANDOM_CLASS_EFFECTS


def estimate_cre(
    job: Job, settings: Settings, by_moves: bool, posterior: bool, panel: Panel
) -> Result:
    sample, _ = prepare_sample(job, panel, settings)
    classes = find_classes(job, sample, settings)
    tables = {"firm_classes": classes.by_firm(job, sample.firms)}
    fit = fit_cre(job, sample, classes, settings.by_event, by_moves)
    rows = fit.rows()
    if posterior:
        more, tables["firm_effects"] = fit_posterior(job, sample, fit, classes, settings.seed)
        rows += more
    warn_of_range(job, rows)
    checked = check_cre(job, sample, classes, settings, fit)

    parts = [
        ("cre", component, part, values[i], (i + 1) * values[i] / fit.var_outcome)
        for i, component in enumerate(COMPONENTS)
        for part, values in (("between", fit.parts.between), ("within", fit.parts.within))
    ]
    within = fit.within
    moments = (within.variance, within.mover_covariance, within.stayer_covariance)
    by_class = zip(classes.labels, classes.firms, fit.parts.effects, *moments, strict=True)
    parameters = [
        ("classes", classes.count, None),
        ("corr_lower_bound", correlation_bound(rows, "cre"), None),
        ("gain_per_move", fit.moments.growth.gain, None),
        ("growth_per_period", fit.moments.growth.rate, None),
        *as_parameters(checked),
    ]
    tables |= {
        "decomposition": DECOMPOSITION.of_rows(rows),
        "parts": PARTS.of_rows(parts),
        "class_effects": RANDOM_CLASS_EFFECTS.of_rows(list(by_class)),
        "parameters": PARAMETERS.of_rows(parameters),
    }
    return sample.result(tables, classes.converged)


def estimate_grouped(
    job: Job, settings: Settings, own_class_movers: int | None, panel: Panel
) -> Result:
    sample, _ = prepare_sample(job, panel, settings)
    movers = sample.units.by_firm(sample.counts.firms)
    alone = None if own_class_movers is None else movers >= own_class_movers
    classes = find_classes(job, sample, settings, alone)
    fit = fit_grouped(job, sample, classes, settings.by_event)
    within = (
        within_variances(job, sample, fit, classes, settings.by_event) if sample.moves else None
    )
    var_outcome, between = fit.rows[0].estimate or 0.0, float(fit.effects.plug_in[0])
    inside = None if within is None else float(within @ fit.size / fit.size.sum())
    warn_if_negative_within(job, inside or 0)
    parts = [
        ("grouped_akm", "var_firm", part, value, None if value is None else value / var_outcome)
        for part, value in (("between", between), ("within", inside))
    ]
    variances = [None] * classes.count if within is None else within
    by_class = zip(classes.labels, classes.firms, fit.effects.firm, variances, strict=True)
    checked = check_grouped(job, sample, classes, settings, fit)
    parameters = [("classes", classes.count, None), *as_parameters(checked)]
    firms, workers = load_effects(job, sample, fit.effects.firm[classes.number], fit.effects.mover)
    tables = {
        "firm_classes": classes.by_firm(job, sample.firms),
        "decomposition": DECOMPOSITION.of_rows(fit.rows),
        "parts": PARTS.of_rows(parts),
        "class_effects": CLASS_EFFECTS.of_rows(list(by_class)),
        "firm_effects": select_all(firms),
        "worker_effects": select_all(workers),
        "parameters": PARAMETERS.of_rows(parameters),
    }
    return sample.result(tables, classes.converged)
