"""Careers drawn from the additive model."""

from dataclasses import dataclass

import numpy as np

from ..decomposition import Components
from ..jit import Floats, Integers


@dataclass(frozen=True)
class Panel:
    """A balanced panel; every field has shape (workers, periods). Firms count from zero."""

    firm: Integers
    outcome: Floats
    worker_effect: Floats
    firm_effect: Floats
    firm_class: Integers | None = None

    def truth(self) -> Components:
        """The moments of the true effects over all rows."""
        moments = np.cov(self.firm_effect.ravel(), self.worker_effect.ravel(), ddof=0)
        return Components(np.array([moments[0, 0], moments[0, 1], moments[1, 1]]))


@dataclass(frozen=True)
class Economy:
    """The options of `simulate` that the additive models share. `periods` is their number."""

    workers: int
    firms: int
    periods: int
    mobility: float
    sorting: float
    worker_sd: float
    firm_sd: float
    noise_sd: float
    heteroskedasticity: float

    def draw_sizes(self, rng: np.random.Generator) -> Floats:
        return rng.lognormal(0, 1, self.firms)

    def panel(
        self,
        job: Integers,
        skill: Floats,
        pay: Floats,
        size: Floats,
        rng: np.random.Generator,
        firm_class: Integers | None = None,
    ) -> Panel:
        """Add errors to careers `job`, given standardized effects by worker and by firm."""
        noise = size ** (-self.heteroskedasticity / 2)
        noise /= np.sqrt(np.average(noise**2, weights=size))
        worker_effect = np.repeat(self.worker_sd * skill[:, None], self.periods, axis=1)
        firm_effect = self.firm_sd * pay[job]
        error = self.noise_sd * noise[job] * rng.normal(size=job.shape)
        # Shuffled ids say nothing about pay.
        firm = rng.permutation(self.firms)[job]
        classes = None if firm_class is None else firm_class[job]
        return Panel(firm, worker_effect + firm_effect + error, worker_effect, firm_effect, classes)


def simulate_additive(economy: Economy, seed: int) -> Panel:
    """Each job is drawn afresh given the worker's skill, so mobility is exogenous.

    A firm owns an interval of a standard normal job ladder, as wide as its lognormal size, and
    pays more the higher the interval lies. A job is a point on the ladder whose correlation with
    skill is `sorting`.
    """
    rng = np.random.default_rng(seed)
    workers, periods, sorting = economy.workers, economy.periods, economy.sorting
    size = economy.draw_sizes(rng)
    # Empirical quantiles stand in for the normal's: ten points a firm leave few firms empty.
    ladder = np.sort(rng.normal(size=max(10 * economy.firms, 100_000)))
    upper = np.cumsum(size) / size.sum()
    rungs = np.interp(upper[:-1], np.linspace(0, 1, len(ladder)), ladder)
    pay = np.interp(upper - size / size.sum() / 2, np.linspace(0, 1, len(ladder)), ladder)
    skill = rng.normal(size=workers)

    def new_jobs(skills: Floats) -> Integers:
        luck = rng.normal(size=len(skills))
        return np.searchsorted(rungs, sorting * skills + np.sqrt(1 - sorting**2) * luck)

    job = np.empty((workers, periods), np.int64)
    job[:, 0] = new_jobs(skill)
    for period in range(1, periods):
        moves = rng.random(workers) < economy.mobility
        job[:, period] = job[:, period - 1]
        job[moves, period] = new_jobs(skill[moves])
    return economy.panel(job, skill, pay, size, rng)
