"""The tables of `lpr` that hold its estimates, and those that describe its search."""

from collections.abc import Sequence

import numpy as np

from ...jobs.job import Job
from ...sql import Sql, render
from ...udfs.jit import Floats, Integers
from ...udfs.lpr.effects import correlation
from ...udfs.lpr.fitted import Fitted, by_type
from ...udfs.lpr.model import shares
from ..classes.assignment import Classes
from . import tables
from .careers import Sample
from .grids import Grids, down
from .search import Candidate

# A parameter with a smaller expected count behind it is NULL.
_LEAST_COUNT = 1e-3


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
    mean, sd = (_known(values, fit.counts.wages[0]) for values in (fit.mean, fit.sd))
    grids.add(tables.WAGES, *keys, mean, sd, *_heads(sample, fit))
    mobility = _mobility(fit)
    grids.add(tables.MOBILITY, *keys, *mobility.values())
    at_risk = fit.counts.events[:, :, :-1].sum(axis=-1, keepdims=True)
    moves = _known(fit.model.rates[:, :, :-1, :-2], at_risk)
    pairs = (kind[:, None, None], place[:, None], place, (labels, cell[..., None]))
    grids.add(tables.TRANSITIONS, *pairs, moves)
    initial = _known(fit.model.initial, fit.counts.initial.sum(axis=-1, keepdims=True))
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


def search_tables(job: Job, candidates: Sequence[Candidate], chosen: Candidate) -> dict[str, Sql]:
    _, level, moved = chosen.run.history.T
    steps = (["em", "classification"], ~np.isnan(moved))
    best = chosen.starts[:, 0].argmax()
    starts = [
        (i + 1, end + chosen.offset, int(iterations), bool(converged), bool(i == best))
        for i, (end, iterations, converged) in enumerate(chosen.starts)
    ]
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
    return grids.queries | {
        "starts": tables.STARTS.of_rows(starts),
        "models": tables.MODELS.of_rows(models),
    }


def _known(values: Floats, count: Floats) -> Floats:
    return np.where(count >= _LEAST_COUNT, values, np.nan)


def _mobility(fit: Fitted) -> dict[str, Floats]:
    """The columns of `mobility`, each of shape (cells, types, classes)."""
    events, rates, ladder = fit.counts.events, fit.model.rates, fit.model.ladder
    at_risk, missing = events.sum(axis=-1), np.full(fit.mean.shape, np.nan)
    columns = dict.fromkeys(["job_value", "offer_rate", "offer_share"], missing)
    if ladder:
        moves = events[:, :, :-1, :-2].sum(axis=(2, 3))[..., None]
        columns = {
            "job_value": _known(ladder.job_value, moves),
            "offer_rate": _known(ladder.offer_rate, at_risk[..., :-1].sum(axis=2))[..., None],
            "offer_share": _known(ladder.offer_share[:, None], moves.sum(axis=1, keepdims=True)),
        }
    columns["layoff_rate"] = _known(rates[:, :, :-1, -2], at_risk[..., :-1])
    columns["job_finding_rate"] = _known(rates[:, :, -1, :-2], at_risk[..., -1:])
    return {name: np.broadcast_to(values, missing.shape) for name, values in columns.items()}


def _lined_up(weight: Floats, mean: Floats, values: Floats) -> list[float]:
    """By cell, the correlation of a parameter with mean wages where both are known."""
    known = ~np.isnan(mean + values)
    return [correlation(weight[x][k], mean[x][k], values[x][k]) for x, k in enumerate(known)]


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
