"""The mixtures are held against the leave-out estimates, and are silent where they are right."""

import numpy as np
import pytest
from panels import additive_panel, estimates, paths, random_panel, sorted_panel
from twoway_sql.udfs.akm.corrections import Conventions
from twoway_sql.udfs.akm.estimator import Accuracy, estimate
from twoway_sql.udfs.akm.matches import leave_out_design
from twoway_sql.udfs.jit import Threads
from twoway_sql.udfs.panel.design import firm_solver

import twoway_sql as tw

MODELS = {
    "blm": {"classes": 6, "types": 4, "starts": 2, "tolerance": 1e-5},
    "lpr": {"classes": 10, "types": 10, "starts": 1, "tolerance": 1e-4},
}


def warned(model, frame):
    return " ".join(getattr(tw, model)(frame, **MODELS[model]).warnings)


@pytest.mark.parametrize("model", MODELS)
def test_sorting_on_something_other_than_pay_is_named(model):
    frame = sorted_panel(0, 6_000, 200, 0.2, sorting=0.7, with_pay=0.3, noise=0.15)
    assert f"{model} and leave_out differ by more than chance" in warned(model, frame)


@pytest.mark.parametrize("model", MODELS)
def test_large_firms_with_sorting_on_pay_draw_no_such_warning(model):
    found = warned(model, sorted_panel(0, 6_000, 40, 0.2, sorting=0.3, noise=0.15))
    for words in ("leave_out differ", "movers leave or join", "variance_floor", "have no movers"):
        assert words not in found


@pytest.mark.parametrize("model", MODELS)
def test_a_bottleneck_is_named(model):
    rng = np.random.default_rng(0)
    offers = rng.integers(15, size=(4_000, 5)) * 2 + np.arange(4_000)[:, None] % 2
    path = paths(rng, offers, 0.2)
    path[:3] = [0, 0, 1, 1, 1]
    pay = rng.normal(0, 0.15, 30) + 0.2 * (np.arange(30) % 2)
    frame = additive_panel(path, rng.normal(0, 0.3, 4_000), pay, noise=0.15)
    assert f"{model} infers that gap from the classes" in warned(model, frame)


@pytest.mark.parametrize("seed", range(3))
def test_matches_in_arrays_give_the_estimates_of_akm(seed):
    frame = random_panel(seed, workers=300)
    frame["outcome"] -= frame.outcome.mean()
    outcomes = frame.groupby(["worker", "firm"]).outcome
    ids = [np.array(codes, np.int64) for codes in outcomes.size().index.codes]
    sums = outcomes.size() * 1.0, outcomes.mean(), outcomes.var(ddof=0) * outcomes.size()
    movers, stayers = leave_out_design(*ids, *map(np.array, sums), lambda: None)
    solver = firm_solver(movers, len(stayers.weight))
    found = estimate(movers, stayers, solver, Conventions(), Accuracy("exact"), Threads())
    expected = estimates(tw.akm(frame, period=None, leverages="exact"))
    names = ("var_firm", "cov_worker_firm", "var_worker")
    # Both solve to 1e-10.
    assert found.methods["leave_out"].estimate == pytest.approx(
        [expected["leave_out", name] for name in names], abs=1e-8
    )
