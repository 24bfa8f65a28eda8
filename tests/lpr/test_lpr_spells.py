"""`lpr` on dated spells, and its simulator."""

from datetime import date, timedelta

import duckdb
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from literal_lpr import grid
from panels import estimates, parameters, steps

import twoway_sql as tw
from twoway_sql.engines.backend import ConnectionBackend
from twoway_sql.inputs.sources import open_source
from twoway_sql.jobs.job import running
from twoway_sql.models.lpr.careers import reduce_to_careers
from twoway_sql.models.lpr.records import Stints

COLUMNS = ["worker", "firm", "period", "outcome", "spell_start", "spell_end"]
ECONOMY = {"model": "lpr", "types": 2, "classes": 3, "firms": 30, "periods": [2010, 2011, 2012]}
MATCH = ("worker_type", "firm_class")


def pieces(rows, frequency="week", cells=(), **options):
    """Worker 1's (firm, cell, periods, wages). Another worker makes sure that wages vary."""
    other = [(worker, "z", 1, -1.0 * worker, *rows[0][4:5] * 2) for worker in (2, 3)]
    frame = pd.DataFrame([*rows, *other], columns=COLUMNS)
    with duckdb.connect() as con, running("lpr", ConnectionBackend(con), lambda: None) as job:
        source = open_source(job, frame)
        single = {name: name for name in COLUMNS} | options
        given = single | {"cells": cells, "frequency": frequency}
        sample = reduce_to_careers(job, Stints(job, source, given))
        names = [
            row[0] for row in sorted(job.gateway.run("gateway.select_all", relation=sample.firms))
        ]
    c = sample.careers
    return [
        ([*names, None][c.firm[i]], sample.cells[c.cell[i]][0], c.periods[i], c.rows[i])
        for i in range(c.first[1])
    ]


@settings(max_examples=12)
@given(
    st.lists(
        st.tuples(st.sampled_from(["a", "b", None]), st.integers(0, 90), st.integers(0, 40)),
        min_size=1,
        max_size=6,
    )
)
def test_overlapping_spells_become_the_weeks_of_a_literal_rule(spells):
    monday = date(2020, 1, 6)
    spells = [(firm, start, start + length) for firm, start, length in spells]
    rows = [
        (1, firm, i, float(i), monday + timedelta(start), monday + timedelta(end))
        for i, (firm, start, end) in enumerate(spells)
    ]
    weeks = dict.fromkeys(range(min(s[1] for s in spells) // 7, max(s[2] for s in spells) // 7 + 1))
    jobs = [(start, -end, -i, firm) for i, (firm, start, end) in enumerate(spells) if firm]
    reached = -1
    for start, end, _, firm in sorted(jobs):
        if -end > reached:
            weeks |= dict.fromkeys(range(start // 7, -end // 7 + 1), firm)
            reached = -end
    found = [firm for firm, _, periods, _ in pieces(rows) for _ in range(int(periods))]
    assert found == list(weeks.values())


@pytest.mark.parametrize("written", [str, lambda day: int(day.replace("-", ""))])
def test_the_rows_of_a_spell_have_their_years_and_an_open_spell_runs_on(written):
    rows = [
        (1, "a", 2010, 1.0, "2010-11-15", "2012-02-10"),
        (1, "a", 2011, 1.0, "2010-11-15", "2012-02-10"),
        (1, "a", 2011, 0.5, "2010-11-15", "2012-02-10"),
        (1, "a", 2012, None, "2010-11-15", "2012-02-10"),
        (1, "b", 2011, 9.0, "2011-03-01", "2011-04-01"),
        (1, "b", 2012, 1.0, "2012-06-20", "9999-12-31"),
        (4, "b", 2012, 1.0, "2012-01-01", "2012-09-30"),
    ]
    rows = [(*row[:4], *map(written, row[4:])) for row in rows]
    assert pieces(rows, "month", cells=["period"]) == [
        ("a", "2010", 2, 1),
        ("a", "2011", 12, 1),
        ("a", "2012", 2, 0),
        (None, "2012", 3, 0),
        ("b", "2012", 4, 1),
    ]


def test_numbers_count_periods_and_a_long_spell_is_one_piece():
    rows = [
        (1, "a", 0, 1.0, 1, 10**7),
        (1, "a", 0, 2.0, 1, 10**7),
        (1, "b", 0, 1.0, 10**7, 10**7 + 4),
    ]
    assert pieces(rows, period=None) == [("a", "all", 10**7 - 1, 2), ("b", "all", 5, 1)]


def test_an_end_before_a_start_is_an_error():
    with pytest.raises(tw.TwowayError, match="before spell_start 'spell_start' in 1 rows"):
        pieces([(1, "a", 2010, 1.0, "2010-05-01", "2010-04-30")])


def test_spells_give_the_fit_of_the_weekly_panel_that_they_stand_for(con):
    spells = tw.simulate(**ECONOMY, workers=500, mobility=0.4, form="spells", con=con)
    weekly = con.sql("""
        SELECT worker, firm, week AS period,
            CASE WHEN week = min(week) OVER own THEN outcome END AS outcome
        FROM twoway.simulate_panel,
            generate_series(spell_start, spell_end, INTERVAL 7 DAY) AS t(week)
        WHERE year(week) = period
        WINDOW own AS (PARTITION BY worker, spell_start, period)
    """).to_arrow_table()
    fits = [
        tw.lpr(data, types=2, classes=3, starts=1, name=name, con=con)
        for name, data in (("dated", spells), ("weekly", weekly))
    ]
    assert len(set(steps(fits[0]).values())) == 1
    assert parameters(fits[0]) == parameters(fits[1])
    assert fits[0]["mobility"].fetchall() == fits[1]["mobility"].fetchall()
    assert grid(fits[0], "cohort", "elapsed", "elapsed")[-1] == 30 * 52


@pytest.mark.parametrize(("form", "steps_a_year"), [("panel", 1), ("spells", 52)])
def test_the_simulator_is_recovered(con, form, steps_a_year):
    truth = tw.simulate(**ECONOMY, workers=12_000, form=form, con=con)
    fit = tw.lpr(truth, types=2, classes=3, starts=1, con=con)
    panel = truth["panel"].df()
    jobs = panel.dropna(subset="firm")
    assert panel.outcome.isna().sum() == len(panel) - len(jobs) > 0
    assert dict(fit["firm_classes"].fetchall()) == dict(
        zip(jobs.firm, jobs.firm_class, strict=True)
    )
    mean = (
        (jobs.worker_effect + jobs.firm_effect + jobs.match_effect)
        .groupby([jobs.worker_type, jobs.firm_class])
        .mean()
    )
    # About four standard errors, here and below.
    assert grid(fit, "wages", "mean", *MATCH).ravel() == pytest.approx(mean.to_numpy(), abs=0.02)
    offers = steps_a_year * grid(fit, "mobility", "offer_rate", *MATCH)[:, 0]
    assert offers == pytest.approx(0.2 * np.exp([-0.1, 0.1]), abs=0.03)
    true, found = estimates(truth), estimates(fit)
    assert true["simulate", "var_firm"] == pytest.approx(jobs.firm_effect.var(ddof=0))
    assert true["simulate", "var_match"] == pytest.approx(jobs.match_effect.var(ddof=0))
    for name in ("var_worker", "var_firm", "cov_worker_firm", "var_match"):
        assert found["lpr", name] == pytest.approx(true["simulate", name], abs=0.003)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"firms": 5}, "two for each"), ({"form": "spells", "periods": [1, 3]}, "consecutive")],
)
def test_the_simulator_refuses_what_it_cannot_draw(options, message):
    with pytest.raises(tw.TwowayError, match=message):
        tw.simulate(**ECONOMY | options)
