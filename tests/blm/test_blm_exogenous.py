"""`blm_dynamic` must find nothing in exogenous panels, and what is there in its own model."""

import numpy as np
import pytest
from blm_panels import PAPER_RHOS, additive_panel, dynamic_panel, table
from hypothesis import given
from hypothesis import strategies as st
from panels import parameters
from twoway_sql.udfs.blm.classes import by_coworkers
from twoway_sql.udfs.blm.model import Workers

import twoway_sql as tw

QUICK = {"classes": 4, "types": 4, "starts": 2, "tolerance": 1e-4}
BEFORE, AFTER = np.array([-0.08, -0.05, -0.02]), np.array([0, 0.05, 0.1])


def p_values(fit):
    return dict(fit["tests"].select("test, p_value").fetchall())


@pytest.fixture(scope="module")
def fit():
    return tw.blm_dynamic(additive_panel(0, 20_000, 2_500, periods=4, match_sd=0.08), **QUICK)


def test_small_firms_and_match_effects_are_not_taken_for_dynamics(fit):
    rates = table(fit, "move_rates", "probability", 4, 10).mean(axis=0)
    # The outer deciles have a standard error of 0.007.
    np.testing.assert_allclose(rates, rates.mean(), atol=0.02)
    # Three standard errors: changes of 0.2 among 1,300 movers a class, and rhos of 0.025.
    np.testing.assert_allclose(table(fit, "class_shifts", "effect", -1), 0, atol=0.025)
    assert [parameters(fit)[name] for name in PAPER_RHOS] == pytest.approx([0] * 4, abs=0.075)
    assert min(p_values(fit).values()) > 0.05
    for text in ("no evidence of endogenous mobility", "no evidence of state dependence"):
        assert text in str(fit)


def test_the_figures_show_bands_that_hold_the_estimates(fit):
    rates = fit["move_rates"].df()
    assert rates.probability.between(rates.null_lower, rates.null_upper).mean() > 0.8
    figures = fit.plot()
    band = figures["move_rates"].axes[0].collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == rates.null_upper[:10].max()
    assert len(figures["state_dependence"].axes[0].patches) == 12


def test_the_regression_finds_no_persistence_with_small_firms():
    frame = additive_panel(0, 20_000, 4_000, periods=4)
    fit = tw.blm_regression(frame, model="linear", periods=[2001, 2002, 2003, 2004])
    # Three standard errors, as above.
    assert [parameters(fit)[name] for name in PAPER_RHOS] == pytest.approx([0] * 4, abs=0.075)


def test_classes_that_own_pay_may_have_chosen_and_lone_stayers_are_named(fit, con):
    texts, small = ("the rhos are biased", "their firm's only one"), QUICK | {"types": 2}
    frame = additive_panel(1, 6_000, 8_000, periods=4)
    tw.classify(frame, classes=2, con=con)
    for text, classes in zip(texts, ("classify", 2), strict=True):
        found = tw.blm_dynamic(frame, **small | {"classes": classes}, con=con)
        assert text in " ".join(found.warnings)
        assert text not in " ".join(fit.warnings)


def test_real_dynamics_are_found_beside_match_effects():
    frame = dynamic_panel(0, before=BEFORE, after=AFTER)
    match = np.random.default_rng(0).normal(0, 0.12, (30_000, 60))[frame.worker, frame.firm]
    frame["outcome"] += match
    rhos = {name: rho for name, rho in PAPER_RHOS.items() if name != "rho_3_2_movers"}
    fit = tw.blm_dynamic(frame, **QUICK | {"classes": 3, "types": 3}, **rhos, bootstrap=3)
    assert parameters(fit)["dynamics_by_changes"] == 1
    assert p_values(fit) == {"endogenous_mobility": 0.005, "state_dependence": 0.005}
    # Three standard errors: a change of 0.13 shows 0.35 of a shift, between two means of 2,500.
    for column in ("effect", "corrected"):
        shifts = table(fit, "class_shifts", column, 2, 3)
        np.testing.assert_allclose(shifts, [BEFORE - BEFORE[0], AFTER], atol=0.033)
    assert parameters(fit)["rho_3_2_movers"] == pytest.approx(0.246, abs=0.11)
    assert fit["move_rates"].filter("decile = 1 AND probability > null_upper").shape[0] == 3


def test_growth_by_type_and_shocks_to_firms_are_no_findings():
    """High types come from high classes, so their faster growth looks like state dependence."""
    frame = dynamic_panel(1)
    shock = np.random.default_rng(0).normal(0, 0.03, (60, 4))[frame.firm, frame.period - 2001]
    growth = 0.04 * frame.kind * (frame.period - 2002.5)
    frame["outcome"] += shock + growth
    fit = tw.blm_dynamic(frame, **QUICK | {"classes": 3, "types": 3}, **PAPER_RHOS)
    assert min(p_values(fit).values()) > 0.05


@given(st.integers(0, 2**32))
def test_a_stayers_class_is_the_nearest_to_the_cdf_of_their_coworkers(seed):
    rng = np.random.default_rng(seed)
    firm = np.append(np.arange(12), rng.integers(12, size=28))
    y, firm_class = rng.normal(size=(40, 4)), np.arange(12) % 3
    placed, classes, kept = by_coworkers(Workers(firm, firm, y, 0 * firm, 12), firm_class, 3)
    below = y[:, 1, None] <= np.sort(y[:, 1])[[9, 19, 29]]
    centres = np.array([below[firm_class[firm] == k].mean(axis=0) for k in range(3)])
    assert list(kept) == list(np.bincount(firm)[firm] > 1)
    for i, found in zip(np.flatnonzero(kept), classes[placed.origin], strict=True):
        others = below[(firm == firm[i]) & (np.arange(40) != i)].mean(axis=0)
        distances = ((centres - others) ** 2).sum(axis=1)
        assert distances[found] == pytest.approx(distances.min())


def rejections(make, count, **options):
    fits = (tw.blm_dynamic(make(seed), seed=seed, threads=1, **options) for seed in range(count))
    rates = np.mean([[p <= 0.05 for p in p_values(fit).values()] for fit in fits], axis=0)
    print(rates)
    return rates


@pytest.mark.slow
def test_the_tests_have_their_size_with_small_firms():
    def make(seed):
        return additive_panel(seed, 10_000, 1_500, periods=4, match_sd=0.08)

    assert rejections(make, 100, **QUICK).max() <= 0.1


def own_model(workers):
    def make(seed):
        return tw.simulate(model="blm_dynamic", workers=workers, seed=seed)["panel"].df()

    return rejections(make, 30, **QUICK | {"classes": 10, "types": 6}, persistence="differences")


@pytest.mark.slow
def test_the_tests_have_power_in_the_model_with_4000_movers():
    assert own_model(40_000).min() >= 0.8


@pytest.mark.slow
@pytest.mark.xfail(strict=True, reason="1,000 movers are too few to show this state dependence")
def test_the_tests_have_power_in_the_model_with_1000_movers():
    assert own_model(10_000).min() >= 0.8
