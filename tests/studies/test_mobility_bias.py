"""The limited-mobility experiment shows the paper's finding on a simulated register."""

import numpy as np
import pytest
from panels import estimates, from_careers

import twoway_sql as tw
from twoway_sql.cli import main
from twoway_sql.models.studies.thinning import draw_turns


@pytest.fixture(scope="module")
def experiment():
    con = tw.connect()
    options = {"workers": 30_000, "firms": 500, "mobility": 0.06, "noise_sd": 0.4}
    data = tw.simulate(con=con, **options)
    fit = tw.mobility_bias(data, shares=[1, 0.1, 0.3], repetitions=6, con=con)
    yield (
        fit,
        fit["mobility_bias"].df().set_index(["method", "component", "share_kept"]).sort_index(),
    )
    con.close()


def test_the_plug_in_drifts_and_the_corrections_stay_level(experiment):
    _, table = experiment
    firm, covariance = (table.estimate["plug_in", name] for name in ("var_firm", "cov_worker_firm"))
    assert firm.is_monotonic_decreasing
    assert covariance.is_monotonic_increasing
    assert firm[0.1] > 1.5 * firm[1.0]
    for name in ("var_firm", "cov_worker_firm"):
        drift = table.estimate[:, name, 0.1] - table.estimate[:, name, 1.0]
        # The mean of six repetitions has about a sixth of their range as its standard error.
        noise = (table.maximum - table.minimum)[:, name, 0.1] / 6
        for method in ("homoskedastic", "leave_out", "cre", "grouped_akm"):
            assert abs(drift[method]) < 3.5 * noise[method]
            assert abs(drift[method]) < abs(drift["plug_in"]) / 4


def test_the_firms_are_fixed_and_the_ranges_ordered(experiment):
    fit, table = experiment
    assert table.firms.nunique() == 1
    assert set(table.repetitions) == {6}
    assert table.movers_per_firm["cre", "var_firm"].is_monotonic_increasing
    spread = table[["minimum", "lower_quartile", "upper_quartile", "maximum"]].to_numpy()
    assert (np.diff(spread) >= 0).all()
    assert "leave_out" in str(fit)
    assert set(fit.plot()) == {
        c + s for c in ("var_firm", "cov_worker_firm") for s in ("", "_range")
    }


def test_with_all_movers_it_gives_each_estimators_own_result(records):
    records.execute("CREATE OR REPLACE TABLE records AS FROM twoway_leave_out_set('records')")
    call = """FROM twoway_mobility_bias('records', shares := [1], repetitions := 1,
                                        min_movers := 1, classes := 1)"""
    found = {row[1:3]: row[3] for row in records.execute(call).fetchall()}
    fits = [
        tw.akm("records", con=records),
        *(f("records", classes=1, con=records) for f in (tw.cre, tw.grouped_akm)),
    ]
    expected = {key: value for fit in fits for key, value in estimates(fit).items()}
    assert len(found) == 10
    assert found == pytest.approx({key: expected[key] for key in found}, abs=1e-9)


def test_data_that_are_too_thin_get_a_remedy(panel, tmp_path, capsys):
    with pytest.raises(tw.TwowayError, match="Lower min_movers"):
        tw.mobility_bias(panel, min_movers=1000)
    panel.to_parquet(tmp_path / "r.parquet")
    arguments = ["--shares", "0.001", "1", "--repetitions", "2", "--min-movers", "1"]
    assert main(["mobility_bias", str(tmp_path / "r.parquet"), *arguments]) == 1
    assert "Raise the smallest of shares" in capsys.readouterr().err


def test_methods_that_fail_are_named(panel):
    with pytest.warns(tw.TwowayWarning, match="failed for cre at 1, grouped_akm at 1"):
        tw.mobility_bias(panel, shares=[1], repetitions=1, min_movers=1, classes=99)


def test_class_based_fits_have_figures_and_publish(records, tmp_path):
    fits = [f("records", classes=3, con=records) for f in (tw.classify, tw.cre, tw.grouped_akm)]
    assert [set(fit.plot()) for fit in fits] == [
        {"classes", "class_moves", "objectives"},
        {"decomposition", "class_effects"},
        {"decomposition", "class_effects", "firm_effects"},
    ]
    tw.publish(records, tmp_path / "out.duckdb", min_cell=3)
    tw.report(tmp_path / "out.duckdb", tmp_path / "out.html")
    assert "Random effects" in (tmp_path / "out.html").read_text()


def test_thinning_within_firms_keeps_each_firms_share():
    """Each of ten firms has twenty movers start there, and half of each twenty stay."""
    rng, first = np.random.default_rng(0), np.arange(200) % 10
    turns = draw_turns(rng, 200, first)
    assert set(np.bincount(first, turns < 0.5)) == {10}
    # Single movers are kept at the same rate, give or take three standard errors.
    assert (draw_turns(rng, 2500, np.arange(2500)) < 0.2).mean() == pytest.approx(0.2, abs=0.024)


def test_thinning_within_firms_goes_by_the_first_firm():
    """Two movers start at each of five firms. Only one of each two keeps the ring whole."""
    ring = from_careers([[firm, (firm + 1) % 5] for firm in range(5)] * 2)
    options = {"min_movers": 1, "shares": [0.5], "repetitions": 4, "classes": 1}
    table = tw.mobility_bias(ring, thinning="within_firms", **options)["mobility_bias"].df()
    assert (
        table.query("method == 'leave_out'")[["firms", "repetitions"]].values.tolist()
        == [[5, 4]] * 2
    )
