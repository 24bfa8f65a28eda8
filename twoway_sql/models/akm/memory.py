"""Runs the AKM kernels within the job's memory."""

from collections.abc import Mapping, Sized
from dataclasses import replace

from ...jobs.job import Job
from ...jobs.resources import batch_bytes
from ...panel.network import Sample
from ...udfs.akm.corrections import Conventions
from ...udfs.akm.estimator import Accuracy, AkmFit, estimate
from ...udfs.akm.exposures import most_blocks
from ...udfs.linalg.laplacian import LaplacianSolver
from ...udfs.panel.design import Movers, Stayers
from ...udfs.panel.memory import (
    block_bytes,
    fewest_blocks,
    fit_bytes,
    inference_bytes,
    projection_bytes,
)


def added_by_inference(job: Job, sample: Sample, covariates: Mapping[str, Sized]) -> int:
    """The bytes for standard errors, and for the larger projection, of `firm` or of `worker`."""
    counts = sample.counts
    units, effects = len(sample.units.firm), {"firm": counts.firms, "worker": counts.workers}
    projections = [
        projection_bytes(units, counts.workers, effects[kind], len(texts))
        + batch_bytes(counts.rows, len(texts))
        for kind, texts in covariates.items()
        if texts
    ]
    return inference_bytes(units, counts.firms, job.resources.threads) + max(projections, default=0)


def require_room(job: Job, movers: Movers, firms: int, added: int = 0) -> None:
    """Refuse a fit that has no room for one block of draws a thread."""
    least = _least_bytes(job, movers, firms) + added
    job.resources.require(least, f"to fit the effects of {firms:,} firms")


def hold_inference(job: Job, movers: Movers, firms: int, added: int) -> None:
    job.resources.hold(_least_bytes(job, movers, firms) + added, "for the standard errors")


def fit_within_memory(
    job: Job,
    movers: Movers,
    stayers: Stayers,
    solver: LaplacianSolver,
    conventions: Conventions,
    accuracy: Accuracy,
) -> AkmFit:
    """`estimate`, with as many blocks of draws at once as there is room for."""
    firms, threads = len(stayers.weight), job.resources.threads
    require_room(job, movers, firms)
    fixed = fit_bytes(len(movers.firm), firms, threads, blocks=0)
    blocks = min(int((job.resources.room - fixed) // block_bytes(firms)), most_blocks(threads))
    job.resources.hold(fixed + blocks * block_bytes(firms), "to fit the effects")
    accuracy = replace(accuracy, blocks=blocks)
    fit = estimate(movers, stayers, solver, conventions, accuracy, job.threads, job.progress.show)
    job.resources.hold(_least_bytes(job, movers, firms), "to keep the fit")
    return fit


def _least_bytes(job: Job, movers: Movers, firms: int) -> int:
    threads = job.resources.threads
    return fit_bytes(len(movers.firm), firms, threads, blocks=fewest_blocks(threads))
