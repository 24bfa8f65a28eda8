"""On data that break its model, cre is right or says that it is not."""

import numpy as np
import pytest
from panels import additive_panel, estimates, from_careers, parameters, paths, sorted_panel

import twoway_sql as tw

DIFFER = "cre and leave_out differ"


@pytest.fixture(scope="module")
def segregated():
    return sorted_panel(0, 5000, 250, mobility=0.3, sorting=0.7, with_pay=0.4, noise=0.1)


@pytest.mark.parametrize(
    ("function", "sample"),
    [(tw.cre, "leave_out"), (tw.cre, "all"), (tw.compare, "leave_out"), (tw.compare, "connected")],
)
def test_sorting_on_another_trait_is_reported(segregated, function, sample):
    fit = function(segregated, sample=sample)
    truth = np.cov(segregated.skill, segregated.pay)[0, 1]
    assert estimates(fit)["cre", "cov_worker_firm"] > 1.15 * truth
    (warning,) = [text for text in fit.warnings if DIFFER in text]
    assert "cov_worker_firm is" in warning


def test_grouped_akm_reports_it_too(segregated):
    assert "grouped_akm and leave_out differ" in " ".join(tw.grouped_akm(segregated).warnings)
    on_pay = sorted_panel(0, 5000, 250, mobility=0.3, sorting=0.4, noise=0.1)
    assert not tw.grouped_akm(on_pay).warnings


@pytest.mark.parametrize(
    ("function", "options"),
    [(tw.blm_regression, {"model": "linear"}), (tw.blm, {"types": 3, "starts": 3})],
)
def test_the_blm_models_report_it_too(segregated, function, options):
    fit = function(segregated, **options)
    truth = np.cov(segregated.skill, segregated.pay)[0, 1]
    assert (
        fit["decomposition"].filter("component = 'cov_worker_firm'").fetchall()[0][2] > 1.4 * truth
    )
    assert "overstate sorting" in " ".join(fit.warnings)
    on_pay = sorted_panel(0, 5000, 250, mobility=0.3, sorting=0.4, noise=0.1)
    fit = function(on_pay, **options)
    assert "cov_worker_firm is" not in " ".join(fit.warnings)
    # Three types leave differences between workers to the classes, and only that may be reported.
    whole = sum(part for (part,) in fit["parts"].select("estimate").fetchall())
    assert ("leave_out differ" in " ".join(fit.warnings)) == (whole > 1.1 * on_pay.pay.var())


@pytest.mark.parametrize("seed", range(2))
def test_the_check_is_silent_on_its_own_model(con, seed):
    data = tw.simulate(model="cre", workers=4000, firms=300, seed=seed, con=con)
    fit = tw.cre(data, con=con)
    assert "leave_out" not in " ".join(fit.warnings)
    assert "bottleneck" not in " ".join(fit.warnings)
    exact = estimates(tw.akm(data, leverages="exact", con=con))["leave_out", "var_firm"]
    # The check's 32 draws leave an error of about 0.5%.
    assert parameters(fit)["leave_out_var_firm"] == pytest.approx(exact, rel=0.02)


def test_gaps_within_the_noise_are_not_reported():
    frame = sorted_panel(1, 6000, 400, mobility=0.1, sorting=0.3, noise=0.3)
    fit = tw.compare(frame, classes=3, group_by=["worker % 4"])
    table = fit["decomposition"].df().query("component == 'var_firm'")
    found = table.pivot(index="subsample", columns="method", values="estimate")
    assert (found.cre / found.leave_out - 1).abs().max() > 0.1
    assert DIFFER not in " ".join(fit.warnings)


def test_without_a_leave_out_set_there_is_no_check():
    fit = tw.cre(from_careers([[0, k] for k in range(1, 9)]), classes=1, sample="all")
    assert parameters(fit)["leave_out_var_firm"] is None
    assert estimates(fit)["cre", "var_firm"] is not None


def test_growth_and_a_gain_at_every_move_change_no_firm_effect(con):
    frame = sorted_panel(2, 2000, 100, mobility=0.2, sorting=0.4, noise=0.1)
    moved = frame.firm != frame.groupby("worker").firm.shift().fillna(frame.firm)
    frame["moves"] = moved.groupby(frame.worker).cumsum()
    tw.classify(frame, classes=4, name="four", con=con)
    found = []
    for outcome in ("outcome", "outcome + 0.05 * period + 0.1 * moves"):
        fit = tw.cre(frame, outcome=outcome, classes="four", posterior=True, con=con)
        firms = [estimates(fit)[method, "var_firm"] for method in ("cre", "cre_posterior")]
        growth = [parameters(fit)[name] for name in ("growth_per_period", "gain_per_move")]
        found.append([*firms, *growth])
    assert np.diff(found, axis=0)[0] == pytest.approx([0, 0, 0.05, 0.1], abs=1e-9)


def test_growth_does_not_count_within_the_classes_of_grouped_akm():
    frame = sorted_panel(2, 4000, 100, mobility=0.2, sorting=0.4, noise=0.1)
    level, growing = (
        tw.grouped_akm(frame, outcome=f"outcome + {rate} * period", classes=1)["parts"].fetchall()
        for rate in (0, 0.05)
    )
    assert growing[1][3] == pytest.approx(level[1][3], abs=1e-12)


def test_a_ladder_cannot_tell_growth_from_firms(con):
    rng = np.random.default_rng(0)
    path = paths(rng, rng.integers(10, size=(300, 2)) + np.array([0, 10]), 1)
    frame = additive_panel(path, rng.normal(size=300), np.arange(20) / 20, 0.1)
    tw.classify(frame, given="firm >= 10", name="rungs", con=con)
    assert "go one way" in " ".join(tw.cre(frame, classes="rungs", con=con).warnings)


def test_the_posterior_tells_firms_apart_where_a_variance_is_negative():
    frame = sorted_panel(0, 6000, 600, mobility=0.05, sorting=0.4, noise=0.25)
    fit = tw.cre(frame, posterior=True)
    classes = fit["class_effects"].df()
    flat = classes.firm_class[classes.within_variance < 0]
    assert len(flat)
    firms = fit["firm_effects"].df().merge(fit["firm_classes"].df())
    firms["pay"] = firms.firm.map(frame.groupby("firm").pay.first())
    firms = firms[firms.firm_class.isin(flat)]
    by_class = firms.groupby("firm_class")
    assert by_class.effect.std().min() > 0.005
    # What it adds to the class means is signal.
    within = firms[["effect", "pay"]] - by_class[["effect", "pay"]].transform("mean")
    assert (within.pay - within.effect).var() < within.pay.var()
