"""Inference as users meet it: covariates with faults, hard inputs, subsamples and the ways in."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from panels import COMPONENTS, estimates, final_counts, from_careers, random_panel

import twoway_sql as tw
from twoway_sql.cli import main

ALL = {"std_errors": True, "firm_covariates": ["age"], "worker_covariates": ["hours"]}
TABLES = ("intervals", "projections", "tests", "network", "firm_effects")
# Sums in another order, magnified as in test_inference_dense.
SAME = {"rel": 1e-6, "abs": 1e-9, "nan_ok": True}


@pytest.fixture(scope="module")
def baseline(panel):
    return tw.akm(panel, **ALL)


def numbers(fit, table, condition="true"):
    frame = fit[table].filter(condition).df().drop(columns="firm", errors="ignore")
    return frame.select_dtypes("number").to_numpy(float, copy=True)


def test_inference_changes_nothing_else_and_is_there_only_when_asked(panel, baseline):
    plain = tw.akm(panel)
    assert estimates(baseline) == pytest.approx(estimates(plain), abs=1e-12)
    assert baseline["sample"].fetchall() == plain["sample"].fetchall()
    assert set(estimates(plain, "std_error").values()) == {None}
    added = ["intervals", "projections", "tests", "covariate_shares", "binned_effects"]
    assert sorted(baseline.tables) == sorted([*plain.tables, *added])
    assert plain["firm_effects"].columns == ["firm", "effect"]
    assert baseline["firm_effects"].columns[2:] == ["movers", "std_error", "shrunk_effect"]
    found = estimates(plain)
    noise = 1 - found["leave_out", "var_firm"] / found["plug_in", "var_firm"]
    movers = dict(plain["network"].fetchall())["movers_per_firm_median"]
    sentence = f"has {movers:.0f} movers, and estimation noise makes up {noise:.0%} of the plug-in"
    assert sentence in " ".join(str(plain).split())
    assert "95% intervals" in str(baseline)
    assert "naive_std_error" in str(baseline)


def test_order_ids_threads_and_a_constant_change_no_error(con, panel, baseline):
    frame = panel.sample(frac=1, random_state=0)
    frame = frame.assign(firm=frame.firm.map("{:03}".format), outcome=frame.outcome + 1e4)
    con.execute("SET threads = 1")
    fit = tw.akm(frame.assign(worker=frame.worker + 2**60), con=con, **ALL)
    ids = [f"{firm:03}" for firm, *_ in baseline["firm_effects"].fetchall()]
    assert [row[0] for row in fit["firm_effects"].fetchall()] == ids
    for table in TABLES:
        expected = numbers(baseline, table)
        if table == "projections":
            expected[2, 0] += 1e4
        assert numbers(fit, table) == pytest.approx(expected, **SAME), table


def test_faulty_covariates_are_named_and_leave_the_others_alone(panel, baseline):
    frame = panel.assign(constant=5, empty=np.nan, far=panel.hours + 1e6)
    frame["some 5s"] = np.where(panel.region == 3, np.nan, 5)
    faulty = ["constant", "empty", "age", "2 * age - 1", "some 5s"]
    fit = tw.akm(frame, firm_covariates=faulty, worker_covariates=["far"])
    rows = fit["projections"].filter("kind = 'firm'").fetchall()
    assert [row[0] for row in rows] == ["constant", '"constant"', *faulty[1:]]
    assert [row[1:4] == (None,) * 3 for row in rows] == [False, True, True, False, True, True]
    for condition in ("kind = 'firm' AND estimate NOT NULL", "term IN ('hours', 'far')"):
        expected = numbers(baseline, "projections", condition)
        assert numbers(fit, "projections", condition) == pytest.approx(expected, **SAME)
    assert numbers(fit, "tests") == pytest.approx(numbers(baseline, "tests"), **SAME)
    assert [text.removeprefix("Dropped from firm_covariates as ") for text in fit.warnings] == [
        "constant throughout the sample: constant.",
        "missing throughout the sample: empty.",
        "constant throughout the sample: some 5s.",
        "collinear with the constant and the earlier covariates: 2 * age - 1.",
    ]
    assert "intervals" not in fit


def test_missing_covariates_cost_rows_in_their_own_regression_only(panel, baseline):
    frame = panel.assign(
        patchy=panel.age.where(panel.period > 2010, np.inf),
        early=panel.age.where(panel.period < 2012),
        late=panel.age.where(panel.period >= 2012),
    )
    fit = tw.akm(frame, firm_covariates=["patchy"], worker_covariates=["early", "late"])
    assert final_counts(fit) == final_counts(baseline)
    (gone,) = fit["observations"].filter("period = 2010").count("*").fetchall()[0]
    assert f"leaves out {gone} of the {final_counts(fit)[0]} rows" in fit.warnings[0]
    assert f"patchy in {gone}" in fit.warnings[0]
    assert "No row has all of worker_covariates" in fit.warnings[-1]
    assert np.isnan(numbers(fit, "projections", "kind = 'worker'")).all()
    assert fit["tests"].fetchall()[1] == ("worker_covariates", None, 0, None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"std_errors": True, "sample": "connected"}, "std_errors needs sample='leave_out'"),
        ({"firm_covariates": ["age"], "sample": "connected"}, "firm_covariates needs sample"),
        ({"worker_covariates": ["age"] * 51}, "lists 51 covariates, and the limit is 50"),
        ({"firm_covariates": ["huors"]}, "firm_covariates: .* Did you mean 'hours'"),
        ({"firm_covariates": ["hours * 1e60"]}, "firm_covariates 'hours \\* 1e60' runs from"),
        ({"cluster": "firms"}, "Did you mean 'firm'"),
    ],
)
def test_bad_options_name_the_cause(panel, options, message):
    with pytest.raises(tw.TwowayError, match=message):
        tw.akm(panel, **options)


def test_a_subsample_equals_its_own_fit(panel, baseline):
    other = random_panel(2, workers=60, firms=8).eval("worker = worker + 1000")
    frame = pd.concat([panel.assign(part="a"), other.assign(part="b")])
    fit = tw.akm(frame, group_by=["part"], rolling=5, **ALL)
    assert fit["firm_effects"].columns[:4] == ["firm", "effect", "subsample", "movers"]
    for table in TABLES:
        own = numbers(fit, table, "subsample = 'a, 2010 to 2014'")
        assert own == pytest.approx(numbers(baseline, table), **SAME), table
    assert all(text in str(fit) for text in ("95% intervals", "where it matters most", "p_value"))
    assert len(fit.plot("intervals").axes[0].get_yticklabels()) == 2


def test_sql_and_the_command_line(records, panel, baseline, tmp_path, capsys):
    expected = [estimates(baseline, "std_error")["leave_out", name] for name in COMPONENTS]
    call = "FROM twoway_akm('records', std_errors := true, firm_covariates := ['age'])"
    errors = {row[1]: row[4] for row in records.execute(call).fetchall() if row[0] == "leave_out"}
    assert [errors[name] for name in COMPONENTS] == pytest.approx(expected, **SAME)
    assert len(records.execute("FROM twoway.akm_projections").fetchall()) == 2

    panel.to_parquet(path := tmp_path / "panel.parquet")
    flags = ["--std-errors", "--worker-covariates", "age", "--cluster", "firm", "--format", "csv"]
    main(["akm", str(path), *flags])
    rows = csv.DictReader(io.StringIO(capsys.readouterr().out))
    errors = {row["component"]: float(row["std_error"]) for row in rows if row["std_error"]}
    assert [errors[name] for name in COMPONENTS] == pytest.approx(expected, **SAME)


def test_a_fit_without_the_newer_tables_is_shown_and_published(records, tmp_path):
    tw.akm("records", con=records)
    records.execute("DROP TABLE twoway.akm_network")
    assert "Limited mobility" not in str(tw.load("akm", records))
    tw.akm("records", name="new", con=records, **ALL)
    listing = tw.publish(records, tmp_path / "out.duckdb", min_cell=5)
    kept = {row["name"] for row in listing if row["fit"] == "new" and row["rows"]}
    assert kept & set(TABLES) == {"intervals"}


@pytest.mark.parametrize(
    "careers",
    [
        [[1, 2], [2, 1]],
        [[1, 2], [2, 1], [1, 2], [1, 1], [2, 2]],
        [range(200), *([firm, (firm + 1) % 200] for firm in range(200))],
    ],
    ids=["the smallest sample", "two firms", "a worker at 200 firms"],
)
def test_odd_networks_give_finite_errors(careers):
    fit = tw.akm(from_careers(careers), std_errors=True, firm_covariates=["firm"])
    for _, _, _, error, lower, upper, weak_lower, weak_upper, *_ in fit["intervals"].fetchall():
        assert np.isfinite([error, lower, upper, weak_lower, weak_upper]).all()
        assert lower <= upper
        assert weak_lower <= weak_upper
    assert (numbers(fit, "projections")[:, 1] > 0).all()
    positive = estimates(fit)["leave_out", "var_firm"] > 0
    assert (np.isfinite(numbers(fit, "firm_effects")[:, 3]) == positive).all()
    assert any("shrunk_effect is NULL" in text for text in fit.warnings) != positive


def test_outcomes_without_noise_have_errors_of_zero(panel):
    fit = tw.akm(panel, outcome="worker % 7 + firm % 5", **ALL)
    # What is left is the solver's 1e-10, in outcomes of a few units.
    assert numbers(fit, "intervals")[:, 1].max() < 1e-6
    assert numbers(fit, "firm_effects")[:, 2].max() < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["ring", "star"])
def test_a_hundred_thousand_firms(shape):
    firms, rng = np.arange(100_000), np.random.default_rng(0)
    ends = (firms, np.roll(firms, 1)) if shape == "ring" else (firms[1:], 0 * firms[1:])
    firm = np.tile(np.column_stack(ends).ravel(), 2)
    psi, row = rng.normal(size=len(firms)), np.arange(len(firm))
    outcome = psi[firm] + rng.normal(0, 0.01, len(firm))
    frame = pd.DataFrame({"worker": row // 2, "firm": firm, "period": row % 2, "outcome": outcome})
    fit = tw.akm(frame, std_errors=True, draws=32)
    ((low, high),) = (
        fit["intervals"]
        .filter("component = 'var_firm'")
        .select("weak_lower, weak_upper")
        .fetchall()
    )
    assert low < psi[firm].var() < high
    # The normalized Laplacians of a ring and of a star have known spectra.
    known = 1 - np.cos(2 * np.pi / len(firms)) if shape == "ring" else 1
    assert dict(fit["network"].fetchall())["algebraic_connectivity"] == pytest.approx(
        known, rel=0.02
    )


def test_shrinking_lowers_the_squared_error_of_firm_effects(con):
    tw.akm(tw.simulate(workers=6000, firms=900, con=con), std_errors=True, con=con)
    query = """
        WITH rows AS (
            FROM twoway.simulate_panel SEMI JOIN twoway.akm_worker_effects USING (worker)
        ),
        truth AS (SELECT DISTINCT firm, firm_effect - avg(firm_effect) OVER () AS pay FROM rows)
        SELECT avg((effect - pay) ^ 2), avg((shrunk_effect - pay) ^ 2)
        FROM twoway.akm_firm_effects JOIN truth USING (firm)"""
    ((raw, shrunk),) = con.sql(query).fetchall()
    assert shrunk < 0.9 * raw
