"""memory_limit, threads and temp_directory bound a job, change no result, and leave no trace."""

import os
import re
import subprocess
import sys
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import duckdb
import pytest
from panels import estimates
from twoway_sql.udfs.akm.exposures import ExposureEstimator

import twoway_sql as tw
from twoway_sql.cli import main
from twoway_sql.engines.backend import ConnectionBackend
from twoway_sql.jobs import resources
from twoway_sql.jobs.job import running
from twoway_sql.jobs.resources import Resources, format_bytes, parse_bytes
from twoway_sql.results.store import Store

SETTINGS = (
    "SELECT name, value FROM duckdb_settings() "
    "WHERE name IN ('memory_limit', 'threads', 'temp_directory', 'username') ORDER BY name"
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("resources") / "panel.parquet"
    tw.simulate(workers=40_000, firms=4_000)["panel"].to_parquet(str(path))
    return path


def needed(error):
    return re.search(r"needs about (\S+) of memory", str(error.value))[1]


def test_amounts_are_read_as_duckdb_reads_them(con):
    for text in ("3GB", "1.5 GiB", "700mb", "900000000 bytes"):
        con.execute(f"SET memory_limit = '{text}'")
        ((shown,),) = con.execute("SELECT current_setting('memory_limit')").fetchall()
        # DuckDB shows one decimal, cut off.
        assert 0.93 * parse_bytes(text) < parse_bytes(shown) <= parse_bytes(text)
    assert [format_bytes(amount) for amount in (400e6 + 1, 2.31e9)] == ["401MB", "2.4GB"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"memory_limit": "8"}, "with its unit"),
        ({"memory_limit": "1GB'; DROP TABLE records; --"}, "with its unit"),
        ({"memory_limit": "20MB"}, r"needs about \d+MB of memory before it reads"),
        ({"threads": 0}, "at least 1"),
        ({"temp_directory": "/no/such/folder"}, "cannot be written to"),
    ],
)
def test_bad_limits_are_refused(records, options, message):
    before = records.execute(SETTINGS).fetchall()
    with pytest.raises(tw.TwowayError, match=message):
        tw.akm("records", con=records, **options)
    assert records.execute(SETTINGS).fetchall() == before


def test_settings_are_put_back_and_not_stored(records, tmp_path):
    records.execute("SET memory_limit = '5GB'; SET threads = 3")
    before = records.execute(SETTINGS).fetchall()
    limits = {"memory_limit": "1GB", "threads": 1, "temp_directory": tmp_path / "spill"}
    fit = tw.akm("records", con=records, **limits)
    assert records.execute(SETTINGS).fetchall() == before
    assert not limits.keys() & fit.options.keys()
    assert estimates(fit) == pytest.approx(estimates(tw.akm("records", con=records)), abs=1e-12)


def test_limits_are_put_back_when_the_users_transaction_has_failed(records):
    before = records.execute(SETTINGS).fetchall()
    records.execute("BEGIN")
    with pytest.raises(tw.TwowayError, match="ROLLBACK"):
        tw.akm("records", outcome="('x' || firm)::INT", memory_limit="1GB", threads=1, con=records)
    records.execute("ROLLBACK")
    assert records.execute(SETTINGS).fetchall() == before


def test_the_last_of_overlapping_jobs_puts_the_limits_back(con):
    before = con.execute(SETTINGS).fetchall()
    first, second = (
        running("job", ConnectionBackend(con.cursor()), lambda: None, memory_limit=limit, threads=3)
        for limit in ("1GB", "2GB")
    )
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    assert con.execute(SETTINGS).fetchall() != before
    second.__exit__(None, None, None)
    assert con.execute(SETTINGS).fetchall() == before


def test_first_fits_in_several_threads_are_all_stored(panel, monkeypatch):
    con, names, together, save = duckdb.connect(), list("abc"), threading.Barrier(3), Store.save
    monkeypatch.setattr(Store, "save", lambda *args: (together.wait(60), save(*args)))
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda name: tw.describe(panel, name=name, con=con.cursor()), names))
    assert con.execute("SELECT list(fit ORDER BY fit) FROM twoway.fits").fetchall() == [(names,)]


@pytest.mark.parametrize("given", [None, "spill"])
def test_rows_spill_to_a_folder_of_the_jobs_own(tmp_path, monkeypatch, given):
    monkeypatch.chdir(tmp_path)
    one, other = (ConnectionBackend(duckdb.connect()) for _ in range(2))
    limits = {"memory_limit": "400MB", "threads": 1, "temp_directory": given}
    with running("a", one, lambda: None, **limits), running("b", other, lambda: None, **limits):
        one.execute("CREATE TEMPORARY TABLE t AS SELECT hash(i), hash(-i) FROM range(9000000) t(i)")
        (spilled,) = {file.parent for file in tmp_path.rglob("*") if file.is_file()}
        assert spilled.parent == tmp_path / (given or "")
        assert len(list(spilled.parent.iterdir())) == 2
        assert os.name == "nt" or not spilled.stat().st_mode & 0o077
    assert list(spilled.parent.iterdir()) == [spilled]
    with running("again", one, lambda: None, **limits):
        assert list(spilled.parent.iterdir()) == [spilled]


def test_simulate_refuses_what_its_memory_cannot_hold():
    with pytest.raises(tw.TwowayError, match="to draw 18,000,000 rows"):
        tw.simulate(workers=3_000_000, memory_limit="500MB")


def test_a_refusal_names_enough_and_a_tight_fit_gives_the_same(path, monkeypatch):
    solved, solve = [], ExposureEstimator._solve_draws
    monkeypatch.setattr(
        ExposureEstimator, "_solve_draws", lambda *args: solved.append(1) or solve(*args)
    )
    options = {"draws": 96, "threads": 2}
    roomy = tw.akm(path, **options)
    assert len(solved) == 12
    with pytest.raises(tw.TwowayError, match="for the network of") as error:
        tw.akm(path, memory_limit="401MB", **options)
    tight = tw.akm(path, memory_limit=needed(error), **options)
    # It had no room to keep all its draws, and solved some of them again.
    assert len(solved) > 24
    for column in ("estimate", "mc_error"):
        assert estimates(tight, column) == pytest.approx(estimates(roomy, column), abs=1e-12)


def test_the_connections_own_limit_binds_sql_calls(con, path, monkeypatch):
    # A program that all but fills the limit stands for a large network.
    monkeypatch.setattr(resources, "_DUCKDB_BYTES", 2**31 - resources.PROGRAM_BYTES - 26e6)
    con.execute("SET memory_limit = '2GiB'; SET threads = 1")
    with pytest.raises(Exception, match=r"needs about 2.2GB .* memory_limit is 2.0 GiB"):
        con.execute(f"FROM twoway_akm('{path}')").fetchall()


def test_flags(path, capsys):
    assert main(["cre", str(path), "--memory-limit", "376MB", "--threads", "1"]) == 1
    assert "cre needs about" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (tw.akm, {"draws": 96}),
        (tw.akm, {"fixed_effects": ["worker % 7 + period"], "cluster": "firm"}),
        (tw.akm, {"fixed_effects": ["worker % 7 + period"], "cluster": "match"}),
        (tw.akm, {"std_errors": True, "firm_covariates": ["firm % 5"]}),
        (tw.akm, {"worker_covariates": [f"sin(worker * {k})" for k in range(1, 9)]}),
        (tw.cre, {"posterior": True}),
        (tw.grouped_akm, {}),
        (tw.lpr, {"types": 9, "classes": 3, "starts": 1, "max_iterations": 5}),
    ],
)
# DuckDB gives full batches on one thread, and smaller ones, which vary, on two.
@pytest.mark.parametrize("threads", [1, 2])
def test_arrays_stay_within_what_is_set_aside(path, monkeypatch, function, options, threads):
    # Compiling and importing come first.
    function(path, threads=threads, **options)
    held, peaks, hold = [], [], Resources.hold

    def begin_phase(resources, amount, purpose):
        held.append(amount and amount + resources.optional)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.reset_peak()
        hold(resources, amount, purpose)

    monkeypatch.setattr(Resources, "hold", begin_phase)
    tracemalloc.start()
    try:
        function(path, threads=threads, **options)
        peaks.append(tracemalloc.get_traced_memory()[1])
    finally:
        tracemalloc.stop()
    # Tables and SQL texts take under 2 MB, which is counted as a part of the program.
    assert max(peaks) - 2e6 < max(held) < 4 * max(peaks)
    for amount, peak in zip(held, peaks[1:], strict=True):
        assert not amount or peak - 2e6 < amount


@pytest.mark.slow
def test_the_whole_process_stays_near_its_limit(tmp_path):
    path, launch = tmp_path / "panel.parquet", [sys.executable, "-c"]
    tw.simulate(workers=2_000_000, firms=200_000)["panel"].to_parquet(str(path))
    job = f"""if True:
        import re, twoway_sql as tw
        con = tw.connect({str(tmp_path / "fits.duckdb")!r})
        tw.akm({str(path)!r}, con=con, memory_limit="1GB", threads=2)
        print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])"""
    output = subprocess.run([*launch, job], check=True, capture_output=True, text=True).stdout
    assert int(output.split()[-1]) * 1024 < 1.25e9
