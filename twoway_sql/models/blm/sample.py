"""The sample of the BLM models: workers who are seen in two periods, or in two pairs of periods."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ...errors import SampleError, TwowayError, listing
from ...inputs.sources import open_source
from ...jobs.job import Job
from ...panel.fields import read_fields
from ...panel.panel import Panel
from ...panel.periods import keep_periods, number_spells, with_calendar
from ...panel.records import apply_rule, read_panel
from ...sql import Sql, aliased, joined, render, subquery
from ..classes.covariates import covariate_fields


class Chosen(NamedTuple):
    """The records of the chosen periods, and the rows and moves that all periods had."""

    panel: Panel
    periods: int
    lag: int | None
    rows: int
    moves: int


@dataclass(frozen=True)
class Sample:
    """rows: a table of histories, each a worker in the two or four periods from `start`.

    places: each period's `place`, of which `start` is one.
    stayers: the rows by which firms are classified.
    shares: for `parameters`, what the histories use of the data.
    """

    panel: Panel
    rows: Sql
    places: Sql
    stayers: Sql
    histories: int
    movers: int
    shares: dict[str, float]

    @property
    def is_pooled(self) -> bool:
        return "lag" in self.shares


def read_periods(
    job: Job, data: Any, periods: Sequence[int | str], count: int, lag: int | None = None
) -> Chosen:
    """The listed periods. By default the earliest and the latest, or with `lag` all."""
    if periods and len(periods) != count and not lag:
        raise TwowayError(
            f"periods lists {len(periods)}, but this model needs {count}, such as "
            + ("[2002, 2004], or the option lag." if count == 2 else "[2001, 2002, 2004, 2005].")
        )
    job.need_records({"lag": lag})
    job.start_loading_kernels()
    source = open_source(job, data)
    fields = read_fields(job, source) | covariate_fields(job, source)
    panel = with_calendar(job, read_panel(job, source, fields), "This model")

    from ...panel.controls import net_panel

    # Controls are fitted on all periods, which tell an age profile better than two.
    panel = net_panel(job, panel)
    of_movers = subquery("blm/sample.rows_of_movers", panel)
    rows, (moves,) = (
        panel.counts.rows,
        job.gateway.row("blm/sample.count_moves", panel, records=of_movers),
    )
    if lag:
        panel = number_spells(job, panel, "lag")
    elif not periods:
        found = _periods(job, panel)
        periods = found if len(found) <= count else found[: count // 2] + found[-count // 2 :]
    if periods:
        panel = keep_periods(job, panel, periods)
    if len(found := _periods(job, panel)) < count:
        raise SampleError(
            f"This model needs {count} different periods, and has only {len(found)}. "
            + ("List four, or use blm, which needs two." if count == 4 else "List two.")
        )
    return Chosen(panel, count, lag, rows, moves)


def _periods(job: Job, panel: Panel) -> list[str]:
    return [period for (period,) in job.gateway.run("blm/sample.periods", panel)]


def whole_histories(job: Job, chosen: Chosen, classes: int | str) -> Sample:
    """Firms that get no class go, with their movers."""
    from ..classes.assignment import keep_classed_firms

    places, half = job.gateway.table("blm/sample.places", chosen.panel), chosen.periods // 2
    panel, needs_stayers = keep_classed_firms(job, chosen.panel, classes), isinstance(classes, int)
    if chosen.lag:
        return _pooled(job, chosen, panel, needs_stayers)
    panel = _keep_whole(job, panel, places, chosen.periods, needs_stayers)
    outcomes = joined(
        aliased(render("blm/sample.outcome", place=t + 1), f"y{t}") for t in range(chosen.periods)
    )
    rows = job.gateway.table(
        "blm/sample.histories", panel, places=places, half=half, outcomes=outcomes
    )
    stayers = subquery("blm/sample.stayers_before", panel, places=places, half=half)
    _, workers, _, movers = panel.counts
    return Sample(panel, rows, places, stayers, workers, movers, _shares(chosen, panel, movers))


def _shares(chosen: Chosen, panel: Panel, moves: int) -> dict[str, float]:
    return {
        "share_of_rows": panel.counts.rows / chosen.rows,
        "share_of_moves": moves / chosen.moves,
    }


def _pooled(job: Job, chosen: Chosen, panel: Panel, needs_stayers: bool) -> Sample:
    gateway, lag = job.gateway, chosen.lag or 0
    pairs = gateway.table("blm/pairs.pairs", panel, lag=lag)
    histories, movers, moves = gateway.row("blm/pairs.counts", pairs=pairs)
    if not movers:
        raise SampleError(
            f"lag is {lag}, but no worker is seen {'at different firms ' * bool(histories)}in two "
            f"periods that far apart. The periods are {listing(_periods(job, panel), 10)}: choose "
            "a lag between two of them."
        )
    panel = apply_rule(job, panel, "in a pair of periods", "blm/pairs.drop_unpaired", pairs=pairs)
    if needs_stayers:
        gateway.run("blm/pairs.drop_pairs_without_stayers", pairs=pairs)
        panel = apply_rule(job, panel, "firm has a stayer", "blm/pairs.drop_unpaired", pairs=pairs)
        before, (histories, movers, moves) = movers, gateway.row("blm/pairs.counts", pairs=pairs)
        _require_movers_left(before, movers)
    rows = gateway.table("blm/pairs.histories", panel, pairs=pairs)
    gateway.drop(pairs)
    places = subquery("blm/pairs.places", panel)
    stayers = subquery("blm/pairs.stayers_before", panel, histories=rows)
    shares = {"lag": lag, **_shares(chosen, panel, moves)}
    return Sample(panel, rows, places, stayers, histories, movers, shares)


def _require_movers_left(before: int, left: int) -> None:
    if not left:
        raise SampleError(
            f"All {before:,} movers leave or join a firm with no stayer, and firms are "
            "classified by their stayers. Give as classes a stored classify fit."
        )


def _keep_whole(job: Job, panel: Panel, places: Sql, count: int, needs_stayers: bool) -> Panel:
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
        _require_movers_left(movers, panel.counts.movers)
    return panel
