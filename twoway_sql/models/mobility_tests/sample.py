"""The sample of `mobility_tests`: records or a stored fit, net of controls, reduced to arrays."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...errors import SampleError, TwowayError
from ...jobs.job import Job
from ...panel.controls import take_out_controls
from ...panel.network import Sample, choose_set
from ...panel.panel import Panel
from ...panel.periods import period_value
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


class Reduced(NamedTuple):
    """The tables of the movers' matches, the moves and two periods' jobs, and them as arrays.

    rows: (matches,) the rows of each.
    """

    matches: Sql
    moves: Sql
    jobs: Sql
    experiment: Experiment
    rows: Integers


def net_sample(job: Job, panel: Panel, sample: str) -> tuple[Sample, float]:
    """The narrowed sample with its controls, and the largest coefficient."""
    chosen = choose_set(job, panel, sample)
    movers, counts = chosen.units, chosen.counts
    if len(movers.firm) < counts.movers + counts.firms:
        raise SampleError(
            f"The {counts.firms:,} connected firms and their {counts.movers:,} movers form a tree, "
            "so the model fits every match exactly and leaves no residual to test. Use more "
            "periods or a larger region."
        )
    solver = firm_solver(movers, counts.firms)
    chosen, controls = take_out_controls(job, chosen, solver)
    what = "every row of the sample, which mobility_tests needs,"
    chosen = replace(chosen, records=job.copy_records(chosen.records, what))
    return chosen, max(abs(estimate or 0) for _, estimate, _ in controls.coefficients)


def choose_periods(job: Job, panel: Panel, chosen: Sequence[int | str]) -> dict[int, str]:
    """The earlier and the later period, as text by position on the calendar."""
    gateway = job.gateway
    periods: dict[int, str] = dict(gateway.run(f"{_STEPS}.periods", panel))
    order = list(periods)
    positions = [] if chosen else [order[(len(order) - 1) // 2], order[-1]]
    for period in chosen:
        found = gateway.run(f"{_STEPS}.position", panel, period=period_value(job, panel, period))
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
    job: Job, panel: Panel, earlier: int, later: int, bins: int, draws: int
) -> Reduced:
    gateway = job.gateway
    job.progress.show("following the movers")
    movers = gateway.table("panel/network.movers", panel)
    rows = gateway.table(f"{_STEPS}.mover_rows", panel, movers=movers)
    made = {"matches": gateway.table(f"{_STEPS}.matches", mover_rows=rows)}
    made["moves"] = gateway.table(f"{_STEPS}.moves", mover_rows=rows, **made)
    made["jobs"] = gateway.table(
        f"{_STEPS}.jobs", panel, mover_rows=rows, earlier=earlier, later=later, **made
    )
    gateway.drop(rows)
    size = Size(panel.counts.movers, panel.counts.firms, *gateway.row(f"{_STEPS}.sizes", **made))
    _require_moves(size.moves, bins)
    job.resources.hold(
        peak_bytes(size, bins, draws, job.resources.threads),
        f"to simulate outcomes for {size.matches:,} matches of movers",
    )
    moves = Moves(**gateway.arrays(f"{_STEPS}.move_arrays", **made))
    jobs = Jobs(**gateway.arrays(f"{_STEPS}.job_arrays", **made))
    found = gateway.arrays(f"{_STEPS}.match_arrays", **made)
    start = np.append(0, np.cumsum(np.bincount(found["mover"])))
    matches = Movers(start, found["firm"], found["weight"], found["mean"], 0 * found["mean"])
    grain = _GRAIN * (panel.spread or 1)
    experiment = Experiment(matches, moves, jobs, panel.counts.firms, bins, grain)
    if not experiment.rounded(experiment.fitted.residual).any():
        raise SampleError(
            "The effects and controls fit every match exactly, so there is no residual to test. "
            "Check that the outcome varies, and that no control repeats it."
        )
    return Reduced(**made, experiment=experiment, rows=found["rows"])


def firm_traits(job: Job, panel: Panel, reduced: Reduced) -> tuple[Integers, Floats]:
    """By firm: the rows, and the variance within matches, which is positive."""
    firms = job.gateway.arrays(f"{_STEPS}.firm_arrays", reduced, panel)
    grain = reduced.experiment.grain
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
