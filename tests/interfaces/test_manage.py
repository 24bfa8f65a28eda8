"""Listing, showing and dropping fits, from Python, SQL, the shell and the command line."""

import subprocess
import sys

import pytest

import twoway_sql as tw
from twoway_sql.cli import main

ODD = "<script> 'a\"; =1+1"


def simulate(con, name, **options):
    return tw.simulate(workers=50, firms=5, name=name, con=con, **options)


def names(con):
    return [row[0] for row in tw.fits(con).fetchall()]


def tables(con):
    query = "SELECT table_name FROM duckdb_tables() WHERE schema_name = 'twoway'"
    return {name for (name,) in con.execute(query).fetchall()}


@pytest.fixture
def database(tmp_path):
    path = tmp_path / "wages.duckdb"
    with tw.connect(path) as con:
        simulate(con, "first")
        simulate(con, ODD)
    return path


def test_an_empty_database_lists_no_fits_and_stays_empty(con):
    assert names(con) == con.execute("FROM twoway_fits()").fetchall() == []
    assert tables(con) == set()


def test_python_and_sql_list_and_show_the_same(database):
    with tw.connect(database) as con:
        stored = con.execute("FROM twoway.fits ORDER BY created").fetchall()
        assert tw.fits(con).fetchall() == con.execute("FROM twoway_fits()").fetchall() == stored
        lines = con.execute("FROM twoway_show('FIRST')").fetchall()
        assert "\n".join(line for (line,) in lines) == str(tw.load("first", con))


@pytest.mark.parametrize("way", ["python", "sql"])
def test_drop_removes_one_fit_and_nothing_of_the_users(records, way):
    simulate(records, "kept")
    records.execute("CREATE TABLE twoway.gone_notes AS SELECT 1")
    before = tables(records)
    fit = tw.akm("records", name="gone", con=records)
    if way == "python":
        tw.drop("GONE", records)
    else:
        assert records.execute("FROM twoway_drop('GONE')").fetchall() == [("gone",)]
    assert tables(records) == before
    assert names(records) == ["kept"]
    assert records.execute("SELECT DISTINCT fit FROM twoway.decomposition").fetchall() == [
        ("kept",)
    ]
    with pytest.raises(tw.TwowayError, match="replaced or dropped"):
        fit.plot()


def test_a_table_that_the_user_replaced_survives_a_drop(con):
    simulate(con, "s")
    con.execute("CREATE OR REPLACE TABLE twoway.s_panel AS SELECT 7")
    con.execute("DROP TABLE twoway.s_decomposition")
    tw.drop("s", con)
    assert names(con) == []
    assert con.execute("FROM twoway.s_panel").fetchall() == [(7,)]


def test_planning_a_drop_drops_nothing(con):
    simulate(con, "s")
    con.execute("EXPLAIN FROM twoway_drop('s')")
    con.execute("DESCRIBE FROM twoway_drop('s')")
    assert names(con) == ["s"]


def test_a_read_only_database_drops_only_what_is_in_memory(database):
    with tw.connect(database, read_only=True) as con:
        simulate(con, "first", seed=5)
        tw.drop("first", con)
        assert tw.load("first", con).options["seed"] == 0
        assert con.execute("SELECT count(*) FROM twoway.fits").fetchall() == [(2,)]
        with pytest.raises(tw.TwowayError, match="read-only"):
            tw.drop("first", con)


def test_errors_name_the_remedy(con):
    simulate(con, "baseline")
    with pytest.raises(Exception, match="Did you mean 'baseline'"):
        con.execute("FROM twoway_drop('basline')").fetchall()
    with pytest.raises(tw.TwowayError, match="takes text"):
        tw.drop(None, con)
    with pytest.raises(tw.TwowayError, match="con="):
        tw.fits()


def test_the_command_line(database, capsys):
    assert main(["show", str(database), "first"]) == 0
    assert "var_firm" in capsys.readouterr().out
    assert main(["drop", str(database), "first"]) == 0
    capsys.readouterr()
    assert main(["fits", str(database)]) == 0
    (_, line) = capsys.readouterr().out.splitlines()
    assert line.startswith(ODD)


def test_a_mistyped_database_is_not_created(tmp_path, capsys):
    assert main(["drop", str(tmp_path / "typo.duckdb"), "first"]) == 1
    assert "no database file" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []


def test_the_shell(database, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    script = "FROM twoway_show('first'); FROM twoway_drop('first');"
    script += "SELECT 'left ' || count(*) FROM twoway_fits()"
    command = [sys.executable, "-m", "twoway_sql", "shell", str(database), "-csv", "-c", script]
    output = subprocess.run(command, capture_output=True, text=True, check=True, input="").stdout
    assert "var_firm" in output
    assert "left 1" in output
