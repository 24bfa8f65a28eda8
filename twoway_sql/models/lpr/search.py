"""Runs every start of every model of `lpr`, with progress and checkpoints, and picks one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import log
from typing import Any, NamedTuple

import numpy as np

from ...errors import SampleError, TwowayError
from ...jobs.checkpoint import Checkpoint
from ...jobs.job import Job
from ...sql import Sql
from ...udfs.jit import Integers
from ...udfs.lpr.careers import Careers
from ...udfs.lpr.classification import Classification
from ...udfs.lpr.fitted import free_parameters
from ...udfs.lpr.model import Shape
from ...udfs.lpr.search import Run, Search
from .careers import Sample, starting_classes

# The steady state is a dense system over cells and states; the E-step keeps a table of moves.
MAX_STATES, MAX_TRANSITIONS = 2_500, 2_000_000
# Starts below this rank would all but never be the best of a new set.
_BEST_STARTS = 6


@dataclass(frozen=True)
class Candidate:
    """A model with its best starts. Log likelihoods in a `Run` are of the standardized wages.

    best_starts: by number, the best first.
    starts: (starts, 3) the log likelihood, the iterations, and whether it converged.
    offset: what to add to a log likelihood for that of the outcome.
    """

    shape: Shape
    best_starts: dict[int, Run]
    starts: Any
    offset: float
    free_parameters: int
    workers: int

    @property
    def run(self) -> Run:
        return next(iter(self.best_starts.values()))

    @property
    def log_likelihood(self) -> float:
        return self.run.log_likelihood + self.offset

    @property
    def bic(self) -> float:
        return self.free_parameters * log(self.workers) - 2 * self.log_likelihood


class Saved:
    """The arrays from which an interrupted fit goes on."""

    def __init__(self, job: Job, *tables: Sql) -> None:
        self._checkpoint = Checkpoint(job, *tables)
        self.state: dict[str, Any] = self._checkpoint.load() or {}

    def __contains__(self, name: str) -> bool:
        return f"{name}_history" in self.state

    def keep(self, name: str, run: Run) -> None:
        self.state |= {f"{name}_{field}": value for field, value in run._asdict().items()}
        self._checkpoint.offer(self.state.copy)

    def recall(self, name: str) -> Run:
        run = Run(*(self.state[f"{name}_{field}"] for field in Run._fields))
        return run._replace(streak=int(run.streak), converged=bool(run.converged))

    def forget(self, name: str) -> None:
        for field in Run._fields:
            self.state.pop(f"{name}_{field}", None)


class Searched(NamedTuple):
    """For each entry of `classes`, a candidate for each number of types."""

    candidates: list[Candidate]
    search_of: Callable[[Shape], Search]
    saved: Saved


def fit_models(
    job: Job, sample: Sample, types: Sequence[int], classes: Sequence[int | str]
) -> Searched:
    """With the job's options transitions, starts, tolerance, max_iterations and seed."""
    parametric = job.options["transitions"] == "parametric"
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

    classification, saved = Classification(careers, job.threads), Saved(job, *tables)
    search_of = lru_cache(1)(lambda shape: Search(careers, classification, shape, job.threads))
    offset, candidates = -float(careers.rows.sum()) * log(sample.scale), []
    for number, (shape, given) in enumerate(plans):
        best, ends = _run_starts(job, search_of(shape), given, saved, number, offset)
        size = free_parameters(careers, shape)
        candidates.append(Candidate(shape, best, ends, offset, size, careers.workers))
    job.progress.stage = ""
    return Searched(candidates, search_of, saved)


def _run_starts(
    job: Job, search: Search, given: Integers | None, saved: Saved, model: int, offset: float
) -> tuple[dict[int, Run], Any]:
    """The `best_starts` and `starts` of a candidate."""
    options, state, shape, ends = job.options, saved.state, search.shape, f"{model}_ends"

    def ranked() -> list[int]:
        return np.argsort(-state[ends][:, 0], kind="stable").tolist()

    for start in range(len(state.setdefault(ends, np.empty((0, 3)))), options["starts"]):
        job.progress.stage = (
            f"{shape.types} types, {shape.classes} classes, start {start + 1}/{options['starts']}"
        )
        job.progress.show("starting")
        name = f"{model}_{start}"
        run = saved.recall(name) if name in saved else search.begin(start, options["seed"], given)
        for run in search.rounds(run, options["tolerance"], options["max_iterations"]):  # noqa: B020
            job.progress.show(
                f"step {run.iterations:,}, log likelihood {run.log_likelihood + offset:,.1f}, "
                f"{run.history[-1, 2]:,.0f} firms moved"
            )
            saved.keep(name, run)
        state[ends] = np.vstack([state[ends], (run.log_likelihood, run.iterations, run.converged)])
        for beaten in ranked()[_BEST_STARTS : _BEST_STARTS + 1]:
            saved.forget(f"{model}_{beaten}")
    return {i: saved.recall(f"{model}_{i}") for i in ranked()[:_BEST_STARTS]}, state[ends]


def _bytes(careers: Careers, shape: Shape) -> float:
    """The factors are from measured peaks."""
    transitions = shape.cells * (shape.classes + 1) ** 2 * shape.types
    units = careers.workers * (160 + 22 * shape.types) + careers.firms * 200 * shape.types
    return 260 * len(careers.firm) + units + 200 * transitions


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
