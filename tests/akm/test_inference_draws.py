"""Inference by random draws against exact inference, and its behaviour over repeated outcomes."""

import importlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from panels import random_panel
from scipy import stats
from twoway_sql.udfs.akm.curvature import NORMAL, critical_value, curved_interval
from twoway_sql.udfs.linalg.laplacian import LaplacianSolver
from twoway_sql.udfs.linalg.spectrum import ScaledInverse

import twoway_sql as tw


@pytest.fixture
def study(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).resolve().parents[2] / "benchmarks")
    return importlib.import_module("inference_coverage")


def test_draws_come_close_to_exact_inference_and_ignore_threads(con, monkeypatch):
    frame = random_panel(3, workers=900, firms=150, mobility=0.4)
    options = {"std_errors": True, "firm_covariates": ["firm % 2"]}
    drawn = tw.akm(frame, draws=256, **options)
    con.execute("SET threads = 1")
    again = tw.akm(frame.iloc[::-1], draws=256, con=con, **options)
    monkeypatch.setattr("twoway_sql.udfs.akm.intervals.EXACT_UNITS", 10_000)
    exact = tw.akm(frame, leverages="exact", **options)

    def column(fit, table, name):
        return fit[table].fetchnumpy()[name]

    # The trace aims at 1%, and leverages from 256 draws add about as much. Shares have squared
    # eigenvalues that are found to 2%, over a sum from 32 probes.
    for table, name, tolerance in [
        ("intervals", "std_error", 0.05),
        ("intervals", "eigen_share_1", 0.15),
        ("projections", "std_error", 0.05),
        # Four times 1 / √(2 × 256), which is the error without the control variate.
        ("firm_effects", "std_error", 0.18),
    ]:
        found = column(drawn, table, name)
        assert found == pytest.approx(column(exact, table, name), rel=tolerance), name
        assert found == pytest.approx(column(again, table, name), rel=1e-6), name
    ratios = column(drawn, "firm_effects", "std_error") / column(exact, "firm_effects", "std_error")
    assert ratios.std() < 0.044


def test_shrinking_helps_and_firm_errors_have_the_right_size(study):
    design = study.make_design(*study.NETWORKS["thin"])
    fit = tw.akm(design.draw(np.random.default_rng(0), 0.3), std_errors=True, draws=32)
    found, kept = fit["firm_effects"].fetchnumpy(), fit["worker_effects"].fetchnumpy()["worker"]
    truth = design.firm_truth(kept)[found["firm"]]
    raw, shrunk = (np.mean((found[name] - truth) ** 2) for name in ("effect", "shrunk_effect"))
    assert shrunk < 0.9 * raw
    # The spread of about 600 ratios has an error of 3%, and more as they are correlated.
    assert np.std((found["effect"] - truth) / found["std_error"]) == pytest.approx(1, abs=0.15)


def test_a_bottleneck_is_found_and_named(study):
    design = study.make_design(600, 40, 0.3, blocks=2)
    fit = tw.akm(design.draw(np.random.default_rng(0), 0.3), std_errors=True)
    assert fit["intervals"].fetchnumpy()["eigen_share_1"].min() > 0.9
    assert dict(fit["network"].fetchall())["algebraic_connectivity"] < 0.05
    assert "Use weak_lower and weak_upper" in fit.warnings[0]
    assert "weak_upper" in str(fit).split("Warning")[0]


@given(seed=st.integers(0, 10_000), nodes=st.integers(2, 120), chords=st.integers(0, 200))
def test_leading_eigenvalues_equal_dense_ones(seed, nodes, chords):
    rng = np.random.default_rng(seed)
    first = np.append(np.arange(1, nodes), rng.integers(1, nodes, chords)).astype(np.int32)
    second, weight = rng.integers(first).astype(np.int32), rng.lognormal(size=len(first))
    mass, incidence = rng.lognormal(size=nodes), np.eye(nodes)[first] - np.eye(nodes)[second]
    scaled = incidence.T @ (weight[:, None] * incidence) / np.sqrt(np.outer(mass, mass))
    values, _ = ScaledInverse(LaplacianSolver(nodes, first, second, weight), mass).leading(3, 1e-8)
    assert 1 / values == pytest.approx(np.linalg.eigvalsh(scaled)[1:4], rel=1e-7)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_critical_values_run_from_the_normal_to_the_chi_squared(count):
    # The quadrature is good to 1e-6, also at these extremes.
    assert critical_value(0, count) == pytest.approx(NORMAL, abs=1e-6)
    assert critical_value(1e9, count) == pytest.approx(stats.chi.ppf(0.95, count + 1), abs=1e-6)


@given(bend=st.floats(-50, 50), contrast=st.floats(-5, 5), cross=st.floats(-3, 3))
def test_the_curved_interval_lies_between_the_ranges_over_two_circles(bend, contrast, cross):
    fall, rise = curved_interval(
        np.array([bend]), np.array([contrast]), np.eye(1), np.array([cross]), 1.0
    )
    angle = np.linspace(0, 2 * np.pi, 20_001)
    for radius, sign in ((NORMAL, 1), (stats.chi.ppf(0.95, 2), -1)):
        shift = radius * np.cos(angle)
        change = bend * shift * (2 * contrast + shift) + cross * shift + radius * np.sin(angle)
        # The grid misses an extreme by less than this.
        assert sign * (change.min() - fall) > -1e-4
        assert sign * (rise - change.max()) > -1e-4


@pytest.mark.slow
@pytest.mark.parametrize("bend", [0.03, 0.1, 0.25, 0.5, 1, 2, 5, 15, 50])
def test_the_exact_coverage_with_one_weak_contrast(bend):
    """The rest's estimate only shifts the interval, so coverage is an integral over the other."""
    knots, grid = np.linspace(0, 10, 201), np.linspace(-10, 10, 40_001)
    changes = [
        curved_interval(np.array([bend]), b, np.eye(1), np.zeros(1), 1) for b in knots[:, None]
    ]
    low, high = (
        np.interp(abs(grid), knots, end + bend * knots**2) for end in np.transpose(changes)
    )
    for truth in np.linspace(0, 5, 21):
        inside = stats.norm.cdf(bend * truth**2 - low) - stats.norm.cdf(bend * truth**2 - high)
        # The figures of docs/akm.md, to their rounding.
        assert 0.9495 <= np.average(inside, weights=stats.norm.pdf(grid - truth)) < 0.9775


@pytest.mark.slow
@pytest.mark.parametrize("truth", [0, 1, 2.5])
def test_the_curved_interval_covers_with_two_weak_contrasts(truth):
    bends, covered, count = np.array([10.0, 5.0]), [], 2
    for *errors, rest in np.random.default_rng(0).normal(size=(1000, count + 1)):
        contrasts = truth * np.eye(count)[0] + errors
        fall, rise = curved_interval(bends, contrasts, np.eye(count), np.zeros(count), 1.0)
        covered.append(fall <= bends[0] * truth**2 - bends @ contrasts**2 - rest <= rise)
    # Three standard errors below 95%, and the most that the intervals may cover.
    assert 0.93 <= np.mean(covered) <= 0.99


@pytest.mark.slow
@pytest.mark.parametrize("network", ["dense", "thin", "two blocks"])
def test_coverage(study, network):
    results, of_firms = study.study(network, 500, 0.3)
    assert 0.92 <= of_firms["covers"] <= 0.99
    assert of_firms["loss"] < 1
    for name, found in results.items():
        weak = network == "two blocks" and found["share"] is not None
        assert 0.92 <= found["other_covers" if weak else "covers"] <= 0.99, name
        if network != "two blocks":
            assert 0.9 <= found["ratio"] <= 1.3, name
        if name in study.COVARIATES["firm"]:
            assert found["other_covers"] < 0.8, name
