"""The sample of `mobility_tests`: records or a stored fit, net of controls, reduced to arrays."""

from collections.abc import Sequence

import numpy as np

from ...errors import SampleError, TwowayError
from ...jobs.job import Job
from ...panel.controls import subtract_controls
from ...panel.network import fetch_network, select_sample
from ...panel.records import Records
from ...sql import Sql
from ...udfs.jit import Floats, Integers
from ...udfs.mobility_tests.calibration import Experiment, Jobs, Moves
from ...udfs.mobility_tests.memory import Size, peak_bytes
from ...udfs.panel.design import Movers, firm_solver

_STEPS = "mobility_tests/reduce"
# As a share of the outcome's range: far above the solver's error, and far below a bin's width.
_GRAIN = 1e-8
# A firm's variance within matches is shrunk as if it had this many more rows like all firms'.
_POOLED_ROWS = 8


def net_sample(
    job: Job, records: Records, sample: str, controls: Sequence[str], fixed_effects: Sequence[str]
) -> float:
    """Narrow `records` to the sample, less its controls. Returns the largest coefficient."""
    network = fetch_network(job, records)
    movers = network.movers.restrict(select_sample(job, records, network, sample))
    del network
    counts = records.counts
    if len(movers.firm) < counts.movers + counts.firms:
        raise SampleError(
            f"The {counts.firms:,} connected firms and their {counts.movers:,} movers form a tree, "
            "so the model fits every match exactly and leaves no residual to test. Use more "
            "periods or a larger region."
        )
    solver = firm_solver(movers, counts.firms)
    coefficients = subtract_controls(job, records, solver, controls, fixed_effects)
    job.copy_records("every row of the sample, which mobility_tests needs,")
    return max(abs(estimate or 0) for _, estimate in coefficients)


def choose_periods(job: Job, chosen: Sequence[int | str]) -> dict[int, str]:
    """The earlier and the later period, as text by position on the calendar."""
    gateway = job.gateway
    periods: dict[int, str] = dict(gateway.run(f"{_STEPS}.periods"))
    order = list(periods)
    positions = [] if chosen else [order[(len(order) - 1) // 2], order[-1]]
    type = Sql(gateway.columns(gateway.names["calendar"])["period"])
    for period in chosen:
        value = gateway.sql("panel/records.period_value", text=str(period), type=type)
        found = gateway.run(f"{_STEPS}.position", period=value)
        if not found or found[0][0] not in periods:
            raise TwowayError(
                f"workforce_periods lists {period!r}, which has no rows in the sample. Its periods "
                f"run from {periods[order[0]]} to {periods[order[-1]]}."
            )
        positions.append(found[0][0])
    if len(positions) != 2 or positions[0] >= positions[1]:
        raise TwowayError(
            f"workforce_periods is {list(chosen)}. Give two periods, the earlier one first."
        )
    return {position: periods[position] for position in positions}


def reduce_sample(
    job: Job, records: Records, earlier: int, later: int, bins: int, draws: int
) -> tuple[Experiment, Integers]:
    """Make the scratch tables `matches`, `moves` and `jobs`. Also returns each match's rows."""
    gateway = job.gateway
    job.progress.show("following the movers")
    gateway.table("movers", "panel/network.movers")
    gateway.table("mover_rows", f"{_STEPS}.mover_rows")
    gateway.table("matches", f"{_STEPS}.matches")
    gateway.table("moves", f"{_STEPS}.moves")
    gateway.table("jobs", f"{_STEPS}.jobs", earlier=earlier, later=later)
    gateway.drop("mover_rows")
    size = Size(records.counts.movers, records.counts.firms, *gateway.row(f"{_STEPS}.sizes"))
    _require_moves(size.moves, bins)
    job.resources.hold(
        peak_bytes(size, bins, draws, job.resources.threads),
        f"to simulate outcomes for {size.matches:,} matches of movers",
    )
    moves = Moves(**gateway.arrays(f"{_STEPS}.move_arrays"))
    jobs = Jobs(**gateway.arrays(f"{_STEPS}.job_arrays"))
    found = gateway.arrays(f"{_STEPS}.match_arrays")
    start = np.append(0, np.cumsum(np.bincount(found["mover"])))
    matches = Movers(start, found["firm"], found["weight"], found["mean"], 0 * found["mean"])
    grain = _GRAIN * (records.spread or 1)
    experiment = Experiment(matches, moves, jobs, records.counts.firms, bins, grain)
    if not experiment.rounded(experiment.fitted.residual).any():
        raise SampleError(
            "The effects and controls fit every match exactly, so there is no residual to test. "
            "Check that the outcome varies, and that no control repeats it."
        )
    return experiment, found["rows"]


def firm_traits(job: Job, grain: float) -> tuple[Integers, Floats]:
    """By firm: the rows, and the variance within matches, which is positive."""
    firms = job.gateway.arrays(f"{_STEPS}.firm_arrays")
    # The floor is above the rounding error of sums of squares, where no outcome varies in a match.
    pooled = max(firms["within"].sum() / max(firms["freedom"].sum(), 1), (1e4 * grain) ** 2)
    noise = (firms["within"] + _POOLED_ROWS * pooled) / (firms["freedom"] + _POOLED_ROWS)
    return firms["rows"], noise


def _require_moves(moves: int, bins: int) -> None:
    if moves < bins**3:
        most = max((fewer for fewer in range(2, bins) if fewer**3 <= moves), default=None)
        remedy = f"Set bins to {most} or less." if most else "Use more periods or a larger region."
        raise SampleError(
            f"The sample has {moves:,} moves, fewer than the {bins**3:,} combinations of worker, "
            f"origin and destination that bins={bins} makes. {remedy}"
        )
