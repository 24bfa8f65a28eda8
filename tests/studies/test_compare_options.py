"""Weights, subsamples and the paper's conventions, in compare, cre and grouped_akm."""

import numpy as np
import pandas as pd
import pytest
from panels import estimates, parameters, random_panel, sorted_panel

import twoway_sql as tw
from twoway_sql.cli import main

# The same sums in another order.
SAME = {"abs": 1e-10}


@pytest.fixture(scope="module")
def frame():
    rows = random_panel(seed=3, workers=600, firms=30)
    return rows.assign(half=rows.worker % 2)


@pytest.mark.parametrize(
    "options",
    [
        {"weights": "hours"},
        {"sample": "connected", "weighting": "event"},
        {"weighting": "event", "weights": "hours"},
    ],
)
def test_compare_equals_the_three_functions(frame, options):
    expected = estimates(tw.akm(frame, **options))
    expected |= estimates(tw.cre(frame, classes=3, posterior=True, **options))
    expected |= estimates(tw.grouped_akm(frame, classes=3, **options))
    fit = tw.compare(frame, classes=3, posterior=True, **options)
    assert estimates(fit) == pytest.approx(expected, **SAME)


def test_weights_survive_the_controls(frame):
    options = {"weights": "hours", "fixed_effects": ["period"]}
    akm = tw.akm(frame, **options)
    net = akm["residuals"].select("worker, firm, period, outcome - controls AS outcome, weight")
    expected = estimates(akm) | estimates(tw.cre(net.df(), classes=3, weights="weight"))
    found = estimates(tw.compare(frame, classes=3, **options))
    assert {key: found[key] for key in expected} == pytest.approx(expected, **SAME)


def test_the_scale_of_weights_does_not_matter(frame):
    plain, scaled = (tw.compare(frame, classes=3, weights=w) for w in (None, "0.037"))
    assert estimates(scaled) == pytest.approx(estimates(plain), **SAME)


def test_a_weight_of_two_is_a_copy_of_the_worker(frame):
    """In the classes, the effects, and the parts between classes. Copies would pair up within."""
    copies = pd.concat([frame, frame[frame.half == 1].assign(worker=lambda d: -d.worker)])
    for function in (tw.grouped_akm, tw.cre):
        weighted = function(frame, classes=3, sample="all", weights="1 + half")
        copied = function(copies, classes=3, sample="all")
        assert weighted["firm_classes"].fetchall() == copied["firm_classes"].fetchall()
        ours, theirs = (f["parts"].df().query("part == 'between'") for f in (weighted, copied))
        assert np.allclose(ours[["estimate", "share"]], theirs[["estimate", "share"]], atol=1e-10)


@pytest.mark.parametrize("function", [tw.compare, tw.cre, tw.grouped_akm])
def test_each_subsample_is_a_fit_of_its_rows(con, frame, function, tmp_path):
    fit = function(frame, classes=3, group_by=["half"], rolling=4, con=con)
    alone = function(frame.query("half == 1 and period > 2010"), classes=3)
    label = "1, 2011 to 2014"
    rows = fit["decomposition"].filter(f"subsample = '{label}'").fetchall()
    assert {row[:2]: row[2] for row in rows} == pytest.approx(estimates(alone), **SAME)
    assert len(fit["subsamples"].fetchall()) == 4
    assert label in str(fit)
    assert label in fit.to_markdown()
    tw.publish(con, tmp_path / "out.duckdb", min_cell=3)
    with tw.connect(tmp_path / "out.duckdb") as published:
        assert label in str(tw.load(function.__name__, con=published))


def test_the_papers_figures_are_one_call(frame):
    fit = tw.compare(frame, classes=3, group_by=["half"], posterior=True)
    firms = fit["decomposition"].df().query("component == 'var_firm'")
    shares = firms.pivot(index="method", columns="subsample", values="share")
    bars = fit.plot("firms_by_subsample").axes[0].patches
    assert sorted(bar.get_height() for bar in bars) == pytest.approx(sorted(firms.share))
    points = fit.plot("firms_against_cre").axes[0].lines[0].get_xydata()
    assert points == pytest.approx(shares.loc[["cre", "plug_in"]].to_numpy().T)


def test_sql_and_the_command_line_split_too(con, frame, tmp_path, capsys):
    frame.to_parquet(path := tmp_path / "panel.parquet")
    call = f"FROM twoway_cre('{path}', classes := 3, group_by := ['half'], weights := 'hours')"
    table = con.execute(call).df()
    assert set(table.subsample) == {"0", "1"}
    main(["cre", str(path), "--classes", "3", "--group-by", "half", "--weights", "hours"])
    assert f"{table.estimate[2]:.6f}" in capsys.readouterr().out


def test_the_bound_is_the_correlation_when_there_are_no_errors():
    exact = sorted_panel(0, 600, 20, mobility=0.3, sorting=0.5)
    fit = tw.compare(exact, classes=3, posterior=True)
    bounds = dict(fit["correlation_bounds"].fetchall())
    assert list(bounds) == ["plug_in", "homoskedastic", "leave_out", "cre", "grouped_akm"]
    kept = exact[exact.firm.isin(fit["firm_classes"].df().firm)]
    assert bounds["leave_out"] == pytest.approx(kept.skill.corr(kept.pay))
    assert bounds["cre"] == pytest.approx(parameters(tw.cre(exact, classes=3))["corr_lower_bound"])


def test_the_true_guess_about_excluded_firms_gives_the_variance_over_all():
    exact = sorted_panel(1, 600, 150, mobility=0.05, sorting=0.5)
    inside = exact.worker.isin(tw.akm(exact)["worker_effects"].df().worker)
    kept, rest = exact.pay[inside], exact.pay[~inside]
    guesses = {
        "excluded_variances": [rest.var(ddof=0) / kept.var(ddof=0)],
        "excluded_means": [abs(rest.mean() - kept.mean()) / kept.std(ddof=0)],
    }
    fit = tw.compare(exact, classes=2, **guesses)
    assert 0.1 < inside.mean() < 0.9
    assert fit["all_firms"].df().var_firm.item() == pytest.approx(exact.pay.var(ddof=0))
    assert len(fit.plot("all_firms").axes[0].lines) == 1
    with pytest.raises(tw.TwowayError, match="excluded_means lists 0 values"):
        tw.compare(exact, excluded_means=[])
