"""The part of `ams` between cleaned records and the posterior: reduce, start, sample."""

from dataclasses import dataclass, replace

import numpy as np

from ...errors import TwowayError, listing
from ...jobs.checkpoint import Checkpoint
from ...jobs.job import Job
from ...panel.controls import dense_columns
from ...panel.network import Sample, choose_set, narrow
from ...panel.panel import Counts, Panel
from ...panel.specification import specify
from ...sql import Sql, following, identifier
from ...udfs.ams.careers import Careers, follow
from ...udfs.ams.memory import Size, peak_bytes
from ...udfs.ams.parameters import Model
from ...udfs.ams.problem import Problem
from ...udfs.ams.record import Schedule
from ...udfs.ams.sampler import Sampler
from ...udfs.ams.wages import Wages, fit_akm, standardize
from ..classes.assignment import Classes

MAX_TERMS = 200
# Chains times types times classes times match types times destinations.
MAX_CHANCES = 5_000_000


@dataclass(frozen=True)
class Observed:
    """`terms` names the controls, the redundant ones too. The table `workers` numbers those."""

    careers: Careers
    wages: Wages
    terms: list[str]
    workers: Sql


def choose_rows(job: Job, panel: Panel, sample: str) -> Sample:
    chosen = narrow(job, choose_set(job, panel, sample))
    what = "every row of the sample, which the sampler of ams needs,"
    return replace(chosen, records=job.copy_records(chosen.records, what))


def check_model(model: Model, schedule: Schedule, counts: Counts) -> None:
    limits = (
        ("types", model.types, counts.workers, "workers"),
        ("classes", model.classes, counts.firms, "firms"),
    )
    for option, asked, most, members in limits:
        if asked > most:
            raise TwowayError(
                f"{option} is {asked}, but the sample has only {most:,} {members}. Ask for fewer."
            )
    chances = schedule.chains * model.types * model.states * (model.classes + 1)
    if chances > MAX_CHANCES:
        raise TwowayError(
            f"These types, classes, match_types and chains make {chances:,} destination "
            f"probabilities, and the limit is {MAX_CHANCES:,}. Ask for fewer of any of them."
        )


def fetch_observed(
    job: Job,
    sample: Sample,
    model: Model,
    schedule: Schedule,
) -> Observed:
    gateway, counts = job.gateway, sample.counts
    workers = gateway.table("ams/sample.workers", sample)
    matches = counts.workers - counts.movers + len(sample.units.firm)
    job.progress.show("following the careers")
    spec = specify(job, sample)
    places = list(range(len(spec.terms)))
    count = sum(spec.width(i) - (not spec.terms[i].number) for i in places)
    _make_room(job, Size(*counts[:3], matches, count), model, schedule)
    terms = [label for place in places for label in spec.labels(job, place)]

    numbers = list(map(identifier, dict.fromkeys(t.number for t in spec.terms if t.number)))
    columns = following([*spec.levels(), *numbers])
    rows = gateway.arrays(
        "ams/sample.rows", sample, workers=workers, columns=columns, joins=spec.joins()
    )
    careers = follow(rows["worker_number"], rows["firm_number"], rows["period_number"])
    values = np.column_stack([*dense_columns(job, sample, spec, rows), rows["outcome"]])
    job.progress.show("fitting the effects of akm")
    akm = fit_akm(careers, values, job.threads)
    sample.require_variance(float(akm.net.var()))
    if redundant := [t for t, b in zip(terms, akm.coefficients, strict=True) if np.isnan(b)]:
        job.warn(
            "Dropped as redundant (collinear with the worker and firm effects and the earlier "
            f"terms): {listing(redundant, 10)}."
        )
    return Observed(careers, standardize(careers, values, akm), terms, workers)


def run_chains(
    job: Job,
    sample: Sample,
    observed: Observed,
    model: Model,
    schedule: Schedule,
    seed: int,
    given: Classes | None,
) -> Sampler:
    threads, classes, data = job.threads, None, [sample.records]
    if given:
        classes = given.number[np.argsort(observed.careers.firm_number)]
        data.append(given.load(job))
    width = max(threads.count // schedule.chains, 1)
    problem = Problem(model, observed.careers, observed.wages, given is not None, threads, width)
    sampler, checkpoint = Sampler(problem, schedule, seed, classes), Checkpoint(job, *data)
    if saved := checkpoint.load():
        sampler.restore(saved)

    def after_round() -> None:
        step = "burn-in, sweep" if sampler.sweeps < schedule.burn_in else "sampling, sweep"
        job.progress.show(step, sampler.sweeps, schedule.burn_in + schedule.draws)
        checkpoint.offer(sampler.state)

    sampler.run(threads, after_round)
    return sampler


def _make_room(job: Job, size: Size, model: Model, schedule: Schedule) -> None:
    if size.terms > MAX_TERMS:
        raise TwowayError(
            f"controls and fixed_effects make more than {MAX_TERMS} terms, the limit of ams. "
            "Group the levels, or move a numeric column to controls."
        )
    job.resources.hold(
        peak_bytes(size, model, schedule, job.resources.threads),
        f"to hold {size.rows:,} rows with {size.terms} terms of controls, and "
        f"chains={schedule.chains} with draws={schedule.draws:,}",
    )
