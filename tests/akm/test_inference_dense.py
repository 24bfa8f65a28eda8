"""Standard errors, intervals, projections and diagnostics against full matrices."""

import numpy as np
import pytest
from dense_inference import Dense, clustered_errors, weighted_rows
from hypothesis import given, settings
from hypothesis import strategies as st
from panels import estimates, final_counts, random_panel
from scipy import stats

import twoway_sql as tw

# Solves stop at a relative error of 1e-10, and eigenvectors at 1e-8. Leverages near 1 and gaps
# between eigenvalues each magnify that up to a hundred times.
CLOSE = {"rel": 1e-6, "abs": 1e-9}
COVARIATES = {"firm": ["size", "age"], "worker": ["born", "patchy"]}


def with_covariates(frame):
    return frame.assign(
        size=np.log(frame.groupby("firm").worker.transform("size")),
        born=frame.period - frame.age - 1970,
        patchy=frame.hours.where(frame.region != 3),
        square=(frame.age - 40) ** 2,
        # An error that lasts through a match.
        outcome=frame.outcome + 0.15 * np.sin(frame.worker * 37.0 + frame.firm**2),
    )


def assert_equals_dense(frame, **options):
    frame = with_covariates(frame)
    asked = {f"{effect}_covariates": names for effect, names in COVARIATES.items()}
    fit = tw.akm(frame, leverages="exact", std_errors=True, **asked, **options)
    dense, errors = Dense(frame, **options), estimates(fit, "std_error")

    intervals = fit["intervals"].fetchall()
    assert len(intervals) == 3
    for method, component, *found in intervals:
        expected = pytest.approx(dense.interval(component), nan_ok=True, **CLOSE)
        assert np.array(found, float) == expected, component
        assert errors.pop((method, component)) == found[1]
    assert set(errors.values()) == {None}

    firms = np.array(fit["firm_effects"].fetchall(), float)
    expected = dense.firm_effects()
    if estimates(fit)["leave_out", "var_firm"] <= 0:
        expected[:, -1] = np.nan
    assert firms == pytest.approx(expected, nan_ok=True, **CLOSE)

    tests = {name: rest for name, *rest in fit["tests"].fetchall()}
    for effect, names in COVARIATES.items():
        rows = [row for row in fit["projections"].fetchall() if row[4] == effect]
        expected, wald = dense.projection(effect, names)
        assert [row[0] for row in rows] == ["constant", *names]
        assert np.array([row[1:4] for row in rows]) == pytest.approx(expected, **CLOSE)
        joint = [wald, 2, stats.chi2.sf(wald, 2)]
        assert tests[f"{effect}_covariates"] == pytest.approx(joint, **CLOSE)

    network, expected = dict(fit["network"].fetchall()), dense.network()
    # Its eigenvector's residual is at most 1e-3, and an eigenvalue's error is about the square.
    connectivity = pytest.approx(expected.pop("algebraic_connectivity"), rel=1e-4)
    assert network.pop("algebraic_connectivity") == connectivity
    del network["bottleneck_error"]
    assert network == pytest.approx(expected, **CLOSE)
    return fit


def test_the_defaults_with_too_many_firms_for_a_dense_eigenproblem():
    fit = assert_equals_dense(random_panel(2, workers=190, firms=150, mobility=0.6))
    assert final_counts(fit)[2] > 56


@pytest.mark.parametrize(
    "options",
    [
        {"weights": "hours", "controls": ["square"], "fixed_effects": ["period"], "unit": "spell"},
        {"unit": "observation", "weights": "hours"},
        {"unit": "spell", "weighting": "event", "stayers": "firm_mean"},
    ],
)
def test_conventions(options):
    assert_equals_dense(random_panel(1, workers=70, firms=12), **options)


OPTIONS = st.fixed_dictionaries(
    {
        "controls": st.sampled_from([[], ["square"]]),
        "fixed_effects": st.sampled_from([[], ["period"]]),
        "weights": st.sampled_from([None, "hours"]),
        "unit": st.sampled_from(["match", "spell", "observation"]),
        "weighting": st.sampled_from(["person_year", "event"]),
        "stayers": st.sampled_from(["within_match", "firm_mean"]),
    }
)


@settings(max_examples=3)
@given(seed=st.integers(0, 10_000), options=OPTIONS)
def test_random_panels_and_options(seed, options):
    assert_equals_dense(random_panel(seed, workers=80, firms=14, mobility=0.4), **options)


@pytest.mark.slow
@settings(max_examples=60)
@given(seed=st.integers(0, 10_000), options=OPTIONS)
def test_many_random_panels_and_options(seed, options):
    assert_equals_dense(random_panel(seed, workers=90, firms=16, mobility=0.35), **options)


TERMS = {"controls": ["square", "hours"], "fixed_effects": ["period", "region"]}
CLUSTERED = [
    ("worker", None, "leave_out"),
    ("worker", "hours", "connected"),
    ("firm", "hours", "leave_out"),
    ("match", "hours", "leave_out"),
]


def coefficient_errors(frame, cluster, weights, sample):
    fit = tw.akm(frame, cluster=cluster, weights=weights, sample=sample, **TERMS)
    return [row[2] for row in fit["coefficients"].fetchall()]


@pytest.mark.parametrize(("cluster", "weights", "sample"), CLUSTERED)
def test_coefficient_errors_equal_the_sandwich(panel, monkeypatch, cluster, weights, sample):
    # Workers then straddle batches, and batches fill the buffer of scores several times.
    monkeypatch.setattr("twoway_sql.engines.backend.BATCH_ROWS", 4 if weights is None else 100)
    monkeypatch.setattr("twoway_sql.udfs.panel.clusters._BUFFER", 64)
    frame = with_covariates(panel)
    rows = weighted_rows(frame, weights, leave_out=sample == "leave_out")
    expected = clustered_errors(rows, *TERMS.values(), cluster)
    assert coefficient_errors(frame, cluster, weights, sample) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(("cluster", "weights", "sample"), CLUSTERED)
def test_coefficient_errors_agree_with_pyfixest(panel, cluster, weights, sample):
    pyfixest = pytest.importorskip("pyfixest", reason="needs pip install pyfixest")
    frame = with_covariates(panel)
    rows = weighted_rows(frame, weights, leave_out=sample == "leave_out")
    rows["match"] = rows.groupby(["worker", "firm"]).ngroup()
    formula = "outcome ~ C(period) + C(region) + square + hours | worker + firm"
    theirs = pyfixest.feols(formula, rows, {"CRV1": cluster}, weights="w", fixef_rm="none")
    # Its demeaning stops at a change of 1e-6.
    expected = pytest.approx(theirs.se().to_list(), rel=1e-5)
    assert coefficient_errors(frame, cluster, weights, sample) == expected
