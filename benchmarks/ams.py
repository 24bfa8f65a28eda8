"""ams at the size of the paper, how well its chains mix, or its bias on simulated panels.

python benchmarks/ams.py speed
python benchmarks/ams.py mixing --panel PANEL.parquet --before OTHER/bin/twoway-sql
python benchmarks/ams.py study --shape 3 3 3 --noise-sd 0.1 --panels 10
"""

import argparse
import json
import resource
import statistics
import subprocess
import sys
import time
import warnings
from pathlib import Path

from harness import COLUMNS, PROGRAM, WORK, database, measure, print_table

ROWS, TYPES = 395_930, 10
PANEL = WORK / "ams.parquet"
PARTS = ("var_worker", "var_firm", "cov_worker_firm", "var_match")


def write_panel() -> None:
    """In a process of its own, because children inherit this one's peak memory.

    Workers of the connected set are kept until they have the paper's rows, and a few more, because
    the last links go with the rest.
    """
    code = f"""if True:
        import twoway_sql as tw
        con = tw.connect()
        panel = tw.simulate(
            model="ams", workers=100_000, firms=60_000, periods=range(1999, 2004), mobility=0.2,
            types={TYPES}, classes={TYPES}, match_types={TYPES}, con=con,
        )
        tw.akm(panel, sample="connected", con=con)
        con.sql('''
            FROM twoway.akm_observations
            QUALIFY count(*) OVER (ORDER BY worker) <= {ROWS} * 1.012
        ''').to_parquet({str(PANEL)!r})"""
    subprocess.run([sys.executable, "-c", code], check=True)


def speed(options: argparse.Namespace) -> None:
    WORK.mkdir(exist_ok=True)
    if not PANEL.exists():
        write_panel()
    sweeps = options.sweeps
    shape = ["--types", TYPES, "--classes", TYPES, "--match-types", TYPES]
    length = ["--chains", 3, "--burn-in", sweeps // 3, "--draws", sweeps - sweeps // 3]
    command = [
        PROGRAM,
        "ams",
        PANEL,
        *shape,
        "--model",
        options.model,
        "--db",
        database(),
        "--format",
        "json",
    ]
    measure([*command, "--chains", 1, "--burn-in", 0, "--draws", 4])
    whole = measure([*command, *length])
    var_firm = next(r["estimate"] for r in json.loads(whole.output) if r["component"] == "var_firm")
    found = [f"{whole.seconds:.0f}", f"{whole.megabytes:,.0f}", f"{var_firm:.6f}"]
    print_table(
        ["Job", "Seconds", "Peak MB", "var_firm"], [[f"3 chains of {sweeps:,} sweeps", *found]]
    )
    compare_sweeps(options.repeats)


def compare_sweeps(repeats: int) -> None:
    """All start from one state. The imports are late, to keep the children's memory true."""
    import duckdb
    import numpy as np
    from peers.numpy_ams import NumpyChain
    from twoway_sql.udfs.ams.careers import follow
    from twoway_sql.udfs.ams.chain import Chain
    from twoway_sql.udfs.ams.continuous import ContinuousChain
    from twoway_sql.udfs.ams.parameters import Model
    from twoway_sql.udfs.ams.problem import Problem
    from twoway_sql.udfs.ams.start import starting_labels
    from twoway_sql.udfs.ams.wages import fit_akm, standardize
    from twoway_sql.udfs.jit import Threads

    con = duckdb.connect(database(), read_only=True)
    rows = con.execute(
        "FROM read_parquet(?) SEMI JOIN twoway.ams_worker_types USING (worker) "
        "ORDER BY worker, period",
        [str(PANEL)],
    ).fetchnumpy()
    threads = Threads(con.sql("SELECT current_setting('threads')").fetchall()[0][0])
    careers = follow(
        *(np.unique(rows[name], return_inverse=True)[1] for name in ("worker", "firm", "period"))
    )
    values = np.array(rows["outcome"])[:, None]
    wages = standardize(careers, values, fit_akm(careers, values, threads))

    def chain(width: int, continuous: bool = False) -> Chain:
        model = Model(TYPES, TYPES, TYPES, continuous=continuous)
        problem = Problem(model, careers, wages, False, threads, width)
        return (ContinuousChain if continuous else Chain)(
            problem, 0, 0, starting_labels(problem, 0, 0)
        )

    baseline = "NumPy, the same sweep"
    chains = {
        f"twoway_sql, {threads.count} threads": chain(threads.count),
        "twoway_sql, 1 thread": chain(1),
        "twoway_sql, 1 thread, the continuous model": chain(1, continuous=True),
        baseline: NumpyChain(chain(1), blocked=True),
        "NumPy, one type at a time": NumpyChain(chain(1), blocked=False),
    }
    # They take turns, so that a slow minute hits them all alike.
    wall, cpu = ({name: [] for name in chains} for _ in range(2))
    for _ in range(repeats + 1):
        for name, own in chains.items():
            started = time.perf_counter(), time.process_time()
            own.sweep()
            wall[name].append(time.perf_counter() - started[0])
            cpu[name].append(time.process_time() - started[1])
    wall, cpu = ({n: 1e3 * statistics.median(t[1:]) for n, t in c.items()} for c in (wall, cpu))
    workers, firms, matches = careers.sizes
    print(f"{len(values):,} rows, {workers:,} workers, {firms:,} firms, {matches:,} matches:\n")
    print_table(
        ["Sweep", "Milliseconds", "Speed-up", "CPU milliseconds"],
        [[n, f"{t:.0f}", f"{wall[baseline] / t:.1f}", f"{cpu[n]:.0f}"] for n, t in wall.items()],
    )


def mixing(options: argparse.Namespace) -> None:
    """The defaults on one thread. `alpha` and `psi` are the true worker and firm effects."""
    import duckdb

    WORK.mkdir(exist_ok=True)
    panel = options.panel.resolve()
    job = ["ams", panel, *COLUMNS, "--threads", 1, "--db", database()]
    commands = {"continuous": [PROGRAM, *job], "discrete": [PROGRAM, *job, "--model", "discrete"]}
    if options.before:
        commands["`--before`"] = [options.before.resolve(), *job]
    rows = []
    for name, command in commands.items():
        measure([*command, "--burn-in", 0, "--draws", 4])
        started = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
        measure(command, OPENBLAS_NUM_THREADS="1")
        seconds = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - started
        with duckdb.connect(database(), read_only=True) as con:
            r_hat, effective = con.sql(
                "SELECT max(r_hat), min(effective_draws) FROM twoway.ams_diagnostics "
                "JOIN twoway.ams_decomposition ON parameter = component"
            ).fetchall()[0]
            parts = con.sql("SELECT component, estimate, share FROM twoway.ams_decomposition")
            found = {row[0]: row[1:] for row in parts.fetchall()}
            (true,) = con.execute(
                "SELECT var_pop(alpha), var_pop(psi), covar_pop(alpha, psi) FROM read_parquet(?) "
                "SEMI JOIN twoway.ams_worker_types USING (worker)",
                [str(panel)],
            ).fetchall()
        gaps = [f"{found[part][0] / own - 1:+.1%}" for part, own in zip(PARTS, true, strict=False)]
        speed = f"{effective:.0f}", f"{seconds:.0f}", f"{effective / seconds:.2f}"
        rows.append([name, f"{r_hat:.2f}", *speed, *gaps, f"{found['cov_worker_match'][1]:.1%}"])
    header = ["Model", "R-hat", "Effective draws", "CPU seconds", "Draws a second", *PARTS[:3]]
    print_table([*header, "Share of cov_worker_match"], rows)


def study(options: argparse.Namespace) -> None:
    """Each estimate's gap to the moment of the true effects on the same rows, as a part of it."""
    import numpy as np

    import twoway_sql as tw

    warnings.simplefilter("ignore", tw.TwowayWarning)
    con, burn_in = tw.connect(), options.sweeps // 3
    shape = dict(zip(("types", "classes", "match_types"), options.shape, strict=True))
    length = {"chains": options.chains, "burn_in": burn_in, "draws": options.sweeps - burn_in}

    form = {"likelihood": options.likelihood, "model": options.model}

    def parts(fit, method, column="estimate"):
        rows = fit["decomposition"].filter(f"method = '{method}'").select(f"component, {column}")
        return np.array([dict(rows.fetchall()).get(part) for part in PARTS], float)

    def truth(table):
        moments = "var_pop(worker_effect), var_pop(firm_effect), "
        moments += "covar_pop(worker_effect, firm_effect), var_pop(match_effect)"
        rows = f"twoway.simulate_panel SEMI JOIN twoway.{table} USING (worker)"
        return np.array(con.sql(f"SELECT {moments} FROM {rows}").fetchall()[0])

    akm, ams, covered, agree, filled = [], [], [], 0, []
    for seed in range(options.panels):
        panel = tw.simulate(
            model="ams", **shape, workers=options.workers, firms=options.workers // 30,
            mobility=0.2, noise_sd=options.noise_sd, heteroskedasticity=0, seed=seed, con=con,
        )  # fmt: skip
        akm.append(parts(tw.akm(panel, con=con), "leave_out") / truth("akm_worker_effects") - 1)
        fit = tw.ams(panel, **shape, **length, **form, con=con)
        true = truth("ams_worker_types")
        ams.append(parts(fit, "ams") / true - 1)
        covered.append(abs(parts(fit, "ams") - true) < 1.96 * parts(fit, "ams", "std_error"))
        agree += "NOT CONVERGED" not in repr(fit)
        filled.append(len(fit["effects"].filter("kind = 'firm' AND estimate IS NOT NULL")))
    rows = [
        [name, *("" if np.isnan(gap) else f"{gap:+.1%}" for gap in gaps)]
        for name, gaps in (
            ("`akm`, leave-out: mean", np.mean(akm, axis=0)),
            ("`ams`: mean", np.mean(ams, axis=0)),
            ("`ams`: lowest", np.min(ams, axis=0)),
            ("`ams`: highest", np.max(ams, axis=0)),
        )
    ]
    rows.append(["Panels within 1.96 `std_error`", *map(str, np.sum(covered, axis=0))])
    print_table(["Gap to the truth", *PARTS], rows)
    print(f"The chains agree in {agree} of {options.panels} panels. Classes filled: {filled}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("job", choices=["speed", "mixing", "study"], nargs="?", default="speed")
    parser.add_argument("--sweeps", type=int, default=3_000, help="Of a chain; a third is burn-in.")
    parser.add_argument("--repeats", type=int, default=9, help="Timed sweeps of each kind.")
    parser.add_argument("--model", default="continuous", help="For speed and study.")
    group = parser.add_argument_group("mixing")
    group.add_argument(
        "--panel", type=Path, help="With worker, firm, year, log_wage, alpha and psi."
    )
    group.add_argument("--before", type=Path, help="The program of another release, to compare.")
    group = parser.add_argument_group("study")
    group.add_argument("--shape", type=int, nargs=3, default=[3, 3, 3], help="Types of each kind.")
    group.add_argument("--noise-sd", type=float, default=0.1)
    group.add_argument("--workers", type=int, default=6_000)
    group.add_argument("--panels", type=int, default=10)
    group.add_argument("--chains", type=int, default=2)
    group.add_argument("--likelihood", default="complete")
    arguments = parser.parse_args()
    {"speed": speed, "mixing": mixing, "study": study}[arguments.job](arguments)
