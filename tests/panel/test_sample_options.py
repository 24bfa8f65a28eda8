"""keep, main_job, min_rows and top_code, the warnings of costly rules, and every estimator."""

import numpy as np
import pandas as pd
import pytest
from panels import COMPONENTS, estimates, steps
from registers import register

import twoway_sql as tw
from twoway_sql.declare import FUNCTIONS

SAME = {"abs": 1e-9}
STANDARD = {"fixed_effects": ["educ#period"], "controls": ["i.educ#(age - 40)^2"]}


@pytest.fixture(scope="module")
def frame():
    return register(3, workers=900, firms=30)


def leave_out(fit):
    return np.array([estimates(fit)["leave_out", name] for name in COMPONENTS])


def with_side_jobs(frame):
    side = frame.sample(frac=0.1, random_state=0)
    return pd.concat([frame, side.assign(firm=7, hours=2.0, outcome=side.outcome + 1)])


def test_keep_comes_first_and_is_counted(frame):
    both = with_side_jobs(frame)
    fit = tw.akm(both, keep="nullif(hours, 2) > 5")
    assert list(steps(fit).items())[:2] == [("input", len(both)), ("keep", len(frame))]
    assert estimates(fit) == pytest.approx(estimates(tw.akm(frame)), **SAME)
    for keep, message in (("hours < 0", "none of the"), ("'yes'", "must be a condition")):
        with pytest.raises(tw.TwowayError, match=message):
            tw.akm(frame, keep=keep)


@pytest.mark.parametrize("main_job", ["hours", "nullif(hours, 2)", "hours > 5", "hours::VARCHAR"])
def test_main_job_beats_a_side_job_that_pays_more(frame, main_job):
    fit = tw.akm(with_side_jobs(frame), main_job=main_job)
    assert estimates(fit) == pytest.approx(estimates(tw.akm(frame)), **SAME)


def test_one_row_a_spell_needs_min_rows(frame):
    spells = (
        frame.groupby(["worker", "firm"]).outcome.agg(outcome="mean", years="size").reset_index()
    )
    spells = spells[(spells.years > 1) | spells.duplicated("worker", keep=False)]
    options = {"period": None, "weights": "years"}
    few_movers = spells[~spells.duplicated("worker", keep=False) | (spells.worker < 250)]
    assert "min_rows=1" in tw.akm(few_movers, **options).warnings[0]
    fit, yearly = tw.akm(spells, min_rows=1, **options), tw.akm(frame)
    assert fit.warnings == []
    assert leave_out(fit)[:2] == pytest.approx(leave_out(yearly)[:2], **SAME)
    # Its stayers borrow their variance from movers.
    assert leave_out(fit)[2] == pytest.approx(leave_out(tw.akm(frame, stayers="firm_mean"))[2])


def test_min_rows_also_drops_movers_before_the_sets_are_found(frame):
    long = frame[frame.groupby("worker").firm.transform("size") >= 6]
    fit = tw.akm(frame, min_rows=6)
    assert steps(fit)["6 rows or more"] == len(long)
    assert estimates(fit) == pytest.approx(estimates(tw.akm(long)), **SAME)


def test_costly_rules_are_warned_of(frame):
    assert tw.akm(frame).warnings == []
    assert "second large connected set" in tw.akm(frame, firm="firm#female").warnings[0]
    assert "coalesce" in tw.akm(frame, fixed_effects=["nullif(period % 2, 0) * period"]).warnings[0]
    fit = tw.akm(frame, period="period // 3")
    assert "main job rule drops" in fit.warnings[0]
    assert f"keeps {list(steps(fit).values())[-1] / len(frame):.1%} of the records" in str(fit)


def censored(frame, share):
    ceiling = frame.groupby("period").outcome.transform("quantile", 1 - share)
    return frame.assign(ceiling=ceiling, coded=np.minimum(frame.outcome, ceiling))


def test_top_codes_are_noticed_drawn_and_marked():
    data = censored(register(4, workers=8000, firms=200), 0.15)
    truth = leave_out(tw.akm(data, **STANDARD))
    ignored = tw.akm(data, outcome="coded", **STANDARD)
    assert "top_code" in ignored.warnings[0]
    assert (leave_out(ignored) < 0.85 * truth).all()
    fit = tw.akm(data, outcome="coded", top_code="ceiling", **STANDARD)
    assert fit.warnings == []
    assert leave_out(fit) == pytest.approx(truth, rel=0.05)
    rows = fit["observations"].df().merge(data, on=["worker", "period"], suffixes=("", "_true"))
    assert (rows.censored == (rows.outcome_true >= rows.ceiling)).all()
    assert (rows.outcome > rows.ceiling)[rows.censored].all()
    assert (rows.outcome == rows.outcome_true)[~rows.censored].all()


def test_draws_do_not_depend_on_row_order_or_threads(frame):
    data = censored(frame, 0.2)
    options = {"outcome": "coded::FLOAT", "top_code": "ceiling", "fixed_effects": ["title"]}
    fit = tw.akm(data, threads=1, **options)
    assert fit["observations"].df().censored.mean() == pytest.approx(0.2, abs=0.01)
    shuffled = tw.akm(data.sample(frac=1, random_state=0), threads=2, **options)
    assert estimates(shuffled) == pytest.approx(estimates(fit), **SAME)
    assert estimates(tw.akm(data, seed=1, **options)) != pytest.approx(estimates(fit), abs=1e-5)


def test_a_top_code_on_another_scale_is_named(frame):
    assert "censors no row" in tw.akm(frame, top_code=90_000).warnings[0]
    with pytest.raises(tw.TwowayError, match="censors every row"):
        tw.akm(frame, outcome="exp(outcome)", top_code=4.5)


def test_every_function_of_records_has_the_options():
    shared = {"controls", "fixed_effects", "keep", "main_job", "top_code"}
    lacking = {n: shared - set(f.options) for n, f in FUNCTIONS.items() if f.takes_data}
    assert {name: options for name, options in lacking.items() if options} == {}


@pytest.mark.parametrize(
    ("function", "options"),
    [
        ("describe", {}),
        ("classify", {"classes": 3}),
        ("cre", {"classes": 3}),
        ("cre", {"classes": 3, "sample": "all"}),
        ("grouped_akm", {"classes": 3}),
        ("blm_regression", {"classes": 2, "model": "linear"}),
        ("mobility_bias", {"classes": 2, "shares": [1], "repetitions": 1}),
    ],
    ids=str,
)
def test_other_estimators_see_the_outcome_net_of_akms_controls(frame, function, options):
    rows = tw.akm(frame, **STANDARD)["observations"].df()
    rows = rows.merge(frame.drop(columns=["firm", "outcome"]), on=["worker", "period"])
    rules = {"main_job": "hours", "keep": "age < 99", "top_code": 99}
    fit = getattr(tw, function)(with_side_jobs(rows), **STANDARD, **rules, **options)
    expected = getattr(tw, function)(rows, outcome="outcome - controls", **options)
    name = fit.tables[0]
    pd.testing.assert_frame_equal(fit[name].df(), expected[name].df(), atol=1e-8)
    assert len(fit["coefficients"].fetchall()) == 20


def test_controls_are_fitted_on_firms_that_nobody_connects(frame):
    twice = pd.concat([frame, frame.assign(worker=frame.worker + 9999, firm=frame.firm + 99)])
    found, expected = (
        [row[1] for row in fit["coefficients"].fetchall()]
        for fit in (tw.describe(twice, **STANDARD), tw.akm(frame, sample="connected", **STANDARD))
    )
    assert found == pytest.approx(expected, **SAME)
    assert "coefficients" in tw.describe(frame, firm="worker % 5", **STANDARD)


def test_ams_has_the_same_normalisation(frame):
    options = {"types": 2, "classes": 2, "match_types": 1, "draws": 4, "burn_in": 0, "chains": 1}
    for terms in ("educ#period", "-educ#-period"):
        fit = tw.ams(frame, fixed_effects=[terms], **options)
        parts = fit["akm_correlations"].filter("variable = 'akm_worker' AND other = variable")
        expected = estimates(tw.akm(frame, fixed_effects=[terms], sample="connected"))
        assert parts.fetchall()[0][2] == pytest.approx(expected["plug_in", "var_worker"], rel=1e-6)


def test_lpr_nets_the_wages_and_keeps_the_rows_out_of_work(frame):
    rows = tw.akm(frame, sample="connected", **STANDARD)["observations"].df()
    rows = rows.merge(frame.drop(columns=["firm", "outcome"]), on=["worker", "period"])
    idle = pd.DataFrame({"worker": range(50), "period": 2016})
    rows, options = pd.concat([rows, idle]), {"types": 1, "classes": 1, "starts": 1}
    rules = {"main_job": "hours", "keep": "worker >= 0", "top_code": 99}
    fit = tw.lpr(
        with_side_jobs(rows.dropna()).pipe(lambda f: pd.concat([f, idle])),
        **STANDARD,
        **rules,
        **options,
    )
    expected = tw.lpr(rows, outcome="outcome - controls", **options)
    for table in ("wages", "mobility"):
        pd.testing.assert_frame_equal(fit[table].df(), expected[table].df(), atol=1e-8)
    assert len(fit["coefficients"].fetchall()) == 20
