"""The part of `akm` that regresses firm effects or worker effects on covariates."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ...errors import TwowayError, listing
from ...jobs.job import Job
from ...panel.network import Sample
from ...sql import Sql, aliased, following, identifier, joined, literal, render
from ...udfs.akm.model import Model
from ...udfs.akm.projections import Covariates, project
from ...udfs.akm.variances import Variances
from .tables import PROJECTIONS, TESTS

CONSTANT = "constant"
# Squares of values beyond these, summed over many rows, would overflow or vanish.
_LARGEST, _SMALLEST = 1e50, 1e-50


def project_effects(
    job: Job,
    sample: Sample,
    model: Model,
    variances: Variances,
    covariates: Mapping[str, Sequence[str]],
) -> dict[str, Sql]:
    """The queries of `projections` and `tests`, given the covariates of `firm` and of `worker`."""
    terms, tests = [], []
    for kind, texts in covariates.items():
        if texts:
            job.progress.show(f"regressing the {kind} effects")
            with job.gateway.scope():
                found, test = _regress(job, sample, model, variances, kind, texts)
            terms += found
            tests.append(test)
    return {"projections": PROJECTIONS.of_rows(terms), "tests": TESTS.of_rows(tests)}


def _regress(
    job: Job, sample: Sample, model: Model, variances: Variances, kind: str, texts: Sequence[str]
) -> tuple[list[tuple[Any, ...]], tuple[Any, ...]]:
    from scipy.special import chdtrc

    gateway, option = job.gateway, f"{kind}_covariates"
    values = [identifier(f"{option}_{i}") for i in range(len(texts))]
    workers = gateway.table("akm/inference.sample_workers", sample) if kind == "worker" else None
    centres = _usable(job, sample, option, texts, values)
    complete = _complete([values[i] for i in centres])
    columns = following(
        aliased(Sql(f"{values[i]} - {literal(centre)}"), f"term_{i}")
        for i, centre in centres.items()
    )

    def batches() -> Iterator[Covariates]:
        step = f"akm/inference.{kind}_rows"
        for batch in gateway.batches(
            step, sample, sample_workers=workers, columns=columns, complete=complete
        ):
            matrix = [np.ones(len(batch["owner"])), *(batch[f"term_{i}"] for i in centres)]
            yield Covariates(batch["owner"], batch["weight"], np.array(matrix))

    found = project(model, variances, batches, np.array(list(centres.values())), kind == "worker")
    # The quotes keep a column of that name apart from the regression's own constant.
    names = [CONSTANT, *(f'"{text}"' if text == CONSTANT else text for text in texts)]
    table: list[tuple[Any, ...]] = [(name, None, None, None, kind) for name in names]
    if found is None:
        job.warn(f"No row has all of {option}, so they have no estimates. Leave some of them out.")
        return table, (option, None, 0, None)

    places = [0, *(i + 1 for i in centres)]
    for k, term in enumerate(found.kept):
        estimate = found.estimate[k]
        if kind == "worker" and term == 0:
            estimate += sample.centre
        naive = None if found.naive_std_error is None else found.naive_std_error[k]
        table[places[term]] = (names[places[term]], estimate, found.std_error[k], naive, kind)
    if redundant := [texts[i] for term, i in enumerate(centres, 1) if term not in found.kept]:
        job.warn(
            f"Dropped from {option} as collinear with the constant and the earlier covariates: "
            f"{listing(redundant, 10)}."
        )
    slopes = len(found.kept) - 1
    chance = None if found.statistic is None else float(chdtrc(slopes, found.statistic))
    return table, (option, found.statistic, slopes, chance)


def _usable(
    job: Job, sample: Sample, option: str, texts: Sequence[str], values: Sequence[Sql]
) -> dict[int, float]:
    """The mean of each covariate that varies in the sample, by its place in the option."""
    gateway, rows = job.gateway, sample.counts.rows
    summaries = following(
        render("akm/inference.covariate_summary", value=value, known=_complete([value]))
        for value in values
    )
    step = "akm/inference.covariate_census"
    complete, *census = gateway.row(step, sample, complete=_complete(values), summaries=summaries)
    centres, gaps = {}, []
    for i, text in enumerate(texts):
        known, low, high, mean = census[4 * i : 4 * i + 4]
        if not known or low == high:
            reason = "constant" if known else "missing"
            job.warn(f"Dropped from {option} as {reason} throughout the sample: {text}.")
            continue
        if max(-low, high) > _LARGEST or high - low < _SMALLEST:
            raise TwowayError(
                f"{option} {text!r} runs from {low:g} to {high:g}, and squares of such numbers "
                "cannot be computed. Rescale it, or make codes for missing values NULL."
            )
        centres[i] = mean
        if known < rows:
            gaps.append(f"{text} in {rows - known:,}")
    if gaps:
        if len(centres) < len(texts):
            condition = _complete([values[i] for i in centres])
            (complete,) = gateway.row(step, sample, complete=condition, summaries=Sql(""))
        job.warn(
            f"The regression on {option} leaves out {rows - complete:,} of the {rows:,} rows for "
            f"missing values ({listing(gaps, 10)}). The effects are estimated on all rows."
        )
    return centres


def _complete(values: Sequence[Sql]) -> Sql:
    tests = [render("panel/rules.finite", value=value) for value in values]
    return joined(tests or [True], " AND ")
