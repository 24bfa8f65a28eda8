"""How time and memory grow with the panel, and akm under a memory limit.

    python benchmarks/scale.py SMALL.parquet LARGE.parquet --memory-limit 3GB
    python benchmarks/scale.py COUNTRY.parquet --functions akm --memory-limit 10GB --repeats 0

Panels have the columns worker, firm, year and log_wage. If they also have the true effects, as
alpha and psi, the leave-out estimates are compared with their moments on the same rows.
"""

import argparse
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path

from harness import (
    COLUMNS,
    IDS,
    PROGRAM,
    TERMS,
    WORK,
    Timing,
    database,
    measure,
    medians,
    print_table,
)

TRUTH = """if True:
    import json, sys, duckdb
    con = duckdb.connect(sys.argv[1], read_only=True)
    con.execute("SET enable_progress_bar = false")
    panel = con.read_parquet(sys.argv[2])
    panel = panel.select("*, person AS worker") if "person" in panel.columns else panel
    query = '''SELECT var_pop(psi), covar_pop(alpha, psi), var_pop(alpha)
        FROM panel SEMI JOIN twoway.akm_worker_effects USING (worker)'''
    print(json.dumps([len(panel), "psi" in panel.columns and con.sql(query).fetchall()[0]]))"""
PARTS = ("var_firm", "cov_worker_firm", "var_worker")

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("panels", type=Path, nargs="+", help="Parquet files, the smallest first.")
parser.add_argument("--functions", nargs="+", default=["akm", "cre", "blm"])
parser.add_argument("--memory-limit", help="For one more run of akm on the last panel.")
parser.add_argument("--repeats", type=int, default=3, help="With 0, only that run is made.")
parser.add_argument(
    "--standard", action="store_true", help="The panels are registers: fit the standard terms."
)
options = parser.parse_args()
panels = [path.resolve() for path in options.panels]
WORK.mkdir(exist_ok=True)


def job(function: str, panel: Path, *flags: str) -> list[object]:
    flags += (*IDS, *TERMS["standard"]) * options.standard
    return [PROGRAM, function, panel, *COLUMNS, "--db", database(), "--format", "json", *flags]


def measure_with_spill(command: list[object]) -> tuple[Timing, int]:
    """Also the most bytes that were in the spill folder, which is looked at every second."""
    folder, most = WORK / "spill", 0
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(measure, [*command, "--temp-directory", folder])
        while wait([running], timeout=1).not_done:
            with suppress(FileNotFoundError):  # DuckDB removes files as it goes.
                most = max(most, sum(path.stat().st_size for path in folder.rglob("*")))
    return running.result(), most


rows = []
for function in options.functions if options.repeats else ():
    jobs = {path.stem: job(function, path) for path in panels}
    timings = medians(jobs, options.repeats, warm=[panels[0].stem])
    first = timings[panels[0].stem].seconds
    for name, t in timings.items():
        cost = [f"{t.seconds:.1f}", f"{t.seconds / first:.1f}", f"{t.megabytes:,.0f}"]
        rows.append([f"`{function}`", name, *cost])
if options.memory_limit:
    last, spill = measure_with_spill(job("akm", panels[-1], "--memory-limit", options.memory_limit))
    name = f"`akm`, `memory_limit='{options.memory_limit}'`"
    rows.append([name, panels[-1].stem, f"{last.seconds:.1f}", "", f"{last.megabytes:,.0f}"])
print_table(["Job", "Panel", "Seconds", "Ratio", "Peak MB"], rows)

if options.memory_limit:
    command = [sys.executable, "-c", TRUTH, database(), panels[-1]]
    count, truth = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
    stored = database().stat().st_size
    print(f"{count:,} rows, {spill / 1e9:.1f} GB spilled and {stored / 1e9:.1f} GB of results\n")
    found = {(row["method"], row["component"]): row["estimate"] for row in json.loads(last.output)}
    lines = [
        [f"`{method}`", *(f"{found[method, part]:.6f}" for part in PARTS)]
        for method in ("plug_in", "leave_out")
    ]
    lines += [["Truth", *(f"{value:.6f}" for value in truth)]] if truth else []
    print_table(["Method", *PARTS], lines)
