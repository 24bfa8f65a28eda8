"""The tables of `lpr` by cell and period, and its ladders, against pandas and plain chains."""

import literal_lpr as literal
import numpy as np
import pandas as pd
import pytest
from literal_lpr import grid

import twoway_sql as tw

# Types and classes lie so far apart that all are known.
MEAN, SD = np.array([[0, 1, 2], [6, 7.5, 9]]), np.full((2, 3), 0.1)
VALUE, SHARE = np.array([[0.5, 0.3, 0.2], [0.1, 0.3, 0.6]]), np.full(3, 1 / 3)
IDLE = np.array([[0.3, 0.2, 0.1, 0, 0.4], [0.1, 0.2, 0.3, 0, 0.4]])
RATES = np.concatenate([literal.ladder_rates(VALUE, SHARE, [0.4, 0.5], 0.1), IDLE[:, None]], 1)
MATCH = ("worker_type", "firm_class")
CLOSE = {"abs": 1e-5}


@pytest.fixture(scope="module")
def frame():
    rows = literal.draw_panel(0, 1200, 4, 6, MEAN, SD, RATES, literal.steady_state(RATES))
    rows = rows.assign(late=rows.period >= 3, odd=rows.worker % 2)
    rows["outcome"] += 0.2 * rows.late * rows.state + 0.05 * rows.odd
    # Every third worker enters in the second half.
    return rows[rows.late | (rows.worker % 3 > 0)]


@pytest.fixture(scope="module")
def fit(frame):
    options = {"cells": ["period // 3", "odd"], "worker_traits": "odd"}
    return tw.lpr(frame, types=2, classes=3, starts=1, **options)


def least_squares(jobs):
    """The covariances of the type and class effects, and the class effects."""
    dummies = np.column_stack([np.eye(2)[jobs.kind], np.eye(3)[jobs.state], jobs.odd])
    slopes = np.linalg.lstsq(dummies, jobs.outcome)[0]
    firm = slopes[2:5] - slopes[2 + jobs.state].mean()
    return np.cov(slopes[jobs.kind], firm[jobs.state], ddof=0), firm


def test_each_period_and_cell_has_its_own_least_squares(fit, frame):
    def check(rows, jobs):
        found = dict(rows.select("component, estimate").fetchall())
        moments, firm = least_squares(jobs)
        names = ("var_worker", "var_firm", "cov_worker_firm", "var_outcome")
        expected = [*moments[[0, 1, 0], [0, 1, 1]], jobs.outcome.var(ddof=0)]
        assert [found[name] for name in names] == pytest.approx(expected, **CLOSE)
        return firm

    jobs = frame.dropna()
    for late in (0, 1):
        own = jobs[jobs.late == late]
        check(fit["period_decomposition"].filter(f"period = '{late}'"), own)
        firm = check(fit["cell_decomposition"].filter(f"cell = '{late}, 1'"), own[own.odd == 1])
        effects = fit["effects"].filter(f"cell = '{late}, 1' AND worker_type IS NULL").df()
        assert list(effects.effect) == pytest.approx(firm, **CLOSE)
    means = jobs.groupby(["odd", "kind"]).outcome.mean()
    found = grid(fit, "trait_wages", "mean", "traits", "worker_type")
    assert found.ravel() == pytest.approx(means.to_numpy(), **CLOSE)


def test_destinations_and_cohorts_follow_from_the_stored_rates(fit, frame):
    model, share = literal.stored_model(fit), frame.dropna().state.value_counts(normalize=True)
    rank = (share.sort_index().cumsum() - share / 2).to_numpy()
    chain = model.rates[..., :-1] + model.rates[..., -1:] * np.eye(4)
    moves, later = model.rates[..., :3], np.linalg.matrix_power(chain, 5)[..., :3]

    def column(name):
        return grid(fit, "destinations", name, "cell", *MATCH)

    assert column("next_rank") == pytest.approx(moves @ rank / moves.sum(-1), **CLOSE)
    assert column("later_employment") == pytest.approx(later.sum(-1), **CLOSE)
    assert column("later_rank") == pytest.approx(later @ rank / later.sum(-1), **CLOSE)

    # The late cohort: equally many odd and even workers, who keep their cells.
    keys = ("period", "out_of_work_at", "worker_type", "elapsed")
    found = [grid(fit, "life_cycles", n, *keys)[1] for n in ("employment", "rank", "rank_variance")]
    idle = np.broadcast_to(np.eye(4)[3], (2, 2, 4))
    for copy, elapsed, start, steps in ((-1, 3, model.initial[2:], 3), (1, 7, idle, 2)):
        state = (start[:, :, None] @ np.linalg.matrix_power(chain[2:], steps)).mean(0)[:, 0, :3]
        jobs = state / state.sum(1, keepdims=True)
        expected = [state.sum(1), jobs @ rank, jobs @ rank**2 - (jobs @ rank) ** 2]
        # One entrant in a hundred is added from the observed allocation.
        assert np.array(found)[:, copy, :, elapsed] == pytest.approx(np.array(expected), abs=1e-3)

    entrants = frame[(frame.period == 3) & (frame.worker % 3 == 0)].dropna()
    effect = fit["effects"].filter("cell IS NULL").df().effect.to_numpy()
    first = np.corrcoef(effect[entrants.kind], effect[2 + entrants.state])[0, 1]
    # The cohort has the types' shares of the whole sample.
    assert grid(fit, "period_cohorts", "correlation", "period", "elapsed")[1, 0] == pytest.approx(
        first, abs=0.02
    )
    assert "first seen" not in " ".join(fit.warnings)


def test_periods_with_no_wages_or_no_entrants_are_no_error(frame):
    rows = frame[frame.worker % 3 > 0]
    rows = rows.assign(outcome=rows.outcome.mask(rows.period == 5))
    fit = tw.lpr(rows, types=2, classes=2, starts=1, cells="period", max_iterations=10)
    assert set(fit["period_decomposition"].df().period) == set("01234")
    # Nothing shows where workers go from the last period.
    cohorts = fit["period_cohorts"].df()
    assert list(pd.isna(cohorts.employment)) == list(
        (cohorts.period == "5") & (cohorts.elapsed > 0)
    )
    assert fit["cohort"].aggregate("count(employment)").fetchall() == [(6,)]
    steady = fit["sorting"].filter("allocation = 'stationary' AND employment IS NULL")
    assert steady.select("cell").fetchall() == [("5",)]
    assert "nobody is first seen in the periods '1'" in " ".join(fit.warnings)


def test_the_figures_show_the_tables(fit):
    figures = fit.plot()
    assert {"trait_wages", "next_job", "outlook", "ladder", "cell_sorting"} <= set(figures)
    lines = [line.get_ydata() for line in figures["period_cohorts"].axes[0].lines]
    assert np.array(lines) == pytest.approx(
        grid(fit, "period_cohorts", "correlation", "period", "elapsed")
    )
