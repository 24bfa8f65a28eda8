"""The part of `akm` between cleaned records and result tables: reduce, estimate, load back."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...jobs.job import Job
from ...panel.controls import take_out_controls
from ...panel.network import Sample, choose_set, narrow
from ...panel.panel import Panel
from ...panel.periods import cut_at_moves_across_gaps, number_spells, weight_by_event
from ...results.tables import COEFFICIENTS, DECOMPOSITION, PARAMETERS, Result, View
from ...sql import Sql, aliased, following, identifier, joined, render, select_all
from ...udfs.akm.control_noise import Noise
from ...udfs.akm.corrections import Conventions
from ...udfs.akm.effects import Effects
from ...udfs.akm.estimator import MAX_DRAWS, TARGET, Accuracy, AkmFit
from ...udfs.akm.model import Model
from ...udfs.akm.network import QUICK_FIRMS, algebraic_connectivity, describe_network
from ...udfs.akm.variances import error_variances
from ...udfs.decomposition import Components, Row, decomposition_rows
from ...udfs.jit import Floats
from ...udfs.panel.design import Stayers, firm_solver
from .controls import correct_noise, full_rows
from .covariates import Covariate
from .inference import add_intervals, check_bottleneck, fetch_all_units, rank_firms
from .memory import added_by_inference, fit_within_memory, hold_inference, require_room
from .tables import NETWORK

_OBSERVED = ("worker", "firm", "period", "outcome", "controls", "weight", "censored")


class Settings(NamedTuple):
    """The options of `akm` that act after the records are clean."""

    sample: str
    moves_across_gaps: bool
    unit: str
    weighting: str
    stayers: str
    leverages: str
    draws: int | None
    seed: int
    std_errors: bool
    cluster: str


def fit_panel(
    job: Job, settings: Settings, covariates: Mapping[str, Sequence[Covariate]], panel: Panel
) -> Result:
    population = panel.counts.rows
    if not settings.moves_across_gaps:
        panel = cut_at_moves_across_gaps(job, panel)
    if settings.weighting == "event":
        panel = weight_by_event(job, panel)
    elif settings.unit == "spell":
        panel = number_spells(job, panel, "unit='spell'")
    sample = choose_set(job, panel, settings.sample, settings.unit)

    job.progress.show("fitting the effects")
    firms = sample.counts.firms
    with_inference = settings.std_errors or any(covariates.values())
    added = added_by_inference(job, sample, covariates) if with_inference else 0
    require_room(job, sample.units, firms, added)
    # The solver is made on one thread, so the sample is narrowed meanwhile.
    making = job.threads.start(partial(firm_solver, sample.units, firms))
    if sample.terms or with_inference or sample.numbered:
        sample = narrow(job, sample, as_query=not (sample.terms or with_inference))
    solver, controls = making.result(), None
    if sample.terms:
        choices = {"corrects_noise": True, "as_query": not with_inference}
        sample, controls = take_out_controls(
            job, sample, solver, settings.cluster, settings.unit, **choices
        )
    elif with_inference and sample.numbered:
        sample = replace(sample, careers=sample.numbered.careers())

    conventions = Conventions(
        leave_out=settings.sample == "leave_out",
        equal_variances=settings.weighting == "event",
        stayers_like_movers=settings.stayers == "firm_mean",
        stayers_have_units=settings.unit == "observation",
    )
    stayers = fetch_stayers(job, sample, conventions)
    accuracy = Accuracy(settings.leverages, settings.draws, settings.seed)
    fit = fit_within_memory(job, sample.units, stayers, solver, conventions, accuracy)
    fit, noise = correct_noise(job, controls, sample, stayers, fit, solver, settings.unit)
    # Event weights describe units, whose outcomes are means. Person-years are rows.
    with_rows = settings.weighting == "person_year" or settings.unit == "observation"
    rows = decompose(fit.effects, fit.methods, sample, stayers, with_rows, noise)
    warn_of_fit(job, fit, rows)

    connectivity = None
    if with_inference:
        hold_inference(job, sample.units, firms, added)
    if settings.std_errors or firms <= QUICK_FIRMS:
        job.progress.show("measuring the connectivity")
        connectivity = algebraic_connectivity(sample.units, firms, solver)
    statistics = describe_network(sample.units, firms, fit.leverage, connectivity)
    statistics["bottleneck_error"] = check_bottleneck(job, sample.units, stayers, solver, fit)
    tables = {"coefficients": COEFFICIENTS.of_rows([]), **sample.tables}
    tables["network"] = NETWORK.of_rows(list(statistics.items()))
    if with_inference:
        units = fetch_all_units(job, sample, stayers, settings.unit)
        model = Model.of(sample.units, *units, fit, solver, accuracy, job.threads)
        del units
        variances = error_variances(model)
        if any(covariates.values()):
            from .projections import project_effects

            tables |= project_effects(job, sample, model, variances, covariates)

    firm_effects, worker_effects = load_effects(job, sample, fit.effects.firm, fit.effects.mover)
    tables["firm_effects"] = select_all(firm_effects)
    if settings.std_errors:
        if noise:
            job.warn(
                "The standard errors take the controls as known. With this many levels, they are "
                "too small."
            )
        rows, tables["intervals"] = add_intervals(job, model, variances, rows)
        tables["firm_effects"] = rank_firms(job, sample, firm_effects, model, variances)
    observed = joined(identifier(name) for name in _OBSERVED if name in sample.columns)
    observations = render("akm/effects.observations", sample, columns=observed, kept=worker_effects)
    if sample.is_narrow:
        observations = render("inputs/sources.select", columns=observed, relation=sample.records)
    tables |= job.at_hand(observations=observations) | {
        "decomposition": DECOMPOSITION.of_rows(rows),
        "worker_effects": select_all(worker_effects),
        "full_decomposition": DECOMPOSITION.of_rows(full_rows(rows, controls, fit.effects, noise)),
        "parameters": PARAMETERS.of_rows(fit_parameters(fit, sample.counts.rows / population)),
    }
    return sample.result(tables)


def decompose(
    effects: Effects,
    methods: Mapping[str, Components],
    sample: Sample,
    stayers: Stayers,
    with_rows: bool = True,
    noise: Noise | None = None,
) -> list[Row]:
    """`with_rows` counts the variance within units as a part of var_outcome."""
    var_outcome = effects.var_units
    if with_rows:
        var_outcome += (sample.units.within.sum() + stayers.within.sum()) / effects.size
    sample.require_variance(var_outcome)
    bias = dict.fromkeys(noise.methods, noise.moments[0]) if noise else {}
    return [
        row
        for method, components in methods.items()
        for row in decomposition_rows(method, float(var_outcome - bias.get(method, 0)), components)
    ]


def fetch_stayers(job: Job, sample: Sample, conventions: Conventions) -> Stayers:
    if sample.numbered:
        return sample.numbered.stayers()
    return Stayers(**job.gateway.arrays("akm/effects.stayer_sums", sample, conventions))


def residuals_view(job: Job, observations: Sql, split: bool) -> View:
    """Columns that would be constant are not stored with the observations, but supplied here."""
    stored = job.gateway.columns(Sql(f"({observations})"))
    constants = {"period": Sql("CAST(NULL AS INTEGER)"), "controls": 0.0, "weight": 1.0}
    rest = following(
        aliased(value, name) for name, value in constants.items() if name not in stored
    )
    key = following([Sql("subsample")] * split)
    return View(lambda tables: render("akm/effects.residuals", rest=rest, key=key, **tables))


def fit_parameters(fit: AkmFit, share: float) -> list[tuple[str, float | None, None]]:
    """The rows of `parameters`, for a sample that keeps this share of the records.

    The range of var_firm over all records is equation D11 of Bonhomme et al. (2022). As there, the
    excluded firms have 0.5 to 1.5 times the variance of the included ones, and a mean within one
    standard deviation of theirs.
    """
    var_firm = float(list(fit.methods.values())[-1].estimate[0])
    low, high = 1 - (1 - share) / 2, 1 + (1 - share) / 2 + share * (1 - share)
    values = {
        "draws": fit.draws,
        "max_leverage": fit.max_leverage,
        "share_kept": share,
        "var_firm_all_low": var_firm * low if var_firm > 0 else None,
        "var_firm_all_high": var_firm * high if var_firm > 0 else None,
    }
    return [(name, value, None) for name, value in values.items()]


def load_effects(job: Job, sample: Sample, firm: Floats, mover: Floats) -> tuple[Sql, Sql]:
    """The tables of the firms' and the workers' effects. This is the last use of `careers`."""
    gateway, subset = job.gateway, sample.subset
    of_firms = gateway.load(firm_number=np.flatnonzero(subset.firms).astype(np.int32), effect=firm)
    firms = gateway.table("akm/effects.firm_effects", sample, firm_values=of_firms)
    if sample.numbered:
        gateway.drop(sample.careers, of_firms)
        workers = sample.numbered.worker_effects(firm, mover, sample.centre)
        sample.numbered.release()
        return firms, workers
    numbers = np.flatnonzero(subset.movers).astype(np.int32)
    of_movers = gateway.load(mover_number=numbers, effect=mover)
    workers = gateway.table(
        "akm/effects.worker_effects", sample, firm_effects=firms, mover_values=of_movers
    )
    gateway.drop(sample.careers, of_firms, of_movers)
    return firms, workers


def warn_of_fit(job: Job, fit: AkmFit, rows: Sequence[Row]) -> None:
    if "homoskedastic" not in fit.methods:
        job.warn(
            "The connected firms form a tree, so the model fits every unit exactly and no "
            "correction can be estimated. The plug-in estimates are likely to be badly biased."
        )
    warn_of_range(job, rows)
    if fit.short_of_target:
        job.warn(
            f"After {MAX_DRAWS:,} draws, mc_error is still above {TARGET:.1%} of var_firm. Set "
            "draws higher, or leverages='exact'."
        )


def warn_of_range(job: Job, rows: Sequence[Row]) -> None:
    """Unbiased estimates can be impossible values."""
    for row in rows:
        if row.estimate is None:
            continue
        if row.component.startswith("corr_") and abs(row.estimate) > 1 + 1e-9:
            job.warn(
                f"The {row.method} {row.component} is {row.estimate:.3g}, outside -1 to 1. "
                "The data say little about it: too few workers move."
            )
        elif row.component.startswith("var_") and (row.share or 0) < -1e-12:
            job.warn(
                f"The {row.method} {row.component} is negative ({row.estimate:.3g}), and is "
                "reported as it is. The true value is near zero, or too few workers move."
            )
