"""A finished run, with labels that rise with pay, and the expected counts behind it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..jit import Floats, Integers
from .careers import Careers
from .effects import Effects, project_cells, reordered
from .model import Counts, Model, Shape
from .search import Run, Search


class Units(NamedTuple):
    """The outcome is `centre + scale * wage`, for a standardized wage."""

    centre: float
    scale: float


@dataclass(frozen=True)
class Fitted:
    """model and counts are of the standardized wages; mean, sd and effects are of the outcome.

    posterior: (workers, types). periods: (cells, types, states) the expected time in each.
    weight: (workers,) what each counts in `counts` and `periods`.
    """

    model: Model
    firm_class: Integers
    counts: Counts
    posterior: Floats
    periods: Floats
    mean: Floats
    sd: Floats
    effects: Effects
    units: Units
    weight: Floats


def finish(search: Search, run: Run, units: Units) -> Fitted:
    model, expectation = search.shape.model(run.parameters), search.expectation
    expectation.classify(run.firm_class)
    net = effects_of(expectation(model)[1], units).net
    types, classes = (np.argsort(effect, kind="stable") for effect in (net.worker, net.firm))
    model, firm_class = reordered(model, types, classes), np.argsort(classes)[run.firm_class]
    expectation.classify(firm_class)
    return described(search, model, firm_class, units, np.ones(search.careers.workers))


def described(
    search: Search, model: Model, firm_class: Integers, units: Units, weight: Floats
) -> Fitted:
    """With the labels as they are. The search's expectation must have these classes."""
    careers, expectation, (_, cells, _, classes, _) = (
        search.careers,
        search.expectation,
        search.shape,
    )
    _, counts = expectation(model, weight[expectation.order])
    expectation.keep(model)
    posterior = expectation.posterior()
    place = careers.cell * (classes + 1) + careers.states(firm_class, classes)
    time = careers.periods * weight[careers.worker]
    periods = by_type(place, careers.worker, time, posterior, cells, classes + 1)
    wages = (
        units.centre + units.scale * model.mean,
        units.scale * model.sd,
        effects_of(counts, units),
    )
    return Fitted(model, firm_class, counts, posterior, periods, *wages, units, weight)


def effects_of(counts: Counts, units: Units) -> Effects:
    """The moments of the expected counts, and not the parameters, add up to the outcome's."""
    rows, total, squares = counts.wages
    mean, second = (x / np.maximum(rows, 1e-300) for x in (total, squares))
    variance = np.maximum(second - mean**2, 0)
    return project_cells(rows, units.centre + units.scale * mean, units.scale**2 * variance)


def by_type(
    place: Integers, worker: Integers, values: Floats, posterior: Floats, cells: int, states: int
) -> Floats:
    """(cells, types, states) sums of values, each shared out by its worker's posterior."""
    from scipy.sparse import coo_array

    sums = coo_array((values, (place, worker)), (cells * states, len(posterior))) @ posterior
    return sums.reshape(cells, states, -1).transpose(0, 2, 1)


def free_parameters(careers: Careers, shape: Shape) -> int:
    """For BIC. Firms' classes are not counted, nor are parameters of cells with no data."""
    traits, _, types, classes, parametric = shape
    out = careers.firm == careers.firms
    exposed = (careers.periods > 1) | careers.continues

    def cells(pieces: Integers) -> int:
        return len(np.unique(careers.cell[pieces]))

    ladder = types * 2 * classes + classes - 1 if parametric else types * classes * (classes + 1)
    # Without non-employment, layoff rates and the chance of starting there are zero.
    ladder -= 0 if out.any() else types * classes
    return int(
        traits * (types - 1)
        + careers.firm_trait.max() * (classes - 1)
        + cells(careers.first[:-1]) * types * (classes - 1 + out.any())
        + cells(np.flatnonzero(careers.rows)) * 2 * types * classes
        + cells(np.flatnonzero(exposed & ~out)) * ladder
        + cells(np.flatnonzero(exposed & out)) * types * classes
    )
