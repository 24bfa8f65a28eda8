"""Raw forms of the same careers, and the cells that are derived from them."""

from datetime import date, timedelta
from itertools import groupby

import duckdb
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import twoway_sql as tw
from twoway_sql.engines.backend import ConnectionBackend
from twoway_sql.inputs.sources import open_source
from twoway_sql.jobs.job import running
from twoway_sql.models.lpr.careers import reduce_to_careers
from twoway_sql.models.lpr.records import Stints

COLUMNS = ["worker", "firm", "period", "outcome", "spell_start", "spell_end"]
OPENS, CLOSES, FAR = date(2015, 1, 1), date(2018, 12, 31), date(2099, 12, 31)


def read(frame, **options):
    """The careers, and the warnings."""
    options = {name: name for name in COLUMNS} | {"frequency": "week"} | options
    with duckdb.connect() as con, running("lpr", ConnectionBackend(con), lambda: None) as job:
        sample = reduce_to_careers(job, Stints(job, open_source(job, frame), options))
        return sample, " ".join(job.warnings)


def rates(frame, **options):
    """Layoffs and direct moves for each week in work, and the warnings."""
    sample, warnings = read(frame, **options)
    c = sample.careers
    working, next_working = c.firm < c.firms, np.roll(c.firm, -1) < c.firms
    exits = [(c.moves & working & kind).sum() for kind in (~next_working, next_working)]
    return np.array(exits) / c.periods[working].sum(), warnings


@pytest.fixture(scope="module")
def raw():
    """A row for each job and year, with the day of the hire and the day that the job will end."""
    rng, rows = np.random.default_rng(1), []
    for worker in range(700):
        day, firm = date(2000, 1, 1), worker % 25
        while day <= CLOSES:
            end = day + timedelta(20 + int(rng.exponential(900)))
            for year in range(max(day, OPENS).year, min(end, CLOSES).year + 1):
                rows.append((worker, firm, year, rng.normal(), day, end))
            idle = 30 + int(rng.exponential(150)) if rng.random() < 0.4 else 0
            day, firm = end + timedelta(1 + idle), (firm + int(rng.integers(1, 25))) % 25
    return pd.DataFrame(rows, columns=COLUMNS)


@pytest.fixture(scope="module")
def clean(raw):
    return raw.assign(
        spell_start=raw.spell_start.clip(lower=OPENS), spell_end=raw.spell_end.clip(upper=CLOSES)
    )


@pytest.fixture(scope="module")
def truth(clean):
    found, warnings = rates(clean)
    # A job ends once in 920 days. The 600 direct moves have an error of 4%.
    assert found[1] == pytest.approx(0.6 * 7 / 920, rel=0.12)
    assert not warnings
    return found


def open_as(frame, mark):
    return frame.assign(
        spell_end=frame.spell_end.astype(object).mask(frame.spell_end > CLOSES, mark)
    )


def as_seen_each_year(frame):
    later = frame.spell_end.map(lambda day: day.year) > frame.period
    return frame.assign(spell_end=frame.spell_end.mask(later, FAR))


def as_digits_with_a_zero(frame):
    digits = {name: frame[name].map(lambda d: int(f"{d:%Y%m%d}")) for name in COLUMNS[4:]}
    slip = pd.DataFrame([(frame.worker.max() + 1, 0, 2016, 0.0, 0, 20160601)], columns=COLUMNS)
    return pd.concat([frame.assign(**digits), slip])


FORMS = {
    "hires and planned ends": lambda frame: frame,
    "open until 2099": lambda frame: open_as(frame, FAR),
    "open as NULL": lambda frame: open_as(frame, None),
    "open in every year but the last": as_seen_each_year,
    "digits": as_digits_with_a_zero,
}


@pytest.mark.parametrize("form", FORMS)
def test_a_raw_form_has_the_rates_of_the_clean_one(raw, truth, form):
    found, warnings = rates(FORMS[form](raw))
    assert list(found) == list(truth)
    assert not warnings


def test_without_years_the_register_is_found_from_its_events(raw, truth):
    spells = open_as(raw, FAR).drop_duplicates(["worker", "spell_start"]).drop(columns="period")
    found, warnings = rates(spells)
    # The first end and the last event lie within a few days of the edges.
    assert found == pytest.approx(truth, rel=0.01)
    assert "is taken to run from 2015-01-0" in warnings
    found, warnings = rates(spells, observed=[OPENS.isoformat(), 2018])
    assert list(found) == list(truth)
    assert not warnings
    _, warnings = rates(spells, observed=[20120101, "2020-12-31"])
    assert "no job ends from 2012-01-01" in warnings
    assert "no job begins from 2018-12" in warnings


def test_observed_cuts_out_years_and_their_wages(raw, clean):
    rows = clean[clean.period.between(2016, 2017)]
    inner, _ = read(raw, observed=[2016, 2017])
    assert inner.careers.rows.sum() == read(rows)[0].careers.rows.sum() <= len(rows)
    assert list(inner.careers.periods) == list(read(rows)[0].careers.periods)


def test_a_register_that_ends_within_a_year_ends_there(raw):
    june = date(2018, 6, 30)
    rows = raw[raw.spell_start <= june]
    found, _ = rates(rows.assign(spell_end=rows.spell_end.mask(rows.spell_end > june, FAR)))
    assert found == pytest.approx(rates(raw, observed=[2015, str(june)])[0], rel=0.01)


def test_short_gaps_are_warned_of_and_bridged(raw, truth):
    ends = raw.spell_end.mask(raw.spell_end < CLOSES, raw.spell_end - timedelta(7))
    frame = raw.assign(spell_end=ends)
    found, warnings = rates(frame)
    # One gap in seven is a whole week from a Monday.
    assert found[0] > 1.2 * truth[0]
    assert "Set bridge_days to 7" in warnings
    found, warnings = rates(frame, bridge_days=7)
    # Jobs that end in a layoff are still a week shorter.
    assert found == pytest.approx(truth, rel=0.02)
    assert not warnings


def test_odd_rows_change_no_other_worker(raw):
    frame = open_as(raw, None)
    odd = [
        (1001, 0, 2099, 0.0, date(2099, 1, 1), FAR),
        (1002, 0, 1900, 0.0, date(1900, 1, 1), None),
        (1003, 0, 2016, 0.0, date(1, 1, 1), date(8000, 1, 1)),
    ]
    usual, _ = read(frame)
    found, _ = read(pd.concat([frame, pd.DataFrame(odd, columns=COLUMNS)]))
    assert list(found.careers.periods[: len(usual.careers.periods)]) == list(usual.careers.periods)


def test_a_stale_end_or_start_hides_no_other_job_of_the_worker(raw):
    def jobs(first_end, second_start):
        rows = [(-1, 0, year, 0.0, date(2014, 5, 1), first_end) for year in (2015, 2016)]
        rows += [(-1, 1, year, 0.0, second_start, CLOSES) for year in (2017, 2018)]
        c = read(pd.concat([raw, pd.DataFrame(rows, columns=COLUMNS)]))[0].careers
        return [(c.firm[i], c.periods[i], c.rows[i]) for i in range(c.first[1])]

    end, start = date(2016, 12, 31), date(2017, 1, 1)
    assert jobs(FAR, start) == jobs(end, date(1900, 1, 1)) == jobs(end, start)
    assert len(jobs(end, start)) == 2


@settings(max_examples=8)
@given(
    st.lists(st.tuples(st.sampled_from([0, 1, None]), st.integers(1, 150)), min_size=2, max_size=6)
)
def test_derived_cells_are_those_of_a_walk_through_the_weeks(spells):
    spells, opens = [(0, 60), *spells, (1, 300)], 40
    weeks, rows = [], [(2, 2, 0, 1.0, 50, 51), (3, 2, 0, 2.0, 50, 51)]
    for firm, length in spells:
        rows += [(1, firm, 0, 0.0, len(weeks), len(weeks) + length - 1)] * (firm is not None)
        weeks += [firm] * length
    age = [i for _, run in groupby(weeks) for i, _ in enumerate(run)]
    expected = [
        (
            "long" if since >= (26 if firm is None else 100) else "short",
            ["0-4", "5-9", "10-14", "15+"][min(week // 260, 3)],
            str(0 if firm is not None else min(since // 10, 2)),
        )
        for week, (firm, since) in enumerate(zip(weeks, age, strict=True))
    ]
    cells = ["tenure", "experience", "least(time_out_of_work // 10, 2)"]
    frame = pd.DataFrame(rows, columns=COLUMNS)
    sample, _ = read(frame, cells=cells, observed=[opens, len(weeks)])
    c = sample.careers
    found = [sample.cells[c.cell[i]] for i in range(c.first[1]) for _ in range(int(c.periods[i]))]
    assert found == expected[opens:]
    assert c.rows.sum() == len(rows)


def test_derived_cells_of_a_panel_and_of_the_calendar(raw, clean):
    rows = [(1, firm, t, 1.0 * t) for t, firm in enumerate([0, 0, 0, None, None, 0, 1, 1])]
    panel = pd.DataFrame([*rows, (2, 0, 3, 0.0)], columns=COLUMNS[:4]).drop(index=3)
    sample, warnings = read(panel, cells=["tenure + time_out_of_work", "experience > 5"])
    assert [sample.cell_labels[cell] for cell in sample.careers.cell[:-1]] == [
        *("0, false", "1, false", "2, false", "0, false", "1, false", "0, false"),
        *("0, true", "1, true"),
    ]
    assert "no earlier hire date" in warnings
    assert read(panel.assign(tenure=7), cells=["tenure"])[0].cell_labels == ["7"]

    sample, warnings = read(raw, cells=["calendar_year", "tenure > 9999"])
    assert [year for year, _ in sample.cells] == ["2015", "2016", "2017", "2018"]
    assert "has one value" in warnings
    assert "no earlier hire date" not in warnings
    assert "no earlier hire date" in read(clean, cells=["tenure"])[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"observed": [2015]}, "first and last day"),
        ({"observed": ["2018-01-01", "2015-01-01"]}, "first and last day"),
        ({"observed": ["2015-02-30", "x"]}, "first and last day"),
        ({"observed": [1950, 1960]}, "No job lies in the time from 1950-01-01"),
        ({"bridge_days": 7, "spell_start": None, "spell_end": None}, "is for dated spells"),
        ({"cells": "tenure > worker"}, "can read nothing else"),
        ({"cells": "tenure % 2"}, "changes .* times"),
        ({"cells": "no_such(tenure)"}, "correct the expression"),
    ],
)
def test_errors_name_the_option(raw, options, message):
    with pytest.raises(tw.TwowayError, match=message):
        tw.lpr(raw, **options)


def test_the_options_from_sql(raw, truth, con):
    con.execute("CREATE TABLE spells AS FROM raw")
    con.execute("""
        FROM twoway_lpr('spells', types := [1], classes := [1], starts := 1, bridge_days := 7,
            observed := ['2015-01-01', '2018-12-31'], cells := ['tenure'])
    """).fetchall()
    found = dict(con.sql("SELECT cell, layoff_rate FROM twoway.lpr_mobility").fetchall())
    assert list(found) == ["short", "long"]
    assert min(found.values()) < truth[0] < max(found.values())
