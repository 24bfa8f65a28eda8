"""The simulator draws what it is asked for, and akm recovers it."""

import numpy as np
import pytest
from panels import COMPONENTS, estimates

import twoway_sql as tw


@pytest.mark.parametrize(("mobility", "sorting"), [(0.05, 0.5), (0.3, -0.3)])
def test_mobility_sorting_and_spreads_are_as_asked(mobility, sorting):
    fit = tw.simulate(workers=40_000, firms=2_000, mobility=mobility, sorting=sorting)
    rows = fit["panel"].df()
    moved = rows.groupby("worker").firm.diff().dropna() != 0
    error = rows.outcome - rows.worker_effect - rows.firm_effect
    # Each tolerance is about four standard errors for 40,000 workers.
    assert moved.mean() == pytest.approx(mobility, abs=0.004)
    assert rows.worker_effect.corr(rows.firm_effect) == pytest.approx(sorting, abs=0.02)
    spreads = [rows.worker_effect.std(), rows.firm_effect.std(), error.std()]
    assert spreads == pytest.approx([0.3, 0.15, 0.2], rel=0.015)
    assert (rows.groupby("firm").firm_effect.nunique() == 1).all()
    size = rows.groupby("firm").firm.transform("size")
    assert error[size < size.median()].std() > 1.2 * error[size >= size.median()].std()
    truth = np.cov(rows.firm_effect, rows.worker_effect, ddof=0)[[0, 0, 1], [0, 1, 1]]
    assert [estimates(fit)["simulate", name] for name in COMPONENTS] == pytest.approx(truth)


def test_akm_recovers_the_effects_exactly_without_noise(con):
    tw.akm(tw.simulate(workers=2_000, firms=100, noise_sd=0, con=con), con=con)
    spreads = con.execute("""
        SELECT stddev(fitted.firm_effect - truth.firm_effect), max(abs(residual))
        FROM twoway.akm_residuals AS fitted
        JOIN twoway.simulate_panel AS truth USING (worker, period)
    """).fetchall()
    assert spreads[0] == pytest.approx((0, 0), abs=1e-9)


def test_sql_and_python_draw_the_same_panel(con):
    call = (
        "FROM twoway_simulate(workers := 50, periods := [2001, 1999], sorting := 0.5, seed := {})"
    )
    panel = tw.simulate(workers=50, periods=[1999, 2001], sorting=0.5, seed=3)["panel"].fetchall()
    assert con.execute(call.format(3)).fetchall() == panel
    assert con.execute(call.format(4)).fetchall() != panel


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"periods": 6}, "must list two or more different periods"),
        ({"mobility": 2}, "must be at most 1"),
        ({"workers": 10**12}, "at most 200,000,000 rows"),
    ],
)
def test_impossible_requests_are_refused(options, message):
    with pytest.raises(tw.TwowayError, match=message):
        tw.simulate(**options)
