"""`cre`: the correlated random-effects decomposition, on firm classes."""

from typing import Annotated, Literal

from ...declare import declare, options
from ...declare.options import CLASSES, STARTS, Help
from ...inputs.sources import open_source
from ...jobs.job import Job
from ...panel.periods import with_calendar
from ...panel.records import read_panel
from ...results.tables import (
    DECOMPOSITION,
    FIRM_CLASSES,
    FIRM_EFFECTS,
    PARAMETERS,
    SAMPLE,
    Column,
    Result,
)
from .summary import DISPLAY
from .tables import CLASS_EFFECTS, PARTS

_CLASS_EFFECTS = CLASS_EFFECTS.plus(
    Column("mover_covariance", "DOUBLE", "Within the class, of firm and movers' worker effects."),
    Column("stayer_covariance", "DOUBLE", "Within the class, of firm and stayers' worker effects."),
)


@declare(
    DECOMPOSITION,
    PARTS,
    _CLASS_EFFECTS,
    FIRM_CLASSES,
    FIRM_EFFECTS,
    PARAMETERS,
    SAMPLE,
    display=DISPLAY,
)
def cre(
    job: Job,
    data: options.Data,
    *,
    worker: options.Worker = "worker",
    firm: options.Firm = "firm",
    period: options.Period = "period",
    outcome: options.Outcome = "outcome",
    classes: options.Classes = CLASSES,
    sample: options.AnySample = "leave_out",
    weighting: options.Weighting = "person_year",
    pair_weights: Annotated[
        Literal["moves", "equal"],
        Help(
            "Whether a firm's pairs of coworkers weigh as much as its moves, or each pair the "
            "same, as in the paper, which lets the largest firms decide."
        ),
    ] = "moves",
    posterior: Annotated[
        bool, Help("Whether to add the method cre_posterior, and posterior firm effects.")
    ] = False,
    starts: options.Starts = STARTS,
    seed: options.Seed = 0,
    name: options.Name = "cre",
    con: options.Connection = None,
) -> Result:
    """Estimate the variance of firm effects and sorting by correlated random effects.

    Means differ by firm class, and the variation within classes comes from the covariances
    between coworkers. No effect is estimated for each firm, so few movers cause no bias.
    """
    job.start_loading_kernels()
    panel = with_calendar(job, read_panel(job, open_source(job, data)), "cre")

    from ...panel.network import choose_with_moves
    from ..akm.estimate import warn_of_range
    from .assignment import assign_classes, keep_classed_firms
    from .random_effects import fit_cre, fit_posterior

    chosen = choose_with_moves(job, keep_classed_firms(job, panel, classes), sample)
    found = assign_classes(job, chosen, classes, starts, seed)
    tables = {"firm_classes": found.by_firm(job, chosen.firms)}
    fit = fit_cre(job, chosen, found, weighting == "event", pair_weights == "moves")
    rows = fit.rows()
    if posterior:
        more, tables["firm_effects"] = fit_posterior(job, chosen, fit, found, seed)
        rows += more
    warn_of_range(job, rows)

    parts = [
        ("cre", component, part, values[i], (i + 1) * values[i] / fit.var_outcome)
        for i, component in enumerate(("var_firm", "cov_worker_firm"))
        for part, values in (("between", fit.parts.between), ("within", fit.parts.within))
    ]
    within = fit.within
    moments = (within.variance, within.mover_covariance, within.stayer_covariance)
    by_class = zip(found.labels, found.firms, fit.parts.effects, *moments, strict=True)
    parameters = [
        ("classes", found.count, None),
        ("corr_lower_bound", fit.correlation_bound(), None),
    ]
    tables |= {
        "decomposition": DECOMPOSITION.of_rows(rows),
        "parts": PARTS.of_rows(parts),
        "class_effects": _CLASS_EFFECTS.of_rows(list(by_class)),
        "parameters": PARAMETERS.of_rows(parameters),
    }
    return chosen.result(tables, found.converged)
