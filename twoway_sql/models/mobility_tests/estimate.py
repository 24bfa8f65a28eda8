"""The part of `mobility_tests` between the net sample and result tables: count, then calibrate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import SampleError
from ...jobs.job import Job
from ...panel.panel import Panel
from ...sql import Sql, render
from ...udfs.jit import Floats
from ...udfs.mobility_tests.calibration import error_model, p_value, simulate_statistics
from ...udfs.mobility_tests.statistics import Statistic
from .contingency import place_in_bins, tabulate_moves, tabulate_workforces
from .sample import choose_periods, firm_traits, reduce_sample

NAMES = ("match_effects", "productive_workforce")


@dataclass(frozen=True)
class Tested:
    """The rows of `tests` and of `parameters`, and the queries of the other tables."""

    tests: Sequence[Sequence[object]]
    parameters: Mapping[str, float]
    tables: Mapping[str, Sql]
    converged: bool


def run_tests(
    job: Job, panel: Panel, periods: Sequence[int | str], bins: int, draws: int, seed: int
) -> Tested:
    gateway, threads = job.gateway, job.threads
    (earlier, first), (later, last) = choose_periods(job, panel, periods).items()
    reduced = reduce_sample(job, panel, earlier, later, bins, draws)
    experiment = reduced.experiment

    job.progress.show("building the contingency tables")
    binned = place_in_bins(gateway, reduced)
    statistic, move_counts = tabulate_moves(gateway, reduced, binned)
    observed = [statistic]
    moves, lasting = len(experiment.moves.mover), len(experiment.lasting)
    if not observed[0].df:
        raise SampleError(
            f"All {moves:,} moves have the same bin of the residual, or of the effects, because "
            "too many values are tied. Use an outcome that varies more, or sample='leave_out'."
        )
    if bins > 2 and moves < bins**4:
        job.warn(
            f"bins={bins} spreads {moves:,} moves over {bins**4:,} cells, so the tests have little "
            f"power. Try bins={max(2, int((moves / 5) ** 0.25))}."
        )
    tables = {"move_counts": move_counts}
    if lasting < 2 * bins**2:
        job.warn(
            f"productive_workforce is NULL: {lasting:,} firms have workers in both {first} and "
            f"{last}, and bins={bins} needs {2 * bins**2:,}. Lower bins, or choose other "
            "workforce_periods."
        )
    else:
        statistic, tables["workforce_counts"] = tabulate_workforces(gateway, binned)
        if statistic.df:
            observed.append(statistic)
        else:
            job.warn(
                f"productive_workforce is NULL: from {first} to {last}, the workforces or the "
                f"residuals of the {lasting:,} firms do not vary. Choose other workforce_periods."
            )

    job.progress.show("modelling the errors")
    model = error_model(
        experiment, reduced.rows, *firm_traits(job, panel, reduced), seed, job.pause
    )
    if not model.converged:
        job.warn(
            "The model of the error variances did not converge, so p_value may be off. Look for "
            "extreme outcomes or weights, and trim them."
        )
    simulated = simulate_statistics(
        experiment, model, draws, seed, threads, lambda n: job.progress.show("draws", n, draws)
    )[:, : len(observed)]
    tests = [_row(NAMES[i], found, simulated[:, i]) for i, found in enumerate(observed)]
    tests += [(name, None, None, None, None) for name in NAMES[len(observed) :]]
    tables["draws"] = _draws(job, simulated)
    parameters = {"moves": moves, "workforce_firms": lasting, "bins": bins, "draws": draws}
    return Tested(tests, parameters, tables, model.converged)


def _row(name: str, observed: Statistic, simulated: Floats) -> tuple[object, ...]:
    from scipy.special import chdtrc

    asymptotic = float(chdtrc(observed.df, observed.value))
    return name, observed.value, observed.df, p_value(observed, simulated), asymptotic


def _draws(job: Job, simulated: Floats) -> Sql:
    draw, test = np.indices(simulated.shape[:2]).reshape(2, -1)
    statistic, df = simulated.reshape(-1, 2).T
    loaded = job.gateway.load(test_number=test, draw=draw + 1, statistic=statistic, df=df)
    return render("mobility_tests/tables.draws", simulated=loaded, tests=NAMES)
