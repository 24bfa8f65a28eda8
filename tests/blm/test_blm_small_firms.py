"""The static models on additive data with small firms, which none of them made."""

import subprocess
import sys
from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from blm_panels import additive_panel, components, static_panel
from hypothesis import given
from hypothesis import strategies as st
from panels import parameters, steps
from twoway_sql.udfs.blm.one_type import one_type_p_value

import twoway_sql as tw
from twoway_sql.cli import main

LINEAR = {"model": "linear", "classes": 5}
QUICK = {"classes": 4, "types": 3, "starts": 3, "tolerance": 1e-5}


def parts(fit):
    return dict(fit["parts"].select("part, estimate").fetchall())


@pytest.fixture(scope="module")
def long():
    return additive_panel(0, periods=5)


@pytest.mark.parametrize(("function", "options"), [(tw.blm, QUICK), (tw.blm_regression, LINEAR)])
def test_the_parts_add_up_to_the_variance_of_firm_effects(function, options):
    frame = additive_panel(1, workers=20_000, firms=2_500)
    fit = function(frame, **options)
    classed = frame.firm.isin(fit["firm_classes"].df().firm).groupby(frame.worker).transform("all")
    truth = frame.premium[classed & (frame.period == 2001)].var()
    assert parts(fit)["between"] == components(fit)["var_firm"] < 0.8 * truth
    # Over seeds, the sum is 7% low with a standard deviation of 4%.
    assert sum(parts(fit).values()) == pytest.approx(truth, rel=0.12)
    assert any(warning.startswith("var_firm leaves out") for warning in fit.warnings)
    assert "var_firm is the variance between firm classes" in str(fit)


def test_firms_that_are_their_class_get_no_warning():
    fit = tw.blm_regression(static_panel(0), model="linear", classes=3)
    assert not fit.warnings
    # Types in unlike classes make changes of pay noisy: the standard error is about 0.0004.
    assert parts(fit)["within"] == pytest.approx(0, abs=0.0012)


def test_the_part_within_classes_equals_a_sum_over_listed_pairs():
    """One class, and firms that all have over 32 stayers. Some workers move twice."""
    frame = additive_panel(2, workers=500, firms=400, periods=3).eval("firm = firm % 5")
    fit = tw.blm_regression(frame, model="linear", classes=1, lag=1)
    frame["outcome"] -= frame.groupby("period").outcome.transform("mean")
    pairs = frame.merge(frame.eval("period = period - 1"), on=["worker", "period"])
    moves = pairs.query("firm_x != firm_y").eval("change = outcome_y - outcome_x")
    moves["change"] -= moves.change.mean()
    ends = [(m.firm_y, m.firm_x, m.worker, m.change) for m in moves.itertuples()]
    ends += [(other, own, worker, -change) for own, other, worker, change in ends]
    means, weights = [], []
    for firm in range(5):
        own = [end for end in ends if end[0] == firm]
        products = [a[3] * b[3] for a, b in permutations(own, 2) if a[1] != b[1] and a[2] != b[2]]
        means.append(np.mean(products))
        weights.append(len(own))
    # The periods' means are rounded to 1e-7 of the outcome's range.
    assert parts(fit)["within"] == pytest.approx(np.average(means, weights=weights), abs=1e-7)


def test_classes_are_judged_by_the_firms_of_most_rows():
    """A few giants lift the mean of stayers a firm, and many dwarfs lower it."""
    frame = static_panel(0, workers=6_000, firms=3_000)
    for merged, warned in ((frame.firm < 1_200, True), (frame.firm < 2_100, False)):
        fit = tw.blm_regression(
            frame.assign(firm=frame.firm.mask(merged, frame.firm % 30)), model="linear", classes=3
        )
        assert (parameters(fit)["stayers_per_firm"] < 10) == warned
        assert not warned or "Half of the rows are at firms with at most" in fit.warnings[0]


@pytest.mark.parametrize("seed", range(3))
def test_identical_workers_get_one_type(seed):
    fit = tw.blm(additive_panel(seed, firms=200, worker_sd=0), **QUICK, seed=seed)
    assert parameters(fit)["types"] == 1
    assert components(fit)["var_worker"] == pytest.approx(0, abs=1e-20)
    assert components(fit)["corr_worker_firm"] is None
    assert "one type instead of 3" in " ".join(fit.warnings)


def test_the_test_of_types_has_its_size_with_heavy_tails_and_finds_unequal_spreads():
    rng = np.random.default_rng(0)
    jobs = rng.integers(4, size=(2, 800))
    found = [one_type_p_value(rng.standard_t(2, (800, 2)).round(1), *jobs) for _ in range(200)]
    # Two and a half standard errors of a rate of 5%.
    assert np.mean(np.array(found) < 0.05) < 0.09
    spread = rng.choice([1, 3], (800, 1))
    assert one_type_p_value(spread * rng.normal(size=(800, 2)), *jobs) < 1e-3


@given(st.integers(0, 2**32))
def test_the_test_of_types_sees_only_ranks_within_classes(seed):
    rng = np.random.default_rng(seed)
    jobs, values = rng.integers(3, size=(2, 60)), rng.normal(size=(60, 2))
    again = one_type_p_value(np.exp(values) + 7 * jobs.T, *jobs)
    assert one_type_p_value(values, *jobs) == pytest.approx(again)


def test_it_says_what_it_uses_of_a_long_panel(long):
    fit = tw.blm_regression(long, **LINEAR)
    rows, _, _, movers = fit["sample"].fetchall()[-1][2:]
    moves = np.count_nonzero(np.diff(long.firm.to_numpy().reshape(5, -1), axis=0))
    found = parameters(fit)
    assert (found["share_of_rows"], found["share_of_moves"]) == (rows / len(long), movers / moves)
    assert f"uses {rows / len(long):.0%} of the rows and {movers / moves:.0%} of" in str(fit)


@pytest.mark.parametrize("lag", [1, 2])
def test_lag_equals_a_fit_of_the_pairs_stacked_by_hand(long, lag):
    long = long.assign(outcome=long.outcome - long.groupby("period").outcome.transform("mean"))
    long = long[long.period != 2003]
    firsts = [year for year in (2001, 2002, 2004) if year + lag in set(long.period)]
    stacked = [
        long[long.period.isin([year, year + lag])].eval(f"worker = worker * 10000 + {year}")
        for year in firsts
    ]
    stacked = pd.concat([part.assign(period=part.period - part.period.min()) for part in stacked])
    growing = long.assign(outcome=long.outcome + 0.3 * long.period)
    # With a class that knows every firm, no pair is dropped and each period's mean stays zero.
    con = tw.connect()
    tw.classify(long, given="firm // 200", con=con)
    options = {"model": "linear", "classes": "classify", "con": con}
    by_hand = components(tw.blm_regression(stacked, **options))
    assert components(tw.blm_regression(growing, lag=lag, **options)) == pytest.approx(
        by_hand, abs=1e-6
    )


def test_lag_gives_each_worker_one_type_in_sql_and_on_the_command_line(long, con, tmp_path):
    long = long.assign(school=long.effect > 0)
    con.execute("CREATE TABLE records AS FROM long")
    options = "classes := 4, types := 3, starts := 2, worker_traits := ['school']"
    con.execute(f"FROM twoway_blm('records', lag := 1, {options})").fetchall()
    fit = tw.load("blm", con=con)
    assert min(parameters(fit)[name] for name in ("share_of_rows", "share_of_moves")) > 0.95
    types = fit["worker_types"].df().merge(long[long.period == 2001], on="worker")
    assert len(types) == types.worker.nunique() == fit["sample"].fetchall()[-1][3]
    assert types.worker_type.corr(types.effect) > 0.75
    long.to_parquet(tmp_path / "in.parquet")
    flags = ["--lag=2", "--periods", "2001", "2003", "2005", "--bootstrap=2", "--classes=3", "--db"]
    main(["blm_regression", str(tmp_path / "in.parquet"), *flags, str(tmp_path / "db.duckdb")])
    with tw.connect(tmp_path / "db.duckdb") as stored:
        fit = tw.load("blm_regression", con=stored)
        assert steps(fit)["in a pair of periods"] == 24_000
        assert "standard errors are too small" in fit.warnings[0]
    with pytest.raises(tw.TwowayError, match="lag is 5, but no worker is seen in two periods"):
        tw.blm(long, lag=5)


def test_mc_error_is_the_spread_among_equally_likely_maxima():
    frame = additive_panel(3, workers=2_500, firms=100)
    fits = [tw.blm(frame, classes=5, types=5, starts=6, seed=seed) for seed in range(2)]
    first, second = (components(fit)["var_worker"] for fit in fits)
    errors = [components(fit, "mc_error")["var_worker"] for fit in fits]
    assert 0 < abs(first - second) < 4 * np.hypot(*errors) < 0.3 * first
    assert components(tw.blm(frame, classes=2, types=2, starts=1), "mc_error")["var_firm"] is None


@pytest.mark.slow
def test_the_seed_does_not_choose_the_firm_share_of_the_kss_panel(kss_file):
    names = {"worker": "column0", "firm": "column1", "period": "column2", "outcome": "column3"}
    fits = [tw.blm(kss_file, **names, seed=seed) for seed in range(8)]
    shares = [components(fit, "share")["var_firm"] for fit in fits]
    print(shares, [parameters(fit)["log_likelihood"] for fit in fits])
    assert np.ptp(shares) <= 0.015


@pytest.mark.slow
def test_the_parts_add_up_on_the_small_register(tmp_path, kss_file):
    path = tmp_path / "small.parquet"
    tool = Path(kss_file).parents[1] / "tools" / "make_panel.py"
    subprocess.run([sys.executable, tool, "small", path], check=True)
    fit, rows = tw.blm(path, period="year", outcome="log_wage"), pd.read_parquet(path)
    truth = rows.psi[rows.worker.isin(fit["worker_types"].df().worker) & (rows.year == 2010)].var()
    print(parts(fit), truth)
    assert sum(parts(fit).values()) == pytest.approx(truth, rel=0.12)
