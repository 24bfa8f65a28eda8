"""The part of `akm` that gives standard errors to the components and to the firm effects."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from ...errors import listing
from ...jobs.job import Job
from ...panel.network import Sample, unit_key
from ...sql import Sql, render
from ...udfs.akm.bottlenecks import LEADING, WEAK_SHARE
from ...udfs.akm.effects import firm_sizes
from ...udfs.akm.estimator import AkmFit
from ...udfs.akm.intervals import Interval, component_intervals
from ...udfs.akm.model import Model, StayerUnits
from ...udfs.akm.network import movers_by_firm
from ...udfs.akm.ranking import firm_variances
from ...udfs.akm.variances import Variances
from ...udfs.akm.weak_links import WeakLink, weakest_link
from ...udfs.decomposition import Row
from ...udfs.jit import Integers
from ...udfs.linalg.laplacian import LaplacianSolver
from ...udfs.panel.design import Movers, Stayers
from .tables import INTERVALS

# From here on, the weakest contrast rests on a handful of units, and need not be normal.
_LINDEBERG = 0.1


def describe_bottleneck(link: WeakLink) -> str:
    count = round(link.movers)
    return (
        f"The network has a bottleneck: the gap in pay between firms with {link.side:.1%} of the "
        f"sample and the rest rests on about {count:,} mover{'s' * (count != 1)}."
    )


def check_bottleneck(
    job: Job, movers: Movers, stayers: Stayers, solver: LaplacianSolver, fit: AkmFit
) -> float | None:
    """Warn of a bottleneck, and return the standard error that it gives var_firm."""
    link = weakest_link(movers, firm_sizes(movers, stayers), solver, fit)
    if link is None:
        return None
    remedy = "Use the weak intervals of akm with std_errors"
    if job.options.get("std_errors"):
        remedy = "Use weak_lower and weak_upper in the table intervals"
    job.warn(
        f"{describe_bottleneck(link)} That alone gives var_firm a standard error of "
        f"{link.error:.2g}, which no correction removes. {remedy}, or fit the parts apart with "
        "group_by."
    )
    return link.error


def fetch_all_units(
    job: Job, sample: Sample, stayers: Stayers, unit: str
) -> tuple[Integers, StayerUnits]:
    """The rows in each of the movers' units, and the stayers, of a narrowed sample."""
    gateway = job.gateway
    job.progress.show("collecting the stayers")
    rows = np.ones(len(sample.units.firm), np.int32)
    if unit != "observation":
        rows = gateway.arrays("akm/inference.unit_rows", sample, unit_key=unit_key(unit))["rows"]
    if not stayers.weight.any():
        return rows, StayerUnits(rows[:0], np.empty(0), np.empty(0), np.empty(0), rows[:0])
    return rows, StayerUnits(**gateway.arrays("akm/inference.stayer_units", sample))


def add_intervals(
    job: Job, model: Model, variances: Variances, rows: Sequence[Row]
) -> tuple[list[Row], Sql]:
    """The rows of `decomposition` with their standard errors, and the query of `intervals`."""
    found = component_intervals(model, variances, partial(job.progress.show, "standard errors"))
    _warn(job, found)
    filled, intervals = [], []
    for row in rows:
        if row.method == "leave_out" and (interval := found.get(row.component)):
            row = row._replace(std_error=interval.std_error)
            *ends, shares, lindeberg, stayer_bias = interval
            padded = [*shares, *[None] * (LEADING - len(shares))]
            intervals.append((row.method, row.component, *ends, *padded, lindeberg, stayer_bias))
        filled.append(row)
    return filled, INTERVALS.of_rows(intervals)


def rank_firms(job: Job, sample: Sample, effects: Sql, model: Model, variances: Variances) -> Sql:
    """The query of `firm_effects` with its further columns."""
    firms, report = len(model.firm_size), partial(job.progress.show, "errors of firm effects")
    errors = job.gateway.load(
        firm_number=np.arange(firms, dtype=np.int32),
        movers=movers_by_firm(model.movers, firms).astype(np.int64),
        variance=firm_variances(model, variances.pooled, report),
    )
    prior = float(model.fit.methods["leave_out"].estimate[0])
    if prior <= 0:
        job.warn(
            "shrunk_effect is NULL: the leave_out var_firm is not above zero, so the data show no "
            "differences between firms to rank."
        )
    return render(
        "akm/inference.ranked_firm_effects",
        sample,
        firm_effects=effects,
        firm_errors=errors,
        prior=prior if prior > 0 else None,
    )


def _warn(job: Job, found: Mapping[str, Interval]) -> None:
    weak = {name: item for name, item in found.items() if item.shares[0] >= WEAK_SHARE}
    if not weak:
        return
    message = (
        f"The normal interval can fail for {listing(list(weak), 3)}: one contrast between firms "
        f"has up to {max(item.shares[0] for item in weak.values()):.0%} of the squared "
        "eigenvalues, as happens with a bottleneck or with few firms. Use weak_lower and "
        "weak_upper in the table intervals."
    )
    if (lindeberg := max(item.lindeberg for item in weak.values())) >= _LINDEBERG:
        message += (
            f" One unit carries {lindeberg:.0%} of that contrast, so they too are approximate."
        )
    job.warn(message)
