"""The statistics of outcomes that are simulated under exogenous mobility, on the same network.

Estimated effects are noisier than true ones, so adding new errors to them would count the noise
twice. A draw instead keeps the generalized least-squares effects, which under normal errors are
independent of their residuals, and replaces only those residuals.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..jit import Floats, Integers, Threads, sums_by
from ..lanes import LANES
from ..linalg.laplacian import TOLERANCE
from ..panel.design import Movers
from .projection import Fitted, Projection
from .signs import Flipper
from .statistics import Statistic, bin_of, cut_points, match_effects, productive_workforce
from .variances import ErrorModel, fit_variances, rank


@dataclass(frozen=True)
class Moves:
    """Every field has shape (moves,). A deviation is an outcome less its match's mean.

    match: the match that ends. deviation: its mean so far, which is zero unless it resumes.
    """

    mover: Integers
    match: Integers
    destination: Integers
    deviation: Floats


@dataclass(frozen=True)
class Jobs:
    """The rows of the earlier period and then of the later one; every field has shape (jobs,).

    mover, match: -1 for a stayer. mean: the mean outcome of the match.
    """

    later: Integers
    firm: Integers
    mover: Integers
    match: Integers
    mean: Floats
    deviation: Floats


class Experiment:
    """A sample, its least-squares fit `fitted`, and the statistics of other outcomes on it.

    Values are rounded to multiples of `grain` before they are binned, so that ties stay ties.
    """

    def __init__(
        self, matches: Movers, moves: Moves, jobs: Jobs, firms: int, bins: int, grain: float
    ) -> None:
        self.matches, self.moves, self.jobs = matches, moves, jobs
        self.firms, self.bins, self.grain = firms, bins, grain
        self.projection = Projection(matches, matches.weight, firms)
        self.fitted = self.projection.fit_one(matches.outcome, TOLERANCE)
        self._earlier = earlier = slice(int((jobs.later == 0).sum()))
        self._size = np.bincount(jobs.firm[earlier], minlength=firms)
        self._deviation = sums_by(jobs.firm[earlier], jobs.deviation[earlier], firms)
        later_size = np.bincount(jobs.firm[earlier.stop :], minlength=firms)
        self.lasting = np.flatnonzero((self._size > 0) & (later_size > 0))
        self._of_movers = np.flatnonzero(jobs.mover >= 0)
        self._job_mover = jobs.mover[self._of_movers]
        self._held = jobs.match[earlier][jobs.match[earlier] >= 0]
        self._first_cell: Integers = (jobs.firm.astype(np.int64) * 2 + jobs.later) * bins
        self._origin = matches.firm[moves.match]

    def rounded(self, values: Floats) -> Floats:
        return np.rint(values / self.grain)

    def statistics(
        self, fitted: Fitted, mover_sign: Floats, firm_sign: Floats
    ) -> tuple[Statistic, Statistic]:
        """Both statistics of one fit. The signs multiply the deviations within matches."""
        jobs, moves, bins = self.jobs, self.moves, self.bins
        firm, mover = self.rounded(fitted.firm), self.rounded(fitted.mover)
        worker = self.rounded(jobs.mean - fitted.firm[jobs.firm])
        worker[self._of_movers] = mover[self._job_mover]
        worker_cuts = cut_points(worker[self._earlier], bins)
        firm_bin = bin_of(firm, cut_points(np.repeat(firm, self._size), bins))

        cell: Integers = bin_of(mover, worker_cuts)[moves.mover] * bins + firm_bin[self._origin]
        cell = (cell * bins + firm_bin[moves.destination]) * bins
        cell += self._bins(fitted.residual[moves.match] + mover_sign[moves.mover] * moves.deviation)
        first = match_effects(np.bincount(cell, minlength=bins**4).reshape(-1, bins))
        if not len(self.lasting):
            return first, Statistic(0.0, 0)

        job_cell = self._first_cell + bin_of(worker, worker_cuts)
        counts = np.bincount(job_cell, minlength=self.firms * 2 * bins).reshape(-1, 2, bins)
        total = sums_by(self.matches.firm[self._held], fitted.residual[self._held], self.firms)
        residual = (total + firm_sign * self._deviation)[self.lasting] / self._size[self.lasting]
        cell = firm_bin[self.lasting] * bins + self._bins(residual)
        return first, productive_workforce(counts[self.lasting], cell)

    def _bins(self, values: Floats) -> Integers:
        values = self.rounded(values)
        return bin_of(values, cut_points(values, self.bins))


def error_model(
    experiment: Experiment,
    rows: Integers,
    firm_rows: Integers,
    firm_noise: Floats,
    seed: int,
    pause: Callable[[], None],
) -> ErrorModel:
    """Let a match's variance depend on its length and weight, its firm, and both effects.

    rows: (matches,). firm_rows, firm_noise: (firms,) the size, and the variance within matches.
    """
    matches, fitted = experiment.matches, experiment.fitted
    ranked = [
        rank(firm_rows[matches.firm].astype(np.float64)),
        rank(experiment.rounded(fitted.firm)[matches.firm]),
        rank(matches.spread(experiment.rounded(fitted.mover))),
    ]
    traits = [np.log(rows), 1 / rows, np.log(matches.weight / rows)]
    traits += [np.log(firm_noise)[matches.firm], *ranked, *(values**2 for values in ranked)]
    rng = np.random.default_rng([seed, 0])
    return fit_variances(matches, experiment.firms, fitted.residual, traits, rng, pause)


def simulate_statistics(
    experiment: Experiment,
    model: ErrorModel,
    draws: int,
    seed: int,
    threads: Threads,
    show: Callable[[int], None] = lambda done: None,
) -> Floats:
    """(draws, 2, 2) the value and the degrees of freedom of each test in each draw."""
    fitted = experiment.fitted
    flipper = Flipper(experiment.matches, model, np.random.default_rng([seed, 1]))
    # A match that alone links two parts of the network has no residual, whatever the outcomes.
    free = experiment.rounded(fitted.residual) != 0

    def batch(first: int) -> list[tuple[Statistic, Statistic]]:
        rng = np.random.default_rng([seed, 2, first])
        by_mover, change = flipper.draw(rng)
        # A firm's deviations change sign together, which keeps the shocks that its workers share.
        by_firm = rng.choice([1.0, -1.0], (experiment.firms, LANES))
        change -= model.residual[:, None]
        shift = experiment.projection.fit(change)
        del change
        found = []
        for lane in range(min(LANES, draws - first)):
            firm, mover, residual = (a + b[:, lane] for a, b in zip(fitted, shift, strict=True))
            refitted = Fitted(firm, mover, residual * free)
            found.append(experiment.statistics(refitted, by_mover[:, lane], by_firm[:, lane]))
        show(first + len(found))
        return found

    batches = threads.map(batch, range(0, draws, LANES))
    return np.array([pair for found in batches for pair in found], np.float64)


def p_value(observed: Statistic, simulated: Floats) -> float:
    """The share of samples, the observed one included, whose statistic less its df is as large.

    `simulated` has shape (draws, 2). Empty cells, and so the df, differ from draw to draw.
    """
    # The margin lets a draw with the observed table count as a tie, whatever the rounding.
    least = observed.value - observed.df - 1e-9 * max(observed.value, 1)
    return (1 + int((simulated[:, 0] - simulated[:, 1] >= least).sum())) / (1 + len(simulated))
