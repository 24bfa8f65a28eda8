"""Runs the chains of each combination of types in turn, and keeps that with the lowest WAIC."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...errors import listing
from ...jobs.checkpoint import Checkpoint
from ...jobs.job import Job
from ...panel.network import Sample
from ...sql import Sql
from ...udfs.ams.diagnostics import summarize
from ...udfs.ams.parameters import Model
from ...udfs.ams.posterior import Posterior
from ...udfs.ams.problem import Problem
from ...udfs.ams.record import Schedule
from ...udfs.ams.sampler import Sampler
from ...udfs.jit import Floats
from ..classes.assignment import Classes
from .estimate import Observed
from .tables import MAX_R_HAT, WAIC

# A finished model has a row of numbers: these two, and then each worker's part of WAIC.
_LIKELIHOOD, _R_HAT, _TERMS = range(3)


def choose_model(
    job: Job,
    sample: Sample,
    observed: Observed,
    models: Sequence[Model],
    schedule: Schedule,
    seed: int,
    given: Classes | None,
) -> tuple[Posterior, Sql]:
    """The chosen model's posterior, and the table `waic`."""
    threads, classes, data = job.threads, None, [sample.records]
    if given:
        classes = given.number[np.argsort(observed.careers.firm_number)]
        data.append(given.load(job))
    width, checkpoint = max(threads.count // schedule.chains, 1), Checkpoint(job, *data)
    saved = dict(checkpoint.load() or {})
    finished: list[Floats] = list(saved.get("finished", ()))
    samplers: dict[str, Sampler] = {}

    def start(role: str, model: Model) -> None:
        problem = Problem(model, observed.careers, observed.wages, bool(given), threads, width)
        samplers[role] = Sampler(problem, schedule, seed, classes)
        if keys := [key for key in saved if key.startswith(f"{role}:")]:
            samplers[role].restore({key.partition(":")[2]: saved.pop(key) for key in keys})

    def state() -> Mapping[str, Any]:
        arrays = {f"{r}:{k}": v for r, own in samplers.items() for k, v in own.state().items()}
        return {"finished": np.array(finished), **arrays}

    def after_round() -> None:
        sweeps = samplers["running"].sweeps
        step = "burn-in, sweep" if sweeps < schedule.burn_in else "sampling, sweep"
        which = f"model {len(finished) + 1} of {len(models)}, " * (len(models) > 1)
        job.progress.show(which + step, sweeps, schedule.burn_in + schedule.draws)
        checkpoint.offer(state)

    if finished:
        start("best", models[_lowest(finished)])
    for model in models[len(finished) :]:
        start("running", model)
        samplers["running"].run(threads, after_round)
        finished.append(_assess(Posterior(samplers["running"])))
        if _lowest(finished) == len(finished) - 1:
            samplers["best"] = samplers["running"]
        del samplers["running"]
    return Posterior(samplers["best"]), _compare(job, models, finished)


def _assess(posterior: Posterior) -> Floats:
    r_hat = max(summarize(trace).r_hat or 0 for trace in posterior.label_free())
    return np.append([posterior.trace("log_likelihood").mean(), r_hat], posterior.waic_terms()[0])


def _lowest(finished: Sequence[Floats]) -> int:
    return int(np.argmin([own[_TERMS:].sum() for own in finished]))


def _compare(job: Job, models: Sequence[Model], finished: Sequence[Floats]) -> Sql:
    best, rows, unsure = _lowest(finished), [], []
    for i, (model, own) in enumerate(zip(models, finished, strict=True)):
        gaps = (own - finished[best])[_TERMS:]
        error = None if i == best else float(np.sqrt(len(gaps) * gaps.var()))
        numbers = float(own[_TERMS:].sum()), float(gaps.sum()), error, *own[:_TERMS].tolist()
        rows.append((*model.shape, *numbers, i == best))
        if own[_R_HAT] > MAX_R_HAT and i != best:
            unsure.append(str(model.shape))
    if unsure:
        job.warn(
            "With these numbers of types, classes and match types the chains did not agree, so "
            f"their rank by WAIC is in doubt: {listing(unsure, 5)}. Raise burn_in and draws."
        )
    return WAIC.of_rows(rows)
