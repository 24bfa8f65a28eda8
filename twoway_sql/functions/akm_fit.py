"""The part of `akm` between cleaned records and result tables: reduce, estimate, load back."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import SampleError
from ..job import Job
from ..results.tables import COEFFICIENTS, DECOMPOSITION, PARAMETERS, View
from ..sample.controls import subtract_controls
from ..sample.network import fetch_movers, fetch_network, name_sample, select_sample
from ..sample.records import Records
from ..sql import Sql, aliased, following, identifier, joined, render
from ..udfs.akm.corrections import Conventions
from ..udfs.akm.design import Stayers, firm_solver
from ..udfs.akm.effects import Effects
from ..udfs.akm.estimator import MAX_DRAWS, TARGET, Accuracy, AkmFit, estimate
from ..udfs.decomposition import Row, decomposition_rows
from ..udfs.graph.pruning import Subset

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
    solver = firm_solver(movers, records.counts.firms)

    coefficients = []
    if settings.controls or settings.fixed_effects:
        coefficients = subtract_controls(
            job, records, solver, settings.controls, settings.fixed_effects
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
    stayers = Stayers(**gateway.arrays("akm/effects.stayer_sums", **vars(conventions)))
    accuracy = Accuracy(settings.leverages, settings.draws, settings.seed)
    fit = estimate(movers, stayers, solver, conventions, accuracy, job.threads, job.progress.show)

    var_outcome = fit.effects.var_units
    # Event weights describe units, whose outcomes are means. Person-years are rows.
    if settings.weighting == "person_year" or settings.unit == "observation":
        var_outcome += (movers.within.sum() + stayers.within.sum()) / fit.effects.size
    if not var_outcome > 1e-14 * records.spread**2:
        raise SampleError(
            "The outcome does not vary in the estimation sample once any controls are taken out, "
            "so there is no variance to split. Check that no control repeats the outcome."
        )
    rows = [
        row
        for method, components in fit.methods.items()
        for row in decomposition_rows(method, float(var_outcome), components)
    ]
    _warn(job, fit, rows)
    var_firm = float(list(fit.methods.values())[-1].estimate[0])
    parameters = {
        "draws": fit.draws,
        "max_leverage": fit.max_leverage,
        **_coverage(records.counts.rows / population, var_firm),
    }
    _load_effects(job, subset, fit.effects)
    observed = joined(identifier(name) for name in _OBSERVED if name in records.columns)
    return {
        "decomposition": DECOMPOSITION.of_rows(rows),
        "sample": records.sample_table(),
        "firm_effects": gateway.all_of("firm_effects"),
        "worker_effects": gateway.all_of("worker_effects"),
        "coefficients": COEFFICIENTS.of_rows([(*row, None) for row in coefficients]),
        "parameters": PARAMETERS.of_rows([(*row, None) for row in parameters.items()]),
        "observations": gateway.sql("akm/effects.observations", columns=observed),
    }


def residuals_view(job: Job, observations: Sql, split: bool) -> View:
    """Columns that would be constant are not stored with the observations, but supplied here."""
    stored = job.gateway.columns(Sql(f"({observations})"))
    constants = {"period": Sql("CAST(NULL AS INTEGER)"), "controls": 0.0, "weight": 1.0}
    rest = following(
        aliased(value, name) for name, value in constants.items() if name not in stored
    )
    key = following([Sql("subsample")] * split)
    return View(lambda tables: render("akm/effects.residuals", rest=rest, key=key, **tables))


def _coverage(share: float, var_firm: float) -> dict[str, float | None]:
    """Where var_firm over all records lies, by equation D11 of Bonhomme et al. (2023).

    As there, the excluded firms have 0.5 to 1.5 times the variance of the included ones, and a
    mean within one standard deviation of theirs.
    """
    low, high = 1 - (1 - share) / 2, 1 + (1 - share) / 2 + share * (1 - share)
    return {
        "share_kept": share,
        "var_firm_all_low": var_firm * low if var_firm > 0 else None,
        "var_firm_all_high": var_firm * high if var_firm > 0 else None,
    }


def _load_effects(job: Job, subset: Subset, effects: Effects) -> None:
    gateway = job.gateway
    for kind, kept, values in (
        ("firm", subset.firms, effects.firm),
        ("mover", subset.movers, effects.mover),
    ):
        numbers = np.flatnonzero(kept).astype(np.int32)
        gateway.load(f"{kind}_values", {f"{kind}_number": numbers, "effect": values})
    gateway.table("firm_effects", "akm/effects.firm_effects")
    gateway.table("worker_effects", "akm/effects.worker_effects")
    gateway.drop("careers")


def _warn(job: Job, fit: AkmFit, rows: Sequence[Row]) -> None:
    if "homoskedastic" not in fit.methods:
        job.warn(
            "The connected firms form a tree, so the model fits every unit exactly and no "
            "correction can be estimated. The plug-in estimates are likely to be badly biased."
        )
    for row in rows:
        if row.estimate is None or row.share is None:
            if row.estimate is not None and abs(row.estimate) > 1 + 1e-9:
                job.warn(
                    f"The {row.method} {row.component} is {row.estimate:.3g}, outside -1 to 1. "
                    "The data say little about it: too few workers move."
                )
        elif row.component.startswith("var_") and row.share < -1e-12:
            job.warn(
                f"The {row.method} {row.component} is negative ({row.estimate:.3g}), and is "
                "reported as it is. The true value is near zero, or too few workers move."
            )
    if fit.short_of_target:
        job.warn(
            f"After {MAX_DRAWS:,} draws, mc_error is still above {TARGET:.1%} of var_firm. Set "
            "draws higher, or leverages='exact'."
        )
