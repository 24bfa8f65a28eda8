"""Runs every start of every model of `lpr`, with progress and checkpoints, and picks one."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import log
from typing import Any

import numpy as np

from ...errors import SampleError, TwowayError
from ...jobs.checkpoint import Checkpoint
from ...jobs.job import Job
from ...udfs.jit import Integers
from ...udfs.lpr.careers import Careers
from ...udfs.lpr.classification import Classification
from ...udfs.lpr.fitted import free_parameters
from ...udfs.lpr.model import Shape
from ...udfs.lpr.search import Run, Search
from .careers import Sample, starting_classes

# The steady state is a dense system over cells and states; the E-step keeps a table of moves.
MAX_STATES, MAX_TRANSITIONS = 2_500, 2_000_000


@dataclass(frozen=True)
class Candidate:
    """A model with its best start. Log likelihoods in a `Run` are of the standardized wages.

    starts: (starts, 3) the log likelihood, the iterations, and whether it converged.
    offset: what to add to a log likelihood for that of the outcome.
    """

    shape: Shape
    run: Run
    starts: Any
    offset: float
    free_parameters: int
    workers: int

    @property
    def log_likelihood(self) -> float:
        return self.run.log_likelihood + self.offset

    @property
    def bic(self) -> float:
        return self.free_parameters * log(self.workers) - 2 * self.log_likelihood


def fit_models(
    job: Job, sample: Sample, types: Sequence[int], classes: Sequence[int | str], parametric: bool,
    starts: int, tolerance: float, max_iterations: int, seed: int,
) -> list[Candidate]:  # fmt: skip
    """For each entry of `classes`, a candidate for each number of types."""
    careers, tables = sample.careers, [sample.pieces, sample.workers, sample.firms]
    plans: list[tuple[Shape, Integers | None]] = []
    for entry in classes:
        given = None
        if isinstance(entry, str):
            given, table = starting_classes(job, sample, entry)
            entry = int(given.max()) + 1
            tables.append(table)
        plans += [
            (Shape(careers.traits, careers.cells, k, entry, parametric), given) for k in types
        ]
    for shape, _ in plans:
        _check_size(careers, shape)
    needed = max(_bytes(careers, shape) for shape, _ in plans)
    job.resources.hold(needed, f"to fit {len(careers.firm):,} spells")

    threads, classification = job.threads, Classification(careers, job.threads)
    offset = -float(careers.rows.sum()) * log(sample.scale)
    checkpoint = Checkpoint(job, *tables)
    state: dict[str, Any] = checkpoint.load() or {}
    candidates = []
    for number, (shape, given) in enumerate(plans):
        search = Search(careers, classification, shape, threads)
        ends, best = f"{number}_ends", f"{number}_best"
        for start in range(len(state.setdefault(ends, np.empty((0, 3)))), starts):
            job.progress.stage = (
                f"{shape.types} types, {shape.classes} classes, start {start + 1}/{starts}"
            )
            job.progress.show("starting")
            run = (
                _recalled(state, "now")
                if "now_history" in state
                else search.begin(start, seed, given)
            )
            for run in search.rounds(run, tolerance, max_iterations):  # noqa: B020
                job.progress.show(
                    f"step {run.iterations:,}, log likelihood {run.log_likelihood + offset:,.1f}, "
                    f"{run.history[-1, 2]:,.0f} firms moved"
                )
                state |= _kept(run, "now")
                checkpoint.offer(state.copy)
            del state["now_history"]
            if not start or run.log_likelihood > state[ends][:, 0].max():
                state |= _kept(run, best)
            state[ends] = np.vstack(
                [state[ends], (run.log_likelihood, run.iterations, run.converged)]
            )
        size = free_parameters(careers, shape)
        candidates.append(
            Candidate(shape, _recalled(state, best), state[ends], offset, size, careers.workers)
        )
    job.progress.stage = ""
    return candidates


def _kept(run: Run, name: str) -> dict[str, Any]:
    return {f"{name}_{field}": value for field, value in run._asdict().items()}


def _recalled(state: dict[str, Any], name: str) -> Run:
    run = Run(*(state[f"{name}_{field}"] for field in Run._fields))
    return run._replace(streak=int(run.streak), converged=bool(run.converged))


def _bytes(careers: Careers, shape: Shape) -> float:
    """The factors are from measured peaks."""
    transitions = shape.cells * (shape.classes + 1) ** 2 * shape.types
    return 240 * len(careers.firm) + careers.workers * (160 + 14 * shape.types) + 200 * transitions


def _check_size(careers: Careers, shape: Shape) -> None:
    _, cells, types, classes, _ = shape
    if classes > careers.firms:
        raise SampleError(
            f"classes is {classes:,}, but the data have {careers.firms:,} firms. Ask for fewer "
            "classes."
        )
    if types > careers.workers:
        raise SampleError(
            f"types is {types}, but the data have {careers.workers} workers. Ask for fewer types."
        )
    states = cells * (classes + 1)
    transitions = states * (classes + 1) * types
    if states > MAX_STATES or transitions > MAX_TRANSITIONS:
        raise TwowayError(
            f"{cells:,} cells, {classes:,} classes and {types} types make {states:,} states and "
            f"{transitions:,} transitions. The limits are {MAX_STATES:,} and {MAX_TRANSITIONS:,}. "
            "Ask for fewer cells, classes or types."
        )
