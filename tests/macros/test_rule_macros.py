"""The macros for the papers' sample rules, on cases worked by hand and against NumPy."""

from collections import Counter
from datetime import date, timedelta

import duckdb
import numpy as np
import pandas as pd
import pytest


def table(con, name, columns, rows):
    con.execute(f"CREATE TABLE {name} ({columns})")
    con.executemany(f"INSERT INTO {name} VALUES ({', '.join('?' * len(rows[0]))})", rows)


def fetch(con, query):
    return con.execute(f"{query} ORDER BY ALL").fetchall()


def test_full_time_threshold_is_a_fraction_of_each_periods_mean(con):
    rows = [(1, 30), (1, 35), (1, 235), (1, None), (2, 300), (2, 350), (2, 2350)]
    table(con, "r", "period INT, earnings DOUBLE", rows)
    assert fetch(con, "FROM twoway_full_time('r')") == [(1, 35), (1, 235), (2, 350), (2, 2350)]
    pooled = "FROM twoway_full_time('r', period := NULL, fraction := 0.6)"
    assert fetch(con, pooled) == [(2, 350), (2, 2350)]


def test_strict_movers_need_three_unbroken_periods_at_each_firm(con):
    careers = {
        "strict": "AAABBB",
        "short": "AABBBB",
        "gap between": "AAA.BBB",
        "gap within": "AA.ABBB",
        "stayer": "A.A",
        "then short": "AAAABBBC",
    }
    rows = [
        (worker, firm, period, 1.0, f"{firm}{period}")
        for worker, career in careers.items()
        for period, firm in enumerate(career)
        if firm != "."
    ]
    table(con, "r", "worker TEXT, firm TEXT, period INT, outcome DOUBLE, note TEXT", rows)
    query = "SELECT worker, string_agg(note, '' ORDER BY period) FROM twoway_strict_movers('r'{})"
    assert dict(fetch(con, query.format("") + " GROUP BY 1")) == {
        "strict": "A1B4",
        "stayer": "A0A2",
        "then short": "A1A2B5",
    }
    whole = dict(fetch(con, query.format(", interior := false, min_periods := 2") + " GROUP BY 1"))
    assert whole["short"] == "A0A1B2B3B4B5"
    assert "gap between" not in whole
    assert con.sql("FROM twoway_strict_movers('r')").columns == con.table("r").columns


def test_min_firm_size(con):
    rows = [(1, "a", 1), (2, "a", 1), (2, "a", 1), (1, "b", 1), (2, "b", 2), (3, "b", 3)]
    table(con, "r", "worker INT, firm TEXT, period INT", rows)
    query = "SELECT DISTINCT firm FROM twoway_min_firm_size('r', min_workers := {})"
    assert fetch(con, query.format(2)) == [("a",)]
    assert fetch(con, query.format("3, period := NULL")) == [("b",)]


@pytest.fixture
def quarters(con):
    rows = [
        (1, "a", "2018Q4", 10, 29), (1, "a", "2019Q1", 20, 29), (1, "a", "2019Q2", 30, 30),
        (1, "b", "2019Q2", 0, 30), (1, "b", "2019Q4", 5, 30), (1, "b", "2020Q1", 7, 30),
        (2, "a", "2019Q1", 1, 50), (2, "a", "2019Q3", None, 50), (2, "a", "2019Q4", 2, 51),
    ]  # fmt: skip
    table(con, "q", "worker INT, firm TEXT, period TEXT, earnings DOUBLE, age INT", rows)
    return con


def test_annual_sums_each_job_and_year(quarters):
    expected = [
        (1, "a", 2018, 10, 1, 29), (1, "a", 2019, 50, 2, 30), (1, "b", 2019, 5, 1, 30),
        (1, "b", 2020, 7, 1, 30), (2, "a", 2019, 3, 2, 51),
    ]  # fmt: skip
    assert fetch(quarters, "FROM twoway_annual('q', keep := ['age'])") == expected
    assert fetch(quarters, "FROM twoway_annual('q')") == [row[:-1] for row in expected]
    with pytest.raises(duckdb.Error, match="is not a quarter or a month"):
        fetch(quarters, "FROM twoway_annual('q', period := 'left(period, 4)')")


def test_work_pattern_has_the_quarter_on_either_side(quarters):
    assert fetch(quarters, "FROM twoway_work_pattern('q')") == [
        (1, "a", 2018, "000011", 2, False, True, False, True),
        (1, "a", 2019, "111000", 3, True, False, False, False),
        (1, "b", 2019, "000011", 2, False, True, False, True),
        (1, "b", 2020, "110000", 2, True, False, False, False),
        (2, "a", 2019, "010010", 2, False, False, True, True),
    ]


def test_split_spells_equal_a_count_of_single_days(con):
    rng = np.random.default_rng(0)
    starts = [date(1999, 12, 25) + timedelta(int(d)) for d in rng.integers(0, 400, 60)]
    lengths = [0, 6, 7, *rng.integers(0, 1500, 57).tolist()]
    rows = [
        (i, s, s + timedelta(n), 0) for i, (s, n) in enumerate(zip(starts, lengths, strict=True))
    ]
    table(con, "s", 'id INT, spell_start DATE, spell_end DATE, "Year" INT', rows)
    days = Counter(
        (*row[:3], (row[1] + timedelta(day)).year)
        for row, length in zip(rows, lengths, strict=True)
        for day in range(length + 1)
    )
    assert fetch(con, "FROM twoway_split_spells('s')") == sorted((*k, n) for k, n in days.items())


@pytest.mark.parametrize(
    "start",
    [
        "'2019-12-30'",
        "20191230",
        "'30.12.2019'",
        "'30DEC2019:00:00:00'",
        "TIMESTAMP '2019-12-30 9:00:00'",
    ],
)
def test_split_spells_read_dates_as_registers_write_them(con, start):
    con.execute(f"CREATE TABLE s AS SELECT {start} AS a, DATE '2020-03-01' AS b")
    query = "SELECT year, days FROM twoway_split_spells('s', 'a', 'b')"
    assert fetch(con, query) == [(2019, 2), (2020, 61)]


def test_split_spells_lose_no_row_and_refuse_impossible_ones(con):
    table(con, "s", "a TEXT, b DATE", [("2019-12-30", None)])
    query = "SELECT year, days FROM twoway_split_spells('s', 'a', spell_end := $${}$$)"
    assert fetch(con, query.format("b")) == [(None, None)]
    for end, cause in [
        ("2019-12-29", "end before they start"),
        ("9999-12-31", "it is open"),
        ("01/02/2020", "'01/02/2020' is not a date"),
    ]:
        with pytest.raises(duckdb.Error, match=cause):
            fetch(con, query.format(f"('{end}')"))


def test_deflate(con):
    table(con, "r", "year INT, pay INT, price TEXT", [(2000, 100, "x"), (2001, 220, "y")])
    table(con, "cpi", "period INT, price DOUBLE", [(2000, 50), (2001, 55), (2002, 100)])
    query = "FROM twoway_deflate('r', 'cpi', earnings := 'pay', period := 'year'{})"
    assert fetch(con, query.format("")) == [(2000, 200, "x"), (2001, pytest.approx(400), "y")]
    assert [row[1] for row in fetch(con, query.format(", base := 2000"))] == pytest.approx(
        [100, 200]
    )
    with pytest.raises(duckdb.Error, match="no row for the base period 1990"):
        fetch(con, query.format(", base := 1990"))
    con.execute("INSERT INTO r VALUES (1999, 1, 'z')")
    with pytest.raises(duckdb.Error, match="no row for the period 1999"):
        fetch(con, query.format(""))
    con.execute("INSERT INTO cpi VALUES (1999, 40), (1999, 41)")
    with pytest.raises(duckdb.Error, match="1999 needs exactly one positive price"):
        fetch(con, query.format(""))


def test_the_default_base_is_the_last_period_on_the_calendar(con):
    table(con, "cpi", "period TEXT, price DOUBLE", [("2019m9", 1), ("2019m12", 2)])
    table(con, "r", "period TEXT, earnings DOUBLE", [("2019m9", 10)])
    assert fetch(con, "FROM twoway_deflate('r', 'cpi')") == [("2019m9", 20)]


def test_winsorize_equals_numpy_and_leaves_missing_values(records, panel):
    records.execute("INSERT INTO records (worker) VALUES (9999)")
    query = "FROM twoway_winsorize('records', lower := 0.05, upper := 0.9) ORDER BY worker, period"
    found = records.execute(query).df()
    expected = np.clip(panel.outcome, *np.quantile(panel.outcome, [0.05, 0.9]))
    assert found.outcome[:-1].to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-12)
    assert pd.isna(found.outcome.iloc[-1])
    assert list(found.columns) == list(panel.columns)


def test_residualize_equals_least_squares(records, panel):
    records.execute("INSERT INTO records (worker, period, outcome) VALUES (9999, 2010, 100)")
    found = records.execute("FROM twoway_residualize('records') ORDER BY worker, period").df()
    design = np.c_[pd.get_dummies(panel.period), (panel.age - 40) ** 2, (panel.age - 40) ** 3]
    design = design.astype(float)
    expected = panel.outcome - design @ np.linalg.lstsq(design, panel.outcome, rcond=None)[0]
    # The design's condition number is about 1e4, so lstsq itself keeps some 11 digits.
    assert found.residual[:-1].to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-10)
    assert pd.isna(found.residual.iloc[-1])
    assert list(found.columns) == [*panel.columns, "residual"]
    with pytest.raises(duckdb.Error, match="three or more ages"):
        records.execute("FROM twoway_residualize('records', age := 'period - 1970')").fetchall()
