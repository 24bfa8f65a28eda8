"""`ams` and its simulator as users call them."""

import io

import numpy as np
import pandas as pd
import pytest
from literal_ams import endogenous_panel
from panels import estimates, final_counts, from_careers, parameters, steps
from twoway_sql.udfs.ams.record import Record

import twoway_sql as tw
from twoway_sql.cli import main
from twoway_sql.jobs import checkpoint
from twoway_sql.jobs.progress import Progress

SHAPE = {"types": 3, "classes": 3, "match_types": 2}
SHORT = {"types": 2, "classes": 2, "match_types": 2, "burn_in": 4, "draws": 8, "chains": 2}


@pytest.fixture(scope="module")
def frame():
    return endogenous_panel(seed=0, workers=1_500, firms=45)


@pytest.fixture(scope="module")
def fit(frame):
    return tw.ams(frame, controls=["x"], **SHAPE, burn_in=150, draws=200, chains=2, thin=5)


@pytest.fixture(scope="module")
def small():
    return endogenous_panel(seed=1, workers=80, firms=9)[
        ["worker", "firm", "period", "outcome", "x"]
    ]


def everything(fit):
    return {name: fit[name].fetchall() for name in fit.tables}


def assert_no_nan(fit):
    values = [value for rows in everything(fit).values() for row in rows for value in row]
    assert np.isfinite([value for value in values if isinstance(value, float)]).all()


def truth(frame):
    moments = np.cov(frame[["skill", "pay", "quality"]].T, ddof=0)
    names = "var_worker cov_worker_firm cov_worker_match var_firm cov_firm_match var_match"
    return dict(zip(names.split(), moments[np.triu_indices(3)], strict=True))


def test_it_recovers_the_decomposition_where_akm_does_not(frame, fit):
    found, errors = estimates(fit), estimates(fit, "std_error")
    assert "NOT CONVERGED" not in repr(fit)
    assert not fit.warnings
    for name, value in truth(frame).items():
        # Three and a half posterior deviations, each of which is small.
        assert found["ams", name] == pytest.approx(value, abs=3.5 * errors["ams", name])
        assert errors["ams", name] < 0.002
    akm = estimates(tw.akm(frame, controls=["x"]))
    assert akm["leave_out", "var_firm"] < 0.7 * truth(frame)["var_firm"]
    shares = [s for (_, n), s in estimates(fit, "share").items() if s and n != "var_outcome"]
    assert sum(shares) == pytest.approx(1)


def test_it_recovers_effects_coefficients_and_labels(frame, fit):
    effects, centres = fit["effects"].df(), frame[["pay", "quality"]].mean()
    expected = np.concatenate(
        [
            np.unique(frame.skill) + centres.sum(),
            np.unique(frame.pay) - centres.pay,
            np.unique(frame.quality) - centres.quality,
        ]
    )
    assert (abs(effects.estimate - expected) < 3.5 * effects.std_error).all()
    assert ((effects.lower < effects.estimate) & (effects.estimate < effects.upper)).all()
    assert effects.std_error.max() < 0.006
    ((_, slope, error, _, akm),) = fit["coefficients"].fetchall()
    assert slope == pytest.approx(0.5, abs=3.5 * error)
    connected = tw.akm(frame, controls=["x"], sample="connected")
    assert akm == pytest.approx(connected["coefficients"].fetchall()[0][1])
    # The error of a standard deviation from 7,500 rows is 0.0008.
    assert parameters(fit)["error_sd"] == pytest.approx(0.1, abs=0.003)
    for table, true in (
        ("worker_types", "type"),
        ("firm_classes", "class"),
        ("match_types", "match"),
    ):
        labels = fit[table].df()
        both = frame.merge(labels)
        right = both[labels.columns[-2]] == both[f"true_{true}"]
        assert len(both) == len(frame)
        assert right.mean() > 0.97
        # The probabilities are calibrated, to within the sampling error of 1,500 workers.
        assert right.mean() == pytest.approx(both.probability.mean(), abs=0.01)


def test_it_recovers_mobility(fit):
    separations, destinations = fit["separations"].df(), fit["destinations"].df()
    rates = separations.fillna(0).groupby("match_type")[["probability", "periods"]]
    rates = rates.apply(lambda cells: np.average(cells.probability, weights=cells.periods))
    # Each rests on over 1,000 periods. One draw in 45 is the worker's own firm again.
    assert rates.tolist() == pytest.approx([0.7, 0.345, 0.098], abs=0.03)
    top = destinations.query("to_class == 3").groupby("match_type").moves.sum()
    top = top / destinations.groupby("match_type").moves.sum()
    assert top[1] < 0.2 < 0.5 < top[2]
    state = ["worker_type", "from_class", "match_type"]
    assert np.allclose(destinations.groupby(state, dropna=False).probability.sum(), 1)
    pair = ["worker_type", "firm_class"]
    assert np.allclose(fit["match_shares"].df().groupby(pair).share.sum(), 1)
    assert np.allclose(fit["population_shares"].df().groupby("kind").share.sum(), 1)
    steady = fit["steady_state"].df()
    assert (len(steady), steady.share.sum()) == (21, pytest.approx(1))
    # Half of new matches are good, and they last 3.5 times as long.
    by_type = steady.groupby("match_type").share.sum()
    assert by_type[2] / by_type[1] == pytest.approx(3.5, rel=0.15)


def test_the_comparison_with_akm_adds_up(frame, fit):
    table = fit["akm_correlations"].df()
    covariance = table.pivot(index="variable", columns="other", values="covariance")
    plug_in = estimates(tw.akm(frame, controls=["x"], sample="connected"))
    assert covariance.akm_worker.akm_firm == pytest.approx(plug_in["plug_in", "cov_worker_firm"])
    assert covariance.ams_firm.ams_firm == pytest.approx(estimates(fit)["ams", "var_firm"])
    assert covariance.outcome.outcome == pytest.approx(frame.outcome.var(ddof=0))
    correlation = table.set_index(["variable", "other"]).correlation["ams_worker", "ams_firm"]
    assert correlation == pytest.approx(estimates(fit)["ams", "corr_worker_firm"])
    slopes = fit["akm_regressions"].df().pivot(index="term", columns="variable", values="estimate")
    akm = slopes.index[:-1]
    expected = np.linalg.solve(covariance.loc[akm, akm], covariance.loc[akm, slopes.columns])
    assert slopes.loc[akm].to_numpy() == pytest.approx(expected)
    # The model's parts add up to the outcome, and so to AKM's parts with no constant.
    assert slopes.sum(axis=1).tolist() == pytest.approx([1] * 5 + [0], abs=1e-8)
    mean = frame.x.mean() * fit["coefficients"].df().akm_estimate[0]
    fitted = slopes.ams_firm[["akm_controls", "akm_worker", "constant"]]
    assert fitted @ [mean, frame.outcome.mean() - mean, 1] == pytest.approx(0, abs=1e-8)


def test_draws_diagnostics_and_figures(fit):
    draws, diagnostics = fit["draws"].df(), fit["diagnostics"].df().set_index("parameter")
    assert sorted(set(draws.sweep)) == list(range(150, 350, 5))
    assert set(draws.groupby("parameter").size()) == {80}
    gaps = abs(draws.groupby("parameter").value.mean() - diagnostics.estimate)
    # The mean of 80 of the draws is within a ninth of a deviation, or so, of the mean of all.
    assert (gaps / diagnostics.std_error).max() < 0.5
    of_types = diagnostics.index.str.contains(r"_effect\[|_share\[|_within_type")
    assert parameters(fit)["max_r_hat"] == diagnostics.r_hat[~of_types].max() < 1.1
    assert parameters(fit)["max_r_hat_of_types"] == diagnostics.r_hat[of_types].max()
    figures = fit.plot()
    assert {"traces", "effects", "separations", "destinations"} <= set(figures)
    assert len(figures["traces"].axes[0].lines) == 8
    bad, good = (line.get_ydata() for line in figures["separations"].axes[0].lines)
    assert min(bad) > max(good)
    assert figures["effects"].axes[0].get_title() == ""


def test_chains_that_disagree_are_flagged_wherever_the_fit_is_shown(frame):
    with pytest.warns(tw.TwowayWarning, match="The chains disagree"):
        short = tw.ams(frame, **SHAPE, burn_in=0, draws=12)
    assert "NOT CONVERGED" in repr(short)
    assert "disagree" in short._repr_html_()
    for name in ("traces", "effects", "separations", "destinations"):
        assert "disagree" in short.plot(name).axes[0].get_title()


def test_errors_that_persist_are_named(small):
    fit = tw.ams(small, outcome="outcome + 3 * sin(worker + period / 3)", **SHORT | {"types": 1})
    correlation = parameters(fit)["residual_correlation_1"]
    assert f"a correlation of {correlation:.2f}, but the model" in " ".join(fit.warnings)


def test_three_ways_in_agree_whatever_the_order_ids_level_and_threads(small, con, tmp_path, capsys):
    first = tw.ams(small, **SHORT)
    ids = small.assign(worker=small.worker + 2**53, firm=small.firm.map("{:03}".format))
    con.register("frame", ids.sample(frac=1, random_state=0).rename(columns={"firm": 'the "firm"'}))
    con.execute("SET threads = 1; CREATE TABLE records AS FROM frame")
    options = ", ".join(f"{name} := {value}" for name, value in SHORT.items())
    from_sql = con.execute(f"""FROM twoway_ams('records', firm := 'the "firm"', {options})""")
    assert from_sql.fetchall() == first["decomposition"].fetchall()
    assert con.execute("FROM twoway.ams_match_types").fetchall() == [
        (worker + 2**53, f"{firm:03}", *rest)
        for worker, firm, *rest in first["match_types"].fetchall()
    ]
    small.assign(outcome=small.outcome + 1e3).to_csv(tmp_path / "r.csv", index=False)
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in SHORT.items()]
    assert main(["ams", str(tmp_path / "r.csv"), *flags, "--format", "csv"]) == 0
    printed = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert printed.estimate.tolist() == pytest.approx(list(estimates(first).values()))


def test_an_interrupted_run_resumes_and_gives_the_same_numbers(small, con, monkeypatch, capsys):
    options = SHORT | {"burn_in": 30, "draws": 50, "thin": 3, "controls": ["x"], "con": con}
    whole, advance, calls, shown = everything(tw.ams(small, **options)), Record.advance, [], []

    def counted(record, pivot):
        calls.append(record.chain.sweeps)
        if len(calls) in (45, 115):
            raise KeyboardInterrupt
        advance(record, pivot)

    monkeypatch.setattr(checkpoint, "SECONDS", 0)
    monkeypatch.setattr(Record, "advance", counted)
    monkeypatch.setattr(Progress, "show", lambda self, *step: shown.append(step))
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            tw.ams(small, **options)
    assert everything(tw.load("ams", con=con)) == whole
    assert everything(tw.ams(small, **options)) == whole
    # Once in the burn-in, and once after it.
    assert (calls[45], calls[115]) == (20, 50)
    assert "resuming" in capsys.readouterr().err
    assert ("sampling, sweep", 70, 80) in shown


def test_a_type_that_empties_comes_last_and_is_null():
    rng = np.random.default_rng(0)
    frame = from_careers([[w % 4, w % 4, (w + w // 4 % 2) % 4] for w in range(40)])
    frame = frame.assign(outcome=frame.firm % 2 + rng.normal(0, 0.02, len(frame)))
    options = {"types": 4, "classes": 2, "match_types": 1, "model": "discrete"}
    fit = tw.ams(frame, **options, burn_in=300, draws=100, chains=1)
    effects = fit["effects"].df().query("kind == 'worker'").estimate
    assert effects.notna().iloc[0]
    assert effects.isna().iloc[-1]
    assert "worker type 4" in " ".join(fit.warnings)
    assert estimates(fit)["ams", "var_worker"] < 1e-4
    assert estimates(fit)["ams", "var_match"] == 0
    assert fit["separations"].filter("worker_type = 4 AND probability IS NOT NULL").fetchall() == []
    assert_no_nan(fit)
    assert fit.plot("effects").axes[0].has_data()


def test_dirty_rows_and_redundant_controls_are_counted_and_named(panel):
    side_job = panel.iloc[:3].assign(firm=99, outcome=-5)
    frame = pd.concat([panel, side_job], ignore_index=True)
    frame.loc[[10, 20, 30], "outcome"] = [np.nan, np.inf, -np.inf]
    frame = frame.assign(outcome=frame.outcome.clip(upper=3.3), period=2 * frame.period)
    options = {
        "controls": ["age", "hours + 1e6", "worker % 2"],
        "fixed_effects": ["period", "region"],
    }
    fit = tw.ams(frame, **SHORT, **options)
    akm = tw.akm(frame, sample="connected", **options)
    assert steps(fit) == steps(akm)
    ours, theirs = fit["coefficients"].df(), akm["coefficients"].df()
    assert ours.term.tolist() == theirs.term.tolist()
    assert ours.akm_estimate.tolist() == pytest.approx(theirs.estimate.tolist(), nan_ok=True)
    assert ours.term[ours.estimate.isna()].tolist() == ["worker % 2"]
    assert "terms): worker % 2." in (warned := " ".join(fit.warnings))
    assert "period, age are together collinear" in warned
    # Every period but the last has a sequel, in work or out of it. Odd years do not count.
    periods = fit["separations"].df().periods.sum()
    assert periods == pytest.approx(4 * final_counts(fit)[1])
    assert_no_nan(fit)


def test_the_smallest_panel_and_single_types_give_nulls_and_no_nan():
    fit = tw.ams(from_careers([[0, 1]]), **SHORT | {"types": 1, "classes": 1, "match_types": 1})
    assert estimates(fit)["ams", "corr_worker_firm"] is None
    assert parameters(fit)["residual_correlation_1"] is None
    assert_no_nan(fit)
    assert len(fit.plot()) >= 4


def test_stored_classes_are_held_fixed(small, con):
    known = small[small.firm != 4]
    stored = tw.classify(known, classes=3, name="three", con=con)["firm_classes"].fetchall()
    fit = tw.ams(small, **SHORT | {"classes": "three"}, sample="leave_out", con=con)
    assert fit["firm_classes"].fetchall() == [(*row, 1.0) for row in sorted(stored)]
    assert steps(fit)["firm has a class"] == len(known)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"classes": 10}, "classes is 10, but the sample has only 9 firms"),
        ({"period": ""}, "ams needs a period"),
        ({"firm": "worker"}, "There are no movers"),
        ({"thin": 3}, "stores fewer than 4 of the 8 draws"),
        ({"controls": ["2 * outcome"]}, "does not vary"),
        ({"fixed_effects": ["x"]}, "more than 200 terms"),
        ({"types": 64, "classes": 9, "match_types": 64, "chains": 64}, "destination probabilities"),
        ({"draws": 10**6, "chains": 64}, "needs about .* chains=64 with draws=1,000,000"),
        ({"memory_limit": "400MB", "threads": 1, "draws": 10**5}, "memory_limit is 400MB"),
        ({"match_type": 2}, "Did you mean 'match_types'"),
    ],
)
def test_what_cannot_be_fitted_is_named(small, con, options, message):
    with pytest.raises(tw.TwowayError, match=message):
        tw.ams(small, **SHORT | options, con=con)


@pytest.mark.parametrize("endogeneity", [0, 1])
def test_simulated_moves_depend_on_the_match_only_if_asked(endogeneity):
    fit = tw.simulate(model="ams", endogeneity=endogeneity, firms=30, mobility=0.3, noise_sd=0)
    panel = fit["panel"].df().sort_values(["worker", "period"])
    panel["next_firm"] = panel.groupby("worker").firm.shift(-1)
    out = panel[panel.firm.isna()]
    assert 0.05 < len(out) / len(panel) < 0.15
    assert out[["outcome", "firm_class", "match_type", "match_effect"]].isna().all(axis=None)
    panel = panel.dropna(subset="firm")
    effects = panel[["worker_effect", "firm_effect", "match_effect"]]
    assert np.allclose(effects.sum(axis=1), panel.outcome)
    assert panel.groupby(["worker", "firm"]).match_type.nunique().max() == 1
    found = estimates(fit)
    assert found["simulate", "cov_firm_match"] == pytest.approx(effects.cov(ddof=0).iloc[1, 2])
    assert found["simulate", "var_residual"] == pytest.approx(0, abs=1e-12)
    early = panel[panel.period < 6]
    rates = (early.next_firm.fillna(0) != early.firm).groupby(early.match_type).mean()
    # The difference has a standard error of 0.005, and the correlation one below 0.01.
    if endogeneity:
        assert rates[1] - rates[3] > 0.3
    else:
        assert rates[1] == pytest.approx(rates[3], abs=0.02)
        assert found["simulate", "corr_worker_firm"] == pytest.approx(0.3, abs=0.03)


def test_the_simulator_refuses_more_classes_than_firms():
    with pytest.raises(tw.TwowayError, match="only 5 firms"):
        tw.simulate(model="ams", firms=5)


@pytest.mark.slow
def test_it_recovers_its_own_simulator_and_waic_finds_the_match_types(con):
    shape = {"types": 3, "classes": 3, "match_types": 3}
    panel = tw.simulate(
        model="ams", **shape, firms=300, mobility=0.2, heteroskedasticity=0, con=con
    )
    true = {name: value for (_, name), value in estimates(panel).items()}
    fit = tw.ams(panel, **shape, burn_in=400, draws=600, chains=2, con=con)
    found, errors, akm = (
        estimates(fit),
        estimates(fit, "std_error"),
        estimates(tw.akm(panel, con=con)),
    )
    for name in ("var_worker", "var_firm", "cov_worker_firm", "var_match"):
        print(
            name, true[name], found["ams", name], errors["ams", name], akm.get(("leave_out", name))
        )
        assert found["ams", name] == pytest.approx(true[name], abs=3.5 * errors["ams", name])
    assert akm["leave_out", "var_firm"] < 0.7 * true["var_firm"]
    waic, short = parameters(fit)["waic"], {"burn_in": 200, "draws": 200, "chains": 1, "con": con}
    assert waic < parameters(tw.ams(panel, **shape | {"match_types": 1}, **short))["waic"] - 1000
    paper = estimates(tw.ams(panel, **shape, **short, likelihood="paper"))
    print(paper, fit.warnings)
    assert paper["ams", "cov_worker_firm"] < 0.8 * true["cov_worker_firm"]
