"""One akm fit from `twoway-sql shell`, beside the same fit from Python."""

import json
import sys

from harness import PROGRAM, arguments, database, medians, print_table

options = arguments(__doc__)
code = f"""if True:
    import json, twoway_sql as tw
    with tw.connect({str(database())!r}) as con:
        fit = tw.akm({str(options.panel)!r}, period="year", outcome="log_wage", con=con)
        print(json.dumps([{{"estimate": row[2]}} for row in fit["decomposition"].fetchall()]))"""
call = f"FROM twoway_akm('{options.panel}', period := 'year', outcome := 'log_wage')"
jobs = {
    "Python": [sys.executable, "-c", code],
    "twoway-sql shell": [PROGRAM, "shell", database(), "-json", "-c", call],
}
timings = medians(jobs, options.repeats)
base = timings["Python"].seconds
rows = [[name, f"{t.seconds:.1f}", f"{t.seconds / base:.2f}"] for name, t in timings.items()]
print_table(["Way in", "Seconds", "Ratio"], rows)
pairs = zip(*(json.loads(timing.output) for timing in timings.values()), strict=True)
print(f"Largest difference: {max(abs(a['estimate'] - b['estimate']) for a, b in pairs):.1e}")
