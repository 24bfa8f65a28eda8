"""Holds estimates that rest on classes against the leave-out ones, which need none."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...errors import SampleError
from ...jobs.job import Job
from ...panel.network import Sample, choose_with_moves
from ...panel.panel import Panel
from ...panel.records import subsample
from ...sql import Sql
from ...udfs.akm.corrections import Conventions
from ...udfs.akm.effects import firm_sizes
from ...udfs.akm.estimator import FIRST_DRAWS, Accuracy, AkmFit, estimate
from ...udfs.akm.exposures import most_blocks
from ...udfs.akm.intervals import rough_errors
from ...udfs.akm.matches import leave_out_design
from ...udfs.akm.weak_links import weakest_link
from ...udfs.jit import Floats, Integers, NumericalError
from ...udfs.linalg.laplacian import LaplacianSolver
from ...udfs.panel.design import Movers, Stayers, firm_solver
from ...udfs.panel.memory import fewest_blocks, fit_bytes
from ..akm.estimate import fetch_stayers
from ..akm.inference import describe_bottleneck
from ..akm.memory import fit_within_memory
from .assignment import Classes
from .grouped_effects import GroupedFit, fit_grouped
from .random_effects import CreFit, fit_cre
from .sample import Settings

COMPONENTS = ("var_firm", "cov_worker_firm")
# A gap is reported from this many standard errors.
SIGNIFICANT = 3
# A leave-out set with less than this part of the rows is of other firms than the panel.
_MOST = 2 / 3
_OF_MIXTURES = np.array([0.1, 0.4])


class Claim(NamedTuple):
    """What a method says of the `COMPONENTS`, with NaN for one that it does not aim at.

    material: a gap is reported from this part of a component, or of each.
    cause: why the method can be wrong.
    growth: what it takes out of the mean move.
    """

    method: str
    values: Floats
    material: float | Floats
    cause: str
    growth: float = 0.0
    advice: str = "Prefer the leave_out estimates of akm, which need no classes."


def claim_of_cre(fit: CreFit) -> Claim:
    cause = (
        "cre is biased when workers sort on something that the classes miss, when firms are too "
        "small to be classified well, or when a few large firms are unlike their class."
    )
    values = fit.parts.between + fit.parts.within
    return Claim("cre", values, 0.1, cause, fit.moments.mean_growth)


def claim_of_mixture(method: str, var_firm: float, covariance: float) -> Claim:
    """A mixture allows for what `akm` does not, so the gap in sorting must be wide."""
    cause = (
        "Classes miss the differences between their firms, and take up those between their workers "
        "that the types cannot hold. If workers sort on something other than pay, they overstate "
        "sorting."
    )
    advice = (
        "Unless pay is far from additive or moves depend on its shocks, prefer the leave_out "
        "estimates of akm, which need no classes."
    )
    return Claim(method, np.array([var_firm, covariance]), _OF_MIXTURES, cause, advice=advice)


def claim_of_grouped(fit: GroupedFit) -> Claim:
    """Its components are between classes, so some gap is by design."""
    cause = (
        "Classes of pay put good workers together with good firms, and grouped_akm takes what "
        "firms add within a class for their workers' effects."
    )
    return Claim("grouped_akm", np.array([np.nan, fit.effects.plug_in[1]]), 0.25, cause)


@dataclass(frozen=True)
class FixedFit:
    """A fit of `akm`, with what it was made of."""

    movers: Movers
    stayers: Stayers
    solver: LaplacianSolver
    accuracy: Accuracy
    fit: AkmFit


def fit_fixed(job: Job, sample: Sample, conventions: Conventions, accuracy: Accuracy) -> FixedFit:
    # In the order that `akm` has them, its random draws give its numbers.
    movers = sample.units.in_order_of(sample.units.firm)
    stayers = fetch_stayers(job, sample, conventions)
    solver = firm_solver(movers, sample.counts.firms)
    fit = fit_within_memory(job, movers, stayers, solver, conventions, accuracy)
    return FixedFit(movers, stayers, solver, accuracy, fit)


def cross_check(
    job: Job,
    sample: Sample,
    classes: Classes,
    settings: Settings,
    claim: Claim,
    refit: Callable[[Sample, Classes], Claim],
    with_bottleneck: bool = True,
) -> Floats | None:
    """The leave-out `COMPONENTS` that a claim was held against, or None if they cannot be had.

    Any other sample's leave-out set is fitted by both methods.
    """
    gateway, where = job.gateway, ""
    if not _has_room(job, sample):
        _warn_of_memory(job, claim)
        return None
    job.progress.show("checking against the leave-out estimates")
    with gateway.scope(), suppress(SampleError, NumericalError):
        if settings.sample != "leave_out":
            sample = choose_with_moves(job, subsample(job, sample, Sql("true")), "leave_out")
            former = gateway.arrays("classes/cre.former_numbers", sample)["former_number"]
            kept, number = np.unique(classes.number[former], return_inverse=True)
            where = " in the leave-out set"
            with _without_warnings(job):
                claim = refit(sample, Classes(number, classes.labels[kept]))
        fixed = _quick_fit(job, sample, settings.by_event, settings.seed)
        warn_of_gap(job, claim, fixed, where)
        if with_bottleneck:
            _warn_of_bottleneck(job, claim.method, fixed)
        return fixed.fit.methods["leave_out"].estimate[:2]
    return None


def check_panel(job: Job, panel: Panel, claim: Claim) -> None:
    """For a model that cannot be fitted again: a check only if the leave-out set has most rows."""
    if job.gateway.backend.withholds(panel.records):
        return
    job.progress.show("checking against the leave-out estimates")
    with job.gateway.scope(), suppress(SampleError, NumericalError):
        with _without_warnings(job):
            sample = choose_with_moves(job, subsample(job, panel, Sql("true")), "leave_out")
        if sample.counts.rows < _MOST * panel.counts.rows:
            return
        if not _has_room(job, sample):
            _warn_of_memory(job, claim)
            return
        fixed = _quick_fit(job, sample, False, job.options["seed"])
        warn_of_gap(job, claim, fixed)
        _warn_of_bottleneck(job, claim.method, fixed)


def check_matches(
    job: Job,
    claim: Claim,
    worker: Integers,
    firm: Integers,
    rows: Floats,
    outcome: Floats,
    within: Floats,
) -> None:
    """The same, for a model that holds the arrays of `leave_out_design`."""
    job.progress.show("checking against the leave-out estimates")
    if not (design := leave_out_design(worker, firm, rows, outcome, within, job.threads.pause)):
        return
    movers, stayers = design
    size, threads = firm_sizes(movers, stayers), job.resources.threads
    needed = fit_bytes(len(movers.firm), len(size), threads, most_blocks(threads))
    if size.sum() < _MOST * rows.sum():
        return
    if needed > job.resources.free:
        _warn_of_memory(job, claim)
        return
    job.resources.hold_more(needed, "to check against leave_out")
    with suppress(NumericalError):
        solver, accuracy = firm_solver(movers, len(size)), _quick(len(size), job.options["seed"])
        fit = estimate(movers, stayers, solver, Conventions(), accuracy, job.threads)
        fixed = FixedFit(movers, stayers, solver, accuracy, fit)
        warn_of_gap(job, claim, fixed)
        _warn_of_bottleneck(job, claim.method, fixed)


@contextmanager
def _without_warnings(job: Job) -> Iterator[None]:
    """For a fit that is not reported, whose warnings would mislead."""
    earlier = len(job.warnings)
    try:
        yield
    finally:
        del job.warnings[earlier:]


def _has_room(job: Job, sample: Sample) -> bool:
    threads = job.resources.threads
    needed = fit_bytes(len(sample.units.firm), sample.counts.firms, threads, fewest_blocks(threads))
    return needed <= job.resources.room


def _warn_of_memory(job: Job, claim: Claim) -> None:
    job.warn(
        f"{claim.method} is not checked against leave_out, for lack of memory. Raise memory_limit."
    )


def _quick(firms: int, seed: int) -> Accuracy:
    """The check allows for the error of the draws, so the first few are enough."""
    return Accuracy(draws=FIRST_DRAWS if firms > 2 * FIRST_DRAWS else None, seed=seed)


def _quick_fit(job: Job, sample: Sample, by_event: bool, seed: int) -> FixedFit:
    accuracy = _quick(sample.counts.firms, seed)
    return fit_fixed(job, sample, Conventions(equal_variances=by_event), accuracy)


def check_cre(
    job: Job,
    sample: Sample,
    classes: Classes,
    settings: Settings,
    fit: CreFit,
    with_bottleneck: bool = True,
) -> Floats | None:
    def refit(sample: Sample, classes: Classes) -> Claim:
        return claim_of_cre(fit_cre(job, sample, classes, settings.by_event, fit.moments.by_moves))

    return cross_check(job, sample, classes, settings, claim_of_cre(fit), refit, with_bottleneck)


def check_grouped(
    job: Job, sample: Sample, classes: Classes, settings: Settings, fit: GroupedFit
) -> Floats | None:
    def refit(sample: Sample, classes: Classes) -> Claim:
        return claim_of_grouped(fit_grouped(job, sample, classes, settings.by_event))

    return cross_check(job, sample, classes, settings, claim_of_grouped(fit), refit)


def as_parameters(checked: Floats | None) -> list[tuple[str, float | None, None]]:
    return [
        (f"leave_out_{name}", None if checked is None else checked[i], None)
        for i, name in enumerate(COMPONENTS)
    ]


def warn_of_gap(job: Job, claim: Claim, fixed: FixedFit, where: str = "") -> None:
    ours, theirs = claim.values, fixed.fit.methods["leave_out"].estimate[:2]
    # A covariance near zero is judged as a share is: doubled, beside var_firm.
    least = max(abs(theirs[0]) / 2, 1e-9 * fixed.fit.effects.var_units)
    gaps = np.abs(ours - theirs)
    material = gaps >= claim.material * np.maximum(np.abs(theirs), least)
    if not material.any():
        return
    errors = rough_errors(
        fixed.movers, fixed.stayers, fixed.fit, fixed.solver, fixed.accuracy, job.threads
    )
    differences = [
        f"{name} is {ours[i]:.3g} against {theirs[i]:.3g}"
        for i, name in enumerate(COMPONENTS)
        if material[i] and gaps[i] >= SIGNIFICANT * errors[i]
    ]
    if not differences:
        return
    message = (
        f"{claim.method} and leave_out differ{where} by more than chance: "
        f"{' and '.join(differences)}. {claim.cause} {claim.advice}"
    )
    if claim.growth**2 > np.min(claim.material) * abs(theirs[0]):
        message += (
            f" But outcomes also change by {claim.growth:+.3g} at the mean move, which only "
            f"{claim.method} takes out. First give the period as fixed_effects."
        )
    job.warn(message)


def _warn_of_bottleneck(job: Job, method: str, fixed: FixedFit) -> None:
    size = firm_sizes(fixed.movers, fixed.stayers)
    if link := weakest_link(fixed.movers, size, fixed.solver, fixed.fit):
        job.warn(
            f"{describe_bottleneck(link)} {method} infers that gap from the classes instead, and "
            "the leave-out estimates are too noisy to check it. Fit the parts apart with group_by."
        )
