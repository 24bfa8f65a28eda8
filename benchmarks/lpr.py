"""lpr at the size of the paper's Monte Carlo, and one iteration against vectorized NumPy."""

import argparse
import json
import os
import sys
import time

from harness import PROGRAM, WORK, database, measure, print_table

TYPES, CLASSES, YEARS = 14, 24, 7
_WARM_UP = 2_000
COMPONENTS = ("var_worker", "var_firm", "cov_worker_firm", "var_match", "var_residual")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=1_000_000, help="There is a firm for ten.")
    parser.add_argument("--quick", action="store_true", help="Use 20,000 workers.")
    parser.add_argument("--fits", action="store_true", help="Time only the whole fits.")
    parser.add_argument(
        "--baseline", help="The twoway-sql program of another release, to time too."
    )
    parser.add_argument("--part", choices=["panel", "iteration"], help=argparse.SUPPRESS)
    options = parser.parse_args()
    workers = 20_000 if options.quick else options.workers
    WORK.mkdir(exist_ok=True)
    if options.part:
        print(
            json.dumps({"panel": write_panel, "iteration": time_iteration}[options.part](workers))
        )
        return

    def part(name: str, size: int):
        # In a process of its own, because children inherit this one's peak memory.
        command = [sys.executable, os.path.abspath(__file__), "--part", name, "--workers", size]
        return json.loads(measure(command).output)

    lines, truth = [], part("panel", workers)
    for size in () if options.fits else (workers // 4, workers // 2, workers):
        if size < workers:
            part("panel", size)
        spells, ours, theirs, c_step = part("iteration", size)
        lines.append([
            f"{size:,}", f"{spells:,}", f"{ours:.3f} s", f"{1e9 * ours / spells:.0f} ns",
            f"{theirs:.2f} s", f"{theirs / ours:.0f}", f"{c_step:.2f} s",
        ])  # fmt: skip
    if lines:
        titles = ["Workers", "Spells", "E and M", "Per spell", "NumPy", "Ratio", "Full C-step"]
        print_table(titles, lines)

    def shares(program: object, function: str, *flags: object):
        # A small fit first, so that no kernel is compiled on the clock.
        measure([program, function, panel_path(_WARM_UP), *flags])
        timing = measure([program, function, panel_path(workers), "--db", database(), *flags])
        import duckdb

        with duckdb.connect(database(), read_only=True) as con:
            query = "SELECT component, share FROM twoway.decomposition WHERE method = ?"
            found = dict(
                con.execute(query, ["plug_in" if function == "akm" else function]).fetchall()
            )
            ((converged,),) = con.sql("SELECT converged FROM twoway.fits").fetchall()
        return [
            f"{timing.seconds:.0f} s",
            f"{timing.megabytes:,.0f} MB",
            str(converged),
            *percents(found),
        ]

    part("panel", _WARM_UP)
    one_start = ("lpr", "--types", TYPES, "--classes", CLASSES, "--starts", 1)
    lines = [
        ["Truth", "", "", "", *percents(truth)],
        ["lpr, one start", *shares(PROGRAM, *one_start)],
        ["akm, plug-in", *shares(PROGRAM, "akm", "--sample", "connected")],
    ]
    if options.baseline:
        lines.insert(2, ["lpr of the baseline", *shares(options.baseline, *one_start)])
    print_table(["Fit", "Time", "Peak memory", "Converged", *COMPONENTS], lines)


def percents(shares: dict) -> list[str]:
    return [f"{shares[name]:.1%}" if name in shares else "" for name in COMPONENTS]


def panel_path(workers: int):
    return WORK / f"lpr_{workers}.parquet"


def write_panel(workers: int) -> dict:
    """Returns the true shares of the variance."""
    import twoway_sql as tw

    truth = tw.simulate(
        model="lpr", workers=workers, firms=workers // 10, periods=range(YEARS), types=TYPES,
        classes=CLASSES,
    )  # fmt: skip
    truth["panel"].select("worker, firm, period, outcome").to_parquet(str(panel_path(workers)))
    return dict(truth["decomposition"].select("component, share").fetchall())


def time_iteration(workers: int) -> list[float]:
    """The spells, and the seconds of our iteration, of NumPy's and of a C-step."""
    import numpy as np
    from peers.numpy_lpr import Iteration
    from twoway_sql.udfs.lpr.classification import Classification
    from twoway_sql.udfs.lpr.model import Counts, Shape
    from twoway_sql.udfs.lpr.search import Search

    import twoway_sql as tw
    from twoway_sql.engines.backend import ConnectionBackend
    from twoway_sql.inputs.sources import open_source
    from twoway_sql.jobs.job import running
    from twoway_sql.models.lpr.careers import reduce_to_careers
    from twoway_sql.models.lpr.records import Stints

    def seconds(task) -> float:
        times = []
        for _ in range(3):
            started = time.perf_counter()
            task()
            times.append(time.perf_counter() - started)
        return sorted(times)[1]

    with running("lpr", ConnectionBackend(tw.connect()), lambda: None) as job:
        source = open_source(job, panel_path(workers))
        names = ("worker", "firm", "period", "outcome", "spell_start", "spell_end")
        stints = Stints(job, source, {name: name for name in names})
        careers, shape = reduce_to_careers(job, stints).careers, Shape(1, 1, TYPES, CLASSES, True)
        classification = Classification(careers, job.threads)
        search = Search(careers, classification, shape, job.threads)
        *_, run = search.rounds(search.begin(0, 0), 0, 40)
        model, baseline = shape.model(run.parameters), Iteration(careers, run.firm_class, shape)
        search.expectation.classify(run.firm_class)
        (level, counts), (their_level, theirs) = search.expectation(model), baseline(model)
        search.expectation.keep(model)
        if not (
            np.isclose(level, their_level, rtol=1e-10) and np.allclose(counts.events, theirs[3])
        ):
            sys.exit("The baseline does not agree with lpr.")

        def c_step() -> None:
            classification(model, search.expectation.joint.copy(), run.standing)

        return [
            len(careers.firm),
            seconds(lambda: search.step(run.parameters)),
            # The baseline borrows our M-step, with one MM update to our many.
            seconds(lambda: model.improved(Counts(*baseline(model)[1]), 1)),
            seconds(c_step),
        ]


if __name__ == "__main__":
    main()
