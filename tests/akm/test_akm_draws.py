"""The random approximation and its stated error, and the corrections' unbiasedness."""

import numpy as np
import pandas as pd
import pytest
from dense import sample_rows
from panels import COMPONENTS, estimates, parameters, random_panel
from twoway_sql.udfs.akm import estimator

import twoway_sql as tw


@pytest.fixture(scope="module")
def thin():
    """A thin network: most firms have two to five movers."""
    con = tw.connect()
    con.register("frame", random_panel(seed=5, workers=1500, firms=300, mobility=0.2))
    con.execute("CREATE TABLE records AS FROM frame")
    yield con
    con.close()


def draws_over_seeds(con, seeds, draws, **options):
    exact = estimates(tw.akm("records", leverages="exact", con=con, **options))
    keys = [key for key in exact if key[0] != "plug_in" and key[1] in COMPONENTS]
    fits = (tw.akm("records", draws=draws, seed=seed, con=con, **options) for seed in range(seeds))
    runs = np.array(
        [
            [(e[key], m[key]) for key in keys]
            for e, m in ((estimates(f), estimates(f, "mc_error")) for f in fits)
        ]
    )
    return runs[:, :, 0] - [exact[key] for key in keys], runs[:, :, 1]


def assert_calibrated(gaps, errors):
    seeds = len(gaps)
    typical = np.sqrt(np.mean(errors**2, axis=0))
    # No bias: the mean gap is within four of its own standard errors.
    assert (np.abs(gaps.mean(axis=0)) < 4 * typical / np.sqrt(seeds)).all()
    # A standard deviation from n seeds has a relative error of 1 / sqrt(2 n); allow 3.5 of them.
    spread = np.sqrt(np.mean(gaps**2, axis=0))
    assert spread / typical == pytest.approx(np.ones(len(typical)), abs=3.5 / np.sqrt(2 * seeds))


@pytest.mark.parametrize(
    "options",
    [
        {},
        pytest.param(
            {"unit": "spell", "weighting": "event", "stayers": "firm_mean"}, marks=pytest.mark.slow
        ),
    ],
    ids=str,
)
def test_draws_are_unbiased_and_mc_error_is_their_spread(thin, options):
    gaps, errors = draws_over_seeds(thin, seeds=40, draws=64, **options)
    assert (np.abs(gaps) < 4 * errors).all()
    assert_calibrated(gaps, errors)


@pytest.mark.slow
@pytest.mark.parametrize("draws", [32, 200])
@pytest.mark.parametrize("options", [{}, {"unit": "observation"}, {"sample": "connected"}], ids=str)
def test_mc_error_over_many_seeds(thin, draws, options):
    assert_calibrated(*draws_over_seeds(thin, seeds=300, draws=draws, **options))


def test_auto_draws_until_the_target_is_met(thin, monkeypatch):
    monkeypatch.setattr(estimator, "TARGET", 0.003)
    fit = tw.akm("records", leverages="approximate", con=thin)
    assert estimator.FIRST_DRAWS < parameters(fit)["draws"] < estimator.MAX_DRAWS
    for (method, component), error in estimates(fit, "mc_error").items():
        if method != "plug_in" and component in COMPONENTS:
            assert 0 < error <= 0.003 * estimates(fit)[method, "var_firm"]


def test_the_cap_on_draws_is_reported(thin, monkeypatch):
    monkeypatch.setattr(estimator, "MAX_DRAWS", 48)
    with pytest.warns(tw.TwowayWarning, match="mc_error is still above"):
        fit = tw.akm("records", leverages="approximate", con=thin)
    assert parameters(fit)["draws"] == 48


def test_auto_is_exact_when_the_draws_would_cost_more(thin, monkeypatch):
    monkeypatch.setattr(estimator, "_QUICK_EXACT", 0)
    fit = tw.akm("records", con=thin)
    assert parameters(fit)["draws"] is None
    assert set(estimates(fit, "mc_error").values()) == {None}


def test_the_seed_alone_decides_the_draws():
    options = {"workers": 60_000, "firms": 3_000, "mobility": 0.2}
    results = []
    for threads, order, seed in [(1, "worker", 7), (4, "hash(outcome)", 7), (4, "worker", 8)]:
        with tw.connect(config={"threads": threads}) as con:
            rows = tw.simulate(con=con, **options)["panel"].order(order)
            fit = tw.akm(rows, fixed_effects=["period"], draws=32, seed=seed, con=con)
            results.append(estimates(fit))
    # DuckDB's sums round differently with the order of the rows.
    assert results[0] == pytest.approx(results[1], abs=1e-13)
    assert results[0] != pytest.approx(results[2], abs=1e-8)


def test_only_leave_out_is_unbiased_under_heteroskedasticity(con):
    """Small firms have noisier pay, and errors persist within a mover's match."""
    rng = np.random.default_rng(0)
    rows = sample_rows(random_panel(seed=5, workers=1500, firms=300, mobility=0.2))
    psi = rng.normal(0, 0.2, 300)[rows.firm]
    alpha = rng.normal(0, 0.2, 1500)[rows.worker] + 0.5 * pd.Series(psi).groupby(
        rows.worker.values
    ).transform("mean")
    truth = np.cov(psi, alpha, ddof=0)[[0, 0, 1], [0, 1, 1]]
    noise = (0.9 / np.sqrt(rows.groupby("firm").firm.transform("size"))).to_numpy()
    match = rows.groupby(["worker", "firm"]).ngroup().to_numpy()
    mover = (rows.groupby("worker").firm.transform("nunique") > 1).to_numpy()

    def replication(number):
        error = rng.normal(size=len(rows)) + mover * rng.normal(size=match.max() + 1)[match]
        return rows.assign(outcome=alpha.to_numpy() + psi + noise * error, replication=number)

    count = 100
    frame = pd.concat(map(replication, range(count)))
    frame["worker"] += 1500 * frame.replication
    table = tw.akm(frame, group_by="replication", con=con)["decomposition"].df()
    for method, biased in [("plug_in", True), ("homoskedastic", True), ("leave_out", False)]:
        found = table[table.method == method].pivot(
            index="subsample", columns="component", values="estimate"
        )
        found = found[list(COMPONENTS)]
        t = ((found.mean() - truth) / (found.std() / np.sqrt(count))).abs()
        assert (t.iloc[:2] > 6).all() if biased else (t < 3).all()
