"""The sample of the BLM models: workers who are seen in two periods, or in two pairs of periods."""

from collections.abc import Sequence
from typing import Any

from ...errors import SampleError, TwowayError
from ...inputs.sources import open_source
from ...jobs.job import Job
from ...panel.panel import Panel
from ...panel.periods import keep_periods, with_calendar
from ...panel.records import apply_rule, read_panel
from ...sql import Sql


def read_periods(job: Job, data: Any, periods: Sequence[int | str], count: int) -> Panel:
    """The records of `count` periods: those listed, or else the earliest and the latest."""
    if periods and len(periods) != count:
        raise TwowayError(
            f"periods lists {len(periods)}, but this model needs {count}, such as "
            f"{[2002, 2004] if count == 2 else [2001, 2002, 2004, 2005]}."
        )
    job.start_loading_kernels()
    panel = with_calendar(job, read_panel(job, open_source(job, data)), "This model")

    from ...panel.controls import net_panel

    # Controls are fitted on all periods, which tell an age profile better than two.
    panel = net_panel(job, panel)
    if not periods:
        found = _periods(job, panel)
        periods = found if len(found) <= count else found[: count // 2] + found[-count // 2 :]
    panel = keep_periods(job, panel, periods)
    if len(found := _periods(job, panel)) < count:
        raise SampleError(
            f"This model needs {count} different periods, and has only {len(found)}. "
            + ("List four, or use blm, which needs two." if count == 4 else "List two.")
        )
    return panel


def _periods(job: Job, panel: Panel) -> list[str]:
    return [period for (period,) in job.gateway.run("blm/sample.periods", panel)]


def keep_whole_histories(
    job: Job, panel: Panel, places: Sql, count: int, needs_stayers: bool
) -> Panel:
    """With `needs_stayers`, firms that k-means cannot classify go, with their movers.

    `places` numbers the periods from 1, in the order of time.
    """
    periods, half = _periods(job, panel), count // 2
    panel = apply_rule(job, panel, "seen in every period", "blm/sample.drop_incomplete", half=half)
    if not panel.counts.workers:
        raise SampleError(
            f"No worker is seen in {'both' if count == 2 else 'all'} of the periods "
            f"{', '.join(periods[:-1])} and {periods[-1]}. List {count} that are closer together "
            "in the periods option."
        )
    if count == 4:
        rule, step = "one firm in each pair of periods", "blm/sample.drop_other_moves"
        panel = apply_rule(job, panel, rule, step, places=places, half=half)
    _, workers, _, movers = panel.counts
    where = "both periods" if count == 2 else "all four periods, at one firm in each pair of them"
    if not movers:
        raise SampleError(
            f"There are no movers among the {workers:,} workers who are seen in {where}. Choose "
            "other periods, between which workers change firms."
        )
    if movers == workers and (needs_stayers or count == 4):
        raise SampleError(
            f"There are no stayers among the {workers:,} workers who are seen in {where}. "
            + (
                "Firms are classified by their stayers, so give as classes a stored classify fit."
                if count == 2
                else "The dynamic model needs workers who stay at one firm in all four."
            )
        )
    if needs_stayers:
        panel = apply_rule(job, panel, "firm has a stayer", "blm/sample.drop_firms_without_stayers")
        if not panel.counts.movers:
            raise SampleError(
                f"All {movers:,} movers leave or join a firm with no stayer, and firms are "
                "classified by their stayers. Give as classes a stored classify fit."
            )
    return panel
