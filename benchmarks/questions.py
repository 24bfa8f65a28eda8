"""The questions about the effects beside one fit of akm, from Parquet to stored results."""

from harness import COLUMNS, PROGRAM, arguments, database, medians, print_table

options = arguments(__doc__)
SEX = ["--trait", "worker % 2"]
CALLS = {
    "`akm`": ["akm"],
    "`between` firms": ["between"],
    "`between` firms and 60 industries": ["between", "--groups", "firm", "firm % 60"],
    "`gaps`": ["gaps", *SEX],
    "`gaps` with `baseline`": ["gaps", *SEX, "--baseline", "firm % 5 = 0"],
    "`firm_dynamics`, `block=3`": ["firm_dynamics", "--block", "3"],
    "`firm_dynamics`, `block=2`": ["firm_dynamics", "--block", "2"],
    "`firm_dynamics`, `block=1`": ["firm_dynamics", "--block", "1"],
    "`firm_values`": ["firm_values"],
}
shared = [*COLUMNS, "--fixed-effects", "year", "--db", database()]
jobs = {
    name: [PROGRAM, function, options.panel, *rest, *shared]
    for name, (function, *rest) in CALLS.items()
}
timings = medians(jobs, options.repeats)
plain = timings["`akm`"].seconds
rows = [
    [name, f"{timing.seconds:.1f}", f"{timing.seconds / plain:.1f}", f"{timing.megabytes:,.0f}"]
    for name, timing in timings.items()
]
print_table(["With year effects", "Seconds", "Ratio", "Peak MB"], rows)
