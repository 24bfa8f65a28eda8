"""akm on a register with text ids and long specifications, beside pyfixest and pytwoway."""

import json
import subprocess
import sys

from harness import (
    COLUMNS,
    IDS,
    PROGRAM,
    TERMS,
    WORK,
    arguments,
    database,
    measure,
    medians,
    peer,
    print_table,
)

options = arguments(__doc__)
register, text = options.register or WORK / "register.parquet", WORK / "register.csv"
DERIVE = f"""COPY (
    SELECT 'P' || lpad(worker::VARCHAR, 9, '0') AS person,
        'E' || lpad(firm::VARCHAR, 9, '0') AS employer,
        year, age, 1 + worker % 5 AS educ, log_wage,
        hash(worker, firm * (worker % 2), (year + worker % 25) // 25) % 59400 AS job_title,
        job_title % 400 AS occupation
    FROM '{options.panel}'
) TO '{register}'"""


def duckdb(statement: str) -> list[object]:
    code = "import duckdb, sys; duckdb.execute('SET enable_progress_bar = false; ' + sys.argv[1])"
    return [sys.executable, "-c", code, statement]


if not register.exists():
    subprocess.run(duckdb(DERIVE), check=True)
subprocess.run(duckdb(f"COPY (FROM '{register}') TO '{text}'"), check=True)


def fit(data: object, *flags: str) -> list[object]:
    return [PROGRAM, "akm", data, *COLUMNS, *flags, "--db", database(), "--format", "json"]


jobs = {"integer ids": fit(options.panel)}
jobs |= {name: fit(register, *IDS, *terms) for name, terms in TERMS.items()}
jobs |= {"CSV": fit(text, *IDS), "read": duckdb(f"CREATE TABLE rows AS FROM '{text}'")}
# What DuckDB cannot do without: read four columns, group by the ids, and store the rows.
FLOOR = """ATTACH '{}' AS results (STORAGE_VERSION 'v1.0.0');
    CREATE TEMP TABLE rows AS SELECT {} AS worker, {} AS firm, year, log_wage FROM '{}';
    CREATE TEMP TABLE matches AS
        SELECT worker, firm, count(*), sum(log_wage), sum(log_wage * log_wage)
        FROM rows GROUP BY ALL;
    CREATE TABLE results.rows (worker {}, firm {}, year INTEGER, log_wage DOUBLE);
    INSERT INTO results.rows FROM rows"""
TEXT = "VARCHAR USING COMPRESSION uncompressed"
floors = {
    "integer": FLOOR.format(database(), "worker", "firm", options.panel, "BIGINT", "BIGINT"),
    "text": FLOOR.format(database(), "person", "employer", register, TEXT, TEXT),
}
jobs |= {name: duckdb(statement) for name, statement in floors.items()}
timings = medians(jobs, options.repeats)
read = timings.pop("read")
print(f"DuckDB reads the CSV of {text.stat().st_size / 1e6:.0f} MB in {read.seconds:.1f} s.")
text.unlink()
for name in floors:
    print(f"DuckDB reads, groups and stores {name} ids in {timings.pop(name).seconds:.1f} s.")

rows = []
for name, timing in timings.items():
    table = {(row["method"], row["component"]): row for row in json.loads(timing.output)}
    found = table["leave_out", "var_firm"]
    row = [name, f"{timing.seconds:.1f}", f"{timing.megabytes:,.0f}", f"{found['estimate']:.6f}"]
    row.append(f"{(found['mc_error'] or 0) / found['estimate']:.3%}")
    if not options.no_peers and name != "CSV":
        script = ("pyfixest", "pyfixest_akm.py", register, name)
        other = measure(
            peer(*script) if name in TERMS else peer("pytwoway", "pytwoway_akm.py", options.panel)
        )
        row += [
            f"{other.seconds:.1f}",
            f"{other.megabytes:,.0f}",
            f"{other.seconds / timing.seconds:.1f}",
        ]
    print(*row, file=sys.stderr)
    rows.append(row + [""] * (8 - len(row)))
header = ["Job", "Seconds", "Peak MB", "Leave-out var_firm", "mc_error"]
print_table([*header, "Peer's seconds", "Peer's MB", "Ratio"], rows)
