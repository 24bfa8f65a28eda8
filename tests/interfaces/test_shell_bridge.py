"""The backend over the pipes, against the backend of a connection.

The test itself is the worker: the extension starts a relay to two named pipes in its place.
"""

import os
import signal
import subprocess
import threading
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta

import duckdb
import numpy as np
import pyarrow as pa
import pytest
from test_shell import needs_bridge

from twoway_sql.engines.backend import BATCH_ROWS, ConnectionBackend
from twoway_sql.engines.gateway import Gateway
from twoway_sql.interfaces.shell import launch, startup
from twoway_sql.interfaces.shell.backend import PipeBackend
from twoway_sql.interfaces.shell.channel import Channel, Command

pytestmark = needs_bridge

RELAY = """
import os, threading
def copy(source, target):
    with open(target, "wb") as file:
        while data := os.read(source, 1 << 20):
            file.write(data)
            file.flush()
    os._exit(0)
threading.Thread(target=copy, args=[3, "down"]).start()
copy(os.open("up", os.O_RDONLY), 4)
"""


@contextmanager
def relayed_shell(folder, *flags):
    """A shell that makes two calls, and a function that waits for the next one."""
    for name in ("down", "up"):
        os.mkfifo(folder / name)
    setup = [word for statement in startup.load_statements() for word in ("-cmd", statement)]
    with subprocess.Popen(
        [launch.find_shell(), "-init", os.devnull, "-unsigned", *flags, *setup],
        env=startup.environment() | {"TWOWAY_SHELL_PROGRAM": RELAY, "HOME": str(folder)},
        cwd=folder,
        start_new_session=True,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as process:
        process.stdin.write("SELECT __twoway_call_akm('').error;\nFROM call_is_over;\n" * 2)
        process.stdin.close()

        def accept():
            reads = os.open(folder / "down", os.O_RDONLY)
            channel = Channel(reads, os.open(folder / "up", os.O_WRONLY))
            assert (channel.text(), channel.text()) == (str(folder.resolve()), "")
            return channel

        try:
            yield process, accept
        finally:
            os.killpg(process.pid, signal.SIGKILL)


@pytest.fixture(scope="module")
def piped(tmp_path_factory):
    with relayed_shell(tmp_path_factory.mktemp("relay")) as (_, accept):
        yield PipeBackend(accept())


@pytest.fixture
def direct():
    with duckdb.connect() as connection:
        yield ConnectionBackend(connection)


@pytest.mark.parametrize(
    "values",
    [
        "true, false, NULL",
        "(-128)::TINYINT, (-3)::SMALLINT, -70000, -9223372036854775807, (-2e30)::HUGEINT",
        "255::UTINYINT, 65535::USMALLINT, 4e9::UINTEGER, 18e18::UBIGINT, 3e38::UHUGEINT",
        "0.1::FLOAT, 0.1::DOUBLE, 'inf'::DOUBLE, 5e-324",
        "1.5, -12345.678, 1234567890.12345, -12345678901234567890123456789012.345678",
        "'', 'twelve bytes', 'thirteen byte', 'Å' || chr(0) || '字', repeat('x', 200000)",
        "'\\xFF'::BLOB, 'b'::ENUM('a', 'b'), 'f0000000-0000-4000-8000-000000000001'::UUID",
        "DATE '1931-02-03', 'infinity'::DATE, '-infinity'::TIMESTAMP, TIME '01:02:03.4'",
        "TIMESTAMP '1960-01-02 03:04:05.678901', INTERVAL '2 months 3 days 4 seconds'",
        "'2020-01-02'::TIMESTAMP_S, '2020-01-02'::TIMESTAMP_MS, '2020-01-02'::TIMESTAMP_NS",
        "['a', NULL, 'longer than twelve'], []::TEXT[], [[1], NULL, [2, 3]]",
        "{'a': 1, 'b': {'c': ['x']}}, MAP {'k': 2}",
    ],
)
def test_values_are_those_of_a_connection(values, piped, direct):
    query = f"""
        SELECT CASE WHEN i % 3 <> 1 THEN COLUMNS(* EXCLUDE (i)) END
        FROM (SELECT {values}), range(5) AS t(i) ORDER BY i"""
    rows, expected = piped.execute(query), direct.execute(query)
    assert rows == expected
    assert list(map(type, rows[0])) == list(map(type, expected[0]))


def test_many_rows_and_none(piped, direct):
    query = "SELECT nullif(i, 4000), [i::TEXT, 'x'] FROM range(5000) AS t(i) ORDER BY i DESC"
    assert piped.execute(query) == direct.execute(query)
    assert piped.execute("SELECT 1 WHERE false") == []


@pytest.mark.parametrize(
    "query",
    [
        "SELEC 1",
        "FROM nowhere",
        "SELECT 'x'::INT",
        "FROM read_parquet('missing.parquet')",
        "COMMIT",
    ],
)
def test_errors_keep_their_class_and_text(query, piped, direct):
    with pytest.raises(duckdb.Error) as expected:
        direct.execute(query)
    first_line = str(expected.value).splitlines()[0]
    for run in (piped.execute, lambda query: list(piped.stream(query))):
        with pytest.raises(duckdb.Error) as raised:
            run(query)
        assert str(raised.value).splitlines()[0] == first_line
        assert type(raised.value) is type(expected.value)
    assert piped.execute("SELECT 1") == [(1,)]


def test_a_late_error_is_not_taken_for_the_end_of_the_rows(piped):
    query = "SELECT if(i = 900000, error('late'), i) FROM range(1000000) AS t(i)"
    with pytest.raises(duckdb.InvalidInputException, match="late"):
        list(piped.stream(query))


def test_what_cannot_cross_is_refused(piped):
    with pytest.raises(duckdb.Error, match="cannot pass values"):
        piped.execute("SELECT '101'::BIT")
    with pytest.raises(duckdb.Error, match="NUL character"):
        piped.execute("SELECT 1\0 + 1")
    with pytest.raises(duckdb.Error, match="'gap' must hold numbers, and no NULL"):
        list(piped.stream("SELECT nullif(i, 2500) AS gap FROM range(3000) AS t(i)"))
    with pytest.raises(duckdb.Error, match="column 'nested'"):
        piped.expose(pa.table({"nested": [[1]]})).__enter__()
    with pytest.raises(duckdb.Error, match="UTF8"):
        piped.expose(pa.table({"t": pa.array([b"\xff"]).view(pa.string())})).__enter__()
    batches = piped.stream(f"FROM range({2 * BATCH_ROWS})")
    next(batches)
    assert piped.execute("SELECT 1") == [(1,)]
    with pytest.raises(duckdb.Error, match="Another statement"):
        next(batches)


@pytest.mark.parametrize("rows", [0, 1, BATCH_ROWS, 3 * BATCH_ROWS])
def test_batches_are_those_of_a_connection(rows, piped, direct):
    query = f"""
        SELECT i, (i % 100)::UTINYINT AS small, i::INT AS middle, i / 7 AS x, (i / 7)::FLOAT AS y
        FROM range({rows}) AS t(i) WHERE {rows} = {BATCH_ROWS} OR i % 7 <> 3"""
    assert list(piped.stream(query)) == list(direct.stream(query))


def test_arrays_go_in_and_come_back(piped):
    rng = np.random.default_rng(0)
    arrays = {"i": np.arange(300_001), "x": rng.normal(size=300_001)}
    arrays |= {kind: arrays["i"].astype(kind) for kind in ("int8", "uint16", "int32", "float32")}
    with Gateway(piped) as gateway:
        numbers = gateway.load(**arrays)
        back = gateway.arrays("gateway.select_all", relation=numbers)
    for name, array in arrays.items():
        np.testing.assert_array_equal(back[name], array, strict=True)
    assert piped.execute("FROM duckdb_tables()") == []


def test_arrow_data_arrive_as_in_a_connection(piped, direct):
    moment = datetime(1959, 12, 31, 23, 59, 58)
    texts = ["", None, "Société à responsabilité limitée"]
    columns = {
        "text": pa.array(texts),
        'a "view"': pa.array(texts, pa.string_view()),
        "labels": pa.array(texts).dictionary_encode(),
        "empty": pa.array([None] * 3, pa.string()),
        "flag": pa.array([True, None, False]),
        "number": pa.array([None, float("inf"), -0.5]),
        "date": pa.array([date(1931, 2, 3), None, date(2020, 1, 1)]),
        "time": pa.array([time(1, 2, 3), None, time(23)], pa.time32("s")),
        "length": pa.array([timedelta(hours=-5), None, timedelta(0)], pa.duration("ms")),
        **{u: pa.array([moment, None, moment], pa.timestamp(u)) for u in ("s", "ms", "us", "ns")},
    }
    table = pa.concat_tables([pa.table(columns)] * 1700).combine_chunks().slice(1)
    found = []
    for backend in (piped, direct):
        with backend.expose(table.to_reader(max_chunksize=2501)) as name:
            types = [row[:2] for row in backend.execute(f"DESCRIBE FROM {name}")]
            found.append((types, backend.execute(f"FROM {name}")))
    assert found[0] == found[1]
    assert len(found[0][1]) == 5099


@pytest.mark.parametrize("ending", ["ctrl-c", "death"])
def test_a_call_that_is_cut_short_leaves_a_clean_session(ending, tmp_path):
    with relayed_shell(tmp_path, "-interactive") as (process, accept):
        channel = accept()
        backend = PipeBackend(channel)
        backend.execute("CREATE TABLE kept (i INT); CREATE TEMP TABLE scratch (i INT)")
        backend.execute("CREATE SCHEMA s; USE s; BEGIN; INSERT INTO memory.main.kept VALUES (1)")
        if ending == "ctrl-c":
            threading.Timer(0.2, process.send_signal, [signal.SIGINT]).start()
            with pytest.raises((duckdb.ConnectionException, duckdb.InterruptException)):
                backend.execute("SELECT sum(hash(i)) FROM range(100000000000000) AS t(i)")
        else:
            # What arrives of this statement is valid SQL, and must not be run.
            channel.send_number(Command.RUN)
            channel.send_number(1000)
            channel.send(b"COMMIT")
        del backend, channel
        assert any("call_is_over does not exist" in line for line in process.stdout)
        backend = PipeBackend(accept())
        assert backend.execute("SELECT table_name FROM duckdb_tables()") == [("kept",)]
        assert backend.execute("SELECT count(*), current_schema() FROM kept") == [(0, "main")]
