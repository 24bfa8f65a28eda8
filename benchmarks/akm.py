"""The whole of akm, from Parquet to stored results, beside pytwoway and hdfe-stream."""

import json
import tempfile

from harness import COLUMNS, PROGRAM, arguments, database, measure, medians, peer, print_table

options = arguments(__doc__)
fit = [PROGRAM, "akm", options.panel, *COLUMNS, "--db", database(), "--format", "json"]
controls = ["--fixed-effects", "year", "--controls", "(age - 40) ** 2", "(age - 40) ** 3"]
jobs = {
    "twoway_sql": fit,
    "twoway_sql, 200 draws": [*fit, "--draws", 200],
    "twoway_sql, year effects and two controls": [*fit, *controls],
}
timings = medians(jobs, options.repeats)
with tempfile.TemporaryDirectory() as cache:
    timings["twoway_sql, first run (compiles)"] = measure(fit, NUMBA_CACHE_DIR=cache)
if not options.no_peers:
    timings["pytwoway 0.3.21"] = measure(peer("pytwoway", "pytwoway_akm.py", options.panel))
    stream = peer("hdfe_stream", "hdfe_stream_akm.py", options.panel)
    timings["hdfe-stream 0.5.1, 200 draws"] = measure(stream)

rows = []
for name, timing in timings.items():
    if name in jobs or "first run" in name:
        table = {(row["method"], row["component"]): row for row in json.loads(timing.output)}
        found = table["leave_out", "var_firm"]
        var_firm, error = found["estimate"], f"{(found['mc_error'] or 0) / found['estimate']:.3%}"
    else:
        var_firm, error = json.loads(timing.output.splitlines()[-1])["var_firm"], ""
    ratio = timing.seconds / timings["twoway_sql"].seconds
    cost = [f"{timing.seconds:.1f}", f"{ratio:.1f}", f"{timing.megabytes:,.0f}"]
    rows.append([name, *cost, f"{var_firm:.6f}", error])
print_table(["Job", "Seconds", "Ratio", "Peak MB", "Leave-out var_firm", "mc_error"], rows)
print(f"--help: {medians({'help': [PROGRAM, '--help']}, options.repeats)['help'].seconds:.2f} s")
