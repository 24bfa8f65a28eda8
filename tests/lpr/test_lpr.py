"""`lpr` on panels: what it recovers, its tables, its rules and its ways in."""

import subprocess
import sys

import literal_lpr as literal
import numpy as np
import pandas as pd
import pytest
from literal_lpr import grid
from panels import estimates, parameters, steps
from twoway_sql.udfs.lpr.search import Search

import twoway_sql as tw
from twoway_sql.jobs import checkpoint

MEAN, SD = np.array([[0, 0.2, 0.4], [0.6, 0.9, 1.3]]), np.array([[0.15] * 3, [0.2] * 3])
VALUE, SHARE = np.array([[0.4, 0.35, 0.25], [0.15, 0.3, 0.55]]), np.array([0.45, 0.35, 0.2])
OFFER, LAYOFF = np.array([0.3, 0.45]), np.array([[0.15, 0.1, 0.05], [0.1, 0.04, 0.08]])
FINDING = np.array([[0.25, 0.1, 0.05], [0.15, 0.2, 0.25]])
QUICK = {"types": 2, "classes": 3, "starts": 1}
MATCH = ("worker_type", "firm_class")


def rates(value=VALUE, share=SHARE, offer=OFFER, layoff=LAYOFF, finding=FINDING):
    idle = np.column_stack([finding, [0, 0], 1 - finding.sum(axis=1)])
    return np.concatenate([literal.ladder_rates(value, share, offer, layoff), idle[:, None]], 1)


def draw(workers, mean=MEAN, moves=None, firms=10):
    moves = rates() if moves is None else moves
    return literal.draw_panel(0, workers, firms, 6, mean, SD, moves, literal.steady_state(moves))


def warned(fit):
    return " ".join(str(fit).split())


def everything(fit):
    return {name: fit[name].fetchall() for name in fit.tables if name != "sample"}


def agreement(fit, firms_each):
    """The share of firms that are in the usual fitted class of their true one."""
    found = fit["firm_classes"].df()
    table = pd.crosstab(found.firm // firms_each, found.firm_class)
    return min(table.max(axis=0).sum(), table.max(axis=1).sum()) / len(found)


@pytest.fixture(scope="module")
def large():
    return draw(20_000)


@pytest.fixture(scope="module")
def fit(large):
    return tw.lpr(large, types=[1, 2, 3], classes=3, starts=1, tolerance=1e-7)


@pytest.fixture(scope="module")
def small():
    frame = draw(700)
    return frame.assign(late=frame.period >= 3, odd=frame.worker % 2, public=frame.firm % 3 == 0)


@pytest.fixture(scope="module")
def small_fit(small):
    return tw.lpr(small, **QUICK)


def test_wages_mobility_classes_and_types_are_recovered(fit, large):
    assert fit["firm_classes"].filter("firm_class <> firm // 10 + 1").fetchall() == []
    # Each bound is about four standard errors in the smallest match, which has 5,000 rows.
    assert grid(fit, "wages", "mean", *MATCH) == pytest.approx(MEAN, abs=0.01)
    assert grid(fit, "wages", "sd", *MATCH) == pytest.approx(SD, abs=0.008)
    truth = {
        "job_value": (VALUE, 0.04), "offer_rate": (OFFER[:, None], 0.02),
        "offer_share": (SHARE, 0.025), "layoff_rate": (LAYOFF, 0.015),
        "job_finding_rate": (FINDING, 0.025),
    }  # fmt: skip
    for column, (value, bound) in truth.items():
        assert np.abs(grid(fit, "mobility", column, *MATCH) - value).max() < bound, column
    found = grid(fit, "worker_types", "worker_type", "worker")
    assert (found == large.kind[:20_000] + 1).mean() > 0.99


def test_the_decomposition_is_that_of_the_true_types_and_classes(fit, large):
    jobs = large.dropna()
    dummies = np.column_stack([np.eye(2)[jobs.kind], np.eye(3)[jobs.state]])
    mean = jobs.groupby(["kind", "state"]).outcome.transform("mean")
    slopes = np.linalg.lstsq(dummies, mean)[0]
    worker, firm = slopes[jobs.kind], slopes[2 + jobs.state]
    moments = np.cov([worker, firm, mean - worker - firm], ddof=0)
    found = estimates(fit)
    assert found["lpr", "var_outcome"] == pytest.approx(jobs.outcome.var(ddof=0), rel=1e-10)
    names = ("var_worker", "var_firm", "cov_worker_firm", "var_match")
    # Types are all but known, so only the few unclear workers make a difference.
    assert [found["lpr", name] for name in names] == pytest.approx(
        moments[[0, 1, 0, 2], [0, 1, 1, 2]], abs=1e-4
    )
    assert sum(filter(None, estimates(fit, "share").values())) == pytest.approx(2)


def test_bic_chooses_the_true_number_of_types(fit):
    models = fit["models"].select("types, log_likelihood, free_parameters, bic, chosen").fetchall()
    assert [(row[0], row[-1]) for row in models] == [(1, False), (2, True), (3, False)]
    _, level, count, bic, _ = models[1]
    # A share, 6 first states, 12 for wages, 4 values, 2 + 2 for offers, 6 layoffs and 6 hires.
    assert count == 39
    assert parameters(fit)["bic"] == bic == pytest.approx(39 * np.log(20_000) - 2 * level)


def test_allocations_and_counterfactuals_follow_from_the_stored_rates(fit, large):
    model = literal.stored_model(fit)
    names = ("job_value", "offer_share", "offer_rate", "layoff_rate", "job_finding_rate")
    value, share, offer, layoff, finding = (grid(fit, "mobility", n, *MATCH) for n in names)
    own = {
        "value": value,
        "share": share[0],
        "offer": offer[:, 0],
        "layoff": layoff,
        "finding": finding,
    }
    initial, observed, stationary = grid(fit, "allocations", "share", "allocation", *MATCH)
    dummies = np.column_stack([np.eye(2).repeat(3, axis=0), np.tile(np.eye(3), (2, 1))])
    root = np.sqrt(observed.ravel())
    slopes = np.linalg.lstsq(dummies * root[:, None], model.mean.ravel() * root)[0]

    def jobs(given_type):
        joint = model.type_shares[0][:, None] * given_type[:, :-1]
        return joint / joint.sum()

    def correlation(joint):
        moments = np.cov(slopes[:2].repeat(3), np.tile(slopes[2:], 2), aweights=joint.ravel())
        return moments[0, 1] / np.sqrt(moments[0, 0] * moments[1, 1])

    # The parameters are one EM step from the expected counts.
    close = {"abs": 1e-4}
    assert stationary == pytest.approx(jobs(literal.steady_state(model.rates[0])), **close)
    assert initial == pytest.approx(jobs(model.initial[0]), **close)
    # This one also differs by the workers whose type is unclear.
    seen = pd.crosstab(large.dropna().kind, large.dropna().state, normalize=True)
    assert observed == pytest.approx(seen.to_numpy(), abs=5e-4)
    ratio = observed / np.outer(observed.sum(axis=1), observed.sum(axis=0))
    assert grid(fit, "allocations", "dependence", "allocation", *MATCH)[1] == pytest.approx(ratio)
    information = grid(fit, "sorting", "mutual_information", "allocation")[1]
    assert information == pytest.approx((observed * np.log(ratio)).sum())

    found = dict(fit["counterfactuals"].select("counterfactual, correlation").fetchall())
    by_type = observed.sum(axis=1)
    changes = {
        "benchmark": {},
        "no layoffs": {"layoff": 0},
        "no job-to-job moves": {"offer": np.zeros(2)},
        "offer_share equal across classes": {"share": np.ones(3) / 3},
        "offer_rate equal across types": {"offer": np.full(2, by_type @ offer[:, 0])},
        "job_value equal across types": {"value": np.tile(by_type @ value, (2, 1))},
        "layoff_rate equal across types": {"layoff": np.average(layoff, 0, observed)},
        "job_finding_rate equal across classes": {"finding": finding.mean(1)[:, None] * np.ones(3)},
    }
    for name, change in changes.items():
        steady = jobs(literal.steady_state(rates(**own | change)))
        assert found[name] == pytest.approx(correlation(steady), **close), name

    chain = model.rates[0, ..., :-1] + model.rates[0, ..., -1:] * np.eye(4)
    later = (model.initial[0][:, None] @ np.linalg.matrix_power(chain, 2))[:, 0]
    assert grid(fit, "cohort", "correlation", "elapsed")[2] == pytest.approx(
        correlation(jobs(later)), **close
    )
    moments = np.cov(value.ravel(), model.mean.ravel(), aweights=observed.ravel())
    lined_up = dict(fit["wage_correlations"].select("parameter, correlation").fetchall())
    assert lined_up["job_value"] == pytest.approx(moments[0, 1] / np.sqrt(np.diag(moments).prod()))


@pytest.mark.parametrize("transitions", ["parametric", "free"])
def test_the_stored_likelihood_is_a_sum_over_periods(small, transitions):
    rng = np.random.default_rng(0)
    frame = small.assign(outcome=small.outcome.mask(rng.random(len(small)) < 0.1))
    frame = frame[frame.period >= frame.worker % 2 * (frame.worker % 5)]
    fit = tw.lpr(
        frame, cells="late", worker_traits="odd", firm_traits="public", transitions=transitions,
        **QUICK,
    )  # fmt: skip
    rows = frame.astype(object).where(frame.notna(), None).groupby("worker")
    careers = [[(r.firm, int(r.late), r.outcome) for r in own.itertuples()] for _, own in rows]
    class_of = {firm: label - 1 for firm, label in fit["firm_classes"].fetchall()}
    public, model = {firm: firm % 3 == 0 for firm in class_of}, literal.stored_model(fit)
    level = literal.log_likelihood(careers, np.arange(700) % 2, class_of, public, model)
    path = grid(fit, "likelihood", "log_likelihood", "iteration")
    # Rounding in a sum of 4,000 terms.
    assert parameters(fit)["log_likelihood"] == path[-1] == pytest.approx(level, abs=1e-7)
    assert np.diff(path).min() > -1e-7
    joint = literal.by_type(careers, np.arange(700) % 2, class_of, model)
    best = np.exp(joint.max(axis=1) - np.logaddexp.reduce(joint, axis=1))
    assert grid(fit, "worker_types", "probability", "worker") == pytest.approx(best)
    assert sum(filter(None, estimates(fit, "share").values())) == pytest.approx(2)
    assert fit["mobility"].aggregate("count(job_value)").fetchall() == [
        (12 * (transitions != "free"),)
    ]
    assert grid(fit, "firm_trait_shares", "share", "traits", "firm_class").sum(
        axis=1
    ) == pytest.approx(1)


def test_classes_with_equal_wages_are_told_apart_by_mobility(con):
    even = np.ones((2, 3)) / 3
    moves = rates(even, even[0], layoff=np.tile([0.03, 0.2, 0.1], (2, 1)), finding=0.5 * even)
    # Both equal classes have the same mix of types, and hire equally many.
    frame = literal.draw_panel(0, 6000, 30, 6, MEAN[:, [0, 0, 2]], SD, moves, np.c_[even, [0, 0]])
    by_wages = tw.classify(frame, classes=3, name="wages", con=con)
    assert agreement(by_wages, 30) < 0.8
    assert agreement(tw.lpr(frame, types=2, classes=3, con=con), 30) > 0.97


def test_the_same_numbers_in_any_order_with_gaps_for_null_rows(small, small_fit, con):
    con.execute("SET threads = 1")
    inner = small.period.between(1, 4) & small.firm.isna()
    jobs = small.dropna()[::50]
    extra = [
        jobs.assign(outcome=jobs.outcome - 1, firm=0),
        jobs.assign(firm=None),
        jobs.assign(period=None),
    ]
    extra = [part.astype({"firm": "Int64", "period": "Int64"}) for part in extra]
    frame = pd.concat([small[~inner], *extra]).sample(frac=1, random_state=0)
    fit = tw.lpr(frame, con=con, **QUICK)
    assert everything(fit) == everything(small_fit)
    kept, more = (~inner).sum(), len(jobs)
    assert list(steps(fit).values()) == [kept + 3 * more, kept + 2 * more, kept]


def test_odd_names_text_ids_and_a_shifted_outcome(small, small_fit):
    frame = small.rename(columns={"worker": "Select", "outcome": 'log "pay"'})
    frame["Select"] += 2**60
    frame["firm"] = [" " if pd.isna(j) else "0" * (j % 2) + str(j // 2) for j in small.firm]
    frame['log "pay"'] = (small.outcome + 1000).fillna(-np.inf)
    fit = tw.lpr(frame, worker="Select", outcome='log "pay"', **QUICK)
    # Rounding at 1000 moves where the accelerated climb stops.
    assert estimates(fit) == pytest.approx(estimates(small_fit), abs=1e-5)
    assert {firm for firm, _ in fit["firm_classes"].fetchall()} == set(frame.firm) - {" "}
    assert fit["worker_types"].aggregate("max(worker)").fetchall() == [(2**60 + 699,)]


def test_a_stored_fit_starts_the_classes_and_a_list_compares_them(small, small_fit, con):
    tw.classify(small[small.firm != 7], classes=3, name="first", con=con)
    fit = tw.lpr(small, types=2, classes=["first", 2], starts=1, con=con)
    assert fit["firm_classes"].fetchall() == small_fit["firm_classes"].fetchall()
    assert fit["models"].select("classes, chosen").fetchall() == [(3, True), (2, False)]
    assert "BIC can choose types, but not classes" in warned(fit)


def test_an_interrupted_fit_resumes_to_the_same_bits(small, con, monkeypatch, capsys):
    options = QUICK | {"types": [1, 2], "starts": 2, "con": con}
    step, calls, limit = Search.step, [], [np.inf]

    def counted(self, *arguments, **named):
        calls.append(None)
        if len(calls) > limit[0]:
            raise KeyboardInterrupt
        return step(self, *arguments, **named)

    monkeypatch.setattr(Search, "step", counted)
    whole, needed = everything(tw.lpr(small, **options)), len(calls)
    monkeypatch.setattr(checkpoint, "SECONDS", 0)
    limit[0] = 2 * needed - 2
    with pytest.raises(KeyboardInterrupt):
        tw.lpr(small, **options)
    assert everything(tw.load("lpr", con=con)) == whole
    calls.clear()
    assert everything(tw.lpr(small, **options)) == whole
    assert len(calls) < needed / 2
    assert "resuming" in capsys.readouterr().err


def test_thin_data_give_finite_numbers_or_nulls_and_say_so(small):
    # As many classes as firms, a top code, no non-employment and every other year.
    frame = small[(small.worker < 60) & (small.period % 2 == 0)]
    frame = frame.assign(firm=frame.firm.fillna(0) % 6, outcome=frame.outcome.clip(upper=0.5))
    fit = tw.lpr(frame, types=3, classes=6, starts=2, transitions="free", max_iterations=4)
    values = [v for rows in everything(fit).values() for row in rows for v in row]
    assert np.isfinite([v for v in values if isinstance(v, float)]).all()
    assert len(fit["firm_classes"].select("firm_class").distinct().fetchall()) == 6
    assert fit["mobility"].aggregate("count(job_finding_rate)").fetchall() == [(0,)]
    for words in ("NOT CONVERGED", "at its floor", "are skipped", "ever out of work", "are few"):
        assert words in warned(fit)


def test_careers_cut_at_the_last_job_and_a_class_without_movers_are_warned_of(small, small_fit):
    island = small[small.worker < 200].assign(firm=99, outcome=small.worker % 7 / 9 + 2)
    frame = pd.concat([small, island.assign(worker=island.worker + 1000)]).dropna(subset="firm")
    fit = tw.lpr(frame, **QUICK | {"classes": 4, "starts": 3})
    for words in ("Every career ends in a job", "No worker's wages link", "is unreliable"):
        assert words in warned(fit)
        assert words not in warned(small_fit)


def test_types_that_do_not_differ_explain_next_to_nothing():
    fit = tw.lpr(draw(2000, MEAN[[0, 0]]), **QUICK | {"types": 3})
    # Spare types fit noise, which has a variance of 0.03.
    assert estimates(fit)["lpr", "var_worker"] < 0.001


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"classes": 31}, "classes is 31, but the data have 30 firms"),
        ({"types": []}, "types is an empty list"),
        ({"period": None}, "has no column named period"),
        ({"period": "1 + 0"}, "one period"),
        ({"firm": "worker"}, "None of the 700 workers has more than one firm"),
        ({"cells": "lat"}, "Did you mean 'late'"),
        ({"cells": "worker"}, "cells has 700 combinations"),
        ({"cells": "worker % 150", "classes": 20}, "The limits are"),
        ({"worker_traits": "late"}, "worker_traits 'late' has several values for the worker"),
        ({"spell_start": "period"}, "both spell_start and spell_end"),
        ({"outcome": "'nan'::DOUBLE"}, "No rows are left"),
    ],
)
def test_errors_name_the_cause(small, options, message):
    with pytest.raises(tw.TwowayError, match=message):
        tw.lpr(small, **QUICK | options)


def test_from_sql_and_from_the_command_line(small, small_fit, con, tmp_path):
    path = tmp_path / "careers.parquet"
    con.from_df(small).to_parquet(str(path))
    con.execute("CREATE TABLE careers AS FROM read_parquet(?)", [str(path)])
    rows = con.sql("FROM twoway_lpr('careers', types := [2], classes := 3, starts := 1)").fetchall()
    assert rows == small_fit["decomposition"].fetchall()
    flags = ["--types", "2", "--classes", "3", "--starts", "1", "--format", "csv"]
    command = [sys.executable, "-m", "twoway_sql", "lpr", path, *flags]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert [float(line.split(",")[2]) for line in lines[1:]] == [row[2] for row in rows]


def test_figures_show_the_tables(fit):
    figures = fit.plot()
    assert {"wages", "job_values", "dependence", "sorting", "counterfactuals"} <= set(figures)
    lines = [line.get_ydata() for line in figures["wages"].axes[0].lines]
    assert np.array(lines) == pytest.approx(grid(fit, "wages", "mean", *MATCH))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_monte_carlo_of_table_6(con, seed):
    truth = tw.simulate(
        model="lpr", workers=100_000, firms=10_000, periods=range(7), mobility=0.06, noise_sd=0.3,
        seed=seed, con=con,
    )  # fmt: skip
    found = estimates(tw.lpr(truth, starts=2, con=con), "share")
    plug_in = estimates(tw.akm(truth, sample="connected", con=con), "share")
    true = estimates(truth, "share")
    for name in ("var_worker", "var_firm", "cov_worker_firm", "var_match", "var_residual"):
        print(name, true["simulate", name], found["lpr", name], plug_in.get(("plug_in", name)))
        # The paper's own estimates miss by up to 1.5 points in most of its runs.
        assert found["lpr", name] == pytest.approx(true["simulate", name], abs=0.015)
    assert plug_in["plug_in", "var_firm"] > 1.3 * true["simulate", "var_firm"]
    assert plug_in["plug_in", "cov_worker_firm"] < 0.5 * true["simulate", "cov_worker_firm"]


def test_too_few_types_for_the_workers_are_noticed_through_movers(fit):
    """Worker effects are continuous here, so classes take up what two types leave."""
    panel = tw.simulate(workers=10_000, firms=150)["panel"]
    assert "so var_firm is too high" in warned(tw.lpr(panel, types=2, classes=5, starts=1))
    assert "wages of movers" not in warned(fit)
