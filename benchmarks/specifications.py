"""How close the corrections for top codes and for many levels come to the truth.

    python benchmarks/specifications.py top_codes REGISTER.parquet
    python benchmarks/specifications.py levels REGISTER.parquet

The register has the columns person, employer, year, age, educ and log_wage, and the true parts of
that wage as alpha, psi and xb.
"""

import argparse
import warnings

import duckdb
import numpy as np
from harness import print_table

import twoway_sql as tw

PARTS = ("var_firm", "cov_worker_firm", "var_worker")
IDS = {"worker": "person", "firm": "employer", "period": "year"}
STANDARD = {"fixed_effects": ["educ#year"], "controls": ["i.educ#(age-40)^2", "i.educ#(age-40)^3"]}


def leave_out(data, **options):
    return components(tw.akm(data, **IDS, **options))


def components(fit):
    found = fit["decomposition"].filter("method = 'leave_out'")
    values = dict(found.select("component, estimate").fetchall())
    return np.array([values[part] for part in PARTS])


def gaps(found, truth):
    return [f"{gap:+.1%}" for gap in found / truth - 1]


def top_codes(rows, rng):
    signal, lines = rows.alpha + rows.psi + rows.xb, []
    error = rows.log_wage - signal
    laws = {
        "normal": error,
        "t with 4 degrees of freedom": error * np.sqrt(2 / rng.chisquare(4, len(rows))),
        "skewed to the left": error.std() * (2 - rng.gamma(2, size=len(rows))) / 2**0.5,
    }
    for law, errors in laws.items():
        rows["outcome"] = signal + errors
        truth = leave_out(rows, **STANDARD)
        for share in (0.15, 0.3):
            rows["ceiling"] = rows.groupby("year").outcome.transform("quantile", 1 - share)
            coded = {"outcome": "least(outcome, ceiling)", **STANDARD}
            ignored, drawn = leave_out(rows, **coded), leave_out(rows, **coded, top_code="ceiling")
            lines.append([law, f"{share:.0%}", *gaps(drawn, truth), gaps(ignored, truth)[0]])
    print_table(["Errors", "Censored", *PARTS, "var_firm without top_code"], lines)


def levels(rows, rng, repetitions=30):
    """A thousand levels, which change at every move and in 2% of the other years."""
    kept = tw.akm(rows, **IDS, outcome="log_wage")["worker_effects"].df().worker
    rows = rows[rows.person.isin(kept)].sort_values(["person", "year"]).copy()
    opens = (rows.person != rows.person.shift()) | (rows.employer != rows.employer.shift())
    runs = np.cumsum(opens | (rng.random(len(rows)) < 0.02))
    rows["level"] = rng.integers(1_000, size=runs.max() + 1)[runs]
    truth = np.cov(rows.psi, rows.alpha, ddof=0)[np.triu_indices(2)]
    signal, found = rows.alpha + rows.psi + rng.normal(0, 0.04, 1_000)[rows.level], []
    sd = 0.09 + 0.1 / np.sqrt(rows.groupby("employer").person.transform("nunique"))
    for seed in range(repetitions):
        rows["outcome"] = signal + sd * rng.normal(size=len(rows))
        fit = tw.akm(rows, **IDS, fixed_effects=["level"], seed=seed)
        as_known = tw.akm(fit["observations"], outcome="outcome - controls")
        found.append([components(fit), components(as_known)])
    mean, error = np.mean(found, axis=0), np.std(found, axis=0) / truth / repetitions**0.5
    lines = [
        [name, *gaps(own, truth)]
        for name, own in zip(("Corrected", "Taken as known"), mean, strict=True)
    ]
    print_table(["Levels", *PARTS], [*lines, ["Simulation error", *(f"{e:.1%}" for e in error[0])]])


parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("study", choices=["top_codes", "levels"])
parser.add_argument("register")
options = parser.parse_args()
warnings.simplefilter("ignore", tw.TwowayWarning)
study = {"top_codes": top_codes, "levels": levels}[options.study]
study(duckdb.read_parquet(options.register).df(), np.random.default_rng(0))
