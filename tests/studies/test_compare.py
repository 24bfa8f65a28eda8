"""compare gives the numbers of the functions that it stands for."""

import json
from itertools import pairwise

import pytest
from panels import estimates, random_panel

import twoway_sql as tw
from twoway_sql.cli import main

METHODS = ["plug_in", "homoskedastic", "leave_out", "cre", "grouped_akm"]
# The same sums in another order.
SAME = {"abs": 1e-11}
CONTROLS = {"fixed_effects": ["period"], "controls": ["(age - 40) ** 2"]}


@pytest.fixture(scope="module")
def frame():
    return random_panel(seed=3, workers=400, firms=30)


def by_class(data, **options):
    return estimates(tw.cre(data, **options)) | estimates(tw.grouped_akm(data, **options))


def test_it_equals_the_three_functions(frame):
    fit, akm = tw.compare(frame, classes=4, seed=2), tw.akm(frame)
    assert list(dict.fromkeys(method for method, _ in estimates(fit))) == METHODS
    expected = estimates(akm) | by_class(frame, classes=4, seed=2)
    assert estimates(fit) == pytest.approx(expected, **SAME)
    assert fit["sample"].fetchall() == akm["sample"].fetchall()


def test_it_makes_the_random_draws_of_akm(con):
    panel = tw.simulate(workers=40_000, firms=4_000, con=con)["panel"]
    fit, akm = tw.compare(panel, seed=5, con=con), tw.akm(panel, seed=5, con=con)
    assert estimates(akm, "mc_error")["leave_out", "var_firm"] > 0
    found = estimates(fit)
    assert {key: found[key] for key in estimates(akm)} == pytest.approx(estimates(akm), **SAME)


def test_controls_are_taken_out_for_every_method(frame):
    fit, akm = tw.compare(frame, classes=4, **CONTROLS), tw.akm(frame, **CONTROLS)
    net = akm["residuals"].select("worker, firm, period, outcome - controls AS outcome").df()
    expected = estimates(akm) | by_class(net, classes=4)
    assert estimates(fit) == pytest.approx(expected, **SAME)
    for ours, theirs in zip(*(f["coefficients"].fetchall() for f in (fit, akm)), strict=True):
        assert ours == pytest.approx(theirs)


def test_stored_classes_set_the_sample_of_every_method(con, frame):
    tw.classify(frame[frame.firm != 2], classes=3, name="known", con=con)
    fit = tw.compare(frame, classes="known", con=con)
    rest = frame[frame.firm != 2]
    expected = estimates(tw.akm(rest)) | by_class(rest, classes="known", con=con)
    assert estimates(fit) == pytest.approx(expected, **SAME)


def test_sql_and_the_command_line_give_the_same(con, frame, tmp_path, capsys):
    path = tmp_path / "panel.parquet"
    frame.to_parquet(path)
    expected = estimates(tw.compare(frame, classes=4))
    rows = con.execute(f"FROM twoway_compare('{path}', classes := 4)").fetchall()
    assert {row[:2]: row[2] for row in rows} == pytest.approx(expected, **SAME)
    main(["compare", str(path), "--classes", "4", "--format", "json"])
    rows = json.loads(capsys.readouterr().out)
    found = {(row["method"], row["component"]): row["estimate"] for row in rows}
    assert found == pytest.approx(expected, **SAME)


def test_the_headline_has_a_line_and_two_bars_for_each_method(frame):
    fit = tw.compare(frame, classes=4)
    shares = estimates(fit, "share")
    expected = [shares[m, part] for m in METHODS for part in ("var_firm", "cov_worker_firm")]
    bars = fit.plot("headline").axes[0].patches
    assert [bar.get_height() for bar in bars] == pytest.approx(expected)
    lines = [line.split() for line in str(fit).splitlines() if line.startswith(tuple(METHODS))]
    assert [cell for line in lines for cell in line[2:5:2]] == [f"{s:.1%}" for s in expected]
    lines = [line.split(" | ") for line in fit.to_markdown().splitlines()[2:]]
    assert [cell for line in lines for cell in line[2:5:2]] == [f"{s:.1%}" for s in expected]


def test_it_needs_a_period(frame):
    with pytest.raises(tw.TwowayError, match="compare needs a period"):
        tw.compare(frame.drop(columns="period"))


def test_bars_leave_no_gap_and_the_report_shows_the_leave_out_method(con, tmp_path, monkeypatch):
    fit = tw.compare(tw.simulate(workers=800, firms=20, mobility=0.3, con=con), classes=3, con=con)
    places = sorted(bar.get_center()[0] for bar in fit.plot("decomposition").axes[0].patches)
    steps = [round(right - left, 6) for left, right in pairwise(places)]
    assert sum(step > 1 for step in steps) == 4, "five parts, each a run of adjacent bars"
    drawn = []
    monkeypatch.setattr("twoway_sql.publishing.page.compare", lambda _, own: drawn.extend(own))
    tw.report(con, tmp_path / "report.html")
    assert drawn == ["simulate (truth)", "compare (leave-out)"]
