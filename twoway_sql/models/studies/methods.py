"""Prepares one sample, and runs the fixed-effects and the class-based estimators on it."""

from collections.abc import Sequence

from ...jobs.job import Job
from ...panel.controls import estimate_controls
from ...panel.network import fetch_network, hold_network, narrow_to_sample, select_sample
from ...panel.records import Records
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
    records: Records,
    controls: Sequence[str],
    fixed_effects: Sequence[str],
    classes: int | str,
    starts: int,
    seed: int,
) -> Result:
    population, coefficients = records.counts.rows, []
    if has_controls := bool(controls or fixed_effects):
        coefficients = _net_of_controls(job, records, controls, fixed_effects)
    movers, _ = narrow_to_sample(job, records, "all" if has_controls else "leave_out")
    # In the order that `akm` has them, its random draws give its numbers.
    movers, firms = movers.in_order_of(movers.firm), records.counts.firms

    job.progress.show("fitting the effects")
    conventions = Conventions()
    stayers, solver = fetch_stayers(job, conventions), firm_solver(movers, firms)
    fit = fit_within_memory(job, movers, stayers, solver, conventions, Accuracy(seed=seed))
    rows = decompose(fit.effects, fit.methods, movers, stayers, records)
    warn_of_fit(job, fit, rows)
    parameters = fit_parameters(fit, records.counts.rows / population)
    del fit, solver, stayers
    hold_network(job, len(movers.firm), firms)

    found = assign_classes(job, firms, classes, starts, seed)
    firm_classes = found.load(job)
    by_class = fit_cre(job, records, found, by_event=False).rows()
    by_class += fit_grouped(job, records, movers, found).rows
    warn_of_range(job, by_class)
    tables = {
        "decomposition": DECOMPOSITION.of_rows(rows + by_class),
        "sample": records.sample_table(),
        "firm_classes": firm_classes,
        "coefficients": COEFFICIENTS.of_rows(coefficients),
        "parameters": PARAMETERS.of_rows([*parameters, ("classes", found.count, None)]),
    }
    return Result(tables, records.counts, found.converged)


def _net_of_controls(
    job: Job, records: Records, controls: Sequence[str], fixed_effects: Sequence[str]
) -> list[tuple[str, float | None, float | None]]:
    """Leave the leave-out sample in `records`, with its outcome net of the controls."""
    network = fetch_network(job, records)
    movers = network.movers.restrict(select_sample(job, records, network, "leave_out"))
    del network
    require_room(job, movers, records.counts.firms)
    solver = firm_solver(movers, records.counts.firms)
    coefficients = estimate_controls(job, records, solver, controls, fixed_effects, "worker")
    records.absorb_controls()
    return coefficients
