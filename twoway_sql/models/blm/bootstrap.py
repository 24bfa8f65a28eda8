"""A bootstrap that resumes, and the columns that it adds to an estimate."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...errors import SampleError
from ...jobs.checkpoint import Checkpoint
from ...jobs.job import Job
from ...sql import Sql
from ...udfs.blm.model import NotIdentified
from ...udfs.jit import Floats

Quantities = Mapping[str, Floats]


@dataclass(frozen=True)
class Estimates:
    """Arrays by name. `spread` has, for each, the standard error, the bias and the margin."""

    values: Quantities
    spread: Quantities = field(default_factory=dict)

    def __getitem__(self, name: str) -> Floats:
        return self.values[name]

    def error(self, name: str) -> Floats:
        return self._spread(name)[0]

    def inference(self, name: str, low: float = -np.inf, high: float = np.inf) -> list[Floats]:
        """std_error, lower, upper and corrected. The interval is around the corrected estimate.

        One around the estimate, or between quantiles of the replications, would keep the bias that
        wrong classes cause, or double it.
        """
        error, bias, margin = self._spread(name)
        corrected = self.values[name] - bias
        return [error, *(np.clip(corrected + sign * margin, low, high) for sign in (-1, 1, 0))]

    def _spread(self, name: str) -> Floats:
        return self.spread.get(name, np.full((3, *np.shape(self.values[name])), np.nan))


def bootstrap(
    job: Job,
    values: Quantities,
    count: int,
    replicate: Callable[[int], tuple[Quantities, bool]],
    sources: Sequence[Sql],
) -> Estimates:
    """Run `count` replications. Each returns its estimates, and whether it converged.

    `sources` are the tables that they draw from, which identify a checkpoint.
    """
    if not count:
        return Estimates(values)
    from scipy.special import stdtrit

    if isinstance(job.options["classes"], str):
        job.warn(
            "The bootstrap keeps the stored classes as they are, so it leaves out the error of "
            "classifying. Give classes as a number to include it."
        )

    def flat(quantities: Quantities) -> Floats:
        return np.concatenate([np.ravel(quantities[name]) for name in values])

    centre = flat(values)
    checkpoint = Checkpoint(job, *sources)
    # The count, sum and sum of squares of the replications less the estimate. Then how many
    # replications were begun, failed, and did not converge.
    state = checkpoint.load() or {"sums": np.zeros((3, len(centre))), "tally": np.zeros(3, int)}
    sums, tally = state["sums"], state["tally"]
    while tally[0] < count:
        job.progress.stage = f"bootstrap {tally[0] + 1:,}/{count:,}"
        try:
            quantities, converged = replicate(int(tally[0]))
            gap = flat(quantities) - centre
            sums += np.where(np.isfinite(gap), [np.ones(len(gap)), gap, gap**2], 0)
            tally += [1, 0, not converged]
        except NotIdentified as failure:
            tally += [1, 1, 0]
            if tally[1] > (count - 2) / 2:
                raise SampleError(
                    f"{tally[1]} of {tally[0]} bootstrap samples could not be fitted. In the last: "
                    f"{failure}"
                ) from failure
        checkpoint.offer(lambda: state)
    job.progress.stage = ""
    if tally[1]:
        job.warn(
            f"{tally[1]} of {count} bootstrap samples did not identify the model and are left out, "
            "so the standard errors are too small. Ask for fewer classes."
        )
    if tally[2]:
        job.warn(f"{tally[2]} of {count} bootstrap fits did not converge. Raise max_iterations.")

    used = np.where(sums[0] > 1, sums[0], np.nan)
    bias = sums[1] / used
    error = np.sqrt(np.maximum(sums[2] - used * bias**2, 0) / (used - 1))
    # The estimate of the bias has an error of its own.
    margin = stdtrit(used - 1, 0.975) * error * np.sqrt(1 + 1 / used)
    ends = np.cumsum([np.size(value) for value in values.values()])[:-1]
    parts = np.split(np.stack([error, bias, margin]), ends, axis=1)
    spread = {
        name: part.reshape(3, *np.shape(value))
        for (name, value), part in zip(values.items(), parts, strict=True)
    }
    return Estimates(values, spread)
