"""No setting or macro of the user's session changes an estimate, and each is left as it was."""

import subprocess
import sys

import duckdb
import pytest
from panels import estimates

import twoway_sql as tw
from twoway_sql.engines.session import MANNERS, MEANINGS

SETTINGS = "SELECT name, value FROM duckdb_settings() ORDER BY name ASC"
ODD = {
    "default_order": "desc",
    "default_null_order": "nulls_first",
    "default_collation": "nocase",
    "dialect_compatibility_mode": "spark",
    "arrow_output_version": "1.4",
}
# These are the user's to choose, or belong to the whole database, whose owner a job must obey.
LEFT_ALONE = r"^(enable|allow|auto|lock|disable|python|external|warnings)|logging|profil|debug"
OPTIONS = {"firm": "'aA'[firm % 2 + 1] || firm // 2", "fixed_effects": ["period"]}


def turn(con, names):
    """Give each setting that this DuckDB has another value than its default."""
    for name, value in con.execute(SETTINGS).fetchall():
        if name in names:
            other = ODD.get(name, "true" if value == "false" else "false")
            con.execute(f"SET SESSION {name} = '{other}'")


def everything(fit):
    """In an order that no setting changes."""
    return {name: sorted(fit[name].fetchall(), key=repr) for name in ("sample", "decomposition")}


def assert_same(found, expected):
    for name, rows in expected.items():
        assert found[name] == [pytest.approx(row, abs=1e-10) for row in rows]


@pytest.mark.parametrize("function", [tw.akm, tw.compare])
def test_settings_change_nothing_and_are_put_back(records, function):
    options = OPTIONS if function is tw.akm else {"classes": 3}
    expected = function("records", con=records, **options)
    tables, summary = everything(expected), str(expected)
    turn(records, MEANINGS | MANNERS)
    before = records.execute(SETTINGS).fetchall()
    fit = function("records", con=records, **options)
    assert records.execute(SETTINGS).fetchall() == before
    assert (fit.tables, str(fit)) == (expected.tables, summary)
    assert_same(everything(fit), tables)


@pytest.mark.slow
def test_no_switch_that_duckdb_has_changes_an_estimate(panel):
    expected = everything(tw.akm(panel, **OPTIONS))
    switches = "SELECT name FROM duckdb_settings() WHERE input_type = 'BOOLEAN' AND name !~ ?"
    names = duckdb.execute(switches, [f".*({LEFT_ALONE}).*"]).fetchall()
    assert len(names) > 15
    for (name,) in names:
        con = duckdb.connect()
        ((value,),) = con.execute(f"SELECT current_setting('{name}')").fetchall()
        con.execute(f"SET {name} = {not value}")
        assert_same(everything(tw.akm(panel, con=con, **OPTIONS)), expected)


def test_calls_and_macros_in_sql_ignore_the_default_order(records):
    queries = [
        "SELECT method, component, round(estimate, 10) FROM twoway_akm('records')",
        "SELECT * EXCLUDE (outcome) FROM twoway_spells('records') ORDER BY ALL ASC",
        "FROM twoway_strict_movers('records', min_periods := 2) ORDER BY ALL ASC",
        "FROM twoway_leave_out_set('records') ORDER BY ALL ASC",
    ]
    expected = [records.execute(query).fetchall() for query in queries]
    records.execute("SET default_order = 'desc'; SET default_null_order = 'nulls_first'")
    assert [records.execute(query).fetchall() for query in queries] == expected


def test_a_users_division_is_their_own(records):
    expected = estimates(tw.akm("records", outcome="outcome + age // 10", con=records))
    records.execute("SET integer_division = true")
    found = estimates(tw.akm("records", outcome="outcome + age / 10", con=records))
    assert found == pytest.approx(expected, abs=1e-10)


def test_macros_in_place_of_duckdbs_functions(records):
    expected = everything(tw.akm("records", outcome="2 * outcome", con=records))
    records.execute(
        "CREATE MACRO sum(x) AS avg(x); CREATE TEMPORARY MACRO ISFINITE(x) AS x > 3; "
        "CREATE MACRO gamma(x) AS 2 * x"
    )
    assert_same(everything(tw.akm("records", outcome="gamma(outcome)", con=records)), expected)
    with pytest.raises(tw.TwowayError, match="macro 'isfinite'"):
        tw.akm("records", outcome="isfinite(outcome)", con=records)
    records.execute('CREATE MACRO "-"(x, y) AS x')
    with pytest.raises(tw.TwowayError, match="macro '-'"):
        tw.akm("records", con=records)


def test_a_setting_that_cannot_be_changed_or_put_back_is_named(records):
    records.execute("SET default_order = 'desc'; BEGIN")
    with pytest.raises(tw.TwowayError, match='put a setting back: SET SESSION "default_order"'):
        tw.akm("records", outcome="('x' || firm)::INT", con=records)
    records.execute("ROLLBACK; SET SESSION default_order = 'desc'; SET lock_configuration = true")
    with pytest.raises(tw.TwowayError, match=r"default_order .* locked"):
        tw.akm("records", con=records)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no colons in paths")
def test_a_new_file_has_the_old_format_in_a_folder_with_a_colon(tmp_path):
    (tmp_path / "run 09:00").mkdir()
    with tw.connect(tmp_path / "run 09:00" / "a.duckdb") as con:
        ((tags,),) = con.execute(
            "SELECT tags FROM duckdb_databases() WHERE path NOTNULL"
        ).fetchall()
    assert tags["storage_version"].startswith("v1.0")


@pytest.mark.skipif(sys.platform == "win32", reason="needs the module resource")
def test_ctrl_c_is_watched_for_with_many_files_open():
    program = """if True:
        import os, resource, signal, threading
        from twoway_sql.engines.interrupts import listen, on_interrupt
        resource.setrlimit(resource.RLIMIT_NOFILE, (1200, 1200))
        files, seen = [open(os.devnull) for _ in range(1100)], threading.Event()
        listen()
        with on_interrupt(seen.set):
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                assert seen.wait(30)"""
    subprocess.run([sys.executable, "-c", program], check=True)
