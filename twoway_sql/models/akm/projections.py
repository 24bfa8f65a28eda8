"""The part of `akm` that regresses firm effects or worker effects on covariates."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...errors import TwowayError, listing
from ...jobs.job import Job
from ...panel.network import Sample
from ...sql import Sql, aliased, following, identifier, joined, render
from ...udfs.akm.model import Model
from ...udfs.akm.projections import Covariates, project
from ...udfs.akm.variances import Variances
from ...udfs.panel.memory import projection_bytes
from .covariates import Covariate
from .scatter import describe_covariates
from .tables import PROJECTIONS, TESTS

CONSTANT = "constant"
MAX_TERMS = 500
_NUMBERS_A_BATCH = 2**21
# Squares of values beyond these, summed over many rows, would overflow or vanish.
_LARGEST, _SMALLEST = 1e50, 1e-50


class _Term(NamedTuple):
    """A column of the regression: a covariate less its centre, or the indicator of a level."""

    name: str
    covariate: int
    centre: float = 0.0
    level: int | None = None


def project_effects(
    job: Job,
    sample: Sample,
    model: Model,
    variances: Variances,
    covariates: Mapping[str, Sequence[Covariate]],
) -> dict[str, Sql]:
    """The queries of the regressions' tables, given the covariates of `firm` and of `worker`."""
    terms, tests, tables = [], [], {}
    for kind, own in covariates.items():
        if own:
            job.progress.show(f"regressing the {kind} effects")
            with job.gateway.scope():
                regression = _Regression(job, sample, kind, own)
                found, test = regression.fit(model, variances)
                if kind == "firm" and (usable := [own[i] for i in regression.centres]):
                    tables = describe_covariates(job, sample, model, usable, regression.levels)
            terms += found
            tests.append(test)
    return {"projections": PROJECTIONS.of_rows(terms), "tests": TESTS.of_rows(tests), **tables}


class _Regression:
    """levels: by column, a category's table of levels and their names."""

    def __init__(
        self, job: Job, sample: Sample, kind: str, covariates: Sequence[Covariate]
    ) -> None:
        self._job, self._sample, self._kind, self._covariates = job, sample, kind, covariates
        self._option = option = f"{kind}_covariates"
        self.levels = {c.column: self._number(c) for c in covariates if c.is_category}
        self._values = [
            render(
                "akm/covariates.level_number",
                levels=self.levels[c.column][0],
                value=identifier(c.column),
            )
            if c.is_category
            else identifier(c.column)
            for c in covariates
        ]
        self.centres = _usable(job, sample, option, [c.text for c in covariates], self._values)
        self._terms = [term for i in range(len(covariates)) for term in self._terms_of(i)]
        if len(self._terms) > MAX_TERMS:
            raise TwowayError(
                f"{option} makes more than {MAX_TERMS} terms, which is the limit. Group the "
                "levels. For the variance between any number of groups, use tw.between."
            )

    def _number(self, covariate: Covariate) -> tuple[Sql, list[str]]:
        gateway, value = self._job.gateway, identifier(covariate.column)
        levels = gateway.table("akm/covariates.levels", self._sample, value=value)
        names = gateway.run("akm/covariates.level_names", levels=levels, most=MAX_TERMS + 1)
        return levels, [name for (name,) in names]

    def _terms_of(self, i: int) -> list[_Term]:
        text, name, column, is_category = self._covariates[i]
        if is_category and i in self.centres:
            return [
                _Term(f"{name}={level}", i, level=k)
                for k, level in enumerate(self.levels[column][1])
            ]
        # The quotes keep a column of that name apart from the regression's own constant.
        return [_Term(f'"{text}"' if text == CONSTANT else text, i, self.centres.get(i, 0))]

    def _batches(self, terms: Sequence[_Term], workers: Sql | None) -> Iterator[Covariates]:
        gateway, values, used = self._job.gateway, self._values, list(self.centres)
        slots = {
            "sample_workers": workers,
            "columns": following(aliased(values[i], f"value_{i}") for i in used),
            "complete": _complete([values[i] for i in used]),
        }
        step, length = f"akm/inference.{self._kind}_rows", _NUMBERS_A_BATCH // (len(terms) + 1)
        if self.levels:
            step, slots = "akm/covariates.collapsed", {"query": render(step, self._sample, **slots)}
        for whole in gateway.batches(step, self._sample, **slots):
            for first in range(0, len(whole["owner"]), length):
                batch = {name: column[first : first + length] for name, column in whole.items()}
                weight, matrix = batch["weight"], np.ones((len(terms) + 1, len(batch["owner"])))
                for row, term in zip(matrix[1:], terms, strict=True):
                    value = batch[f"value_{term.covariate}"]
                    row[:] = value - term.centre if term.level is None else value == term.level
                rows = int(batch["rows"].sum()) if self.levels else len(weight)
                yield Covariates(
                    batch["owner"], weight, matrix, batch.get("squared_weights", weight**2), rows
                )

    def fit(
        self, model: Model, variances: Variances
    ) -> tuple[list[tuple[Any, ...]], tuple[Any, ...]]:
        """The rows of `projections`, and the row of `tests`."""
        from scipy.special import chdtrc

        job, sample, kind, option = self._job, self._sample, self._kind, self._option
        places = [
            i for i, t in enumerate(self._terms, 1) if t.covariate in self.centres and t.level != 0
        ]
        terms, counts = [self._terms[i - 1] for i in places], sample.counts
        effects = counts.workers if kind == "worker" else counts.firms
        # The fit has set memory aside for one term a covariate.
        more = max(len(terms) - len(self._covariates), 0)
        needed = projection_bytes(len(model.movers.firm), counts.workers, effects, more)
        job.resources.hold_more(needed, f"for the {len(terms):,} terms of {option}")
        workers = (
            job.gateway.table("akm/inference.sample_workers", sample) if kind == "worker" else None
        )
        centres = np.array([term.centre for term in terms])
        found = project(
            model, variances, partial(self._batches, terms, workers), centres, kind == "worker"
        )
        table: list[tuple[Any, ...]] = [(CONSTANT, None, None, None, kind)]
        table += [
            (t.name, 0.0 if t.level == 0 and found else None, None, None, kind) for t in self._terms
        ]
        if found is None:
            job.warn(
                f"No row has all of {option}, so they have no estimates. Leave some of them out."
            )
            return table, (option, None, 0, None)

        for k, term in enumerate(found.kept):
            place = places[term - 1] if term else 0
            estimate = found.estimate[k] + sample.centre * (kind == "worker" and term == 0)
            naive = None if found.naive_std_error is None else found.naive_std_error[k]
            table[place] = (table[place][0], estimate, found.std_error[k], naive, kind)
        if redundant := [term.name for k, term in enumerate(terms, 1) if k not in found.kept]:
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
