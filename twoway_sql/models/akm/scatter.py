"""Each covariate of the firm effects on its own: their means in its bins, and what it explains."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ...engines.gateway import Arrays
from ...jobs.job import Job
from ...panel.network import Sample
from ...sql import Sql, identifier
from ...udfs.akm.covariances import (
    Design,
    Errors,
    Form,
    Precision,
    Series,
    matrix,
    plug_in,
    unit_variances,
)
from ...udfs.akm.model import Model
from ...udfs.jit import Floats, Integers, sums_by
from .covariates import Covariate
from .tables import BINNED_EFFECTS, COVARIATE_SHARES

BINS = 20


def describe_covariates(
    job: Job,
    sample: Sample,
    model: Model,
    covariates: Sequence[Covariate],
    levels: Mapping[str, tuple[Sql, list[str]]],
) -> dict[str, Sql]:
    """The queries of `binned_effects` and `covariate_shares`. `levels` has the categories'."""
    firms, effects = len(model.firm_size), model.fit.effects.firm
    bins: list[tuple[Any, ...]] = []
    forms, counts = [], []
    for covariate in covariates:
        value = identifier(covariate.column)
        if covariate.is_category:
            table, names = levels[covariate.column]
            cells = job.gateway.arrays("akm/covariates.by_level", sample, value=value, levels=table)
        else:
            cells = job.gateway.arrays("akm/covariates.by_bin", sample, value=value, bins=BINS)
        firm, weight, place = (
            cells["firm"],
            cells["weight"],
            np.unique(cells["bin"], return_inverse=True)[1],
        )
        size, members = sums_by(place, weight), np.bincount(place)
        means = sums_by(place, weight * effects[firm]) / size
        for k, (mean, count) in enumerate(zip(means.tolist(), members.tolist(), strict=True)):
            if covariate.is_category:
                bins.append((covariate.text, k + 1, names[k], None, mean, count))
            else:
                middle = cells["centre"][0] + cells["total"][place == k].sum() / size[k]
                bins.append((covariate.text, k + 1, None, middle, mean, count))
        known = sums_by(firm, weight, firms)
        explained = (
            _between(place, firm, weight, firms) if covariate.is_category else _along(cells, firms)
        )
        forms += [explained, Form.of_firms(known, firms, np.arange(firms))]
        counts.append((int(members.min()), bool(np.allclose(known, model.firm_size))))

    design = Design(model.movers, firms, model.solver, job.threads)
    errors = Errors.independent(model.movers, *unit_variances(model.movers, model.fit, "leave_out"))
    var_firm = float(model.fit.methods["leave_out"].estimate[0])
    report = partial(job.progress.show, "the covariates' shares")
    noise = design.biases(forms, errors, Precision.of(design, model.accuracy, var_firm), report)
    raw = np.array([plug_in(form, effects).item() for form in forms]).reshape(-1, 2)
    corrected = raw - np.array([bias.mean.item() for bias in noise]).reshape(-1, 2)
    shares = []
    for i, (covariate, (fewest, is_complete)) in enumerate(zip(covariates, counts, strict=True)):
        corrected[i, 1] = var_firm if is_complete else corrected[i, 1]
        for method, (part, whole) in (("plug_in", raw[i]), ("leave_out", corrected[i])):
            shares.append(
                (covariate.text, method, part, part / whole if whole > 0 else None, fewest)
            )
    return {
        "binned_effects": BINNED_EFFECTS.of_rows(bins),
        "covariate_shares": COVARIATE_SHARES.of_rows(shares),
    }


def _between(level: Integers, firm: Integers, weight: Floats, firms: int) -> Form:
    """The variance of the levels' mean effects."""
    size = sums_by(level, weight)
    return Form(size, [Series(matrix(level, firm, weight / size[level], len(size), firms))])


def _along(cells: Arrays, firms: int) -> Form:
    """A fitted line has the variance s² for one sum s, which is the variance of s and -s."""
    size = cells["weight"].sum()
    mean = cells["total"].sum() / size
    spread = np.sqrt(cells["squares"].sum() / size - mean**2)
    loading = sums_by(cells["firm"], cells["total"] - mean * cells["weight"], firms) / (
        size * spread
    )
    side, firm = np.divmod(np.arange(2 * firms), firms)
    return Form(np.ones(2), [Series(matrix(side, firm, np.append(loading, -loading), 2, firms))])
