"""A finished run, with labels that rise with pay, and the expected counts behind it."""

from dataclasses import dataclass

import numpy as np

from ..jit import Floats, Integers, Threads
from .careers import Careers
from .effects import Effects, project_cells, reordered
from .expectation import Expectation
from .model import Counts, Model, Shape
from .search import Run


@dataclass(frozen=True)
class Fitted:
    """model and counts are of the standardized wages; mean, sd and effects are of the outcome.

    posterior: (workers, types). periods: (cells, types, states) the expected time in each.
    """

    model: Model
    firm_class: Integers
    counts: Counts
    posterior: Floats
    periods: Floats
    mean: Floats
    sd: Floats
    effects: Effects


def finish(
    careers: Careers, shape: Shape, run: Run, centre: float, scale: float, threads: Threads
) -> Fitted:
    expectation = Expectation(careers, shape, threads)

    def expect(model: Model, firm_class: Integers) -> tuple[Counts, Effects]:
        expectation.classify(firm_class)
        _, counts = expectation(model)
        # The moments of the expected counts, and not the parameters, add up to the outcome's.
        rows, total, squares = counts.wages
        mean, second = (x / np.maximum(rows, 1e-300) for x in (total, squares))
        variance = np.maximum(second - mean**2, 0)
        return counts, project_cells(rows, centre + scale * mean, scale**2 * variance)

    model = shape.model(run.parameters)
    net = expect(model, run.firm_class)[1].net
    types, classes = (np.argsort(effect, kind="stable") for effect in (net.worker, net.firm))
    model, firm_class = reordered(model, types, classes), np.argsort(classes)[run.firm_class]
    counts, effects = expect(model, firm_class)
    expectation.keep(model)
    posterior = expectation.posterior()
    place = careers.cell * (shape.classes + 1) + careers.states(firm_class, shape.classes)
    periods = by_type(
        place, careers.worker, careers.periods, posterior, shape.cells, shape.classes + 1
    )
    mean, sd = centre + scale * model.mean, scale * model.sd
    return Fitted(model, firm_class, counts, posterior, periods, mean, sd, effects)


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
