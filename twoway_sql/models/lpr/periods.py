"""The tables of `lpr` by cell and by period, and those that follow workers up the ladder."""

from collections.abc import Sequence

import numpy as np

from ...errors import listing
from ...jobs.job import Job
from ...sql import Sql
from ...udfs.jit import Floats, Integers
from ...udfs.lpr.allocations import Dynamics, sorting
from ...udfs.lpr.effects import Effects
from ...udfs.lpr.fitted import Fitted, effects_of
from ...udfs.lpr.ladders import class_ranks, standings
from ...udfs.lpr.measures import known
from ...udfs.lpr.model import shares
from . import tables
from .careers import Sample
from .grids import Grids, down

# In years of dated spells, or periods of a panel: a cohort's career, when it is thrown out of work,
# and how far a worker's outlook reaches.
_CAREER, _SHOCKS, _OUTLOOK = 30, (0, 5, 10, 15), 5


def cells_by_period(sample: Sample, calendar: Sequence[int]) -> dict[str, Integers]:
    """The cells of each period. `calendar` has the places in `cells` that tell periods apart."""
    labels = [", ".join(values[i] for i in calendar) or "all" for values in sample.cells]
    return {label: np.flatnonzero(np.array(labels) == label) for label in dict.fromkeys(labels)}


def effect_tables(job: Job, sample: Sample, fit: Fitted, calendar: Sequence[int]) -> dict[str, Sql]:
    """Equation 14 for all cells together, for each period, and for each cell."""
    cells, types, classes = fit.mean.shape
    grids, rows = Grids(job.gateway), fit.counts.wages[0]

    def project(some: Integers) -> Effects | None:
        counts = fit.counts._replace(wages=fit.counts.wages[:, some])
        effects = effects_of(counts, fit.units) if rows[some].sum() > 1.5 else None
        return effects if effects and effects.net.var_outcome > 0 else None

    def decompositions(parts: dict[str, Effects | None]) -> list[tuple[object, ...]]:
        return [row[:4] for label, own in parts.items() if own for row in own.rows(label)]

    def effects(own: Effects | None, weight: Floats) -> Floats:
        values = np.append(own.net.worker, own.net.firm) if own else np.nan
        return known(values + np.zeros(types + classes), np.append(weight.sum(1), weight.sum(0)))

    by_cell = [project(np.array([cell])) for cell in range(cells if cells > 1 else 0)]
    values = [effects(fit.effects, rows.sum(axis=0)), *map(effects, by_cell, rows)]
    cell = sample.cell_labels, np.append(np.nan, np.arange(len(by_cell)))[:, None]
    kind = np.append(np.arange(types) + 1, [np.nan] * classes)
    place = np.append([np.nan] * types, np.arange(classes) + 1)
    grids.add(tables.EFFECTS, cell, kind, place, values)
    if by_cell:
        found = decompositions(dict(zip(sample.cell_labels, by_cell, strict=True)))
        grids.queries["cell_decomposition"] = tables.CELL_DECOMPOSITION.of_rows(found)
    if calendar:
        parts = {label: project(some) for label, some in cells_by_period(sample, calendar).items()}
        found = decompositions(parts)
        grids.queries["period_decomposition"] = tables.PERIOD_DECOMPOSITION.of_rows(found)
    return grids.queries


def ladder_tables(
    job: Job, sample: Sample, fit: Fitted, dynamics: Dynamics, calendar: Sequence[int], stride: int
) -> dict[str, Sql]:
    """Destinations and cohorts. `stride` is the periods in a year."""
    cells, types, classes = fit.mean.shape
    grids, rank, net, rates = (
        Grids(job.gateway),
        class_ranks(fit.periods),
        fit.effects.net,
        fit.model.rates,
    )
    kind, moves = np.arange(types)[:, None] + 1, fit.counts.events[..., :-2].sum(axis=-1)
    # Where a type makes no move in a cell, nothing shows where it would go.
    moves[..., :-1] = moves[..., :-1].sum(axis=-1, keepdims=True)
    after = known(shares(rates[..., :-2]) @ rank, moves)
    later = standings(dynamics.ahead(rates, _OUTLOOK * stride), rank)[:2]
    seen = fit.counts.events.sum(axis=-1)
    keys = (
        kind,
        np.append(np.arange(classes) + 1, np.nan),
        (sample.cell_labels, np.arange(cells)[:, None, None]),
    )
    grids.add(
        tables.DESTINATIONS, *keys, np.append(rank, np.nan), known(after, seen), *known(later, seen)
    )

    def measured(path: Floats) -> Floats:
        return np.array([sorting(allocation, net.worker, net.firm) for allocation in path]).T

    periods, elapsed, paths = cells_by_period(sample, calendar), stride * np.arange(_CAREER + 1), []
    for label, some in periods.items():
        job.progress.show(f"the cohort of {label}")
        job.pause()
        own, initial = dynamics, fit.model.initial
        if calendar:
            # One entrant like the others in the cell stands in where nobody is first seen.
            initial = shares(fit.counts.initial + shares(fit.periods + 1e-100))[some]
            own = dynamics.within(some, calendar)
        paths.append(own.cohort(initial, rates[some], stride, _CAREER + 1, _SHOCKS))
    whole = dynamics.cohort(fit.model.initial, rates, stride, _CAREER + 1) if calendar else paths[0]
    grids.add(tables.COHORT, elapsed, *measured(whole[0]))
    if calendar:
        entrants = {label: fit.counts.initial[some].sum() for label, some in periods.items()}
        if few := [repr(label) for label, count in entrants.items() if count < types * classes]:
            job.warn(
                f"Next to nobody is first seen in the periods {listing(few, 3)}, so their cohorts "
                "start from the jobs that others hold there. Do not compare the early years of "
                "those cohorts with the rest."
            )
        along = np.stack([measured(path[0]) for path in paths], axis=1)
        grids.add(tables.PERIOD_COHORTS, down(list(periods)), elapsed, *along)
    period, shock, _, _ = np.indices((len(paths), len(_SHOCKS) + 1, 1, 1), sparse=True)
    when = stride * np.append(np.nan, _SHOCKS)[shock]
    found = standings(np.array(paths), rank).transpose(0, 1, 2, 4, 3)
    grids.add(tables.LIFE_CYCLES, (list(periods), period), when, kind, elapsed, *found)
    return grids.queries
