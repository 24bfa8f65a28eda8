"""The model lpr of `simulate`, as a panel or as weekly spells with yearly wages."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...errors import TwowayError
from ...jobs.job import Job
from ...panel.simulated import Simulated
from ...udfs.akm.simulation import Economy
from ...udfs.decomposition import decomposition_rows
from ...udfs.jit import Integers
from ...udfs.lpr.simulation import draw_spells, true_model
from ...udfs.mixture.projection import project

_WEEKS = 52
# Days count from Thursday 1 January 1970.
_FIRST_MONDAY = 4


def draw(
    job: Job,
    economy: Economy,
    periods: Sequence[int],
    classes: int,
    types: int,
    complementarity: float,
    form: str,
    seed: int,
    **_: Any,
) -> Simulated:
    if economy.firms < 2 * classes:
        raise TwowayError(
            f"firms is {economy.firms:,}, but lpr needs two for each of the {classes:,} classes. "
            "Ask for more firms or fewer classes."
        )
    rng, dated = np.random.default_rng(seed), form == "spells"
    model = true_model(economy, types, classes, complementarity, _WEEKS if dated else 1, rng)
    # The step at which each period begins, and then the end of the last.
    edges = _first_weeks(periods) if dated else np.arange(economy.periods + 1)
    spells = draw_spells(model, economy.workers, economy.firms, int(edges[-1] - edges[0]), rng)
    first, last = spells.first + edges[0], spells.last + edges[0]
    opens, closes = (np.searchsorted(edges, step, "right") - 1 for step in (first, last))
    length = closes - opens + 1
    spell = np.repeat(np.arange(len(length)), length)
    period = np.arange(len(spell)) - (length.cumsum() - length - opens)[spell]

    kind, state = spells.worker_type[spell], spells.state[spell]
    mean, sd = (np.append(p[0], np.full((types, 1), np.nan), 1) for p in (model.mean, model.sd))
    outcome = mean[kind, state] + sd[kind, state] * rng.normal(size=len(spell))
    wages = outcome[state < classes]
    if not (len(wages) and np.ptp(wages) > 0):
        raise TwowayError("The outcome does not vary. Raise worker_sd, firm_sd or noise_sd.")
    rows = np.bincount(kind * (classes + 1) + state, minlength=mean.size).reshape(mean.shape)
    truth = project(rows[:, :-1].astype(np.float64), model.mean[0], model.sd[0] ** 2)
    firm_effect = np.append(truth.firm, np.nan)
    columns = {
        "worker": spells.worker[spell] + 1,
        "firm": spells.firm[spell] + 1,
        "period": np.array(periods)[period],
        "outcome": outcome,
        "worker_effect": truth.worker[kind],
        "firm_effect": firm_effect[state],
        "firm_class": (state + 1) % (classes + 1),
        "worker_type": kind + 1,
        "match_effect": (mean - truth.worker[:, None] - firm_effect)[kind, state],
    }
    if dated:
        columns["spell_start"] = _FIRST_MONDAY + 7 * first[spell]
        columns["spell_end"] = _FIRST_MONDAY + 7 * last[spell] + 6
    parts = decomposition_rows("simulate", float(wages.var()), truth.components, truth.var_match)
    return Simulated(columns, parts)


def _first_weeks(periods: Sequence[int]) -> Integers:
    """The first week that begins in each year. Periods that are not years count from 2001."""
    if periods[-1] - periods[0] >= len(periods):
        raise TwowayError(
            f"periods is {list(periods)}, but form='spells' needs consecutive ones. List "
            "every year."
        )
    years = (periods[0] if 1900 <= periods[0] <= 2200 else 2001) + np.arange(len(periods) + 1)
    days = (years - 1970).astype("datetime64[Y]").astype("datetime64[D]").astype(np.int64)
    return -((_FIRST_MONDAY - days) // 7)
