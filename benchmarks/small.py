"""akm on a small panel as a whole process, and the first time, beside only importing libraries."""

import argparse
import sys
import tempfile
from pathlib import Path

from harness import COLUMNS, PROGRAM, WORK, measure, medians, print_table

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("panel", type=Path, help="With the columns worker, firm, year and log_wage.")
parser.add_argument("--baseline", type=Path, help="The program of another release, to compare.")
parser.add_argument("--repeats", type=int, default=9)
options = parser.parse_args()
WORK.mkdir(exist_ok=True)

programs = {"`akm`": PROGRAM} | ({"`--baseline`": options.baseline} if options.baseline else {})
jobs = {
    name: [program.absolute(), "akm", options.panel.resolve(), *COLUMNS]
    for name, program in programs.items()
}
jobs["Only importing DuckDB, Arrow and numba"] = [
    sys.executable,
    "-c",
    "import duckdb, numba, os, pyarrow; os._exit(0)",
]
rows = []
for name, timing in medians(jobs, options.repeats).items():
    with tempfile.TemporaryDirectory() as cache:
        first = measure(jobs[name], NUMBA_CACHE_DIR=cache) if name in programs else None
    rows.append([name, f"{timing.seconds:.2f}", f"{first.seconds:.1f}" if first else ""])
print_table(["Job", "Seconds", "The first time"], rows)
