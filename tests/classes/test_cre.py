"""cre and grouped_akm against literal versions, and cre against simulated truth."""

import numpy as np
import pandas as pd
import pytest
from dense import indicators, sample_rows
from hypothesis import given, settings
from hypothesis import strategies as st
from literal_cre import Literal
from panels import estimates, final_counts, from_careers, parameters, random_panel, steps

import twoway_sql as tw
from twoway_sql.cli import main


def class_numbers(fit):
    return {firm: label - 1 for firm, label in fit["firm_classes"].fetchall()}


def parts(fit):
    return {row[1:3]: row[3] for row in fit["parts"].fetchall()}


@settings(max_examples=12)
@given(
    seed=st.integers(0, 10_000),
    classes=st.sampled_from([1, 2, 3, 6]),
    weighting=st.sampled_from(["person_year", "event"]),
    sample=st.sampled_from(["leave_out", "connected", "all"]),
    pairs=st.sampled_from(["moves", "equal"]),
)
def test_cre_equals_a_loop_over_pairs(seed, classes, weighting, sample, pairs):
    frame = random_panel(seed, workers=150, firms=20, periods=7, mobility=0.25)
    fit = tw.cre(
        frame,
        classes=classes,
        weighting=weighting,
        sample=sample,
        pair_weights=pairs,
        posterior=True,
    )
    rows = frame if sample == "all" else sample_rows(frame, sample == "leave_out")
    assert final_counts(fit)[0] == len(rows)
    literal = Literal(
        rows, class_numbers(fit), by_event=weighting == "event", equal=pairs == "equal"
    )
    assert parts(fit) == pytest.approx(literal.parts, abs=1e-12)

    found = estimates(fit)
    firm, covariance = (
        sum(v for (c, _), v in literal.parts.items() if c == name)
        for name in ("var_firm", "cov_worker_firm")
    )
    names = ("var_outcome", "var_firm", "cov_worker_firm")
    assert [found["cre", name] for name in names] == pytest.approx(
        [literal.var_outcome, firm, covariance]
    )
    rest = literal.var_outcome - firm - 2 * covariance
    bound = covariance / np.sqrt(firm * rest) if min(firm, covariance, rest) > 0 else None
    assert parameters(fit)["corr_lower_bound"] == pytest.approx(bound)
    table = fit["decomposition"].df().query("component != 'var_outcome'")
    assert table.groupby("method").share.sum().tolist() == pytest.approx([1, 1])

    effects, var_firm = literal.posterior()
    # The solver stops at 1e-10, and a prior variance at its floor costs a few digits.
    assert [row[1] for row in fit["firm_effects"].fetchall()] == pytest.approx(effects, abs=1e-7)
    assert found["cre_posterior", "var_firm"] == pytest.approx(var_firm, abs=1e-8)


def test_one_large_firm_does_not_decide_the_variance():
    """It has a tenth of the workers but nearly all the pairs, and pays the mean."""
    rng = np.random.default_rng(0)
    effect, odds = np.append(0, rng.normal(0, 0.2, 1000)), np.append(111, np.ones(1000))
    firm = rng.choice(1001, 40_000, p=odds / odds.sum())
    frame = pd.DataFrame(
        {"worker": np.arange(40_000) // 2, "firm": firm, "period": [1, 2] * 20_000}
    )
    frame["outcome"] = effect[firm] + rng.normal(0, 0.1, 40_000)
    found = {
        weights: estimates(tw.cre(frame, classes=1, pair_weights=weights))["cre", "var_firm"]
        for weights in ("moves", "equal")
    }
    # About 40 moves at each of 1,000 firms leave a sampling error of 1.5%.
    assert found["moves"] == pytest.approx(effect[firm].var(), rel=0.05)
    assert found["equal"] < effect[firm].var() / 2


def test_a_negative_variance_within_classes_draws_a_warning(con):
    data = tw.simulate(
        model="cre", classes=4, workers=3000, firms=60, periods=[1, 2], firm_sd=0, con=con
    )
    fits = [tw.cre(data, classes=classes, con=con) for classes in (1, 2, 3, 4)]
    negative = [parts(fit)["var_firm", "within"] < 0 for fit in fits]
    assert any(negative)
    assert negative == ["within classes is negative" in "".join(fit.warnings) for fit in fits]


def test_the_posteriors_random_trace_is_within_its_error(panel, monkeypatch):
    exact = estimates(tw.cre(panel, classes=1, posterior=True))["cre_posterior", "var_firm"]
    monkeypatch.setattr("twoway_sql.udfs.classes.posterior._MOST_EXACT", 0)
    fit = tw.cre(panel, classes=1, posterior=True)
    error = estimates(fit, "mc_error")["cre_posterior", "var_firm"]
    assert 0 < abs(estimates(fit)["cre_posterior", "var_firm"] - exact) < 4 * error


def errors_over_panels(count, classes, **economy):
    """Estimate less truth, for var_firm, cov_worker_firm and the posterior's var_firm."""
    errors = []
    with tw.connect() as con:
        for seed in range(count):
            data = tw.simulate(model="cre", classes=4, seed=seed, con=con, **economy)
            if classes == "true":
                tw.classify(data, given="firm_class", period=None, name="true", con=con)
            found = estimates(tw.cre(data, classes=classes, sample="all", posterior=True, con=con))
            keys = [("cre", "var_firm"), ("cre", "cov_worker_firm"), ("cre_posterior", "var_firm")]
            errors.append([found[key] - estimates(data)["simulate", key[1]] for key in keys])
    return np.mean(errors, axis=0), np.std(errors, axis=0, ddof=1) / np.sqrt(count)


def test_cre_is_unbiased_with_two_movers_a_firm(monkeypatch):
    # The check changes no estimate, and would fit each panel twice more.
    monkeypatch.setattr("twoway_sql.models.classes.estimate.check_cre", lambda *_: None)
    bias, error = errors_over_panels(10, "true", workers=30_000, firms=6_000, mobility=0.05)
    # Student's t with 9 degrees of freedom exceeds 3.7 once in 200 times.
    assert (np.abs(bias) < 3.7 * error).all()
    assert (error < 0.02 * 0.15**2).all()


@pytest.mark.slow
@pytest.mark.parametrize(("classes", "mobility"), [("true", 0.03), ("true", 0.3), (1, 0.03)])
def test_cre_is_unbiased_over_many_panels(classes, mobility):
    bias, error = errors_over_panels(60, classes, workers=30_000, firms=6_000, mobility=mobility)
    assert (np.abs(bias) < 3 * error).all()


@pytest.mark.parametrize("own_class_movers", [None, 12])
def test_grouped_akm_equals_least_squares(panel, own_class_movers):
    fit = tw.grouped_akm(panel, classes=3, own_class_movers=own_class_movers)
    rows, of = sample_rows(panel), class_numbers(fit)
    workers, classes = indicators(rows.worker), indicators(rows.firm.map(of))
    solution = np.linalg.lstsq(np.hstack([workers, classes]), rows.outcome, rcond=None)[0]
    effects = solution[workers.shape[1] :]
    alpha, psi = workers @ solution[: workers.shape[1]], classes @ effects
    moments = np.cov(psi, alpha, ddof=0)
    expected = {
        "var_outcome": rows.outcome.var(ddof=0),
        "var_firm": moments[0, 0],
        "cov_worker_firm": moments[0, 1],
        "var_worker": moments[1, 1],
        "var_residual": np.var(rows.outcome - alpha - psi),
    }
    assert {name: estimates(fit)["grouped_akm", name] for name in expected} == pytest.approx(
        expected, abs=1e-9
    )
    saved = rows.worker.map(dict(fit["worker_effects"].fetchall())) + rows.firm.map(
        dict(fit["firm_effects"].fetchall())
    )
    assert saved.to_numpy() == pytest.approx(alpha + psi, abs=1e-8)

    size = pd.Series(of).value_counts().sort_index().to_numpy()
    movers = (
        rows[rows.groupby("worker").firm.transform("nunique") > 1].groupby("firm").worker.nunique()
    )
    if own_class_movers:
        busy = movers.index[movers >= own_class_movers]
        assert len(size) == 3 + len(busy) > 3
        assert {size[of[firm]] for firm in busy} == {1}
    within = Literal(rows, of, by_class=False, effects=effects).variance * (size > 1)
    assert [row[3] for row in fit["class_effects"].fetchall()] == pytest.approx(within, abs=1e-9)
    assert parts(fit)["var_firm", "within"] == pytest.approx((classes @ within).mean(), abs=1e-9)


def test_with_every_firm_in_its_own_class_grouped_akm_is_the_plug_in(panel):
    grouped, plain = estimates(tw.grouped_akm(panel, own_class_movers=1)), estimates(tw.akm(panel))
    assert {key[1]: value for key, value in grouped.items()} == pytest.approx(
        {key[1]: value for key, value in plain.items() if key[0] == "plug_in"}, abs=1e-9
    )
    assert estimates(tw.grouped_akm(panel, classes=1))["grouped_akm", "var_firm"] == 0


@pytest.mark.parametrize("function", ["cre", "grouped_akm"])
def test_three_ways_in_agree_whatever_the_order_ids_and_level(
    records, panel, tmp_path, capsys, function
):
    expected = estimates(getattr(tw, function)(panel, classes=3))
    rows = records.execute(f"FROM twoway_{function}('records', classes := 3)").fetchall()
    assert {row[:2]: row[2] for row in rows} == pytest.approx(expected, abs=1e-12)
    other = panel.sample(frac=1, random_state=0).assign(outcome=panel.outcome + 1e4)
    other["firm"] = other.firm.map("{:03}".format)
    other.to_csv(tmp_path / "r.csv", index=False)
    assert main([function, str(tmp_path / "r.csv"), "--classes", "3", "--format", "csv"]) == 0
    lines = [line.split(",") for line in capsys.readouterr().out.splitlines()[1:]]
    found = {(line[0], line[1]): float(line[2]) if line[2] else None for line in lines}
    assert found == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("function", [tw.cre, tw.grouped_akm])
def test_stored_classes_are_used_as_they_are(records, panel, function):
    stored = tw.classify(panel[panel.firm > 1], classes=3, name="mine", con=records)
    fit = function("records", classes="mine", con=records)
    assert steps(fit)["firm has a class"] == (panel.firm > 1).sum()
    assert class_numbers(fit).items() <= class_numbers(stored).items()
    with pytest.raises(tw.TwowayError, match="Did you mean 'mine'"):
        function("records", classes="mien", con=records)
    with pytest.raises(
        tw.TwowayError, match="have the type INTEGER, and those of the data VARCHAR"
    ):
        function("records", firm="firm::VARCHAR", classes="mine", con=records)


@pytest.mark.parametrize("function", [tw.cre, tw.grouped_akm])
def test_classes_that_cannot_be_fitted_are_named(panel, function):
    island = pd.DataFrame({"worker": range(900, 990), "firm": 99, "period": 2010, "outcome": 50.0})
    with pytest.raises(tw.TwowayError, match=r"No mover links class 2 .*fewer classes"):
        function(pd.concat([panel, island]), classes=2, sample="all", outcome="(firm = 99)::INT")
    with pytest.raises(tw.TwowayError, match="classes is 100"):
        function(panel, classes=100)
    top_coded = estimates(function(panel, classes=3, outcome="least(outcome, 3)"))
    assert np.isfinite([value for value in top_coded.values() if value is not None]).all()


def test_a_class_without_pairs_borrows_the_pooled_moments(con):
    careers = [[1, 2], [1, 3], [2, 1], [2, 3], [1, 4], [1, 2], [1], [2], [3], [4]]
    frame = from_careers(careers)
    tw.classify(frame, given="firm", name="own", con=con)
    with pytest.warns(tw.TwowayWarning, match="Too few movers share a firm in class"):
        fit = tw.cre(frame, classes="own", sample="all", con=con)
    assert parts(fit) == pytest.approx(Literal(frame, class_numbers(fit)).parts, abs=1e-12)
    with pytest.raises(tw.TwowayError, match="No two movers leave one firm"):
        tw.cre(from_careers([[1, 2], [2, 1], [1, 2]]), classes=1)
