"""Estimates the controls on a sample, and takes them out of the outcome."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..engines.backend import BATCH_ROWS
from ..engines.gateway import Arrays
from ..errors import TwowayError
from ..jobs.job import Job
from ..results.tables import COEFFICIENTS
from ..sql import Sql, joined, subquery
from ..udfs.jit import Floats
from ..udfs.lanes import LANES
from ..udfs.linalg.laplacian import LaplacianSolver
from ..udfs.panel.clusters import Sizes, score_products, standard_errors
from ..udfs.panel.controls import Regression, regress
from ..udfs.panel.design import Movers, bridged, firm_solver
from ..udfs.panel.products import sum_products
from ..udfs.panel.rows import Blocks, Refit
from .collinearity import warn_of_redundant, warn_of_terms
from .control_moments import ControlMoments
from .control_rows import ControlRows, number_rows, stream_rows
from .net_outcome import subtracted, with_controls, with_net_sums, with_sums_in_sql
from .network import Sample, everyone, narrow
from .panel import Counts, Panel
from .specification import Specification, level_texts, specify

# Up to these many columns, and columns times firms, the algebra is dense and every coefficient
# has a standard error. The sums by firm then take 6 GB.
MAX_TERMS, MAX_FIRM_TERMS = 2_000, 500_000_000
# Beyond that, terms with more levels than this are absorbed.
_SMALL_TERM = 100
# The noise in estimated controls can matter from this many columns on, and this many for each unit.
_MANY_TERMS, _TERMS_A_UNIT = 100, 0.01
# Rows are kept between passes if that takes no more than this part of the free memory.
_SPARE = 0.3

Coefficient = tuple[str, float | None, float | None]


class Sampling(NamedTuple):
    """A dense fit of these blocks, and the middle of its sandwich."""

    spec: Specification
    blocks: Blocks
    fitted: Regression
    meat: Floats


class Controls(NamedTuple):
    """moments: by firm, the sums of `panel/controls.moments`. refit: if their noise may matter."""

    coefficients: list[Coefficient]
    moments: Arrays
    refit: Refit | None
    sampling: Sampling | None = None


class _Estimates(NamedTuple):
    """Each term's coefficients and their errors. A dense fit also has the `centre` that is left."""

    by_term: list[Floats]
    errors: list[Floats]
    refit: Refit
    sampling: Sampling | None = None
    centre: float | None = None


def take_out_controls(
    job: Job,
    sample: Sample,
    solver: LaplacianSolver,
    cluster: str = "worker",
    unit: str = "match",
    corrects_noise: bool = False,
    keeps_fields: bool = False,
    as_query: bool = False,
) -> tuple[Sample, Controls]:
    """The narrowed sample with a column `controls`, and with its tables of coefficients.

    That column takes the place of the terms' fields, unless they are kept for another fit.
    `as_query` spares the copy of the records, for a caller who only reads them once.
    """
    job.progress.show("estimating the controls")
    sample = sample if sample.is_narrow else narrow(job, sample)
    spec, counts, raw = specify(job, sample), sample.counts, sample.centre
    job.gateway.drop(sample.careers)
    small = _small_terms(job, spec, counts)
    in_sql = job.gateway.backend.withholds(sample.records)
    refits = _refits(job, spec.blocks.columns, sample.units, corrects_noise and not in_sql)
    blocks = spec.in_blocks(small)[0]
    needs_rows = refits or len(small) < len(spec.terms)
    keeps = _hold(job, sample, spec, blocks.columns, cluster == "firm", needs_rows)
    rows: ControlRows[Sample] | ControlMoments
    if in_sql:
        sample = number_rows(job, sample, spec, ordered=False)
        rows = ControlMoments(job, sample, spec, blocks)
    else:
        rows = ControlRows(job, sample, spec, unit, keeps, draws=refits)
        sample = rows.panel
    found = _estimate(job, sample, spec, small, rows, solver, cluster)
    by_term, refit, centre = found.by_term, found.refit, found.centre
    sampling = found.sampling if keeps_fields else None
    coefficients, tables = _tables(job, spec, small, by_term, found.errors)
    warn_of_redundant(job, [term for term, estimate, _ in coefficients if estimate is None])
    # A dense fit holds the firm effects of every column.
    net, refitting = refit[:3], refit if refits else None
    del found, refit

    used = set() if keeps_fields else {n for t in spec.terms for n in (*t.factors, t.number)}
    sample = replace(sample, columns=tuple(n for n in sample.columns if n not in used), terms=())
    sample = replace(sample, tables={**sample.tables, **tables})
    joins = [spec.joins()] if isinstance(rows, ControlRows) and not rows.have_levels else []
    if isinstance(rows, ControlRows) and keeps and unit != "observation":
        sample, by_firm = with_net_sums(job, sample, net, rows, unit, refits)
        sample = with_controls(job, sample, spec, by_term, joins, as_query, centre)
    else:
        sample = with_controls(job, sample, spec, by_term, joins, centre=centre)
        sample, by_firm = with_sums_in_sql(job, sample, raw, unit)
    return sample, Controls(coefficients, by_firm, refitting, sampling)


def _refits(job: Job, columns: int, units: Movers, can: bool) -> bool:
    """Whether the noise in the estimates is simulated. It warns if it should be, and is not."""
    noisy = columns > max(_MANY_TERMS, _TERMS_A_UNIT * len(units.firm))
    if noisy and not can:
        job.warn(
            f"The controls have {columns:,} levels and slopes, beside {len(units.firm):,} "
            "matches of movers. The noise in their estimates is not corrected here, and can raise "
            "the variances. akm corrects it, on records in DuckDB."
        )
    return noisy and can


def _estimate(
    job: Job,
    sample: Sample,
    spec: Specification,
    small: list[int],
    rows: ControlRows[Sample] | ControlMoments,
    solver: LaplacianSolver,
    cluster: str,
) -> _Estimates:
    counts, threads, (blocks, terms) = sample.counts, job.threads, spec.in_blocks(small)
    sizes = Sizes(*counts[:3], counts.workers - counts.movers + _matches(sample.units))
    if small:
        if isinstance(rows, ControlMoments):
            products = rows.products()
        else:
            products = sum_products(rows, blocks, counts.firms, threads)
        fitted = regress(products, terms, solver, threads)
        warn_of_terms(job, spec, small, fitted)
    if isinstance(rows, ControlRows) and len(small) < len(spec.terms):
        from .absorbing import absorb

        dropped = np.isnan(fitted.coefficients) if small else np.zeros(0, np.bool_)
        return _Estimates(*absorb(job, spec, small, dropped, list(rows), solver, sizes, cluster))

    job.progress.show("clustering the errors of the controls")
    if isinstance(rows, ControlMoments):
        meat, pieces = rows.score_products(fitted, cluster), []
    else:
        meat, pieces = score_products(rows, blocks, fitted, cluster, threads), rows.pieces
    edges = np.cumsum([term.whole.shape[1] for term in terms])[:-1]
    factor = sizes.factor(cluster, fitted.basis.shape[1])
    means = products.sums[:-1] / products.sums[-1]
    of_terms = np.concatenate([means[:-1] @ term.whole for term in terms])
    return _Estimates(
        np.split(fitted.coefficients, edges),
        np.split(standard_errors(fitted, meat, factor), edges),
        Refit(pieces, blocks, fitted.residual, partial(_refit, fitted)),
        Sampling(spec, blocks, fitted, meat * factor),
        sample.centre + means[-1] - of_terms @ np.nan_to_num(fitted.coefficients),
    )


def net_sample(job: Job, sample: Sample, corrects_noise: bool = False) -> tuple[Panel, Controls]:
    """The sample's rows with their outcome net of controls, for steps that know of none."""
    solver = firm_solver(bridged(sample.units, sample.counts.firms), sample.counts.firms)
    sample, controls = take_out_controls(job, sample, solver, corrects_noise=corrects_noise)
    return subtracted(job, sample), controls


def net_panel(job: Job, panel: Panel) -> Panel:
    """The same for all rows, however their firms are connected."""
    return net_sample(job, everyone(job, panel))[0] if panel.terms else panel


def _matches(units: Movers) -> int:
    opens = np.append(True, units.firm[1:] != units.firm[:-1])
    opens[units.start[:-1]] = True
    return int(opens.sum()) if len(units.firm) else 0


def _small_terms(job: Job, spec: Specification, counts: Counts) -> list[int]:
    """The terms to fit by dense algebra. The widest are left out until the rest are few enough."""
    rows, workers, firms, _ = counts
    most, small = min(MAX_TERMS, MAX_FIRM_TERMS // firms), list(range(len(spec.terms)))
    if sum(spec.width(i) - (not spec.terms[i].number) for i in small) <= most:
        return small
    widest = spec.terms[max(small, key=spec.width)]
    if (levels := spec.width(widest.place)) > max(rows - workers, workers):
        raise TwowayError(
            f"{widest.text!r} has {levels:,} levels in {rows:,} rows of {workers:,} workers, so "
            "nothing is left to estimate from. Group the levels, or put a number in controls."
        )
    job.need_records({f"{widest.text!r}, with which there are over {most:,} terms,": True})
    small = [i for i in small if spec.width(i) <= _SMALL_TERM]
    if sum(map(spec.width, small)) > most:
        raise TwowayError(
            f"controls and fixed_effects make more than {most:,} terms, the limit for {firms:,} "
            f"firms, without counting those that have over {_SMALL_TERM} levels. Leave some out."
        )
    return small


def _hold(
    job: Job, sample: Sample, spec: Specification, dense: int, by_firm: bool, needs_rows: bool
) -> bool:
    """Sums by firm and column, each thread's solver, cross-products, and copies of a batch.

    Returns whether the rows are kept too, as they also are if there is room to spare.
    """
    rows, workers, firms, _ = sample.counts
    width, threads = len(spec.groupings) + len(spec.values), job.resources.threads
    solving = min(dense + 1, 4 * LANES * threads) * 2.5 + 6 * LANES * threads
    needed = 8 * (firms * ((dense + 1) * (1.5 + by_firm) + solving) + 14 * dense**2)
    needed += 8 * (width + 3) * min(2 * rows, (3 + threads) * BATCH_ROWS) + threads * 2**22
    kept = rows * (14 + 4 * len(spec.groupings) + 8 * len(spec.values)) + 100 * workers
    if needs_rows:
        blocks = len(spec.blocks.number)
        needed += rows * 10 * blocks
        needed += threads * min(rows, BATCH_ROWS) * (500 + 60 * blocks) + 700 * spec.blocks.columns
    is_local = not job.gateway.backend.withholds(sample.records)
    keeps = needs_rows or (is_local and needed + kept < _SPARE * job.resources.free)
    job.resources.hold_more(
        needed + keeps * kept, f"to fit {spec.blocks.columns:,} terms of controls"
    )
    return keeps


def _refit(fitted: Regression, within: Floats, by_firm: Floats, tolerance: float) -> Floats:
    return fitted.basis @ (fitted.basis.T @ (within - fitted.of_firms[:, :-1].T @ by_firm))


def _tables(
    job: Job,
    spec: Specification,
    small: list[int],
    by_term: Sequence[Floats],
    errors: Sequence[Floats],
) -> tuple[list[Coefficient], dict[str, Sql]]:
    """The rows of `coefficients`, and the queries of that and of `level_effects`."""
    rows: list[Coefficient] = []
    wide = []
    for place, (term, estimates) in enumerate(zip(spec.terms, by_term, strict=True)):
        grouping = spec.grouping(place)
        if place in small or grouping is None:
            known = (
                [None if math.isnan(x) else x for x in a.tolist()]
                for a in (estimates, errors[place])
            )
            rows += zip(spec.labels(job, place), *known, strict=True)
        elif np.isnan(estimates).all():
            rows.append((term.text, None, None))
        else:
            numbers = np.arange(len(estimates), dtype=np.int32)
            effects = job.gateway.load(level_number=numbers, effect=np.nan_to_num(estimates))
            slots = {"term": term.text, "texts": level_texts(grouping), "effects": effects}
            wide.append(subquery("panel/controls.level_effects", grouping, **slots))
    tables = {"coefficients": COEFFICIENTS.of_rows(rows)}
    return rows, tables | ({"level_effects": joined(wide, " UNION ALL ")} if wide else {})


def dense_columns(
    job: Job, sample: Sample, spec: Specification, rows: Arrays
) -> tuple[list[Floats], Floats]:
    """For a model that fits its own controls: the terms' columns at these rows of a sample.

    They are normalised as in `take_out_controls`, so any fit on them has the least variance. The
    matrix takes the coefficients of such a fit to those of the terms; a redundant term's row is 0.
    """
    if not spec.terms:
        return [], np.empty((0, 0))
    places, columns = list(range(len(spec.terms))), []
    for place, term in enumerate(spec.terms):
        level = rows[f"level_{spec.blocks.grouping[place]}"] if term.factors else 0
        value = rows[term.number] if term.number else 1.0
        columns += [(level == k) * value for k in range(not term.number, spec.width(place))]
    blocks, terms = spec.in_blocks(places)
    with job.gateway.scope():
        view = replace(sample, records=subquery("gateway.select_all", relation=sample.records))
        batches = stream_rows(job, number_rows(job, view, spec, ordered=True), spec)
        products = sum_products(batches, blocks, sample.counts.firms, job.threads)
    fitted = regress(products, terms, firm_solver(sample.units, sample.counts.firms), job.threads)
    warn_of_terms(job, spec, places, fitted)
    return list(np.einsum("jk,ji->ki", fitted.identified, np.array(columns))), fitted.identified
