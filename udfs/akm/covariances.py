"""Removes the noise from any variance or covariance of sums of the estimated effects.

A `Form` lists some series, such as the mean worker effect and the mean firm effect of each region,
and asks for their weighted covariances. The bias of a plug-in covariance is the same covariance
among the estimation errors. So errors with the units' estimated variances are passed through the
fit, and the form is applied to what comes out. One set of draws serves any number of forms.

Leave-out variances can be negative, and no single draw has those. Each source of error therefore
has a left and a right side, whose product is its variance, and both get the same random sign.

Write T and U for what the two sides add to the firms' normal equations, and L for the Laplacian.
The firm effects' errors have the covariance L⁺ T U' L⁺. With signs r, that is the mean of
(L⁺ T r)(L⁺ U r)'. With an indicator t for each firm, it is exactly the sum of (L⁺ t)(L⁺ U T' t)'.
A worker's error is their mean error, less the mean error of their firms. The variance of the
first needs no draws, and its covariance with the second comes with the right side.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..draws import stream_key
from ..jit import Floats, Integers, Threads
from ..lanes import LANES, new_block
from ..linalg.laplacian import LaplacianSolver
from ..panel.design import Movers
from .effects import inner
from .estimator import FIRST_DRAWS, TARGET, Accuracy, AkmFit
from .exposures import EXACT_TOLERANCE
from .model import Model
from .passes import SIGNS

# Draws vary about ten times as much as the noise that they stand for, as leave-out variances are
# noisy. This many add a few percent to the part of a sampling error that is due to that noise.
MOST_DRAWS = 256
_FEWEST_DRAWS = 16
# Firms × (units + graph size) up to which the exact sum takes about a second.
_QUICK_EXACT = 5e7
_TOLERANCE = 1e-3
_STREAM = 22

Matrix = Any


class Series(NamedTuple):
    """A mean of effects for each item, as sparse matrices.

    firm: (items, firms) multiplies the firm effects.
    worker: (items, workers) multiplies the workers' mean outcomes. Movers come first.
    """

    firm: Matrix
    worker: Matrix | None = None

    @classmethod
    def of_workers(cls, loadings: Matrix, units: Movers, firms: int) -> "Series":
        """A worker's effect is their mean outcome, less the mean effect of their firms."""
        shape = (len(units.start) - 1, firms)
        return cls(
            -loadings @ sparse.csr_array((units.share, units.firm, units.start), shape), loadings
        )


class Form(NamedTuple):
    """The covariances between some series, over items with these weights (items,)."""

    weight: Floats
    series: Sequence[Series]

    @classmethod
    def of_firms(cls, weight: Floats, firms: int, *lists: Integers) -> "Form":
        """Each series is the effects of a list of firms."""
        items, ones = np.arange(len(weight)), np.ones(len(weight))
        return cls(weight, [Series(matrix(items, own, ones, len(items), firms)) for own in lists])


class Errors(NamedTuple):
    """The errors of the movers' units, whose covariance within a source is left × right'.

    left, right: (units,).
    source: (units,) the number of the independent source that the unit belongs to.
    of_workers: (workers,) the variance of each worker's mean error, if a form has worker effects.
    """

    left: Floats
    right: Floats
    source: Integers
    of_workers: Floats | None = None

    @classmethod
    def independent(cls, movers: Movers, variance: Floats, of_stayers: Floats | None) -> "Errors":
        """Each unit is a source."""
        size = np.sqrt(np.abs(variance))
        right = size if variance.min() >= 0 else np.copysign(size, variance)
        of_movers = movers.sum(movers.share**2 * variance)
        of_workers = None if of_stayers is None else np.append(of_movers, of_stayers)
        return cls(size, right, np.arange(len(size)), of_workers)


class Bias(NamedTuple):
    """A form's bias (series, series), and what each draw gave: (draws, series, series)."""

    mean: Floats
    by_draw: Floats | None

    def mc_error(self, slope: Floats) -> float | None:
        """Of the sum of the covariances times these slopes."""
        if self.by_draw is None:
            return None
        values = np.einsum("dab,ab->d", self.by_draw, slope)
        return float(values.std(ddof=1) / np.sqrt(len(values)))


class Precision(NamedTuple):
    """draws: how many, or None for as many as bring each mc_error down to `target`."""

    exact: bool
    draws: int | None
    seed: int
    target: float

    @classmethod
    def of(cls, design: "Design", accuracy: Accuracy, var_firm: float) -> "Precision":
        work = design.firms * (len(design.movers.firm) + design.solver.size)
        quick = design.firms <= 2 * FIRST_DRAWS or work <= _QUICK_EXACT
        may_be_exact = accuracy.leverages == "auto" and accuracy.draws is None
        exact = accuracy.leverages == "exact" or (may_be_exact and quick)
        return cls(exact, accuracy.draws, accuracy.seed, TARGET * abs(var_firm))


def unit_variances(
    movers: Movers, fit: AkmFit, method: str, model: Model | None = None
) -> tuple[Floats, Floats | None]:
    """The error variances of the movers' matches by a method, and with a model the stayers'."""
    effects = fit.effects
    if method == "homoskedastic":
        freedom = len(movers.firm) - (len(movers.start) - 1) - (len(effects.firm) - 1)
        variance = inner(movers.weight * effects.residual, effects.residual) / freedom
        of_stayers = None if model is None else variance / model.units.weight[model.staying]
        return variance / movers.weight, of_stayers
    inflation = (1 + fit.exposures.odds) / (1 - movers.share)
    of_movers = (movers.outcome - effects.mean) * effects.residual * inflation
    if model is None:
        return of_movers, None
    # One row shows no variance, so such a stayer borrows that of the firm's movers.
    borrowed = np.bincount(movers.firm, movers.weight * of_movers) / np.bincount(movers.firm)
    seen = model.units.within / np.maximum(model.rows - 1, 1)
    of_all = np.where(model.rows > 1, seen, borrowed[model.units.firm]) / model.units.weight
    return of_movers, of_all[model.staying]


def matrix(row: Integers, column: Integers, value: Floats, rows: int, columns: int) -> Matrix:
    """A sparse matrix, in which the values of one place are summed."""
    return sparse.csr_array((value, (row, column)), shape=(rows, columns))


def covariances(weight: Floats, left: Sequence[Floats], right: Sequence[Floats]) -> Floats:
    """(lanes, series, series) between two sides' values, each of shape (items, lanes)."""
    share = weight / weight.sum()
    result = np.empty((left[0].shape[1], len(left), len(right)))
    for a, first in enumerate(left):
        weighted = (first - np.einsum("i,ij", share, first)) * share[:, None]
        for b, second in enumerate(right):
            result[:, a, b] = np.einsum("ij,ij->j", weighted, second)
    return (result + result.transpose(0, 2, 1)) / 2


def plug_in(form: Form, firm: Floats, worker: Floats | None = None) -> Floats:
    """(series, series) the form's covariances at these firm effects and workers' means."""
    values = [s.firm @ firm + (0 if s.worker is None else s.worker @ worker) for s in form.series]
    columns = [value[:, None] for value in values]
    return covariances(form.weight, columns, columns)[0]


def own_noise(form: Form, variance: Floats) -> Floats:
    """(series, series) what independent errors (workers,) in the workers' means add to a form."""
    share = form.weight / form.weight.sum()
    result = np.zeros((len(form.series), len(form.series)))
    loaded = [(a, s.worker) for a, s in enumerate(form.series) if s.worker is not None]
    for a, first in loaded:
        for b, second in loaded:
            exposure = share @ first.multiply(second) - (share @ first) * (share @ second)
            result[a, b] = np.einsum("i,i", exposure, variance)
    return result


@dataclass(frozen=True)
class Design:
    """What carries errors in the movers' units to the effects."""

    movers: Movers
    firms: int
    solver: LaplacianSolver
    threads: Threads

    def biases(
        self,
        forms: Sequence[Form],
        errors: Errors,
        precision: Precision,
        report: Callable[[int, int], None] = lambda done, total: None,
    ) -> list[Bias]:
        """What these errors add to each form's plug-in covariances."""
        passage = _Passage(self, forms, errors)
        if precision.exact:
            sums: list[Any] = [0.0] * len(forms)
            firsts, step = range(0, self.firms, LANES), max(self.threads.count, 8)
            for done in range(0, len(firsts), step):
                report(firsts[done], self.firms)
                for block in self.threads.map(passage.of_firms, firsts[done : done + step]):
                    sums = [a + b.sum(axis=0) for a, b in zip(sums, block, strict=True)]
            found = [Bias(total, None) for total in sums]
        else:
            by_form = self._draw(passage, precision, report)
            found = [Bias(by_draw.mean(axis=0), by_draw) for by_draw in by_form]
        if errors.of_workers is None:
            return found
        return [
            bias._replace(mean=bias.mean + own_noise(form, errors.of_workers))
            for form, bias in zip(forms, found, strict=True)
        ]

    def _draw(
        self, passage: "_Passage", precision: Precision, report: Callable[[int, int], None]
    ) -> list[Floats]:
        blocks: list[list[Floats]] = []
        wanted = precision.draws or _FEWEST_DRAWS
        while LANES * len(blocks) < wanted:
            report(LANES * len(blocks), wanted)
            numbers = range(len(blocks), -(-wanted // LANES))
            blocks += self.threads.map(partial(passage.of_signs, precision.seed), numbers)
            by_form = [np.concatenate(parts) for parts in zip(*blocks, strict=True)]
            if not precision.draws:
                spread = max(by_draw.var(axis=0, ddof=1).max() for by_draw in by_form)
                allowed = max(precision.target**2, spread / MOST_DRAWS, np.finfo(float).tiny)
                wanted = min(round(spread / allowed), MOST_DRAWS)
        return by_form


class _Side(NamedTuple):
    """From the sources to the weighted sums by firm, and to the means by mover."""

    sums: Matrix
    means: Matrix


class _Passage:
    """Passes eight pairs of errors through the fit, and gives each form's covariances of them."""

    def __init__(self, design: Design, forms: Sequence[Form], errors: Errors) -> None:
        movers, firms = design.movers, design.firms
        self._design, self._forms, self._sources = design, forms, int(errors.source[-1]) + 1
        count = len(movers.start) - 1
        owner = movers.spread(np.arange(count))
        self._careers = matrix(owner, movers.firm, movers.weight, count, firms)

        def side(size: Floats) -> _Side:
            sums = matrix(errors.source, movers.firm, movers.weight * size, self._sources, firms)
            means = matrix(owner, errors.source, movers.share * size, count, self._sources)
            return _Side(sums.T, means)

        self._left = side(errors.left)
        self._right = self._left if errors.right is errors.left else side(errors.right)
        # A stayer's error reaches no firm effect, so only the movers' columns are needed.
        self._of_movers = [
            [None if s.worker is None else s.worker[:, :count] for s in form.series]
            for form in forms
        ]

    def of_signs(self, seed: int, number: int) -> list[Floats]:
        generator = np.random.default_rng(stream_key(seed, _STREAM, number))
        signs = SIGNS[generator.integers(len(SIGNS), size=self._sources, dtype=np.uint8)]
        left, means = self._fit(self._left, signs, _TOLERANCE)
        if self._right is self._left:
            return self._apply(left, left, means)
        return self._apply(left, *self._fit(self._right, signs, _TOLERANCE))

    def of_firms(self, first: int) -> list[Floats]:
        firms = self._design.firms
        chosen, block = np.arange(first, min(first + LANES, firms)), new_block(firms)
        block[chosen, chosen - first] = 1
        sums, means = self._left
        sources = sums.T @ block - means.T @ (self._careers @ block)
        left = self._solve(block, EXACT_TOLERANCE)
        return self._apply(left, *self._fit(self._right, sources, EXACT_TOLERANCE))

    def _fit(self, side: _Side, sources: Floats, tolerance: float) -> tuple[Floats, Floats]:
        """The firm effects and the movers' means of one side's errors."""
        means, block = side.means @ sources, new_block(self._design.firms)
        block[:] = side.sums @ sources - self._careers.T @ means
        return self._solve(block, tolerance), means

    def _solve(self, block: Floats, tolerance: float) -> Floats:
        block -= block.mean(axis=0)
        return self._design.solver.solve(block, tolerance)

    def _apply(self, left: Floats, right: Floats, means: Floats) -> list[Floats]:
        # Only the right side has the means. They count twice, as the result is made symmetric.
        return [
            covariances(
                form.weight,
                [series.firm @ left for series in form.series],
                [
                    series.firm @ right + (0 if movers is None else 2 * (movers @ means))
                    for series, movers in zip(form.series, of_movers, strict=True)
                ],
            )
            for form, of_movers in zip(self._forms, self._of_movers, strict=True)
        ]
