"""`grouped_akm`: additive effects of workers and of firm classes."""

from typing import Annotated

from ...declare import declare, options
from ...declare.options import CLASSES, STARTS, Help
from ...inputs.sources import open_source
from ...jobs.job import Job
from ...panel.records import read_panel
from ...results.tables import (
    DECOMPOSITION,
    FIRM_CLASSES,
    FIRM_EFFECTS,
    PARAMETERS,
    SAMPLE,
    WORKER_EFFECTS,
    Result,
)
from ...sql import select_all
from .summary import DISPLAY
from .tables import CLASS_EFFECTS, PARTS


@declare(
    DECOMPOSITION,
    PARTS,
    CLASS_EFFECTS,
    FIRM_CLASSES,
    FIRM_EFFECTS,
    WORKER_EFFECTS,
    PARAMETERS,
    SAMPLE,
    display=DISPLAY,
)
def grouped_akm(
    job: Job,
    data: options.Data,
    *,
    worker: options.Worker = "worker",
    firm: options.Firm = "firm",
    period: options.Period = "period",
    outcome: options.Outcome = "outcome",
    classes: options.Classes = CLASSES,
    sample: options.AnySample = "leave_out",
    own_class_movers: Annotated[
        int | None,
        Help("Firms with at least this many movers each get a class of their own.", minimum=1),
    ] = None,
    starts: options.Starts = STARTS,
    seed: options.Seed = 0,
    name: options.Name = "grouped_akm",
    con: options.Connection = None,
) -> Result:
    """Estimate additive effects of workers and of firm classes, by least squares.

    Its var_firm is the variance between classes. The variance of firm effects within classes is
    estimated apart, in the table parts.
    """
    job.start_loading_kernels()
    panel = read_panel(job, open_source(job, data))

    from ...panel.network import choose_with_moves
    from ..akm.estimate import load_effects
    from .assignment import assign_classes, keep_classed_firms
    from .grouped_effects import fit_grouped, within_variances
    from .random_effects import warn_if_negative_within

    chosen = choose_with_moves(job, keep_classed_firms(job, panel, classes), sample)
    movers = chosen.units.by_firm(chosen.counts.firms)
    alone = None if own_class_movers is None else movers >= own_class_movers
    found = assign_classes(job, chosen, classes, starts, seed, alone)
    fit = fit_grouped(job, chosen, found)
    within = within_variances(job, chosen, fit, found) if chosen.moves else None
    var_outcome, between = fit.rows[0].estimate or 0.0, float(fit.effects.plug_in[0])
    inside = None if within is None else float(within @ fit.size / fit.size.sum())
    warn_if_negative_within(job, inside or 0)
    parts = [
        ("grouped_akm", "var_firm", part, value, None if value is None else value / var_outcome)
        for part, value in (("between", between), ("within", inside))
    ]
    variances = [None] * found.count if within is None else within
    by_class = zip(found.labels, found.firms, fit.effects.firm, variances, strict=True)
    firms, workers = load_effects(job, chosen, fit.effects.firm[found.number], fit.effects.mover)
    tables = {
        "firm_classes": found.by_firm(job, chosen.firms),
        "decomposition": DECOMPOSITION.of_rows(fit.rows),
        "parts": PARTS.of_rows(parts),
        "class_effects": CLASS_EFFECTS.of_rows(list(by_class)),
        "firm_effects": select_all(firms),
        "worker_effects": select_all(workers),
        "parameters": PARAMETERS.of_rows([("classes", found.count, None)]),
    }
    return chosen.result(tables, found.converged)
