"""akm against dense algebra that shares no code with it, and against published figures."""

import importlib.util
import itertools

import duckdb
import numpy as np
import pytest
from conftest import SHARED
from dense import decompose, sample_rows
from hypothesis import given
from hypothesis import strategies as st
from panels import COMPONENTS, estimates, final_counts, parameters, random_panel

import twoway_sql as tw

# The solver stops at a relative error of 1e-10, and the components are below 1.
EXACT = 1e-9


def assert_equals_dense(frame, con=None, **options):
    fit = tw.akm(frame, leverages="exact", con=con, **options)
    expected, coefficients = decompose(frame, **options)
    found = estimates(fit)
    assert {method for method, _ in found} == {method for method, _ in expected}
    assert {key: found[key] for key in expected} == pytest.approx(expected, abs=EXACT)
    assert [row[1] for row in fit["coefficients"].fetchall()] == pytest.approx(
        coefficients, abs=EXACT
    )
    rows = sample_rows(frame, options.get("sample") != "connected")
    movers = (rows.groupby("worker").firm.nunique() > 1).sum()
    assert final_counts(fit) == (len(rows), rows.worker.nunique(), rows.firm.nunique(), movers)


@pytest.mark.parametrize(
    ("unit", "weighting", "stayers"),
    list(
        itertools.product(
            ["match", "spell", "observation"],
            ["person_year", "event"],
            ["within_match", "firm_mean"],
        )
    ),
)
def test_every_convention(panel, unit, weighting, stayers):
    assert_equals_dense(panel, unit=unit, weighting=weighting, stayers=stayers)


@given(
    seed=st.integers(0, 10_000),
    options=st.fixed_dictionaries(
        {
            "controls": st.sampled_from([[], ["hours"], ["hours", "square"]]),
            "fixed_effects": st.sampled_from([[], ["period"], ["region", "period"]]),
            "weights": st.sampled_from([None, "hours"]),
            "sample": st.sampled_from(["leave_out", "connected"]),
            "unit": st.sampled_from(["match", "spell", "observation"]),
            "weighting": st.sampled_from(["person_year", "event"]),
            "stayers": st.sampled_from(["within_match", "firm_mean"]),
        }
    ),
)
def test_random_panels_and_options(seed, options):
    frame = random_panel(seed, workers=80, firms=14, periods=7, mobility=0.4)
    assert_equals_dense(frame.assign(square=(frame.age - 40) ** 2), **options)


def test_controls_do_not_depend_on_where_batches_end(panel, monkeypatch):
    monkeypatch.setattr("twoway_sql.engines.backend.BATCH_ROWS", 3)
    assert_equals_dense(panel, controls=["hours"], fixed_effects=["period", "region"])


def shared_tool(name):
    path = SHARED / "tools" / f"{name}.py"
    if not path.exists():
        pytest.skip(f"needs the independent script {path}")
    spec = importlib.util.spec_from_file_location(name, path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def test_a_register_equals_the_outside_reference(tmp_path, monkeypatch):
    path = tmp_path / "tiny.parquet"
    monkeypatch.setattr("sys.argv", ["make_panel", "tiny", str(path)])
    shared_tool("make_panel").main()
    reference = shared_tool("dense_reference")
    data = duckdb.connect().sql(f"FROM '{path}'").fetchnumpy()
    worker, firm = reference.codes(data["worker"]), reference.codes(data["firm"])
    rows = reference.leave_out_rows(worker, firm)
    expected = reference.decompose(worker[rows], firm[rows], data["log_wage"][rows])

    fit = tw.akm(path, period="year", outcome="log_wage", leverages="exact")
    assert final_counts(fit) == tuple(
        expected[key] for key in ("rows", "workers", "firms", "movers")
    )
    assert parameters(fit)["max_leverage"] == pytest.approx(
        expected["max_mover_leverage"], abs=EXACT
    )
    for (method, component), value in estimates(fit).items():
        if component in COMPONENTS:
            assert value == pytest.approx(expected[method][component], abs=EXACT)


KSS = {"worker": "column0", "firm": "column1", "period": "column2", "outcome": "column3"}


def triple(fit, method):
    return np.array([estimates(fit)[method, component] for component in COMPONENTS])


def test_the_kss_panel_equals_dense_algebra(kss_file):
    fit = tw.akm(kss_file, leverages="exact", **KSS)
    assert final_counts(fit) == (56_044, 28_022, 1_684, 6_414)
    dense = {
        "plug_in": [0.0198210544, -0.0039090452, 0.1035375635],
        "homoskedastic": [0.0119286166, 0.0032622113, 0.0843590462],
        "leave_out": [0.0102885906, 0.0046146643, 0.0852316551],
    }
    for method, expected in dense.items():
        assert triple(fit, method) == pytest.approx(expected, abs=EXACT)


def test_the_kss_panel_with_year_effects_matches_the_published_vignette(kss_file):
    fit = tw.akm(kss_file, fixed_effects=["column2"], leverages="exact", **KSS)
    # The vignette prints five digits and divides by n - 1.
    assert triple(fit, "plug_in") == pytest.approx([0.019479, -0.004008, 0.10404], abs=1e-5)
    # Its leave-out row comes from 200 random draws, so it has their error: ours at 200 draws
    # sizes that. It also centres the outcome differently, which moves it by up to 3e-5.
    drawn = tw.akm(kss_file, fixed_effects=["column2"], draws=200, **KSS)
    errors = np.array([estimates(drawn, "mc_error")["leave_out", name] for name in COMPONENTS])
    gaps = np.abs(triple(fit, "leave_out") - [0.0097812, 0.0046239, 0.08578])
    assert (gaps < 3e-5 + 4 * errors).all()
