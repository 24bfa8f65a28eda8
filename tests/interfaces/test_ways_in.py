"""Python, SQL and the command line give the same fit, from every kind of data."""

import csv
import io
import json
import os
import pty
import select
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import duckdb
import polars as pl
import pyarrow as pa
import pytest
from panels import estimates

import twoway_sql as tw
from twoway_sql.cli import main

SAME = {"abs": 1e-12}


@pytest.fixture(scope="module")
def expected(panel):
    return estimates(tw.akm(panel, fixed_effects=["period"]))


def by_key(rows):
    return {row[:2]: row[2] for row in rows}


def test_every_kind_of_data(records, panel, expected, tmp_path):
    records.execute(f"""
        CREATE SCHEMA other; CREATE VIEW other."a.b" AS FROM main.records;
        CREATE TEMP TABLE scratch AS FROM records;
        COPY (FROM records WHERE worker < 50) TO '{tmp_path}/1.parquet';
        COPY (FROM records WHERE worker >= 50) TO '{tmp_path}/2.parquet';
        COPY records TO '{tmp_path}/all.csv'""")
    arrow = pa.Table.from_pandas(panel)
    kinds = [
        "records", 'other."a.b"', "scratch", f"{tmp_path}/*.parquet", tmp_path / "all.csv",
        records.table("records"), duckdb.connect().from_df(panel), arrow, arrow.to_reader(),
        pl.from_arrow(arrow), pl.from_arrow(arrow).lazy(), panel.astype({"firm": "category"}),
    ]  # fmt: skip
    for data in kinds:
        fit = tw.akm(data, fixed_effects=["period"], con=records)
        assert estimates(fit) == pytest.approx(expected, **SAME), data


def test_sql_returns_and_stores_the_fit(records, expected):
    call = "FROM twoway_akm('records', fixed_effects := ['period'], name := 'from sql')"
    rows = records.execute(call).fetchall()
    assert by_key(rows) == pytest.approx(expected, **SAME)
    assert tw.load("from sql", con=records)["decomposition"].fetchall() == rows


def test_one_query_may_hold_several_fits(records):
    calls = [f"FROM twoway_akm('records', outcome := '{k} * outcome')" for k in (1, 2, 3)]
    query = f"SELECT estimate FROM ({' UNION ALL '.join(calls)}) WHERE component = 'var_outcome'"
    found = sorted(value for (value,) in records.execute(query).fetchall())
    assert found[::3] == pytest.approx([found[0], 4 * found[0], 9 * found[0]])


def test_sql_follows_use(records, expected):
    records.execute("""
        ATTACH ':memory:' AS second; CREATE SCHEMA second.s;
        CREATE TABLE second.s.records AS FROM records; DELETE FROM records WHERE worker > 80;
        USE second.s""")
    rows = records.execute("FROM twoway_akm('records', fixed_effects := ['period'])").fetchall()
    assert by_key(rows) == pytest.approx(expected, **SAME)
    assert records.execute("SELECT fit FROM second.twoway.fits").fetchall() == [("akm",)]


@pytest.mark.parametrize(
    "change",
    [
        "CREATE TEMP TABLE records AS FROM records LIMIT 300",
        "BEGIN; UPDATE records SET outcome = 0 WHERE rowid = 1",
        "BEGIN; INSERT INTO records (worker) VALUES (1), (1)",
        "BEGIN; ALTER TABLE records RENAME hours TO x; ALTER TABLE records RENAME outcome TO hours",
    ],
)
def test_sql_never_fits_other_data_than_the_caller_sees(records, change):
    records.execute(change)
    with pytest.raises(duckdb.Error, match=r"does not see 'records' as yours does"):
        records.execute("FROM twoway_akm('records', outcome := 'hours')").fetchall()


def test_sql_errors_are_the_products_own_messages(records):
    with pytest.raises(duckdb.Error, match=r"Error: outcome: .* Did you mean 'hours'\?$"):
        records.execute("FROM twoway_akm('records', outcome := 'huors')").fetchall()


def test_two_connections_to_one_file_fit_at_once(tmp_path, panel, expected):
    with tw.connect(tmp_path / "w.duckdb") as first, tw.connect(tmp_path / "w.duckdb") as second:
        tw.install(first).register("frame", panel)
        first.execute(
            "CREATE TABLE records AS FROM frame; FROM twoway_describe('records')"
        ).fetchall()

        def fit(con, name):
            call = f"FROM twoway_akm('records', fixed_effects := ['period'], name := '{name}')"
            return con.execute(call).fetchall()

        with ThreadPoolExecutor(2) as pool:
            for rows in pool.map(fit, [first, second], ["a", "b"]):
                assert by_key(rows) == pytest.approx(expected, **SAME)


@pytest.fixture
def parquet(panel, tmp_path):
    panel.to_parquet(tmp_path / "records.parquet")
    return str(tmp_path / "records.parquet")


def test_the_command_line_prints_each_format(parquet, expected, capsys):
    command = ["akm", parquet, "--fixed-effects", "period", "--controls", "worker % 2"]
    assert main([*command, "--format", "json"]) == 0
    out, err = capsys.readouterr()
    found = {(row["method"], row["component"]): row["estimate"] for row in json.loads(out)}
    assert found == pytest.approx(expected, **SAME)
    assert "warning: Dropped as redundant" in err
    assert main([*command, "--format", "csv"]) == 0
    header, *rows = csv.reader(io.StringIO(capsys.readouterr().out))
    assert header == ["method", "component", "estimate", "share", "std_error", "mc_error"]
    assert {(r[0], r[1]): float(r[2]) for r in rows} == pytest.approx(expected, **SAME)
    assert main(command) == 0
    assert f"{expected['leave_out', 'var_firm']:.6f}" in capsys.readouterr().out


def test_the_command_line_reads_and_writes_a_database(tmp_path):
    database = str(tmp_path / "w.duckdb")
    assert main(["simulate", "--workers", "500", "--firms", "20", "--db", database]) == 0
    assert main(["akm", "twoway.simulate_panel", "--db", database, "--no-moves-across-gaps"]) == 0
    with tw.connect(database) as con:
        assert tw.load("akm", con=con).options["moves_across_gaps"] is False


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["--outcome", "huors"], 1, "Did you mean 'hours'"),
        (["--outcom", "hours"], 2, "Did you mean '--outcome'"),
        (["--unit", "spel"], 2, "Did you mean 'spell'"),
        (["--db", "/no/such/folder/w.duckdb"], 1, "cannot be opened"),
    ],
)
def test_the_command_line_explains_errors_without_a_traceback(parquet, arguments, status, message):
    command = [sys.executable, "-m", "twoway_sql", "akm", parquet, *arguments]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (status, "")
    assert message in done.stderr
    assert "Traceback" not in done.stderr


def test_help_loads_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "twoway_sql", "akm", "--help"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert "--fixed-effects" in done.stdout
    imported = {line.rsplit("|", 1)[-1].strip() for line in done.stderr.splitlines()}
    assert not imported & {"numba", "numpy", "pyarrow", "sqlglot", "pandas", "matplotlib"}


def read_until(terminal, text):
    seen, deadline = b"", time.monotonic() + 90
    while text.encode() not in seen:
        assert time.monotonic() < deadline, seen[-500:]
        if select.select([terminal], [], [], 1)[0]:
            seen += os.read(terminal, 4096)


ENDLESS = {
    "command line": "main(['akm', 'twoway.simulate_panel', '--db', path, '--draws', '1000000'])",
    "sql": "tw.connect(path).execute(\"FROM twoway_akm('twoway.simulate_panel', draws:=999999)\")",
    "in a query": "tw.akm('slow', con=tw.connect(path))",
}


@pytest.mark.parametrize("way", ENDLESS)
def test_a_terminal_shows_progress_and_ctrl_c_stops_the_fit(tmp_path, way):
    path = str(tmp_path / "w.duckdb")
    with tw.connect(path) as con:
        tw.simulate(workers=100_000, firms=10_000, con=con)
        con.execute("""
            CREATE VIEW slow AS SELECT 1 worker, 1 firm, 1 period, 1 outcome
            FROM twoway.simulate_panel a, twoway.simulate_panel b
            WHERE hash(a.outcome, b.outcome) = 0""")
    code = (
        f"import twoway_sql as tw; from twoway_sql.cli import main; path = {path!r}; {ENDLESS[way]}"
    )
    terminal, inner = pty.openpty()
    subprocess.run(["stty", "rows", "24", "cols", "100"], stdin=inner, check=True)
    with subprocess.Popen([sys.executable, "-c", code], stderr=inner) as process:
        try:
            read_until(terminal, "akm: reading" if way == "in a query" else "akm: random draws")
            process.send_signal(signal.SIGINT)
            read_until(terminal, "nterrupt")
            process.wait(30)
        finally:
            process.kill()
            os.close(terminal)
            os.close(inner)
    with tw.connect(path) as con:
        assert con.execute("SELECT fit FROM twoway.fits").fetchall() == [("simulate",)]
