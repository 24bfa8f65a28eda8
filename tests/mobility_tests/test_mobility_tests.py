"""`mobility_tests` against a literal reading of the paper, by every way in, and on hard inputs."""

import csv
import io
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from panels import final_counts, from_careers, parameters, random_panel, steps
from scipy import stats
from twoway_sql.udfs.mobility_tests import variances

import twoway_sql as tw
from twoway_sql.cli import main
from twoway_sql.models.mobility_tests import estimate as estimator

pytestmark = pytest.mark.filterwarnings("ignore::twoway_sql.TwowayWarning")

STUDY = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "mobility_tests.py"))
BINS = 3
QUICK = {"bins": BINS, "draws": 19}


@pytest.fixture(scope="module")
def frame():
    """It has gaps, returns to a firm and matches of unequal length."""
    return random_panel(seed=3, workers=600, firms=110)


@pytest.fixture(scope="module")
def shared(frame):
    with tw.connect() as con:
        con.from_df(frame).create("records")
        yield con


@pytest.fixture(scope="module")
def tested(shared):
    return tw.mobility_tests("records", controls=["age ** 2"], **QUICK, con=shared)


@pytest.fixture(scope="module")
def base(shared):
    return tw.akm("records", controls=["age ** 2"], fixed_effects=["period"], con=shared)


def same(left, right):
    """Statistics are sums over equal tables, so only their rounding may differ."""
    rows = [x if isinstance(x, list) else x["tests"].fetchall() for x in (left, right)]
    numbers = [[[x for x in row if not isinstance(x, str)] for row in side] for side in rows]
    return all(a == pytest.approx(b, rel=1e-9) for a, b in zip(*numbers, strict=True))


def literal(rows, earlier, later, bins=BINS):
    """Appendix B, from the residuals of `akm`: both tables, and each statistic with its df."""

    def binned(values, among):
        cuts = np.quantile(np.round(among, 8), np.arange(1, bins) / bins, method="inverted_cdf")
        return 1 + np.searchsorted(cuts, np.round(values, 8))

    rows = rows.sort_values(["worker", "period"])
    then = rows[rows.period == earlier]
    rows["a"] = binned(rows.worker_effect, then.worker_effect)
    rows["b"] = binned(rows.firm_effect, then.firm_effect)
    moves = []
    for _, career in rows.groupby("worker"):
        past = list(career.itertuples())
        for t in range(1, len(past)):
            if past[t].firm != past[t - 1].firm:
                mean = np.mean([row.residual for row in past[:t] if row.firm == past[t - 1].firm])
                moves.append((past[t].a, past[t - 1].b, past[t].b, mean))
    moves = pd.DataFrame(moves, columns=list("abcd"))
    moves["d"] = binned(moves.d, moves.d)
    first = stats.chi2_contingency(pd.crosstab([moves.a, moves.b, moves.c], moves.d))

    both = [rows[rows.period == period] for period in (earlier, later)]
    lasting = sorted(set(both[0].firm) & set(both[1].firm))
    s, t = (pd.crosstab(part.firm, part.a).loc[lasting].to_numpy() for part in both)
    firms = both[0].groupby("firm").agg(a=("b", "first"), c=("residual", "mean")).loc[lasting]
    a, c, n = firms.a.to_numpy(), binned(firms.c, firms.c), s.sum(axis=1)
    x = (t / t.sum(axis=1)[:, None] - s / n[:, None])[:, :-1]
    cells = {key: (a == key[0]) & (c == key[1]) for key in set(zip(a, c, strict=True))}
    spread = {k: np.cov(x[j].T, aweights=n[j], ddof=0) for k, j in cells.items()}
    pooled = sum(spread[k] * n[j].sum() for k, j in cells.items()) / (len(n) - len(cells))
    second, workforces = 0, {}
    for key, j in cells.items():
        peers = a == key[0]
        gap = np.average(x[j], 0, n[j]) - np.average(x[peers], 0, n[peers])
        own = j.sum() >= 3 * bins and np.linalg.matrix_rank(spread[key], 1e-10) == bins - 1
        second += gap @ np.linalg.solve(spread[key] / j.sum() if own else pooled / n[j].sum(), gap)
        for b, pair in enumerate(zip(s[j].sum(axis=0), t[j].sum(axis=0), strict=True), 1):
            workforces |= {(*key, b): pair} if any(pair) else {}
    df = (len(cells) - len(set(a))) * (bins - 1)
    return moves.value_counts().to_dict(), workforces, [(first.statistic, first.dof), (second, df)]


def assert_literal(fit, residuals, earlier, later):
    moves, workforces, statistics = literal(residuals.df(), earlier, later)
    assert {row[:4]: row[4] for row in fit["move_counts"].fetchall()} == moves
    assert {row[:3]: row[3:5] for row in fit["workforce_counts"].fetchall()} == workforces
    for row, (value, df) in zip(fit["tests"].fetchall(), statistics, strict=True):
        # The counts are equal, so only rounding is left.
        assert (row[1], row[2], row[4]) == pytest.approx((value, df, stats.chi2.sf(value, df)))


def test_tables_and_statistics_are_the_papers(tested, base):
    assert tested["tests"].columns == ["test", "statistic", "df", "p_value", "asymptotic_p_value"]
    assert [row[0] for row in tested["tests"].fetchall()] == list(estimator.NAMES)
    assert_literal(tested, base["residuals"], 2012, 2014)
    assert final_counts(tested) == final_counts(base)
    # Without a linear term, age squared is close to the sum of a worker's and a period's effect.
    assert ["nearly collinear" in warning for warning in tested.warnings] == [True]


def test_a_weighted_fit_on_the_connected_set_and_other_periods(shared, monkeypatch):
    """The arrays behind the draws must also give the statistics that SQL gives."""
    seen, simulate = [], estimator.simulate_statistics
    monkeypatch.setattr(
        estimator, "simulate_statistics", lambda *given: seen.append(given[0]) or simulate(*given)
    )
    options = {"weights": "hours", "sample": "connected", "fixed_effects": ["period"]}
    fit = tw.akm("records", **options, name="hours", con=shared)
    tests = tw.mobility_tests(fit, workforce_periods=[2010, "2013"], **QUICK)
    assert_literal(tests, fit["residuals"], 2010, 2013)
    (experiment,) = seen
    ones = np.ones(len(experiment.fitted.mover)), np.ones(experiment.firms)
    found = [tuple(pair) for pair in experiment.statistics(experiment.fitted, *ones)]
    assert same(found, tests["tests"].select("statistic, df").fetchall())


def test_p_value_follows_from_the_stored_draws(tested):
    draws = tested["draws"].df()
    for test, statistic, df, p_value, _ in tested["tests"].fetchall():
        own = draws[draws.test == test]
        assert list(own.draw) == list(range(1, 20))
        assert own.statistic.nunique() == 19
        assert p_value == (1 + (own.statistic - own.df >= statistic - df).sum()) / 20


def test_figures_place_each_statistic_among_its_draws(tested):
    for test, statistic, df, *_ in tested["tests"].fetchall():
        (axes,) = tested.plot(test).axes
        assert list(axes.lines[-1].get_xdata()) == [statistic - df] * 2
        draws = tested["draws"].filter(f"test = '{test}'").df()
        assert axes.patches[0].get_x() == pytest.approx(min(draws.statistic - draws.df))


def test_a_stored_fit_by_name_and_from_sql(shared, tested, base):
    by_name = tw.mobility_tests("AKM", **QUICK, name="by name", con=shared)
    assert same(by_name, tested)
    assert not by_name.warnings
    call = (
        "FROM twoway_mobility_tests('twoway.akm_observations', bins := 3, draws := 19, name := 's')"
    )
    assert same(shared.execute(call).fetchall(), tested)


def test_the_command_line(frame, tested, tmp_path, capsys):
    frame.to_parquet(tmp_path / "records.parquet")
    flags = ["--controls", "age ** 2", "--bins", "3", "--draws", "19", "--format", "csv"]
    assert main(["mobility_tests", str(tmp_path / "records.parquet"), *flags]) == 0
    _, *rows = csv.reader(io.StringIO(capsys.readouterr().out))
    assert same([(row[0], *map(float, row[1:])) for row in rows], tested)


def test_order_threads_ids_names_a_constant_and_bad_rows_change_nothing(frame, tested, con):
    extra = frame.head(3).assign(outcome=[np.nan, np.inf, -50])
    odd = pd.concat([frame, extra]).sample(frac=1, random_state=0)
    odd = odd.assign(
        worker=odd.worker + 2**60, firm=odd.firm.map("{:04}".format), outcome=odd.outcome + 1000
    ).rename(columns={"worker": 'The "id"', "period": "order"})
    con.execute("SET threads = 1")
    names = {"worker": 'The "id"', "period": "order", "controls": ["age ** 2"]}
    fit = tw.mobility_tests(odd, **names, **QUICK, con=con)
    assert same(fit, tested)
    assert same(fit["draws"].fetchall(), tested["draws"].fetchall())
    assert list(steps(fit).values())[:3] == [len(frame) + 3, len(frame) + 1, len(frame)]


def test_a_fit_without_period_effects_gets_them_and_too_few_firms_give_null(shared):
    fit = tw.akm("records", name="plain", con=shared)
    tests = tw.mobility_tests(fit, bins=7, draws=19, name="few", con=shared)
    period, power, null = tests.warnings
    assert "add period effects" in period
    assert "Try bins=3" in power
    assert "needs 98" in null
    first, second = tests["tests"].fetchall()
    assert None not in first
    assert second == ("productive_workforce", None, None, None, None)
    assert tests["workforce_counts"].fetchall() == []
    assert len(tests["draws"].fetchall()) == 19
    assert "too small" in tests.plot("productive_workforce").axes[0].texts[0].get_text()
    with pytest.raises(tw.TwowayError, match="has no table observations"):
        tw.mobility_tests(tests)


def test_tied_outcomes_and_a_variance_model_that_does_not_converge(frame, con, monkeypatch):
    monkeypatch.setattr(variances, "MAX_ITERATIONS", 1)
    fit = tw.mobility_tests(frame, outcome="least(round(outcome, 1), 3.2)", **QUICK, con=con)
    assert np.isfinite([row[1:] for row in fit["tests"].fetchall()]).all()
    assert "NOT CONVERGED" in repr(fit)
    assert "top code" in fit.warnings[0]
    assert "did not converge" in fit.warnings[1]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ("records", {"bins": 12}, r"moves, fewer than the 1,728 .* Set bins to \d or less"),
        ("records", {"period": None}, "needs a period"),
        ("records", {"outcome": "worker + firm", "bins": 2}, "no residual to test"),
        ("records", {"workforce_periods": [2012, 2011]}, "the earlier one first"),
        ("records", {"workforce_periods": [2012, 1999]}, "1999, which has no rows"),
        (
            "records",
            {"bins": 3, "draws": 100_000, "memory_limit": "420MB", "threads": 1},
            r"needs about \d+MB of memory to simulate outcomes for [\d,]+ matches",
        ),
        ("akm", {"controls": ["age"]}, "Leave controls out"),
        (from_careers([[1, 1], [2, 2]]), {}, "no movers"),
        (from_careers([[1, 2], [2, 3]]), {"sample": "connected"}, "form a tree"),
    ],
)
def test_errors_name_the_cause(shared, base, data, options, message):
    with pytest.raises(tw.TwowayError, match=message):
        tw.mobility_tests(data, **options, name="failed", con=shared)


@pytest.mark.parametrize(
    ("options", "message"), [({"period": None}, "no period"), ({"rolling": 5}, "subsamples")]
)
def test_fits_that_cannot_be_tested(panel, options, message):
    with pytest.raises(tw.TwowayError, match=message):
        tw.mobility_tests(tw.akm(panel, **options))


@pytest.mark.slow
@pytest.mark.parametrize(
    "careers",
    [
        [[j, (j + 1) % 100_000] for j in range(100_000)] * 2,
        [[0, 1 + j % 300] for j in range(3_000)],
        [list(range(200)), *([j % 200, (j + 1 + j // 200) % 200] for j in range(900))],
    ],
    ids=["a ring", "one firm with half of all rows", "a worker at 200 firms"],
)
def test_odd_networks_give_finite_results(careers):
    fit = tw.mobility_tests(from_careers(careers), workforce_periods=[0, 1], **QUICK)
    assert np.isfinite(fit["tests"].fetchall()[0][1:]).all()
    assert np.isfinite(fit["draws"].df().statistic).all()
    assert "NOT CONVERGED" not in repr(fit)


def p_values(design, workers, panels, bins, draws=40):
    design = list(STUDY["DESIGNS"].values())[design - 1]
    made = (STUDY["make_panel"](design, workers, seed) for seed in range(panels))
    return STUDY["p_values"](made, bins, draws)


@pytest.mark.parametrize(("design", "test"), [(6, 0), (7, 1)])
def test_each_test_rejects_its_alternative(design, test):
    assert p_values(design, 6_000, 1, bins=3, draws=39)[0, test, 0] == 1 / 40


def test_only_the_calibrated_test_accepts_unequal_variances():
    calibrated, asymptotic = p_values(2, 12_000, 1, bins=4)[0, 0]
    assert asymptotic < 0.05 < calibrated


@pytest.mark.slow
def test_size_on_panels_with_match_effects_unequal_variances_and_persistence():
    # With 200 panels, a test of size 5% leaves this range with a chance of 1%.
    rates = (p_values(2, 6_000, 200, bins=10)[:, :, 0] < 0.05).mean(axis=0)
    assert ((rates >= 0.02) & (rates <= 0.10)).all(), rates


@pytest.mark.slow
def test_deciles_with_no_empty_cell():
    panel = STUDY["make_panel"](STUDY["Design"](), 119_000, 0)
    fit = tw.mobility_tests(panel, period="year", outcome="log_wage", draws=19)
    assert fit["tests"].select("df").fetchall() == [(8_991,), (810,)]
    assert parameters(fit)["moves"] == fit["move_counts"].sum("moves").fetchall()[0][0]
