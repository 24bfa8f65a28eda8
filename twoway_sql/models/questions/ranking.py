"""The part of `firm_values` that follows the moves, and compares values with effects."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...errors import SampleError
from ...jobs.job import Job
from ...panel.panel import Panel
from ...results.tables import Result
from ...sql import render
from ...udfs.akm.covariances import Form, covariances
from ...udfs.jit import Floats, Integers
from ...udfs.questions.flows import Moves, Values, flow_values
from .fitting import Fitted, biases, correlation, fit_additive
from .tables import EXPLAINED

# The workers are split in halves as often as follows this many moves in all, from 4 to 16 times.
_MOVES, _FEWEST_SPLITS, _MOST_SPLITS = 10**6, 4, 16
# A variance of values needs this many standard errors before anything is divided by it.
_CLEAR = 3
_BYTES_A_MOVE = 150


class _Overlap(NamedTuple):
    """The firms that have an effect and some values, and the covariances of all those.

    error: the standard error of the covariance of the first and the last values.
    """

    form: Form
    moments: Floats
    error: float


def rank_panel(job: Job, panel: Panel) -> Result:
    gateway, firms = job.gateway, panel.counts.firms
    job.progress.show("following the movers")
    moves = _fetch_moves(job, panel)
    (values,) = job.threads.map(partial(flow_values, firms=firms), [moves])
    if not len(values.firm):
        raise SampleError(
            f"No chain of the {int(moves.times.sum()):,} moves between employers returns to its "
            "first firm, so no two firms can be ranked. Use more periods or a larger region."
        )
    size = gateway.arrays("questions/values.sizes", panel)["size"][values.firm]
    all_firms = gateway.table("gateway.select_all", relation=panel.firms)

    effect, tables, sample = np.full(firms, np.nan), {}, panel
    try:
        fitted = fit_additive(job, panel)
    except SampleError as error:
        job.warn(f"The values are not compared with firm effects. {error}")
    else:
        sample = fitted.sample
        number = gateway.arrays("questions/values.numbers", sample, all_firms=all_firms)["number"]
        effect[number] = fitted.fit.effects.firm
        tables["explained"] = EXPLAINED.of_rows(_explain(job, fitted, number, moves, values, firms))
    found = gateway.load(
        firm_number=values.firm,
        flow_value=values.value - np.average(values.value, weights=size),
        entries=values.entries.astype(np.int64),
        exits=values.exits.astype(np.int64),
        effect=effect[values.firm],
        weight=size,
    )
    tables["firm_values"] = render("questions/values.firm_values", found=found, all_firms=all_firms)
    return sample.result(tables)


def _fetch_moves(job: Job, panel: Panel) -> Moves:
    gateway, resources = job.gateway, job.resources
    with gateway.scope():
        movers = gateway.table("panel/network.movers", panel)
        moves = gateway.table("questions/values.moves", panel, movers=movers)
        (count,) = gateway.row("store/fits.count", target=moves)
        if not count:
            raise SampleError(
                "No worker changes firm from one period to the next. If the data skip periods by "
                "design, give as period an expression that numbers them 1, 2, 3."
            )
        resources.hold(_BYTES_A_MOVE * count * resources.threads, f"to follow {count:,} moves")
        return Moves(**gateway.arrays("questions/values.in_order", moves=moves))


def _explain(
    job: Job, fitted: Fitted, number: Integers, moves: Moves, values: Values, firms: int
) -> list[tuple[Any, ...]]:
    """Values from two halves of the workers have independent noise, and effects have their own."""
    effects, seed = fitted.fit.effects, job.options["seed"]
    size = fitted.stayers.weight + np.bincount(fitted.sample.units.firm, fitted.sample.units.weight)

    def overlap(*rankings: Values) -> _Overlap | None:
        columns = np.full((len(rankings), firms), np.nan)
        for column, ranking in zip(columns, rankings, strict=True):
            column[ranking.firm] = ranking.value
        places = np.flatnonzero(~np.isnan(columns[:, number]).any(axis=0))
        if len(places) < 3:
            return None
        weight, own = size[places], columns[:, number[places]]
        series = [row[:, None] for row in (effects.firm[places], *own)]
        own -= np.average(own, axis=1, weights=weight)[:, None]
        error = np.sqrt(np.sum((weight * own[0] * own[-1]) ** 2)) / weight.sum()
        return _Overlap(
            Form.of_firms(weight, len(size), places), covariances(weight, series, series)[0], error
        )

    def row(method: str, moments: Floats, parts: list[_Overlap], clear: bool) -> tuple[Any, ...]:
        value = correlation(moments) if clear else None
        kept = np.mean([part.form.weight.sum() for part in parts]) / effects.size
        fewest = min(len(part.form.weight) for part in parts)
        return method, value and value**2, value, moments[0, 1], *moments.diagonal(), fewest, kept

    def split(which: int) -> _Overlap | None:
        return overlap(*(flow_values(half, firms) for half in moves.halves(seed, which)))

    job.progress.show("ranking the firms by halves of the workers")
    splits = min(max(_MOVES // len(moves.worker), _FEWEST_SPLITS), _MOST_SPLITS)
    whole, halves = overlap(values), list(filter(None, job.threads.map(split, range(splits))))
    rows = [row("plug_in", whole.moments, [whole], True)] if whole else []
    if not halves:
        job.warn(
            "The share that the values explain cannot be corrected: fewer than three firms have "
            "an effect and a value in both halves of the workers. Use more periods."
        )
        return rows

    noise = biases(job, fitted, [half.form for half in halves], "leave_out")
    mean = np.mean([half.moments for half in halves], axis=0)
    var_firm, both = mean[0, 0] - np.mean([bias.mean for bias in noise]), mean[0, 1:].mean()
    clear = mean[1, 2] > _CLEAR * np.mean([half.error for half in halves])
    rows.append(row("leave_out", np.array([[var_firm, both], [both, mean[1, 2]]]), halves, clear))
    if not clear:
        job.warn(
            "Two halves of the workers do not agree on the firms' values beyond chance, so the "
            "ranking is mostly noise, and its corrected share of var_firm is NULL."
        )
    elif (share := rows[-1][1]) is None or share > 1:
        state = "NULL, as var_firm is not above zero" if share is None else f"{share:.1%}"
        job.warn(f"The corrected share of var_firm is {state}. The estimate is noisy.")
    return rows
