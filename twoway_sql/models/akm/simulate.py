"""The model akm of `simulate`."""

from collections.abc import Sequence
from typing import Any

from ...errors import TwowayError
from ...jobs.job import Job
from ...panel.simulated import Simulated, balanced
from ...udfs.akm.simulation import Economy, simulate_additive
from ...udfs.decomposition import decomposition_rows


def draw(job: Job, economy: Economy, periods: Sequence[int], seed: int, **_: Any) -> Simulated:
    return as_simulated(simulate_additive(economy, seed), periods)


def as_simulated(panel: Any, periods: Sequence[int]) -> Simulated:
    if not panel.outcome.var() > 0:
        raise TwowayError("The outcome does not vary. Raise worker_sd, firm_sd or noise_sd.")
    names = ("outcome", "worker_effect", "firm_effect", "firm_class")
    others = {name: getattr(panel, name) for name in names if getattr(panel, name) is not None}
    truth = decomposition_rows("simulate", float(panel.outcome.var()), panel.truth())
    return Simulated(balanced(periods, panel.firm, others), truth)
