"""The part of `ams` between cleaned records and the sampler: reduce, and start."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...errors import TwowayError
from ...jobs.job import Job
from ...panel.collinearity import warn_of_redundant
from ...panel.controls import dense_columns
from ...panel.network import Sample, choose_set, narrow
from ...panel.panel import Counts, Panel
from ...panel.specification import specify
from ...sql import Sql, aliased, following, identifier, render
from ...udfs.ams.careers import FIRM, Careers, follow
from ...udfs.ams.firms import TERMS
from ...udfs.ams.memory import Size, peak_bytes
from ...udfs.ams.parameters import Model
from ...udfs.ams.record import Schedule
from ...udfs.ams.wages import Wages, fit_akm, standardize
from ...udfs.jit import Floats, sums_by

MAX_TERMS = 200
# Chains times types times classes times match types times destinations.
MAX_CHANCES = 5_000_000


@dataclass(frozen=True)
class Observed:
    """`terms` names the controls, the redundant ones too. The table `workers` numbers those.

    to_terms: takes the sampler's coefficients to those of `terms`; a redundant one's row is 0.
    traits: by name, each firm's mean, or NaN.
    """

    careers: Careers
    wages: Wages
    terms: list[str]
    to_terms: Floats
    workers: Sql
    traits: dict[str, Floats]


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
    models: Sequence[Model],
    schedule: Schedule,
    firm_traits: Sequence[str],
) -> Observed:
    gateway, counts = job.gateway, sample.counts
    workers = gateway.table("ams/sample.workers", sample)
    matches = counts.workers - counts.movers + len(sample.units.firm)
    job.progress.show("following the careers")
    spec = specify(job, sample)
    places = list(range(len(spec.terms)))
    count = sum(spec.width(i) - (not spec.terms[i].number) for i in places)
    _make_room(job, Size(*counts[:3], matches, count, len(firm_traits)), models, schedule)
    terms = [label for place in places for label in spec.labels(job, place)]

    numbers = list(map(identifier, dict.fromkeys(t.number for t in spec.terms if t.number)))
    traits = [f"firm_traits_{i}" for i in range(len(firm_traits))]
    known = [aliased(render("ams/sample.trait", column=identifier(t)), t) for t in traits]
    columns = following([*spec.levels(), *numbers, *known])
    rows = gateway.arrays(
        "ams/sample.rows", sample, workers=workers, columns=columns, joins=spec.joins()
    )
    careers = follow(rows["worker_number"], rows["firm_number"], rows["period_number"])
    by_firm = {
        text: _firm_means(careers, rows[name], text)
        for text, name in zip(firm_traits, traits, strict=True)
    }
    controls, to_terms = dense_columns(job, sample, spec, rows)
    values = np.column_stack([*controls, rows["outcome"]])
    del controls
    job.progress.show("fitting the effects of akm")
    akm = fit_akm(careers, values, job.threads)
    sample.require_variance(float(akm.net.var()))
    to_terms = to_terms[:, ~np.isnan(akm.coefficients)]
    warn_of_redundant(job, [t for t, row in zip(terms, to_terms, strict=True) if not row.any()])
    return Observed(careers, standardize(careers, values, akm), terms, to_terms, workers, by_firm)


def _firm_means(careers: Careers, values: Floats, trait: str) -> Floats:
    known, firms = np.isfinite(values), careers.sizes[1]
    firm = careers.records[careers.match[known], FIRM]
    rows = np.bincount(firm, minlength=firms)
    if (count := np.count_nonzero(rows)) <= len(TERMS):
        raise TwowayError(
            f"firm_traits {trait!r} is known for {count} firms of the sample, and its regression "
            f"needs more than {len(TERMS)}. Check that column, or leave it out."
        )
    return sums_by(firm, values[known], firms) / np.where(rows, rows, np.nan)


def _make_room(job: Job, size: Size, models: Sequence[Model], schedule: Schedule) -> None:
    if size.terms > MAX_TERMS:
        raise TwowayError(
            f"controls and fixed_effects make more than {MAX_TERMS} terms, the limit of ams. "
            "Group the levels, or move a numeric column to controls."
        )
    job.resources.hold(
        peak_bytes(size, models[-1], schedule, job.resources.threads, len(models)),
        f"to hold {size.rows:,} rows with {size.terms} terms of controls, and "
        f"chains={schedule.chains} with draws={schedule.draws:,}",
    )
