"""How sure a fit of `lpr` is: among starts, against overfitting, and over samples."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from ...jobs.job import Job
from ...udfs.jit import Floats
from ...udfs.lpr import sampling
from ...udfs.lpr.allocations import Dynamics
from ...udfs.lpr.fitted import Fitted, finish
from ...udfs.lpr.measures import components, headline, rate_variances
from ...udfs.lpr.sampling import BATCHES, Quantities
from ...udfs.lpr.search import Run, Search
from .search import Candidate, Saved

_FEWEST_SWEEPS, _MOST_SWEEPS = 3, 60


@dataclass(frozen=True)
class Uncertainty:
    """Arrays by name, as in `headline`, and others for the parameters.

    starts: the headline of each of the best starts, by its number.
    redrawn, sweeps: the components and `rate_variances` with classes drawn, and in how many sweeps.
    intervals: (4, ...) the standard error, the two ends, and the corrected estimate.
    effective: the independent draws that the intervals are worth.
    """

    values: Quantities
    starts: dict[int, Quantities]
    mc_errors: Quantities
    redrawn: Floats
    sweeps: int
    intervals: Quantities = field(default_factory=dict)
    effective: Quantities = field(default_factory=dict)

    def mc_error(self, name: str) -> Floats:
        return self.mc_errors.get(name, np.nan * self.values[name])

    def interval(
        self, name: str, low: ArrayLike = -np.inf, high: ArrayLike = np.inf
    ) -> list[Floats]:
        """std_error, lower, upper and corrected. NaN without draws."""
        error, *rest = self.intervals.get(name, [np.nan * self.values[name]] * 4)
        return [error, *np.clip(rest, low, high)]


def assess(
    job: Job, search: Search, chosen: Candidate, fit: Fitted, dynamics: Dynamics, seed: int
) -> Uncertainty:
    """What every fit gets: the spread of its starts, and what drawn classes change."""
    values = headline(fit, dynamics)
    best, *others = chosen.best_starts
    starts: dict[int, Quantities] = {best: values}
    for number in others:
        job.progress.show("comparing the starts")
        starts[number] = headline(finish(search, chosen.best_starts[number], fit.units), dynamics)
    mc_errors = {
        name: sampling.among_starts(
            np.array([own[name] for own in starts.values()]), len(chosen.starts)
        )
        for name in (values if others else ())
    }
    sweeps, found = search.affordable(_FEWEST_SWEEPS, _MOST_SWEEPS), []
    if not search.is_open(chosen.run):
        sweeps, found = 0, [np.append(values["estimate"], rate_variances(fit.counts))]
    # The seed leaves a fit of one start alone.
    for number, run in enumerate(
        islice(sampling.redraws(search, chosen.run, seed * bool(others)), sweeps)
    ):
        job.progress.show("measuring what the classes overfit", number, sweeps)
        if number >= sweeps / 2:
            search.expectation.classify(run.firm_class)
            _, counts = search.expectation(search.shape.model(run.parameters))
            found.append(np.append(components(counts, fit.units)[0], rate_variances(counts)))
    return Uncertainty(values, starts, mc_errors, np.mean(found, axis=0), sweeps)


def find_intervals(
    job: Job, search: Search, fit: Fitted, measure: Callable[[Fitted], Quantities], saved: Saved
) -> tuple[Quantities, Quantities]:
    """The `intervals` and `effective` of `Uncertainty`, from a chain that resumes."""
    draws, seed, state = job.options["draws"], job.options["seed"], saved.state
    values, burn_in = measure(fit), draws // 2

    def flat(quantities: Quantities) -> Floats:
        return np.concatenate([np.ravel(quantities[name]) for name in values])

    centre, size = flat(values), len(values["estimate"])
    if "chain_done" not in state:
        saved.keep("chain", Run.of(fit.model, fit.firm_class))
        state |= {"chain_done": 0, "sums": np.zeros((BATCHES, 3, len(centre)))}
        state |= {"wages": fit.counts.wages, "bend": np.zeros((2, size))}
    run = saved.recall("chain")
    for number in range(int(state["chain_done"]), burn_in + draws):
        job.progress.show("drawing classes and parameters", number, burn_in + draws)
        if number < 0.8 * burn_in:
            run = next(sampling.redraws(search, run, seed, number))
        else:
            drawn, run = sampling.draw(search, run, fit, seed, number)
            if number >= burn_in:
                gap = flat(measure(drawn)) - centre
                terms = np.where(np.isfinite(gap), [np.ones(len(gap)), gap, gap**2], 0)
                state["sums"][(number - burn_in) * BATCHES // draws] += terms
                state["bend"] += _bend(drawn, state["wages"]) / draws
            state["wages"] = np.ascontiguousarray(drawn.counts.wages)
        state["chain_done"] = number + 1
        saved.keep("chain", run)

    spread = sampling.spread_of(state["sums"])
    corrected = centre + spread.mean
    # Noise in the parameters adds to a variance twice: in the estimate, and again in each draw.
    corrected[: 2 * size] -= 4 * np.nan_to_num(state["bend"].ravel())
    whole = [spread.std_error, corrected - spread.margin, corrected + spread.margin, corrected]
    ends = np.cumsum([np.size(value) for value in values.values()])[:-1]
    parts = np.split(np.stack([*whole, spread.effective]), ends, axis=1)
    shaped = {n: p.reshape(5, *np.shape(values[n])) for n, p in zip(values, parts, strict=True)}
    return {n: p[:4] for n, p in shaped.items()}, {n: p[4] for n, p in shaped.items()}


def _bend(drawn: Fitted, earlier: Floats) -> Floats:
    """The mean components of two draws, less those of their mean: half what noise adds to each."""
    wages = drawn.counts.wages
    first, second, middle = (
        components(drawn.counts._replace(wages=own), drawn.units)
        for own in (wages, earlier, wages + earlier)
    )
    return (first + second) / 2 - middle
