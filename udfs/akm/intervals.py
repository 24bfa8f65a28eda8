"""Standard errors and intervals of the leave-out components (Kline et al., 2020, sections 4-6).

A component is y'Cy, where C has no diagonal to speak of. For independent errors with variances
V and means m, its variance is 4 m'CVCm + 2 tr(CVCV), whatever their tails. Putting y for m adds
4 tr(CVCV) to the first term on average, so that is taken off, as far as zero.

Both terms use the pooled variances. The first is then scaled by what the units' own variances
change in it. That factor is measured at the fitted values: Cy itself moves with the residuals,
which in thin networks would overstate a standard error by a third.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..jit import Floats, Threads
from ..lanes import LANES
from ..linalg.laplacian import LaplacianSolver
from ..panel.design import Movers, Stayers
from .bottlenecks import Bottlenecks, Spectrum
from .curvature import NORMAL, curved_interval
from .effects import inner
from .estimator import Accuracy, AkmFit, draw_tolerance
from .forms import Fitted, Form, Outcomes, fit_of_data, fit_outcomes, multiply
from .model import Model, StayerUnits
from .variances import Variances

COMPONENTS = ("var_firm", "cov_worker_firm", "var_worker")
# With exact leverages and up to this many units, the trace takes one probe for each.
EXACT_UNITS = 1_000
# Otherwise blocks of draws double until they add this relative error to a standard error.
_TARGET, _FIRST_BLOCKS, _MAX_BLOCKS = 0.01, 2, 32
_STREAM = 3
_NOWHERE = np.empty(0)


class Interval(NamedTuple):
    """One component's inference. `Bottlenecks` defines `shares` and `lindeberg`."""

    estimate: float
    std_error: float
    lower: float
    upper: float
    weak_lower: float
    weak_upper: float
    shares: list[float]
    lindeberg: float
    stayer_bias: float | None


class _Sampling(NamedTuple):
    """The variance of the whole component, and then the arguments of `curved_interval`."""

    whole: float
    contrasts: Floats
    covariance: Floats
    cross: Floats
    rest: float


def component_intervals(
    model: Model, variances: Variances, report: Callable[[int, int], None] = lambda *_: None
) -> dict[str, Interval]:
    spectrum, intervals = Spectrum(model), {}
    for component, name in enumerate(COMPONENTS):
        report(component, len(COMPONENTS))
        intervals[name] = _interval(model, variances, component, spectrum.of(component))
    return intervals


def rough_errors(
    movers: Movers,
    stayers: Stayers,
    fit: AkmFit,
    solver: LaplacianSolver,
    accuracy: Accuracy,
    threads: Threads,
) -> Floats:
    """(2,) generous errors of the leave-out var_firm and cov_worker_firm, for two solves each.

    They are 4 y'CVCy with no trace taken off, plus the error of any draws. Only the movers' errors
    count, so each firm's stayers are taken for one worker.
    """
    firm = np.flatnonzero(stayers.weight)
    weight, ones = stayers.weight[firm], np.ones(len(firm), np.int32)
    merged = StayerUnits(firm, weight, stayers.outcome[firm] / weight, 0 * weight, ones)
    rows = np.ones(len(movers.firm), np.int32)
    model = Model.of(movers, rows, merged, fit, solver, accuracy, threads)
    variance, slope = np.zeros((2, len(model.rows)))
    variance[model.moving] = fit.effects.residual**2 * model.inflation()
    none = np.empty((0, len(slope)))
    fitted, drawn = fit_of_data(model, none), fit.methods["leave_out"].covariance
    errors = np.zeros(2) if drawn is None else np.maximum(drawn.diagonal()[:2], 0)
    for component in range(2):
        slope[model.moving] = fit.corrector.leave_out_slope(fit.exposures, component)
        form = Form(component, slope, _NOWHERE, none)
        squares = multiply(model, form, fitted, variance, model.tolerance, _NOWHERE)
        errors[component] += 4 * squares[0]
    return np.sqrt(errors)


def _interval(model: Model, variances: Variances, component: int, weak: Bottlenecks) -> Interval:
    fit, conventions = model.fit, model.fit.corrector.conventions
    found = fit.methods["leave_out"]
    estimate = float(found.estimate[component])
    drawn = 0.0 if found.covariance is None else max(found.covariance[component, component], 0)
    own_rows = component == 2 and not conventions.stayers_like_movers
    forms, correction = _forms(model, variances, component, weak)
    sampling = _sampling(model, variances, forms, _stayer_noise(model, variances) * own_rows)

    fall, rise = curved_interval(
        weak.values, sampling.contrasts, sampling.covariance, sampling.cross, sampling.rest + drawn
    )
    half, bias, extra = NORMAL * np.sqrt(sampling.whole + drawn), None, 0.0
    if own_rows and len(model.rows[model.staying]) and not conventions.stayers_have_units:
        # The estimate is too high by what persists through stayers' matches: allow for that.
        wider = NORMAL * np.sqrt(sampling.whole + drawn + variances.stayer_bias_variance)
        bias, extra = max(variances.stayer_bias, 0), max(variances.stayer_bias + wider - half, 0)
    usual = estimate - half - extra, estimate + half
    curved = estimate + correction + fall - extra, estimate + correction + rise
    error = float(np.sqrt(sampling.whole))
    return Interval(estimate, error, *usual, *curved, weak.shares.tolist(), weak.lindeberg, bias)


def _forms(
    model: Model, variances: Variances, component: int, weak: Bottlenecks
) -> tuple[tuple[Form, Form], float]:
    """The component and its rest, and the weak directions' part of the bias correction.

    The rest lacks both the weak directions and that part.
    """
    fit, moving, staying = model.fit, model.moving, model.staying
    whole = np.zeros(len(model.rows))
    whole[moving] = fit.corrector.leave_out_slope(fit.exposures, component)
    removed = np.einsum("k,ki,ki->i", weak.values, weak.directions, weak.directions)
    correction = inner(removed[staying], variances.own[staying])
    removed[moving] *= model.inflation()
    removed[staying] = 0
    centred = model.movers.outcome - fit.effects.mean
    correction += inner(removed[moving] * centred, fit.effects.residual)
    rest = Form(component, whole - removed, weak.values, weak.directions)
    return (Form(component, whole, weak.values[:0], weak.directions[:0]), rest), correction


def _sampling(
    model: Model, variances: Variances, forms: tuple[Form, Form], known: float
) -> _Sampling:
    """`known` is a further variance, of both forms."""
    pooled, directions = variances.pooled, forms[1].directions
    fitted_values = model.units.outcome.copy()
    fitted_values[model.moving] -= model.fit.effects.residual
    fitted, tolerance = fit_of_data(model, directions), model.tolerance

    def gradient(form: Form, of: Fitted) -> Floats:
        product = np.empty(len(pooled))
        multiply(model, form, of, pooled, tolerance, product)
        return np.multiply(product, 2, out=product)

    # Fitted values have the same effects and contrasts as the outcomes.
    both = fitted, fitted._replace(outcomes=Outcomes.given(fitted_values))
    linear, factors = np.zeros(2), np.ones(2)
    for k, form in enumerate(forms):
        at_outcomes, at_fit = model.threads.map(partial(gradient, form), both)
        variance = variances.for_sums(model, [*form.directions, at_fit])
        if form is forms[1]:
            covariance = np.einsum("ai,i,bi->ab", directions, variance, directions)
            joint = np.einsum("ai,i,i", directions, variance, at_outcomes)
            cross = np.linalg.lstsq(covariance, joint, rcond=None)[0]
            for values in (at_outcomes, at_fit):
                values -= np.einsum("a,ai", cross, directions)
        linear[k] = inner(pooled * at_outcomes, at_outcomes)
        if (base := inner(pooled * at_fit, at_fit)) > 0:
            factors[k] = inner(variance * at_fit, at_fit) / base
    del at_outcomes, at_fit, variance, both, fitted_values

    def combined(traces: Floats) -> Floats:
        return factors * np.maximum(linear - 4 * traces, 0) + 2 * traces + known

    whole, rest = _with_traces(model, forms, pooled, combined)
    return _Sampling(whole, fitted.sums[1:, 0], covariance, cross, rest)


def _stayer_noise(model: Model, variances: Variances) -> float:
    """The variance that stayers' sample variances add to var_worker."""
    share = model.units.weight[model.staying] / model.fit.effects.size
    part = share * (1 - share) * variances.transitory
    return 2 * inner(part / (model.rows[model.staying] - 1), part)


def _with_traces(
    model: Model, forms: tuple[Form, Form], variance: Floats, combined: Callable[[Floats], Floats]
) -> Floats:
    """The forms' variances, which `combined` makes of their tr(CVCV)."""
    scale, exact = np.sqrt(variance), model.exact and len(variance) <= EXACT_UNITS
    tolerance = model.tolerance if exact else draw_tolerance(model.fit.exposures)

    def squares(make: Callable[[int], Outcomes], block: int) -> Floats:
        fitted = fit_outcomes(model, make(block), forms[1].directions, tolerance)
        return np.array([multiply(model, f, fitted, variance, tolerance, _NOWHERE) for f in forms])

    if exact:
        each = partial(squares, partial(Outcomes.single, scale))
        return combined(np.hstack(model.threads.map(each, range(0, len(scale), LANES))).sum(axis=1))
    each = partial(squares, partial(Outcomes.random, scale, model.accuracy.seed, _STREAM))
    blocks: list[Floats] = []
    while True:
        blocks += model.threads.map(each, range(len(blocks), max(2 * len(blocks), _FIRST_BLOCKS)))
        draws = np.hstack(blocks)
        result = combined(draws.mean(axis=1))
        # An error in the trace counts twice in the variance, and half as much in its root.
        errors = draws.std(axis=1, ddof=1) / np.sqrt(draws.shape[1])
        if (errors <= _TARGET * result).all() or len(blocks) >= _MAX_BLOCKS:
            return result
