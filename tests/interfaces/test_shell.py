"""`twoway-sql shell` with -c and scripts: the DuckDB shell, and the plain prompt in its place."""

import json
import os
import subprocess
import sys

import duckdb
import pytest

import twoway_sql as tw
from twoway_sql.cli import main
from twoway_sql.declare import FUNCTIONS
from twoway_sql.interfaces.shell import launch, startup
from twoway_sql.interfaces.shell.prompt import split_statements
from twoway_sql.macros.declarations import MACROS
from twoway_sql.panel.records import NUMBERED_ROWS

needs_bridge = pytest.mark.skipif(
    not (startup.EXTENSION.exists() and launch.find_shell()),
    reason="needs duckdb-cli, and twoway_sql installed with a C compiler",
)
both = pytest.mark.parametrize("kind", [pytest.param("-batch", marks=needs_bridge), "-plain"])

SMALL = "twoway_simulate(workers := 300, firms := 12, mobility := 0.3)"


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    """Keeps the tester's own ~/.duckdbrc and history out of it."""
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("DUCKDB_AGENT_MODE", "0")
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def database(tmp_path, panel):
    path = tmp_path / "wages.duckdb"
    with tw.connect(path) as con:
        con.from_df(panel).create("records")
    return path


def shell(*words, script=""):
    command = [sys.executable, "-m", "twoway_sql", "shell", *map(str, words)]
    return subprocess.run(command, input=script, capture_output=True, text=True, timeout=300)


def results(process):
    """The rows of each query that was printed as JSON."""
    found, text = [], process.stdout.strip()
    while text:
        rows, end = json.JSONDecoder().raw_decode(text)
        found.append([tuple(row.values()) for row in rows])
        text = text[end:].strip()
    return found


@needs_bridge
@pytest.mark.parametrize("worker", ["-worker", "chr(233) || worker"])
def test_enough_rows_to_number_their_ids(worker):
    options = {"worker": worker, "fixed_effects": ["period"], "draws": 8}
    process = shell(
        "-batch", "-json", "-c",
        f"""SET threads = 2;
        SELECT count(*) FROM twoway_simulate(workers := 30000, firms := 500);
        FROM twoway_akm('twoway.simulate_panel',
            {", ".join(f"{name} := {value!r}" for name, value in options.items())});
        FROM twoway.akm_worker_effects ORDER BY worker""",
    )  # fmt: skip
    assert process.returncode == 0, process.stderr
    fit = tw.akm(tw.simulate(workers=30_000, firms=500), **options)
    assert fit["sample"].fetchall()[0][2] > NUMBERED_ROWS
    expected = fit["worker_effects"].order("worker").fetchall()
    # JSON keeps all digits, so only the order of sums differs.
    assert dict(results(process)[-1]) == pytest.approx(dict(expected), abs=1e-9)


@both
def test_a_fit_has_the_numbers_of_python_and_leaves_only_results(kind, database, panel):
    process = shell(
        database, kind, "-json", "-c",
        """SET threads = 1;
        FROM twoway_akm('records', fixed_effects := ['region'], leverages := 'approximate');
        SELECT firm, effect, count(*) FROM twoway.akm_firm_effects JOIN records USING (firm)
        GROUP BY ALL ORDER BY firm""",
    )  # fmt: skip
    assert process.returncode == 0, process.stderr
    assert os.listdir(database.parent) == [database.name]
    decomposition, effects = results(process)
    with tw.connect(config={"threads": 1}) as con:
        fit = tw.akm(panel, fixed_effects=["region"], leverages="approximate", con=con)
        assert decomposition == fit["decomposition"].fetchall()
        assert [row[:2] for row in effects] == sorted(
            fit["firm_effects"].select("firm, effect").fetchall()
        )
    with duckdb.connect(str(database)) as con:
        assert tw.load("akm", con=con)["decomposition"].fetchall() == decomposition
        assert con.sql("SHOW TABLES").fetchall() == [("records",)]
        assert con.sql("FROM duckdb_functions() WHERE NOT internal").fetchall() == []


@both
def test_every_function_is_there(kind):
    process = shell(
        kind, "-json", "-c",
        """SELECT DISTINCT function_name FROM duckdb_functions() WHERE function_name ^@ 'twoway_';
        CREATE TABLE r AS SELECT 1 AS worker, i AS firm, i AS period, 1.0 AS outcome
        FROM range(2) AS t(i);
        SELECT count(*) FROM twoway_connected_set('r')""",
    )  # fmt: skip
    names, counted = results(process)
    expected = {f"twoway_{name}" for name in FUNCTIONS} | {macro.name for macro in MACROS}
    assert {name for (name,) in names} == expected
    assert counted == [(2,)]


@both
def test_a_script_goes_on_after_an_error_and_reports_it(kind, database):
    script = f"""
        FROM twoway_akm('records', worker := 'persn');
        CREATE TEMPORARY TABLE passing AS FROM records;
        FROM twoway_akm('passing');
        BEGIN; DELETE FROM records WHERE period = 2010;
        FROM twoway_akm('records');
        ROLLBACK;
        -- A comment; with a semicolon.
        SELECT count(*) AS "a;b", 'x,y' AS text, NULL AS nothing
        FROM {SMALL};
        SELECT fit FROM twoway.fits
    """
    process = shell(database, kind, "-csv", script=script)
    assert process.returncode == 1
    # The 2.0 shell may print the header of a query that then fails.
    lines = [line for line in process.stdout.splitlines() if not line.startswith("method,")]
    assert lines == ["a;b,text,nothing", '1800,"x,y",NULL', "fit", "simulate"]
    assert "persn" in process.stderr
    assert "does not see 'passing' as yours does" in process.stderr
    assert "does not see 'records' as yours does" in process.stderr
    assert "Traceback" not in process.stderr


@both
def test_an_error_in_a_command_stops_it_and_leaves_no_log(kind, tmp_path):
    process = shell("new.duckdb", kind, "-c", "CREATE TABLE t AS SELECT 1; FROM no; SELECT 'later'")
    assert process.returncode == 1
    assert "later" not in process.stdout
    assert os.listdir(tmp_path) == ["new.duckdb"]
    with duckdb.connect("new.duckdb") as con:
        query = "SELECT tags['storage_version'] FROM duckdb_databases() WHERE database_name = 'new'"
        assert con.sql(query).fetchall()[0][0].startswith("v1.0.0")
        assert con.sql("FROM t").fetchall() == [(1,)]


@both
def test_read_only_keeps_new_fits_in_memory(kind, database):
    with tw.connect(database) as con:
        tw.simulate(workers=10, firms=3, name="old", con=con)
    before = database.read_bytes()
    process = shell(
        database, kind, "-readonly", "-json", "-c",
        f"""SELECT count(*) FROM twoway.old_panel; SELECT count(*) FROM {SMALL};
        SELECT count(*) FROM twoway.simulate_panel; SELECT fit FROM twoway.fits ORDER BY fit""",
    )  # fmt: skip
    assert results(process) == [[(60,)], [(1800,)], [(1800,)], [("old",), ("simulate",)]]
    assert database.read_bytes() == before


@both
def test_each_fit_shows_its_warnings(kind, database):
    call = "SELECT count(*) FROM twoway_akm('timeless');"
    view = "CREATE VIEW timeless AS SELECT worker, firm, outcome FROM records;"
    process = shell(database, kind, "-csv", "-c", view + call + call)
    assert process.stderr.count("twoway-sql: warning: The data have no column named period") == 2
    assert "warning" not in process.stdout


@both
def test_a_fit_follows_the_settings_of_the_session(kind, database, panel):
    # The year is 2011 only in Tokyo, and the division is whole only when that is set.
    fit = """
        SELECT estimate FROM twoway_akm('records', outcome :=
            'outcome * (3 / 2) * (year(TIMESTAMPTZ ''2010-12-31 20:00:00+00'') - 2009)')
        WHERE method = 'plug_in' AND component = 'var_outcome';"""
    script = f"SET TimeZone = 'Asia/Tokyo'; SET integer_division = true; {fit}"
    script += f"SET TimeZone = 'UTC'; RESET integer_division; {fit}"
    process = shell(database, kind, "-json", "-c", script)
    assert process.returncode == 0, process.stderr
    [(in_tokyo,)], [(in_greenwich,)] = results(process)
    assert in_tokyo / in_greenwich == pytest.approx((2 / 1.5) ** 2)


@needs_bridge
def test_files_schemas_and_two_calls_in_one_query(tmp_path, panel):
    (tmp_path / "inner").mkdir()
    named = panel.assign(firm="Société " + panel.firm.astype(str))
    named.to_parquet(tmp_path / "inner" / "wages.parquet")
    named.to_stata(tmp_path / "inner" / "wages.dta", version=118, write_index=False)
    # Neither a file of the same name nor a module in the first folder may be picked up.
    panel.head(5).to_stata(tmp_path / "wages.dta")
    (tmp_path / "inner" / "numpy.py").write_text("raise SystemExit(7)")
    script = f"""
        ATTACH ':memory:' AS other; USE other;
        SELECT count(*) FROM {SMALL};
        USE memory; DETACH other;
.cd inner
        SELECT count(a.estimate), max(abs(a.estimate - b.estimate))
        FROM twoway_akm('wages.parquet') AS a
        JOIN twoway_akm('wages.dta', name := 'b') AS b USING (method, component);
        SELECT fit FROM twoway.fits ORDER BY fit;
    """
    process = shell("-json", script=script)
    assert process.returncode == 0, process.stderr
    _, [(compared, difference)], fits = results(process)
    assert compared > 10
    assert difference < 1e-12
    assert fits == [("akm",), ("b",)]


@needs_bridge
def test_the_users_settings_apply_and_ours_print_nothing(tmp_path):
    (tmp_path / ".duckdbrc").write_text(".mode csv\n.headers off\nSET threads = 3;\n")
    query = "SELECT current_setting('threads'), current_setting('allow_unsigned_extensions')"
    assert shell("-c", query).stdout == "3,false\n"
    assert shell("-unsigned", ":memory:", query).stdout == "3,true\n"


@needs_bridge
def test_opening_another_database_closes_the_first(database):
    script = f"CREATE TABLE made AS FROM {SMALL};\n.open :memory:\n.shell ls\n.open wages.duckdb\n"
    process = shell(database, "-csv", "-noheader", script=script + "SELECT count(*) FROM made;")
    assert process.stdout.splitlines() == ["wages.duckdb", "1800"]


@needs_bridge
def test_called_from_a_program_it_returns(capfd):
    assert launch.run_shell(["-csv", "-c", "SELECT 6 * 7 AS answer", "-c", ".exit 3"]) == 3
    assert capfd.readouterr().out == "answer\n42\n"


@pytest.mark.parametrize(
    "lack", ["extension", *(pytest.param(x, marks=needs_bridge) for x in ("shell", "loading"))]
)
def test_without_the_bridge_the_plain_prompt_says_so(lack, tmp_path, monkeypatch, capfd):
    if lack == "shell":
        monkeypatch.setattr(launch, "find_shell", lambda: None)
    else:
        monkeypatch.setattr(startup, "EXTENSION", tmp_path / "twoway_shell.duckdb_extension")
    if lack == "loading":
        startup.EXTENSION.write_bytes(bytes(1000))
    assert launch.run_shell(["-csv", "-c", f"SELECT count(*) AS n FROM {SMALL}"]) == 0
    out, err = capfd.readouterr()
    assert out == "n\n1800\n"
    assert "this is a plain SQL prompt" in err
    assert {"extension": "C compiler", "shell": "duckdb-cli", "loading": "cannot load"}[lack] in err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["-c"], "-c needs a value"),
        (["-plain", "-jsno"], "Did you mean '-json'?"),
        (["-plain", "-f", "missing.sql"], "'missing.sql' cannot be read"),
        (["-plain", "-c", ".timer on"], "has no '.timer on'"),
        (["-readonly", "missing.duckdb"], "'missing.duckdb' cannot be opened"),
        pytest.param(["-safe"], "-safe forbids", marks=needs_bridge),
    ],
)
def test_misuse_is_explained(words, message, capfd):
    assert launch.run_shell(words) == 1
    assert message in capfd.readouterr().err


def test_help(capfd):
    assert launch.run_shell(["--help"]) == 0
    assert capfd.readouterr().out.startswith("usage: twoway-sql shell [DB]")


@pytest.mark.parametrize(
    "statement",
    [
        "SELECT 'a;''b'",
        'SELECT 1 AS "a;""b"',
        "SELECT $$a;'$$, $x$;$$;$x$",
        r"SELECT e'\';'",
        "SELECT /* ; ' */ 1 -- ; '\n",
        "SELECT date'2020-01-01', CASE WHEN true THEN 'a' ELSE'\\' END AS a$b$",
    ],
)
def test_the_plain_prompt_finds_the_end_of_a_statement(statement):
    assert len(duckdb.extract_statements(statement)) == 1
    assert split_statements(f"{statement};; -- x\nFROM 'a;") == ([statement], "FROM 'a;")


@needs_bridge
def test_the_users_own_shell_has_every_function_with_the_init_script(database, tmp_path):
    for _ in range(2):
        assert main(["install", "--init", "it's.sql"]) == 0
    count = "SELECT count(DISTINCT function_name) FROM duckdb_functions() WHERE function_name ^@ "
    query = f"{count} 'twoway_'; SELECT count(*) FROM (SHOW DATABASES); FROM twoway_akm('records')"
    command = [
        launch.find_shell(),
        "-unsigned",
        "-init",
        "it's.sql",
        "-json",
        database,
        "-c",
        query,
    ]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    functions, databases, rows = results(done)
    assert functions + databases == [(len(FUNCTIONS) + len(MACROS),), (1,)]
    with tw.connect(database) as con:
        expected = [row[2] for row in tw.akm("records", con=con)["decomposition"].fetchall()]
    assert [row[2] for row in rows] == pytest.approx(expected)
    (tmp_path / "mine.sql").write_text("SET threads = 1;")
    assert main(["install", "--init", "mine.sql"]) == 1


def test_redirected_output_is_utf8_whatever_the_code_page():
    command = [sys.executable, "-m", "twoway_sql", "shell", "-plain", "-c", "SELECT 'Łódź'"]
    windows = os.environ | {"PYTHONIOENCODING": "cp1252"}
    assert "Łódź".encode() in subprocess.run(command, capture_output=True, env=windows).stdout


@needs_bridge
def test_a_fit_with_text_ids_is_saved_as_python_saves_it(database, tmp_path):
    with tw.connect(database) as con:
        tw.akm("records", firm="'f' || firm", con=con).save(tmp_path / "python.dta")
    process = shell(database, "-batch", "-c", "FROM twoway_save('akm', 'shell.dta')")
    assert process.returncode == 0, process.stderr
    assert (tmp_path / "shell.dta").read_bytes() == (tmp_path / "python.dta").read_bytes()
