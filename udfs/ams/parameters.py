"""The parameters' posterior given everyone's type: equations C-3 to C-9."""

from typing import NamedTuple

import numpy as np

from ..jit import Floats, NumericalError
from .careers import ENTRY, IDLE, NOTHING, OUT, SAME
from .wages import CONTROLS, OUTCOME

# The error variance has the prior of one observation with this square, in units of var_outcome.
PRIOR_SQUARE = 0.01
# In the continuous model, the members that the prior gives each type. None then empties by chance.
MEMBERS = 5.0


class Model(NamedTuple):
    """The numbers of types, and the form of the model.

    complete: whether the first place and the choice of a firm within its class are modelled.
    continuous: whether effects vary within types, and mobility is smooth in them.
    """

    types: int
    classes: int
    match_types: int
    complete: bool = True
    continuous: bool = False

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.types, self.classes, self.match_types

    @property
    def states(self) -> int:
        return self.classes * self.match_types

    def split(self, values: Floats) -> list[Floats]:
        """The last axis, cut into worker types, classes and match types."""
        first, second = self.types, self.types + self.classes
        return [values[..., :first], values[..., first:second], values[..., second:]]


class Counts(NamedTuple):
    """All that the parameters depend on.

    workers, firms: the members of each type and class.
    matches: (types, classes, match types).
    transitions: (types, states and further origins, classes and further places).
    scatter: the cross-products over rows of the columns of `Wages.scatter` and of an indicator
        for each worker type, class and match type.
    """

    workers: Floats
    firms: Floats
    matches: Floats
    transitions: Floats
    scatter: Floats

    @property
    def members(self) -> tuple[Floats, Floats, Floats]:
        return self.workers, self.firms, self.matches.sum(axis=(0, 1))


class Parameters(NamedTuple):
    """In the units of `Wages`. `log_next` is shaped like `Counts.transitions`.

    spreads: of the continuous model's `Deviations`.
    """

    slopes: Floats
    effects: Floats
    variance: Floats
    log_types: Floats
    log_classes: Floats
    log_matches: Floats
    log_next: Floats
    spreads: Floats = np.empty(0)


def full_scatter(scatter: Floats, sums: Floats) -> Floats:
    """`sums` is (types, classes, match types, 1 + columns): the rows, and their sums."""
    margins = np.vstack([sums.sum(axis=axes) for axes in ((1, 2), (0, 2), (0, 1))])
    rows, columns = sums[..., 0], len(scatter)
    second = columns + sums.shape[0]
    third = second + sums.shape[1]
    upper = np.zeros((columns + len(margins),) * 2)
    upper[:columns, columns:] = margins[:, 1:].T
    upper[columns:second, second:third] = rows.sum(axis=2)
    upper[columns:second, third:] = rows.sum(axis=1)
    upper[second:third, third:] = rows.sum(axis=0)
    full = upper + upper.T + np.diag(np.append(np.zeros(columns), margins[:, 0]))
    full[:columns, :columns] = scatter
    return full


def cholesky(precision: Floats) -> Floats:
    try:
        return np.linalg.cholesky(precision).astype(np.float64)
    except np.linalg.LinAlgError:
        raise NumericalError(
            "The types and controls fit the outcome exactly, so there is no error left to model. "
            "Use fewer types, and check that no control repeats the outcome."
        ) from None


def draw_parameters(
    model: Model, counts: Counts, rows: int, variance: Floats, rng: np.random.Generator
) -> Parameters:
    """Effects have a standard normal prior, which is what a type without members draws from."""
    gram, cross = counts.scatter[CONTROLS:, CONTROLS:], counts.scatter[OUTCOME, CONTROLS:]
    controls = len(gram) - sum(model.shape)
    precision = gram / variance + np.diag(np.arange(len(gram)) >= controls)
    shock = cholesky(precision) @ rng.standard_normal(len(gram))
    drawn = np.linalg.solve(precision, cross / variance + shock).astype(np.float64)
    squares = max(counts.scatter[OUTCOME, OUTCOME] - drawn @ (2 * cross - gram @ drawn), 0)
    return Parameters(
        drawn[:controls],
        drawn[controls:],
        np.array((PRIOR_SQUARE + squares) / rng.chisquare(rows + 1)),
        _sparse_dirichlet(counts.workers, rng),
        _sparse_dirichlet(counts.firms, rng),
        _sparse_dirichlet(counts.matches, rng),
        _draw_mobility(model, counts.transitions, rng),
    )


def _draw_mobility(model: Model, transitions: Floats, rng: np.random.Generator) -> Floats:
    out, same = model.classes + OUT, model.classes + SAME
    idle, entry = model.states + IDLE, model.states + ENTRY
    left = transitions[:, :entry, :same].sum(axis=2)
    separation = _sparse_dirichlet(np.stack([left, transitions[:, :entry, same]], axis=2), rng)
    log_next = np.zeros_like(transitions)
    log_next[:, :idle, :same] = _sparse_dirichlet(transitions[:, :idle, :same], rng)
    # Whoever leaves non-employment goes to a firm.
    log_next[:, idle, :out] = _sparse_dirichlet(transitions[:, idle, :out], rng)
    log_next[:, :entry, :same] += separation[:, :, :1]
    log_next[:, :entry, same] = separation[:, :, 1]
    if model.complete:
        log_next[:, entry, :same] = _sparse_dirichlet(transitions[:, entry, :same], rng)
    return log_next


def _sparse_dirichlet(counts: Floats, rng: np.random.Generator) -> Floats:
    """With a prior worth one observation."""
    return log_dirichlet(counts + 1 / counts.shape[-1], rng)


def log_dirichlet(shape: Floats, rng: np.random.Generator) -> Floats:
    """The logs of a draw along the last axis.

    A gamma draw of a small shape can round to zero, so it is made in logs from a larger shape.
    """
    logs = np.log(rng.standard_gamma(shape + 1)) - rng.standard_exponential(shape.shape) / shape
    logs -= logs.max(axis=-1, keepdims=True)
    return logs - np.log(np.exp(logs).sum(axis=-1, keepdims=True))


def transition_shape(model: Model) -> tuple[int, int, int]:
    return model.types, model.states + ENTRY + 1, model.classes + NOTHING + 1
