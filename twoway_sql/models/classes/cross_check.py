"""Holds `cre` against the leave-out estimates, which do not assume that classes explain sorting."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ...errors import SampleError
from ...jobs.job import Job
from ...panel.network import Sample, choose_with_moves, hold_network
from ...panel.records import subsample
from ...sql import Sql
from ...udfs.akm.corrections import Conventions
from ...udfs.akm.estimator import FIRST_DRAWS, Accuracy, AkmFit
from ...udfs.akm.intervals import rough_errors
from ...udfs.jit import Floats, NumericalError
from ...udfs.linalg.laplacian import LaplacianSolver
from ...udfs.panel.design import Movers, Stayers, firm_solver
from ...udfs.panel.memory import fit_bytes
from ..akm.estimate import fetch_stayers
from ..akm.memory import fit_within_memory
from .assignment import Classes
from .random_effects import CreFit, fit_cre

COMPONENTS = ("var_firm", "cov_worker_firm")
# A gap is reported from this part of a component, and this many standard errors.
MATERIAL, SIGNIFICANT = 0.1, 3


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


def check_cre(
    job: Job, sample: Sample, classes: Classes, cre: CreFit, is_leave_out: bool, seed: int
) -> Floats | None:
    """The leave-out `COMPONENTS` that `cre` was held against, or None if they cannot be had.

    Any other sample's leave-out set is fitted by both methods.
    """
    gateway, moments = job.gateway, cre.moments
    threads = job.resources.threads
    if (
        fit_bytes(len(sample.units.firm), sample.counts.firms, threads, threads)
        > job.resources.room
    ):
        job.warn("cre is not checked against leave_out, for lack of memory. Raise memory_limit.")
        return None
    job.progress.show("checking against the leave-out estimates")
    with gateway.scope(), suppress(SampleError, NumericalError):
        if not is_leave_out:
            sample = choose_with_moves(job, subsample(job, sample, Sql("true")), "leave_out")
            former = gateway.arrays("classes/cre.former_numbers", sample)["former_number"]
            kept, number = np.unique(classes.number[former], return_inverse=True)
            inner, earlier = Classes(number, classes.labels[kept]), len(job.warnings)
            try:
                cre = fit_cre(job, sample, inner, moments.by_event, moments.by_moves)
            finally:
                # They are about a fit that is not reported.
                del job.warnings[earlier:]
        # The check allows for the error of the draws, so the first few are enough.
        accuracy = Accuracy(seed=seed)
        if sample.counts.firms > 2 * FIRST_DRAWS:
            accuracy = replace(accuracy, draws=FIRST_DRAWS)
        fixed = fit_fixed(job, sample, Conventions(equal_variances=moments.by_event), accuracy)
        warn_of_gap(job, cre, fixed, "" if is_leave_out else " in the leave-out set")
        hold_network(job, len(sample.units.firm), sample.counts.firms)
        return fixed.fit.methods["leave_out"].estimate[:2]
    return None


def warn_of_gap(job: Job, cre: CreFit, fixed: FixedFit, where: str = "") -> None:
    ours, theirs = cre.parts.between + cre.parts.within, fixed.fit.methods["leave_out"].estimate[:2]
    # A covariance near zero is judged as a share is: doubled, beside var_firm.
    scale = np.maximum(np.abs(theirs), max(abs(theirs[0]) / 2, 1e-9 * cre.var_outcome))
    gaps = np.abs(ours - theirs)
    if (gaps < MATERIAL * scale).all():
        return
    errors = rough_errors(
        fixed.movers, fixed.stayers, fixed.fit, fixed.solver, fixed.accuracy, job.threads
    )
    differences = [
        f"{name} is {ours[i]:.3g} against {theirs[i]:.3g}"
        for i, name in enumerate(COMPONENTS)
        if gaps[i] >= max(MATERIAL * scale[i], SIGNIFICANT * errors[i])
    ]
    if not differences:
        return
    message = (
        f"cre and leave_out differ{where} by more than chance: {' and '.join(differences)}. cre "
        "is biased when workers sort on something that the classes miss, when firms are too small "
        "to be classified well, or when a few large firms are unlike their class. Prefer the "
        "leave_out estimates of akm, which need no classes."
    )
    if cre.moments.mean_growth**2 > MATERIAL * abs(theirs[0]):
        message += (
            f" But outcomes also change by {cre.moments.mean_growth:+.3g} at the mean move, which "
            "only cre takes out. First give the period as fixed_effects."
        )
    job.warn(message)
