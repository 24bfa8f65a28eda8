"""The macros that build panels, spells, moves and moments, against loops in plain Python."""

import subprocess
import sys
from itertools import groupby, pairwise
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from panels import final_counts

import twoway_sql as tw
from twoway_sql.cli import main

messy_rows = st.lists(
    st.tuples(
        st.sampled_from([1, 2, 3, 4, None]),
        st.sampled_from(["a", "b", "c", "", None]),
        st.sampled_from([2000, 2001, 2002, 2003, 2005, 2006, None]),
        st.sampled_from([0.0, 1.0, 2.5, 4.0, -1.0, None, float("nan"), float("inf")]),
    ),
    min_size=10,
    max_size=60,
)


def load(con, rows):
    con.execute("CREATE OR REPLACE TABLE r (worker INT, firm TEXT, period INT, outcome DOUBLE)")
    con.executemany("INSERT INTO r VALUES (?, ?, ?, ?)", rows)


def main_jobs(rows):
    best = {}
    for worker, firm, period, outcome in rows:
        if worker and firm and period and outcome is not None and np.isfinite(outcome):
            best[worker, period] = min(best.get((worker, period), (np.inf, "")), (-outcome, firm))
    return [(worker, firm, period, -low) for (worker, period), (low, firm) in sorted(best.items())]


def spells(rows, gap_ends_spell=False):
    result = []
    for worker, career in groupby(main_jobs(rows), lambda row: row[0]):
        runs = []
        for _, firm, period, outcome in career:
            if not runs or runs[-1][0] != firm or (gap_ends_spell and period > runs[-1][1][-1] + 1):
                runs.append((firm, [], []))
            runs[-1][1].append(period)
            runs[-1][2].append(outcome)
        result += [
            (worker, number, firm, periods[0], periods[-1], len(periods), pytest.approx(np.mean(y)))
            for number, (firm, periods, y) in enumerate(runs, 1)
        ]
    return result


@pytest.fixture(scope="module")
def session():
    with tw.connect() as connection:
        yield connection


@given(rows=messy_rows, flag=st.booleans())
def test_panel_spells_and_moves_equal_plain_loops(session, rows, flag):
    load(session, rows)

    def fetch(call):
        return session.execute(f"FROM {call} ORDER BY ALL").fetchall()

    assert fetch("twoway_panel('r')") == sorted(main_jobs(rows))
    assert fetch(f"twoway_spells('r', gap_ends_spell := {flag})") == spells(rows, flag)
    moves = [
        (old[0], old[2], new[2], old[6], new[6], old[4], new[3])
        for old, new in pairwise(spells(rows))
        if old[0] == new[0] and (flag or new[3] == old[4] + 1)
    ]
    call = f"FROM twoway_movers('r', moves_across_gaps := {flag}) ORDER BY worker, to_period"
    assert session.execute(call).fetchall() == moves


def test_macros_compose_through_views_and_ctes_with_any_names(records):
    records.execute("""
        CREATE VIEW "my ""odd"" view" AS
        SELECT worker AS "Person id", firm AS "from", period AS year, exp(outcome) AS "pay (eur)"
        FROM records""")
    composed = records.execute("""
        WITH panel AS (
            FROM twoway_panel('my "odd" view', worker := 'Person id', firm := 'from',
                              period := 'year', outcome := 'ln("pay (eur)")')
        ), spells AS (FROM twoway_spells('panel'))
        SELECT count(*), sum(outcome) FROM spells""").fetchall()
    direct = records.execute("SELECT count(*), sum(outcome) FROM twoway_spells('records')")
    assert composed[0] == pytest.approx(direct.fetchall()[0])


def test_the_log_of_zero_is_missing(con):
    con.execute(
        "CREATE TABLE r AS SELECT range worker, 1 firm, 1 period, range - 1 pay FROM range(4)"
    )
    kept = con.execute("SELECT worker FROM twoway_panel('r', outcome := 'ln(pay)') ORDER BY 1")
    assert kept.fetchall() == [(2,), (3,)]
    with pytest.raises(duckdb.Error, match="Could not convert"):
        con.execute("FROM twoway_panel('r', outcome := 'ln((pay || ''x'')::DOUBLE)')").fetchall()
    with pytest.raises(duckdb.Error, match="needs period"):
        con.execute("FROM twoway_spells('r', period := NULL)").fetchall()


@pytest.mark.parametrize(
    "periods",
    [
        "[2018, 2019, 2021]",
        "[2018.0, 2019.0, 2021.0]",
        "['9', '10', '12']",
        "['2001-02', '2002-03', '2004-05']",
        "['1999/2000', '2000/2001', '2002/2003']",
        "['2019Q4', '2020Q1', '2020Q3']",
        "['2019-q4', '2020-q1', '2020-q3']",
        "[20194, 20201, 20203]",
        "['2019-12', '2020-01', '2020-03']",
        "['2019m12', '2020m1', '2020m3']",
        "[201912, 202001, 202003]",
        "[20191231, 20200131, 20200331]",
        "['2018-12-31', '2019-12-31', '2021-12-31']::DATE[]",
        "['2019-12-31', '2020-03-31', '2020-09-30']::DATE[]",
        "['2020-01-31', '2020-02-29', '2020-04-30']::TIMESTAMP[]",
        "['2019-12-30', '2020-01-06', '2020-01-20']::DATE[]",
        "['2019-12-31', '2020-01-01', '2020-01-03']::DATE[]",
    ],
)
def test_gaps_are_judged_on_the_calendar(con, periods):
    con.execute(f"CREATE TABLE r AS SELECT 1 worker, 1 firm, unnest({periods}) period, 0 outcome")
    found = con.execute(
        "SELECT periods FROM twoway_spells('r', gap_ends_spell := true) ORDER BY spell"
    )
    assert found.fetchall() == [(2,), (1,)]


@pytest.mark.parametrize(
    ("periods", "message"),
    [
        ("['spring', 'summer']", "no place on a calendar"),
        ("[2019.25, 2019.5]", "no place on a calendar"),
        ("['2019Q3', '2019-03']", "no place on a calendar"),
        ("['2019Q3', '2019-q3']", "also written in another way"),
    ],
)
def test_periods_off_the_calendar_are_refused(con, periods, message):
    con.execute(f"CREATE TABLE r AS SELECT 1 worker, 1 firm, unnest({periods}) period, 0 outcome")
    with pytest.raises(duckdb.Error, match=message):
        con.execute("FROM twoway_spells('r')").fetchall()


def test_group_moments_equal_pandas(records, panel):
    records.execute(
        "CREATE TABLE classes AS SELECT DISTINCT firm, 1 + firm % 2 AS firm_class FROM records"
    )
    found = records.execute("FROM twoway_group_moments('records', 'classes')").df()
    ordered = panel.sort_values(["worker", "period"])
    number = (ordered.firm != ordered.groupby("worker").firm.shift()).cumsum()
    runs = ordered.groupby(number.to_numpy()).agg(
        worker=("worker", "first"), firm=("firm", "first"), mean=("outcome", "mean"),
        start=("outcome", "first"), end=("outcome", "last"),
    )  # fmt: skip
    runs["group"] = 1 + runs.firm % 2
    moves = runs.join(runs.groupby("worker").shift(-1).add_suffix("_next")).dropna()
    stayers = runs[runs.groupby("worker").firm.transform("size") == 1]
    assert len(found) == 6
    for row in found.itertuples():
        if row.kind == "mover":
            cell = moves[(moves.group == row.from_class) & (moves.group_next == row.to_class)]
            before, after = cell["mean"], cell.mean_next
            assert pd.isna(row.spell_mean)
        else:
            cell = stayers[stayers.group == row.from_class]
            before, after = cell.start, cell.end
            spell = (cell["mean"].mean(), cell["mean"].var(ddof=0))
            assert (row.spell_mean, row.spell_variance) == pytest.approx(spell)
        moments = np.cov(before, after, ddof=0)
        expected = (len(cell), before.mean(), after.mean(), *moments.diagonal(), moments[0, 1])
        assert row[4:10] == pytest.approx(expected)


def test_group_moments_show_unclassed_firms_and_refuse_two_classes(records):
    records.execute("CREATE TABLE one AS SELECT 4 AS firm, 1 AS firm_class")
    moves = "SELECT sum(count) FROM twoway_group_moments('records', 'one') WHERE kind = 'mover'"
    expected = records.execute("SELECT count(*) FROM twoway_movers('records')").fetchall()
    assert records.execute(moves).fetchall() == expected
    records.execute("INSERT INTO one VALUES (4, 2)")
    with pytest.raises(duckdb.Error, match="firm 4 has several classes"):
        records.execute("FROM twoway_group_moments('records', 'one')").fetchall()


def stock_shell(database, *arguments, script=None):
    shell = Path(sys.executable).with_name("duckdb")
    command = [shell, database, "-csv", "-noheader", "-bail", *arguments]
    done = subprocess.run(command, input=script, capture_output=True, text=True, check=True)
    assert done.stderr == ""
    return done.stdout.split()


def test_stored_macros_work_in_the_stock_shell(tmp_path, panel, capsys):
    database = tmp_path / "wages.duckdb"
    with tw.connect(database) as con:
        con.register("frame", panel)
        con.execute("""
            CREATE TABLE r AS SELECT *, exp(outcome) AS earnings FROM frame;
            CREATE TABLE q AS SELECT * REPLACE (period || 'Q1' AS period) FROM r;
            CREATE TABLE s AS SELECT worker, firm, make_date(period, 7, 1) AS spell_start,
                                     spell_start + 365 AS spell_end FROM r;
            CREATE TABLE c AS SELECT DISTINCT firm, firm % 2 AS firm_class FROM r;
            CREATE TABLE p AS SELECT DISTINCT period, period - 2000 AS price FROM r""")
        arguments = {"twoway_group_moments": "'r', 'c'", "twoway_deflate": "'r', 'p'"}
        arguments |= {"twoway_annual": "'q'", "twoway_work_pattern": "'q'"}
        arguments |= {"twoway_split_spells": "'s'"}
        queries = [
            f"SELECT count(*) FROM {macro.name}({arguments.get(macro.name, repr('r'))})"
            for macro in tw.macros.declarations.MACROS
        ]
        expected = [str(con.execute(query).fetchall()[0][0]) for query in queries]
        assert str(final_counts(tw.akm("r", con=con))[0]) in expected
    assert main(["install", str(database)]) == 0
    assert main(["install", str(database)]) == 0
    assert stock_shell(database, "-c", ";".join(queries)) == expected

    capsys.readouterr()
    assert main(["install", "--print"]) == 0
    copy = f"ATTACH '{database}' AS w; CREATE TABLE r AS FROM w.r;\n"
    script = capsys.readouterr().out + copy + queries[1] + ";\n"
    assert stock_shell(":memory:", script=script) == [expected[1]]


def test_install_does_not_replace_a_macro_of_the_user(tmp_path, capsys):
    database = str(tmp_path / "wages.duckdb")
    with duckdb.connect(database) as con:
        con.execute("CREATE MACRO twoway_spells() AS TABLE SELECT 42")
    assert main(["install", database]) == 1
    assert "twoway_spells" in capsys.readouterr().err
    with duckdb.connect(database) as con:
        assert con.execute("FROM twoway_spells()").fetchall() == [(42,)]
