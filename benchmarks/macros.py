"""The plain-SQL macros in the stock DuckDB shell, beside a GROUP BY on worker and firm."""

import re
import statistics
import subprocess

from harness import PROGRAM, WORK, arguments, print_table

options = arguments(__doc__)
columns = "'records', period := 'year', outcome := 'log_wage'"
baseline = "SELECT worker, firm, count(*), avg(log_wage) FROM records GROUP BY worker, firm"
queries = {
    "GROUP BY worker, firm": baseline,
    **{
        f"twoway_{name}": f"FROM twoway_{name}({columns})"
        for name in ("spells", "connected_set", "leave_out_set")
    },
}
path = WORK / "records.duckdb"
path.unlink(missing_ok=True)
subprocess.run([PROGRAM, "install", path], check=True, capture_output=True)

script = f"""CREATE TABLE records AS SELECT worker, firm, year, log_wage FROM '{options.panel}';
CHECKPOINT;
"""
for query in list(queries.values()) * (options.repeats + 1):
    script += f".timer on\nCREATE TEMP TABLE result AS {query};\n.timer off\nDROP TABLE result;\n"
shell = [PROGRAM.with_name("duckdb"), "-bail", path]
output = subprocess.run(shell, input=script, text=True, capture_output=True, check=True).stdout
times = list(map(float, re.findall(r"real ([\d.]+)", output)))[len(queries) :]
seconds = [statistics.median(times[i :: len(queries)]) for i in range(len(queries))]
rows = [
    [name, f"{s:.2f}", f"{s / seconds[0]:.1f}"] for name, s in zip(queries, seconds, strict=True)
]
print_table(["Query", "Seconds", "Ratio"], rows)
path.unlink()
