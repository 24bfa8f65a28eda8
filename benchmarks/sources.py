"""Time and rows transferred for records in a local PostgreSQL and a local Spark, beside DuckDB.

The servers are those of the tests. They share this machine's cores with the job.
"""

import logging
import os
import sys
import tempfile
import time
import warnings
from pathlib import Path

import pyarrow.parquet as pq
from adbc_driver_postgresql import dbapi
from harness import HERE, arguments, print_table

import twoway_sql as tw

sys.path.insert(0, str(HERE.parent / "tests"))
from warehouses import local_spark, postgres_server

JOBS = {
    "`akm`": (tw.akm, {}),
    "`akm`, year effects": (tw.akm, {"fixed_effects": ["year"]}),
    "`cre`": (tw.cre, {}),
    "`blm`": (tw.blm, {"starts": 5}),
}


class Fetched(logging.Handler):
    rows = queries = 0

    def emit(self, record: logging.LogRecord) -> None:
        self.rows += getattr(record, "rows_fetched", 0)
        self.queries += hasattr(record, "rows_fetched")


def copied(url: str) -> object:
    with dbapi.connect(url) as con, con.cursor() as cursor:
        cursor.execute("SELECT * FROM panel")
        return cursor.fetch_arrow_table()


def run(engine: str, data: object, source: object) -> None:
    for name, (function, options) in JOBS.items():
        fetched.rows, fetched.queries, started = 0, 0, time.perf_counter()
        rows = data() if callable(data) else data
        fit = function(rows, period="year", outcome="log_wage", source=source, **options)
        seconds = time.perf_counter() - started
        found = fit["decomposition"].filter("component = 'var_firm'").fetchall()[-1][2]
        gap = abs(found - expected.setdefault(name, found))
        extra = [str(fetched.queries), f"{fetched.rows:,}", f"{gap:.0e}"] if source else [""] * 3
        lines[name, engine] = [name, engine, f"{seconds:.1f}", *extra]


path = arguments(__doc__).panel
fetched, expected, lines = Fetched(), {}, {}
logging.getLogger("twoway_sql").addHandler(fetched)
logging.getLogger("twoway_sql").setLevel(logging.DEBUG)
warnings.simplefilter("ignore", tw.TwowayWarning)
panel = pq.read_table(path, columns=["worker", "firm", "year", "log_wage"])
print(f"{len(panel):,} rows\n")

# The first round loads the kernels.
for _ in range(2):
    run("DuckDB", path, None)
with postgres_server("shared_buffers=1GB", "work_mem=256MB") as server:
    server.load("panel", panel)
    server.run("VACUUM ANALYZE panel")
    run("PostgreSQL", "panel", server.reader)
    run("PostgreSQL, copied out first", lambda: copied(server.reader), None)
with tempfile.TemporaryDirectory() as folder:
    spark = local_spark(Path(folder), os.cpu_count(), **{"spark.driver.memory": "6g"})
    spark.read.parquet(str(path)).createTempView("panel")
    run("Spark", "panel", spark)
    spark.stop()
header = ["Job", "Engine", "Seconds", "Queries", "Rows fetched", "Gap in var_firm"]
print_table(header, [line for name in JOBS for key, line in lines.items() if key[0] == name])
