"""The model cre of `simulate`."""

from collections.abc import Sequence
from typing import Any

from ...jobs.job import Job
from ...panel.simulated import Simulated
from ...udfs.akm.simulation import Economy
from ...udfs.classes.simulation import simulate_random_effects
from ..akm.simulate import as_simulated


def draw(
    job: Job,
    economy: Economy,
    periods: Sequence[int],
    classes: int,
    within_class: float,
    seed: int,
    **_: Any,
) -> Simulated:
    return as_simulated(simulate_random_effects(economy, classes, within_class, seed), periods)
