"""The model ams of `simulate`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...errors import TwowayError
from ...jobs.job import Job
from ...panel.simulated import Simulated, balanced
from ...udfs.akm.simulation import Economy
from ...udfs.ams.components import components, share
from ...udfs.ams.simulation import simulate_matches
from ...udfs.decomposition import Row


def draw(
    job: Job,
    economy: Economy,
    periods: Sequence[int],
    classes: int,
    types: int,
    match_types: int,
    match_sd: float,
    endogeneity: float,
    seed: int,
    **_: Any,
) -> Simulated:
    if classes > economy.firms:
        raise TwowayError(
            f"classes is {classes}, but there are only {economy.firms} firms. Ask for "
            "fewer classes or more firms."
        )
    panel = simulate_matches(economy, types, classes, match_types, match_sd, endogeneity, seed)
    working = panel.firm >= 0
    if not working.any() or not np.ptp(panel.outcome[working]) > 0:
        raise TwowayError(
            "The outcome does not vary. Raise workers, worker_sd, firm_sd, match_sd or noise_sd."
        )
    effects = [e[working] for e in (panel.worker_effect, panel.firm_effect, panel.match_effect)]
    var_outcome = panel.outcome[working].var()
    truth = [
        Row(
            "simulate",
            name,
            None if np.isnan(value) else float(value),
            share(name, float(value), float(var_outcome)),
        )
        for name, value in components(var_outcome, np.cov(effects, ddof=0)).items()
    ]
    others = {name: values for name, values in vars(panel).items() if name != "firm"}
    return Simulated(balanced(periods, panel.firm, others), truth)
