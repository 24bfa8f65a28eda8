"""k-means beside scikit-learn, and the whole of cre beside akm and pytwoway.

Needs scikit-learn: pip install '.[benchmark]'.
"""

import json
import time

from harness import COLUMNS, PROGRAM, arguments, database, measure, medians, peer, print_table

options = arguments(__doc__)
jobs = {
    name: [PROGRAM, name, options.panel, *COLUMNS, "--db", database(), "--format", "json"]
    for name in ("akm", "cre", "grouped_akm", "classify")
}
timings = medians(jobs, options.repeats)
if not options.no_peers:
    timings["pytwoway 0.3.21, CRE"] = measure(peer("pytwoway", "pytwoway_cre.py", options.panel))


def var_firm(name: str, output: str) -> str:
    if name not in jobs:
        return f"{json.loads(output.splitlines()[-1])['var_firm']:.6f}"
    found = [row["estimate"] for row in json.loads(output) if row.get("component") == "var_firm"]
    return f"{found[-1]:.6f}" if found else ""


base = timings["akm"].seconds
rows = [
    [
        name,
        f"{t.seconds:.1f}",
        f"{t.seconds / base:.2f}",
        f"{t.megabytes:,.0f}",
        var_firm(name, t.output),
    ]
    for name, t in timings.items()
]
print_table(["Job", "Seconds", "Ratio", "Peak MB", "var_firm"], rows)


def compare_k_means() -> None:
    """Both get the same matrix of cdfs. It is imported late, to keep the children's memory true."""
    import duckdb
    import numpy as np
    from sklearn.cluster import KMeans
    from twoway_sql.udfs.classes.kmeans import Points
    from twoway_sql.udfs.jit import Threads

    con = duckdb.connect()
    data = con.read_parquet(str(options.panel)).select("firm, log_wage").fetchnumpy()
    firm = np.unique(data["firm"], return_inverse=True)[1]
    grid = np.quantile(data["log_wage"], np.arange(1, 21) / 21, method="inverted_cdf")
    size = np.bincount(firm).astype(float)
    cdfs = np.column_stack([np.bincount(firm, data["log_wage"] <= q) / size for q in grid])
    threads = Threads(con.sql("SELECT current_setting('threads')").fetchall()[0][0])
    Points(cdfs[:1000], size[:1000]).cluster(3, 1, 0, threads)

    def ours(starts: int, seed: int) -> float:
        return Points(cdfs, size).cluster(10, starts, seed, threads).objective

    def theirs(starts: int, seed: int) -> float:
        model = KMeans(10, n_init=starts, random_state=seed).fit(cdfs, sample_weight=size)
        return model.inertia_ / size.sum()

    rows = []
    for starts in (10, 30):
        for name, run in (("twoway_sql", ours), ("scikit-learn", theirs)):
            started = time.perf_counter()
            objectives = [run(starts, seed) for seed in range(3)]
            seconds = (time.perf_counter() - started) / 3
            rows.append(
                [name, str(starts), f"{seconds:.2f}", *(f"{f(objectives):.6f}" for f in (min, max))]
            )
    print(f"k-means with 10 classes on {len(size):,} firms, over three seeds:\n")
    print_table(["Program", "Starts", "Seconds", "Best objective", "Worst objective"], rows)


compare_k_means()
