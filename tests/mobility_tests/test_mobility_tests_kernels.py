"""The array code of `mobility_tests`, against dense algebra and known laws."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from twoway_sql.udfs.mobility_tests.calibration import p_value
from twoway_sql.udfs.mobility_tests.projection import Projection
from twoway_sql.udfs.mobility_tests.signs import Flipper
from twoway_sql.udfs.mobility_tests.statistics import (
    Statistic,
    bin_of,
    cut_points,
    match_effects,
    productive_workforce,
)
from twoway_sql.udfs.mobility_tests.variances import fit_variances
from twoway_sql.udfs.panel.design import Movers


def network(rng, movers, firms):
    """Three matches for each mover, which link all firms."""
    firm = (np.arange(movers)[:, None] + [0, 1, 0]) % firms
    firm[:, 2] = (firm[:, 0] + rng.integers(2, firms, movers)) % firms
    weight = rng.integers(1, 5, firm.size).astype(float)
    start = 3 * np.arange(movers + 1)
    return Movers(start, firm.ravel().astype(np.int32), weight, 0 * weight, 0 * weight)


@given(
    st.lists(st.integers(-3, 3) | st.integers(-(10**9), 10**9), min_size=1, max_size=200),
    st.integers(2, 20),
)
def test_bins_are_quantile_groups_that_keep_ties_together(values, bins):
    cuts = cut_points(np.array(values, float), bins)
    for k, cut in enumerate(cuts, 1):
        enough = [v for v in values if bins * sum(w <= v for w in values) >= k * len(values)]
        assert cut == min(enough)
    assert list(bin_of(np.array(values, float), cuts)) == [sum(cuts < v) for v in values]


@given(st.integers(0, 1000))
def test_projection_is_weighted_least_squares(seed):
    rng = np.random.default_rng(seed)
    matches, outcomes = network(rng, 20, 7), rng.normal(size=(60, 8))
    design = np.hstack([np.repeat(np.eye(20), 3, axis=0), np.eye(7)[matches.firm]])
    root = np.sqrt(matches.weight)[:, None]
    expected = design @ np.linalg.lstsq(root * design, root * outcomes, rcond=None)[0]
    fitted = Projection(matches, matches.weight, 7).fit(outcomes, 1e-10)
    # A hundred times the solver's tolerance.
    assert fitted.residual == pytest.approx(outcomes - expected, abs=1e-8)
    assert design @ np.vstack([fitted.mover, fitted.firm]) == pytest.approx(expected, abs=1e-8)


def test_empty_rows_and_columns_cost_degrees_of_freedom():
    counts = np.array([[5, 0, 1, 2], [0, 0, 0, 0], [1, 0, 7, 3], [2, 0, 2, 9]])
    expected = stats.chi2_contingency(counts[[0, 2, 3]][:, [0, 2, 3]])
    assert match_effects(counts) == pytest.approx((expected.statistic, 4))


def test_with_deciles_the_workforce_statistic_has_810_degrees_of_freedom():
    """Its mean is 810 and not 900, when the bins are known and workforces are drawn alike."""
    rng, cell = np.random.default_rng(0), np.arange(100_000) % 100
    sizes = np.repeat(rng.integers(5, 15, (len(cell), 1)), 2, axis=1)
    found = [productive_workforce(rng.multinomial(sizes, [0.1] * 10), cell) for _ in range(6)]
    assert {df for _, df in found} == {810}
    # Three standard errors of the mean of six chi-squared draws.
    assert np.mean([value for value, _ in found]) == pytest.approx(810, abs=3 * np.sqrt(1620 / 6))


def test_workforces_that_never_change_have_no_degrees_of_freedom():
    counts = np.repeat(np.random.default_rng(0).integers(1, 5, (200, 1, 3)), 2, axis=1)
    assert productive_workforce(counts, np.arange(200) % 9) == (0, 0)


def test_ties_count_against_rejection():
    simulated = np.array([[12.0, 10], [11.0, 9], [13.0, 12], [5.0, 10]])
    assert p_value(Statistic(12 + 1e-12, 10), simulated) == 3 / 5


@pytest.fixture(scope="module")
def skewed():
    """A network, the true variances of its left-skewed errors, and the model fitted to them."""
    rng = np.random.default_rng(1)
    matches = network(rng, 12_000, 2_000)
    traits = [np.log(matches.weight), rng.normal(size=2_000)[matches.firm], np.ones(36_000)]
    variance = 0.04 * np.exp(-0.7 * traits[0] + 0.4 * traits[1])
    errors = np.sqrt(variance) * (4 - rng.gamma(4, size=36_000)) / 2
    residual = Projection(matches, matches.weight, 2_000).fit_one(errors, 1e-10).residual
    return matches, variance, fit_variances(matches, 2_000, residual, traits, rng)


def test_variances_are_recovered_although_residuals_are_smaller(skewed):
    _, variance, model = skewed
    assert model.converged
    assert model.residual.var() < 0.75 * variance.mean()
    # Three coefficients, each with a standard error near 0.013 from 22,000 degrees of freedom.
    assert np.sqrt(np.mean(np.log(model.variance / variance) ** 2)) < 0.05


def test_drawn_residuals_are_new_but_as_large_and_as_skewed_as_the_observed(skewed):
    matches, _, model = skewed
    rng, scale = np.random.default_rng(2), np.sqrt(model.variance)
    _, drawn = Flipper(matches, model, rng).draw(rng)
    drawn, observed = drawn.T / scale, model.residual / scale
    assert (drawn**2).mean() == pytest.approx((observed**2).mean(), rel=0.02)  # 2 standard errors
    # Fair signs would give none of the skewness. The odds match two other odd moments, not this.
    assert stats.skew(drawn.ravel()) == pytest.approx(stats.skew(observed), rel=0.3)
    assert abs(np.corrcoef(drawn[0], observed)[0, 1]) < 0.3
