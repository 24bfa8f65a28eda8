"""The part of `akm` between cleaned records and result tables: reduce, estimate, load back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...jobs.job import Job
from ...panel.controls import estimate_controls
from ...panel.network import fetch_movers, fetch_network, name_sample, select_sample
from ...panel.records import Records
from ...results.tables import COEFFICIENTS, DECOMPOSITION, PARAMETERS, View
from ...sql import Sql, aliased, following, identifier, joined, render
from ...udfs.akm.corrections import Conventions
from ...udfs.akm.effects import Effects
from ...udfs.akm.estimator import MAX_DRAWS, TARGET, Accuracy, AkmFit
from ...udfs.akm.model import Model
from ...udfs.akm.network import QUICK_FIRMS, algebraic_connectivity, describe_network
from ...udfs.akm.variances import error_variances
from ...udfs.decomposition import Components, Row, decomposition_rows
from ...udfs.jit import Floats
from ...udfs.panel.design import Movers, Stayers, firm_solver
from ...udfs.panel.pruning import Subset
from .inference import add_intervals, fetch_units, rank_firms
from .memory import added_by_inference, fit_within_memory, hold_inference, require_room
from .projections import project_effects
from .tables import NETWORK

_OBSERVED = ("worker", "firm", "period", "outcome", "controls", "weight")


@dataclass(frozen=True)
class Settings:
    """The options of `akm` that act after the records are clean."""

    controls: Sequence[str]
    fixed_effects: Sequence[str]
    sample: str
    moves_across_gaps: bool
    unit: str
    weighting: str
    stayers: str
    leverages: str
    draws: int | None
    seed: int
    std_errors: bool = False
    firm_covariates: Sequence[str] = ()
    worker_covariates: Sequence[str] = ()
    cluster: str = "worker"


def fit_records(job: Job, records: Records, settings: Settings) -> dict[str, Sql]:
    """The query of each result table. They hold until the next call."""
    gateway, population = job.gateway, records.counts.rows
    if not settings.moves_across_gaps:
        records.cut_at_moves_across_gaps()
    if settings.weighting == "event":
        records.number_spells("weighting='event'")
        records.weight_by_event()
    elif settings.unit == "spell":
        records.number_spells("unit='spell'")

    network = fetch_network(job, records, settings.unit)
    subset = select_sample(job, records, network, settings.sample)
    movers = network.movers.restrict(subset)
    del network
    job.progress.show("fitting the effects")
    covariates = {"firm": settings.firm_covariates, "worker": settings.worker_covariates}
    with_inference = settings.std_errors or any(covariates.values())
    added = added_by_inference(job, movers, records.counts, covariates) if with_inference else 0
    require_room(job, movers, records.counts.firms, added)
    solver = firm_solver(movers, records.counts.firms)

    coefficients = []
    if has_controls := bool(settings.controls or settings.fixed_effects):
        coefficients = estimate_controls(
            job, records, solver, settings.controls, settings.fixed_effects, settings.cluster
        )
        # The records are now the sample, so its firms and movers are numbered as in the solver.
        movers, _ = fetch_movers(job, records, settings.unit)
        subset = Subset(subset.firms[subset.firms], subset.movers[subset.movers])
        name_sample(job, subset, fewest_rows=1)

    conventions = Conventions(
        leave_out=settings.sample == "leave_out",
        equal_variances=settings.weighting == "event",
        stayers_like_movers=settings.stayers == "firm_mean",
        stayers_have_units=settings.unit == "observation",
    )
    stayers = fetch_stayers(job, conventions)
    accuracy = Accuracy(settings.leverages, settings.draws, settings.seed)
    fit = fit_within_memory(job, movers, stayers, solver, conventions, accuracy)

    # Event weights describe units, whose outcomes are means. Person-years are rows.
    with_rows = settings.weighting == "person_year" or settings.unit == "observation"
    rows = decompose(fit.effects, fit.methods, movers, stayers, records, with_rows)
    warn_of_fit(job, fit, rows)
    parameters = fit_parameters(fit, records.counts.rows / population)
    firms, connectivity = records.counts.firms, None
    if with_inference:
        hold_inference(job, movers, firms, added)
    if settings.std_errors or firms <= QUICK_FIRMS:
        job.progress.show("measuring the connectivity")
        connectivity = algebraic_connectivity(movers, firms, solver)
    statistics = describe_network(movers, firms, fit.leverage, connectivity)
    tables = {"network": NETWORK.of_rows(list(statistics.items()))}

    if with_inference:
        if not has_controls:
            gateway.run("panel/records.keep_members")
        units = fetch_units(job, movers, stayers, settings.unit)
        model = Model.of(movers, *units, fit, solver, accuracy, job.threads)
        del units
        variances = error_variances(model)
        if any(covariates.values()):
            tables |= project_effects(job, model, variances, covariates, records.counts.rows)
    load_effects(job, subset, fit.effects.firm, fit.effects.mover)
    tables["firm_effects"] = gateway.all_of("firm_effects")
    if settings.std_errors:
        rows, tables["intervals"] = add_intervals(job, model, variances, rows)
        tables["firm_effects"] = rank_firms(job, model, variances)

    observed = joined(identifier(name) for name in _OBSERVED if name in records.columns)
    if not job.warehouse:
        tables["observations"] = gateway.sql("akm/effects.observations", columns=observed)
    return {
        "decomposition": DECOMPOSITION.of_rows(rows),
        "sample": records.sample_table(),
        "worker_effects": gateway.all_of("worker_effects"),
        "coefficients": COEFFICIENTS.of_rows(coefficients),
        "parameters": PARAMETERS.of_rows(parameters),
        **tables,
    }


def decompose(
    effects: Effects,
    methods: Mapping[str, Components],
    movers: Movers,
    stayers: Stayers,
    records: Records,
    with_rows: bool = True,
) -> list[Row]:
    """`with_rows` counts the variance within units as a part of var_outcome."""
    var_outcome = effects.var_units
    if with_rows:
        var_outcome += (movers.within.sum() + stayers.within.sum()) / effects.size
    records.require_variance(var_outcome)
    return [
        row
        for method, components in methods.items()
        for row in decomposition_rows(method, float(var_outcome), components)
    ]


def fetch_stayers(job: Job, conventions: Conventions) -> Stayers:
    return Stayers(**job.gateway.arrays("akm/effects.stayer_sums", **vars(conventions)))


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


def load_effects(job: Job, subset: Subset, firm: Floats, mover: Floats) -> None:
    """Make the scratch tables `firm_effects` and `worker_effects`."""
    gateway = job.gateway
    for kind, kept, values in (("firm", subset.firms, firm), ("mover", subset.movers, mover)):
        numbers = np.flatnonzero(kept).astype(np.int32)
        gateway.load(f"{kind}_values", {f"{kind}_number": numbers, "effect": values})
    gateway.table("firm_effects", "akm/effects.firm_effects")
    gateway.table("worker_effects", "akm/effects.worker_effects")
    gateway.drop("careers")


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
