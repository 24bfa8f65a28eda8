"""The tables of `lpr` that hold its estimates, and those that describe its search."""

from collections.abc import Sequence

import numpy as np

from ...jobs.job import Job
from ...sql import Sql, render
from ...udfs.jit import Floats, Integers
from ...udfs.lpr.effects import correlation
from ...udfs.lpr.fitted import Fitted, by_type
from ...udfs.lpr.measures import known, mobility_parameters, wage_parameters
from ...udfs.lpr.model import shares
from ..classes.assignment import Classes
from . import tables
from .careers import Sample
from .grids import Grids, down
from .search import Candidate
from .uncertainty import Uncertainty


def estimate_tables(job: Job, sample: Sample, fit: Fitted) -> dict[str, Sql]:
    gateway, careers = job.gateway, sample.careers
    cells, types, classes = fit.mean.shape
    labels, grids = sample.cell_labels, Grids(gateway)
    cell, kind, place = (
        np.arange(cells)[:, None, None],
        np.arange(types) + 1,
        np.arange(classes) + 1,
    )
    keys = (kind[:, None], place, (labels, cell))
    mean, sd = wage_parameters(fit).values()
    grids.add(tables.WAGES, *keys, mean, sd, *_heads(sample, fit))
    mobility = mobility_parameters(fit)
    grids.add(tables.MOBILITY, *keys, *mobility.values())
    at_risk = fit.counts.events[:, :, :-1].sum(axis=-1, keepdims=True)
    moves = known(fit.model.rates[:, :, :-1, :-2], at_risk)
    pairs = (kind[:, None, None], place[:, None], place, (labels, cell[..., None]))
    grids.add(tables.TRANSITIONS, *pairs, moves)
    initial = known(fit.model.initial, fit.counts.initial.sum(axis=-1, keepdims=True))
    grids.add(tables.INITIAL_STATES, kind[:, None], np.append(place, np.nan), keys[2], initial)

    employed = fit.periods[..., :-1]
    grids.add(tables.TYPE_SHARES, place[:, None], kind, shares(employed.sum(axis=0).T))
    lined_up = [_lined_up(employed, mean, values) for values in (sd, *mobility.values())]
    grids.add(tables.WAGE_CORRELATIONS, down(["sd", *mobility]), (labels, cell.ravel()), lined_up)
    grids.add(
        tables.WORKER_TRAIT_SHARES,
        down(sample.worker_traits or ["all"]),
        kind,
        fit.model.type_shares,
    )
    if traits := sample.worker_traits:
        trait = careers.worker_trait[careers.worker]
        rows, total = (
            by_type(trait, careers.worker, values, fit.posterior, len(traits), 1)[..., 0]
            for values in (careers.rows, careers.total)
        )
        mean = sample.centre + sample.scale * total / np.maximum(rows, 1e-300)
        grids.add(tables.TRAIT_WAGES, down(traits), kind, known(mean, rows))
    if sample.firm_traits:
        firms = np.zeros((len(sample.firm_traits), classes))
        np.add.at(firms, (careers.firm_trait, fit.firm_class), 1)
        grids.add(tables.FIRM_TRAIT_SHARES, down(sample.firm_traits), place, shares(firms))
    likeliest = gateway.load(
        worker_number=np.arange(careers.workers, dtype=np.int32),
        worker_type=fit.posterior.argmax(axis=1).astype(np.int32) + 1,
        probability=fit.posterior.max(axis=1),
    )
    return grids.queries | {
        "firm_classes": Classes(fit.firm_class, place).by_firm(job, sample.firms),
        "worker_types": render("lpr/results.worker_types", sample, types=likeliest),
    }


def search_tables(
    job: Job, candidates: Sequence[Candidate], chosen: Candidate, found: Uncertainty
) -> dict[str, Sql]:
    _, level, moved = chosen.run.history.T
    steps = (["em", "classification"], ~np.isnan(moved))
    ends, iterations, converged = chosen.starts.T
    # var_firm is the third component, and the correlation the last.
    headline = np.full((2, len(ends)), np.nan)
    for number, values in found.starts.items():
        headline[:, number] = values["estimate"][[2, -1]]
    numbers = np.arange(len(ends))
    starts = numbers + 1, ends + chosen.offset, iterations, converged, numbers == ends.argmax()
    models = [
        (
            c.shape.types,
            c.shape.classes,
            c.log_likelihood,
            c.free_parameters,
            c.bic,
            c.run.converged,
            c is chosen,
        )
        for c in candidates
    ]
    grids = Grids(job.gateway)
    grids.add(tables.LIKELIHOOD, np.arange(len(level)) + 1, steps, level + chosen.offset, moved)
    grids.add(tables.STARTS, *starts, *headline)
    return grids.queries | {"models": tables.MODELS.of_rows(models)}


def _lined_up(weight: Floats, mean: Floats, values: Floats) -> list[float]:
    """By cell, the correlation of a parameter with mean wages where both are known."""
    both = ~np.isnan(mean + values)
    return [correlation(weight[x][k], mean[x][k], values[x][k]) for x, k in enumerate(both)]


def _heads(sample: Sample, fit: Fitted) -> tuple[Floats, Integers]:
    """The different workers, by type, and firms with a wage in each cell and class."""
    careers, (cells, _, classes) = sample.careers, fit.mean.shape
    paid = careers.rows > 0
    place = careers.cell[paid] * classes + fit.firm_class[careers.firm[paid]]

    def distinct(unit: Integers) -> tuple[Integers, Integers]:
        pairs = np.sort(unit[paid].astype(np.int64) * cells * classes + place)
        return np.divmod(pairs[np.diff(pairs, prepend=-1) > 0], cells * classes)

    worker, where = distinct(careers.worker)
    workers = by_type(where, worker, np.ones(len(worker)), fit.posterior, cells, classes)
    firms = np.bincount(distinct(careers.firm)[1], minlength=cells * classes)
    return workers, firms.reshape(cells, 1, classes)
