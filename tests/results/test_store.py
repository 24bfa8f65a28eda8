"""Stored fits: they open later, replace only themselves, and survive failures."""

import gc
import subprocess
import sys

import duckdb
import pytest
from panels import estimates

import twoway_sql as tw
from twoway_sql.engines.backend import ConnectionBackend


@pytest.fixture
def database(tmp_path, panel):
    """A file whose name is also the schema's, with records and the fit `base`."""
    path = tmp_path / "twoway.duckdb"
    with tw.connect(path) as con:
        con.register("frame", panel)
        con.execute("CREATE TABLE records AS FROM frame")
        tw.akm("records", name="base", con=con)
    return path


def everything(con):
    """The rows of every table and view, temporary ones too."""
    names = con.execute("SELECT database, schema, name FROM (SHOW ALL TABLES)").fetchall()
    return {
        name: con.execute('FROM "{}"."{}"."{}" ORDER BY ALL'.format(*name)).fetchall()
        for name in names
    }


def test_a_fit_opens_in_a_later_process(database, panel):
    code = "import sys, twoway_sql as tw; print(tw.load('BASE', con=tw.connect(sys.argv[1])))"
    done = subprocess.run([sys.executable, "-c", code, database], capture_output=True, text=True)
    assert f"{estimates(tw.akm(panel))['leave_out', 'var_firm']:.6f}" in done.stdout


def test_results_are_commented_and_readable_without_the_package(database):
    with duckdb.connect() as con:
        con.execute(f"ATTACH '{database}' AS other (READ_ONLY)")
        assert con.execute("SELECT fit FROM other.twoway.fits").fetchall() == [("base",)]
        assert len(con.execute("FROM other.twoway.decomposition").fetchall()) == 18
        assert con.execute("FROM other.twoway.base_residuals").fetchall()
        for objects in ("duckdb_tables()", "duckdb_views()", "duckdb_columns()"):
            comments = con.execute(f"SELECT comment FROM {objects} WHERE schema_name = 'twoway'")
            assert {bool(comment) for (comment,) in comments.fetchall()} == {True}
        stored = "SELECT count(*) FROM duckdb_functions() WHERE database_name = 'other'"
        assert con.execute(stored).fetchall() == [(0,)]


def test_a_name_replaces_its_own_fit_only(records):
    other = tw.akm("records", name="other", con=records)
    first = tw.akm("records", group_by="worker % 2", con=records)
    before = first["decomposition"].fetchall()
    second = tw.akm("records", name="AKM", unit="spell", con=records)
    listed = "SELECT fit, count(*) FROM twoway.decomposition GROUP BY fit ORDER BY fit"
    assert records.execute(listed).fetchall() == [("AKM", 18), ("other", 18)]
    assert not [name for name in everything(records) if "subsamples" in name[2]]
    assert len(other["firm_effects"].fetchall()) == len(second["firm_effects"].fetchall())
    assert first["decomposition"].fetchall() == before
    with pytest.raises(tw.TwowayError, match="has been replaced"):
        first["firm_effects"]


@pytest.mark.parametrize("table", ["akm_sample", "AKM_Residuals", "fits", "format"])
def test_a_table_of_the_user_is_never_replaced(records, table):
    records.execute(f"CREATE SCHEMA twoway; CREATE TABLE twoway.{table} AS SELECT 42")
    before = everything(records)
    with pytest.raises(tw.TwowayError, match="is not replaced"):
        tw.akm("records", con=records)
    assert everything(records) == before


def test_a_result_that_the_user_remade_is_theirs(records):
    tw.akm("records", con=records)
    records.execute("CREATE OR REPLACE TABLE twoway.akm_sample AS SELECT 42")
    with pytest.raises(tw.TwowayError, match=r"twoway\.akm_sample exists"):
        tw.akm("records", con=records)


def test_a_fit_may_read_the_fit_that_it_replaces(records):
    before = estimates(tw.akm("records", con=records))
    again = tw.akm("twoway.akm_observations", con=records)
    assert estimates(again) == pytest.approx(before, abs=1e-12)


def test_a_newer_format_is_refused(database):
    with duckdb.connect(str(database)) as con:
        con.execute("UPDATE twoway.twoway.format SET version = version + 1")
        for call in (lambda: tw.load("base", con=con), lambda: tw.akm("records", con=con)):
            with pytest.raises(tw.TwowayError, match=r"format version 2.*Upgrade"):
                call()


def test_unknown_fits_and_tables_suggest_the_nearest(database):
    with tw.connect(database) as con:
        with pytest.raises(tw.TwowayError, match="Did you mean 'base'"):
            tw.load("bsae", con=con)
        with pytest.raises(tw.TwowayError, match="Did you mean 'firm_effects'"):
            tw.load("base", con=con)["firm_effect"]


def test_on_a_read_only_connection_results_live_in_memory(database, tmp_path):
    path = database.rename(tmp_path / "wages.duckdb")
    before = path.read_bytes()
    with tw.connect(path, read_only=True) as con:
        fit = tw.akm("records", name="new", con=con)
        con.execute("FROM twoway_akm('records', name := 'from_sql')").fetchall()
        fits = con.execute("SELECT fit FROM twoway.fits ORDER BY fit").fetchall()
        assert fits == [("base",), ("from_sql",), ("new",)]
        joined = "FROM twoway.base_firm_effects JOIN twoway.from_sql_firm_effects USING (firm)"
        assert len(con.execute(joined).fetchall()) == len(fit["firm_effects"].fetchall())
        assert estimates(tw.load("base", con=con)) == pytest.approx(estimates(fit), abs=1e-12)
    assert path.read_bytes() == before


def test_a_fit_joins_the_open_transaction(records):
    before = everything(records)
    records.execute("BEGIN; DELETE FROM records WHERE worker < 10")
    fit = tw.akm("records", con=records)
    assert fit["worker_effects"].aggregate("min(worker)").fetchall()[0][0] >= 10
    records.execute("ROLLBACK")
    assert everything(records) == before


def test_an_error_that_fails_the_open_transaction_says_so(records):
    records.execute("BEGIN")
    with pytest.raises(tw.TwowayError, match=r"(?s)not a number.*ROLLBACK"):
        tw.akm("records", outcome="'x' || worker", con=records)


class FailingBackend:
    """Makes the statement at one position of a fit fail."""

    def __init__(self, monkeypatch):
        self.statements, self.fail_at, self.error = [], None, None
        execute = ConnectionBackend.execute

        def failing(backend, statement):
            self.statements.append(statement)
            if len(self.statements) == self.fail_at:
                raise self.error
            return execute(backend, statement)

        monkeypatch.setattr(ConnectionBackend, "execute", failing)


@pytest.mark.parametrize(
    ("error", "raised"),
    [
        (KeyboardInterrupt(), KeyboardInterrupt),
        (duckdb.IOException("No space left"), tw.TwowayError),
    ],
)
def test_a_failure_at_any_step_leaves_everything_whole(database, monkeypatch, error, raised):
    with tw.connect(database) as con:
        backend = FailingBackend(monkeypatch)
        tw.akm("records", name="base", fixed_effects="period", con=con)
        commit = backend.statements.index("COMMIT") + 1
        before = everything(con)
        for position in range(commit, 0, -9):
            backend.statements, backend.fail_at, backend.error = [], position, error
            with pytest.raises(raised):
                tw.akm("records", name="base", fixed_effects="period", con=con)
            assert everything(con) == before


def test_a_killed_process_leaves_everything_whole(database):
    with duckdb.connect(str(database)) as con:
        before = everything(con)
    code = """if True:
        import os, sys, twoway_sql as tw
        from twoway_sql.engines.backend import ConnectionBackend
        execute = ConnectionBackend.execute
        ConnectionBackend.execute = lambda b, s: os._exit(9) if s == "COMMIT" else execute(b, s)
        tw.akm("records", name="base", unit="observation", con=tw.connect(sys.argv[1]))"""
    assert subprocess.run([sys.executable, "-c", code, database]).returncode == 9
    with duckdb.connect(str(database)) as con:
        assert everything(con) == before


def test_a_dropped_connection_releases_its_file(database):
    con = tw.connect(database)
    con.execute("FROM twoway_akm('records')").fetchall()
    del con
    gc.collect()
    code = "import sys, duckdb; duckdb.connect(sys.argv[1])"
    assert subprocess.run([sys.executable, "-c", code, database]).returncode == 0
