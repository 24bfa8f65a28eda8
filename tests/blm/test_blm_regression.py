"""The interactive regressions against exact moments, and against the truth of simulated data."""

import json

import numpy as np
import pytest
from blm_panels import PAPER_RHOS, components, line_panel, table, true_decomposition
from hypothesis import given
from hypothesis import strategies as st
from panels import parameters
from twoway_sql.udfs.blm.model import Persistence
from twoway_sql.udfs.blm.moments import Moments
from twoway_sql.udfs.blm.regression import regress

import twoway_sql as tw
from twoway_sql.cli import main

SLOPES, YEARS = [0.7, 1.0, 1.3], [2001, 2002, 2003, 2004]


@given(st.integers(0, 2**32), st.integers(2, 6), st.sampled_from([2, 4]))
def test_exact_moments_give_the_exact_parameters(seed, classes, periods):
    rng, shape = np.random.default_rng(seed), (classes, classes + 1)
    size = rng.integers(1, 9, shape) * 1e9
    slope, effect, variance = rng.uniform(0.5, 1.5, classes), *rng.uniform(0.2, 1, (2, *shape))
    slope /= np.average(slope, weights=size.sum(axis=1))
    intercept, shifts = rng.normal(size=(classes, periods)), rng.normal(size=(2, classes))
    noise, shifts = rng.uniform(0.2, 0.5, classes), shifts - shifts[:, :1]
    mean, covariance = np.zeros((*shape, periods)), np.zeros((*shape, periods, periods))
    for k, other in np.ndindex(shape):
        stays = other == classes
        jobs = np.repeat([k, k if stays else other], periods // 2)
        mean[k, other] = intercept[jobs, range(periods)] + slope[jobs] * effect[k, other]
        link = 0.7 if stays else 0.3 * (periods == 4)
        errors = noise[k] * np.array([[1, 0, 0, 0], [link, 1, 0, 0]])
        if periods == 4:
            errors = np.array([0.2 * errors[0], *errors, 0.6 * errors[1]])
            errors[[0, 3], [2, 3]] = 0.3
            before, after = (0.1, 0.1) if stays else (shifts[0, other], shifts[1, k])
            mean[k, other] += [0.2 * before, before, after, 0.6 * after]
        covariance[k, other] = variance[k, other] * np.outer(*[slope[jobs]] * 2) + errors @ errors.T
    fit = regress(Moments(size, mean, covariance), np.arange(classes), False, Persistence())
    found = fit.quantities
    # The eigenproblem's condition number can reach 1e6.
    np.testing.assert_allclose(found["slope"][:, 0], slope, atol=1e-6)
    np.testing.assert_allclose(np.ptp(found["effect_mean"] - effect), 0, atol=1e-5)
    np.testing.assert_allclose(found["effect_variance"], variance, atol=1e-5)
    np.testing.assert_allclose(fit.fitted, mean, atol=1e-5)
    if periods == 4:
        np.testing.assert_allclose(found["shifts"], shifts, atol=1e-5)
        assert [found[name] for name in PAPER_RHOS] == pytest.approx([0.2, 0.3, 0.7, 0.6], abs=1e-6)


@pytest.mark.parametrize("periods", [2, 4])
def test_it_recovers_slopes_that_differ_by_class(periods):
    frame = line_panel(0, SLOPES, periods=periods)
    fit = tw.blm_regression(frame, classes=3, periods=YEARS[:periods], bootstrap=12)
    assert not fit.warnings
    slope, error = (
        table(fit, "class_effects", c, 3, periods) for c in ("slope", "slope_std_error")
    )
    assert error.max() < 0.05
    # Within 3.5 of its own standard errors, which twelve replications estimate roughly.
    assert (abs(slope.T - SLOPES) < 3.5 * error.T).all()
    errors = components(fit, "std_error")
    for name, truth in true_decomposition(frame, YEARS[periods // 2 - 1]).items():
        assert components(fit)[name] == pytest.approx(truth, abs=3.5 * errors[name])
    # The line of a class passes through its mean outcome, up to the movers' misfit.
    cells = fit["worker_moments"].aggregate("from_class, sum(workers * mean) / sum(workers)")
    effect = np.array(sorted(cells.fetchall()))[:, 1]
    line = table(fit, "class_effects", "intercept", 3, periods)[:, 0] + slope[:, 0] * effect
    first = frame[frame.period == 2001]
    np.testing.assert_allclose(line, first.outcome.groupby(first.firm % 3).mean(), atol=0.003)
    assert set(fit.plot()) == {"decomposition", "class_lines"}
    if periods == 4:
        for name, truth in PAPER_RHOS.items():
            assert parameters(fit)[name] == pytest.approx(truth, abs=0.06)
        shifts = table(fit, "class_shifts", "effect", 2, 3)
        np.testing.assert_allclose(shifts, [[0, 0, 0], [0, 0.04, 0.08]], atol=0.03)


def test_additive_data_have_equal_slopes_by_every_way_in(con, tmp_path, capsys):
    frame = line_panel(1, [1, 1, 1])
    con.execute("CREATE TABLE records AS FROM frame")
    con.execute("FROM twoway_blm_regression('records', classes := 3)").fetchall()
    fit = tw.load("blm_regression", con=con)
    # Three standard errors.
    np.testing.assert_allclose(table(fit, "class_effects", "slope", -1), 1, atol=0.05)
    frame.assign(outcome=frame.outcome + 1e6).to_parquet(tmp_path / "in.parquet")
    flags = ["--classes", "3", "--model", "linear", "--format", "json"]
    main(["blm_regression", str(tmp_path / "in.parquet"), *flags])
    linear = {row["component"]: row["estimate"] for row in json.loads(capsys.readouterr().out)}
    for name, truth in true_decomposition(frame, 2001).items():
        assert linear[name] == pytest.approx(truth, abs=0.003)


def test_symmetric_moves_are_flagged_as_weak():
    frame = line_panel(2, SLOPES, symmetric=True)
    assert "weakly identified" in tw.blm_regression(frame, classes=3).warnings[0]


def test_errors_say_what_is_needed():
    frame = line_panel(3, SLOPES, workers=3_000)
    first, second = (frame.firm[frame.period == t].to_numpy() % 3 for t in YEARS[:2])
    for data, options, message in (
        (frame, {"periods": YEARS[:3]}, "static model needs 2 and the dynamic one 4"),
        (frame, {"rho_4_3": 0.5}, "List four periods"),
        (frame, {"bootstrap": 2, "memory_limit": "375.2MB", "threads": 1}, "to draw 3,000 workers"),
        (frame[(second >= first)[frame.worker]], {}, "at least 7 pairs.*model='linear'"),
    ):
        with pytest.raises(tw.TwowayError, match=message):
            tw.blm_regression(data, classes=3, **options)
