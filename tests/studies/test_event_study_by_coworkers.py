"""Jobs ranked by the pay of coworkers, and the gains of moves against their losses."""

import numpy as np
import pandas as pd
import pytest
from panels import random_panel

import twoway_sql as tw


def test_it_equals_a_loop_over_moves_and_needs_no_stayers():
    rows = random_panel(seed=2, workers=500, firms=60, periods=6, mobility=0.3)
    rows = rows[rows.groupby("worker").firm.transform("nunique") > 1]
    workplace = rows.groupby(["firm", "period"]).outcome
    others = workplace.transform("size") - 1
    pay = ((workplace.transform("sum") - rows.outcome) / others)[others > 0].groupby(rows.period)
    rows = rows.assign(group=1 + np.floor(3 * (pay.rank() - 0.5) / pay.transform("size")))

    jobs, events = {(row.worker, row.period): row for row in rows.itertuples()}, []
    for worker, period in jobs:
        around = [jobs.get((worker, period + time)) for time in (-2, -1, 0)]
        if None not in around and around[0].firm == around[1].firm != around[2].firm:
            cell = around[1].group, around[2].group
            events += [(*cell, time - 2, row.outcome) for time, row in enumerate(around)]
    expected = pd.DataFrame(events).dropna().groupby([0, 1, 2])[3].agg(["mean", "sem", "size"])
    fit = tw.event_study(rows, rank_by="coworkers", bins=3, after=1)
    found = np.array(fit["event_study"].fetchall(), float)[:, :6]
    assert found == pytest.approx(expected.reset_index().to_numpy(float), nan_ok=True)


@pytest.mark.parametrize("fixed_effects", [[], ["period"]])
def test_additive_pay_lies_on_the_line_whatever_its_trend(fixed_effects):
    careers = [[a, a, b, b] for a in range(4) for b in range(4) for _ in range(3)]
    rows = pd.DataFrame(
        [
            (w, firm, t, 0.3 * (firm // 2) + 0.05 * t)
            for w, own in enumerate(careers)
            for t, firm in enumerate(own)
        ],
        columns=["worker", "firm", "period", "outcome"],
    )
    fit = tw.event_study(rows, rank_by="coworkers", bins=2, fixed_effects=fixed_effects)
    (_, points) = fit.plot("symmetry").axes[0].lines
    assert points.get_xydata() == pytest.approx(np.array([[0.3, -0.3]]))
    assert "+0.3000  -0.3000" in str(fit)


def test_one_ranking_with_one_effect_for_each_firm_is_needed(records):
    with pytest.raises(tw.TwowayError, match="Both fit and rank_by"):
        tw.event_study("records", fit="akm", rank_by="coworkers", con=records)
    tw.firm_dynamics("records", con=records)
    with pytest.raises(tw.TwowayError, match="one effect for each firm"):
        tw.event_study("records", fit="firm_dynamics", con=records)
