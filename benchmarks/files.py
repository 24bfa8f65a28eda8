"""A fit from a text file and from a wide Stata file, beside Parquet and beside only reading them.

The panel's ids are made text, and unused variables are added: up to 17 for CSV, and 50 for Stata.
"""

import subprocess
import sys

from harness import COLUMNS, PROGRAM, WORK, arguments, database, medians, print_table

USED = ["worker", "firm", "year", "log_wage"]
MAKE = """if True:
    import sys, duckdb, numpy as np
    panel, stem = sys.argv[1:]
    con = duckdb.connect()
    rows = con.read_parquet(panel).select(
        "printf('P%09d', worker * 7919::BIGINT % 1000000007) AS worker, "
        "printf('E%09d', firm * 7919::BIGINT % 1000000007) AS firm, "
        "year::SMALLINT AS year, log_wage"
    ).df()
    rng = np.random.default_rng(0)
    others = {
        f"v{i}": rng.random(len(rows), "f4") if i % 2 else rng.integers(0, 999, len(rows), "i2")
        for i in range(46)
    }
    wide = rows.join(type(rows)(others))
    con.from_df(wide.iloc[:, :17]).to_parquet(f"{stem}.parquet")
    con.read_parquet(f"{stem}.parquet").to_csv(f"{stem}.csv")
    wide.to_stata(f"{stem}.dta", write_index=False, version=118)"""

given = arguments(__doc__)
stem = WORK / f"wide_{given.panel.stem}"
parquet, csv, dta = (stem.with_suffix(ending) for ending in (".parquet", ".csv", ".dta"))
if not dta.exists():
    # In a process of its own, because children inherit this one's peak memory.
    subprocess.run([sys.executable, "-c", MAKE, given.panel, stem], check=True)

jobs: dict[str, list[object]] = {
    f"`akm` from {name}": [PROGRAM, "akm", path, *COLUMNS, "--db", database()]
    for name, path in (("Parquet", parquet), ("CSV", csv), ("Stata", dta))
}
readers = {
    "DuckDB reads the CSV": f"import duckdb; duckdb.read_csv({str(csv)!r}).create('rows')",
    "pandas reads the four": f"import pandas; pandas.read_stata({str(dta)!r}, columns={USED})",
}
timings = medians(jobs | {n: [sys.executable, "-c", c] for n, c in readers.items()}, given.repeats)
base, _, _, csv_read, dta_read = (timing.seconds for timing in timings.values())
targets = ["", f"{base + 1.5 * csv_read:.1f}", f"{base + dta_read:.1f}", "", ""]
print(f"CSV: {csv.stat().st_size / 1e6:,.0f} MB. Stata: {dta.stat().st_size / 1e6:,.0f} MB.\n")
print_table(
    ["Job", "Seconds", "Target", "Peak MB"],
    [
        [name, f"{timing.seconds:.1f}", target, f"{timing.megabytes:,.0f}"]
        for (name, timing), target in zip(timings.items(), targets, strict=True)
    ],
)
