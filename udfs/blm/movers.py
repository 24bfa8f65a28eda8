"""The fit on movers: starts, the warm start and the choice among them (S1.1 of the supplement).

Outcomes are standardized here.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..jit import Floats, Integers, Threads, sums_by
from ..mixture.gaussian import Cells, Problem
from ..mixture.starts import AGREEMENT, Report, Start, explore, finalists, times_found
from .model import Laws, Specification, type_slopes
from .restarts import Restarts, Solution
from .restrictions import MoverSpace

# The gain for each mover, and the most steps, at which a stage of the warm start ends.
_ROUGH, _ROUGH_STEPS = 1e-4, 100
_LOOSENED = 0.05
# Until the finalists are known, a climb ends when it gains less than this in log likelihood.
_SEARCHING = 0.01
# The budget of restarts for each start: so many EM steps, or fewer if steps times movers times
# types times channels is this.
_STEPS, _WORK = 1_500, 80_000_000


@dataclass(frozen=True)
class Search:
    """starts, connectedness: of each start. chosen: the place of the one that is reported.

    near: the places of the finalists that are as likely as the best but for chance.
    """

    starts: list[Start[Solution]]
    connectedness: Floats
    chosen: int
    near: list[int]


class Movers:
    """values: (movers, channels). origin, destination: classes."""

    def __init__(
        self,
        values: Floats,
        origin: Integers,
        destination: Integers,
        classes: int,
        specification: Specification,
        rho: tuple[float, float],
        threads: Threads,
    ) -> None:
        self._specification, self._rho, self._threads = specification, rho, threads
        self._cells = Cells(origin * classes + destination, values, classes**2)
        self.counts = self._cells.sizes.reshape(classes, classes)
        channels = values.shape[1]
        self._space = MoverSpace(channels, classes, specification.types)
        self._full = specification.components > 1 and MoverSpace(
            channels, classes, specification.types, specification.components
        )
        self._slopes = type_slopes(channels, *rho)[:, None, None]
        jobs = [destination if t % 2 else origin for t in range(channels)]
        self._class_means = np.stack(
            [
                sums_by(job, column, classes) / np.maximum(np.bincount(job, minlength=classes), 1)
                for job, column in zip(jobs, values.T, strict=True)
            ]
        )[..., None]
        self._means = values.mean(axis=0)[:, None, None]
        if specification.means == "equal":
            self._class_means[:], self._means[:] = self._class_means.mean(0), self._means.mean()

    def search(self, seed: Sequence[int], report: Report) -> Search:
        """The best maximum if it is found again, or else the best connected of those near it."""
        specification, threads, done = self._specification, self._threads, []
        searching = max(specification.tolerance, _SEARCHING / self._cells.count)

        def begin(number: int) -> Start[Solution]:
            start = self._begin(np.random.default_rng([*seed, 0, number]), number, searching)
            done.append(number)
            report("EM from each start", len(done), specification.starts)
            return start

        def restart(best: list[Solution], round: int, rank: int) -> Start[Solution]:
            rng = np.random.default_rng([*seed, 1, round, rank])
            # Of two random others, the better one lends its classes.
            others = best[:rank] + best[rank + 1 :] or best
            own, other = best[rank], others[rng.integers(len(others), size=2).min()]
            ways = Restarts(self.counts, self._slopes, specification.means != "free", rng)
            rival = self._climb(
                self._space, ways.propose(own, other, round + rank), tolerance=searching
            )
            # A type that shrinks onto a few movers is very likely, and means nothing.
            spiked = self._spikes(rival.solution) > self._spikes(own)
            return replace(rival, log_likelihood=-np.inf) if spiked else rival

        def finish(start: Start[Solution]) -> Start[Solution]:
            if self._full:
                end = self.refit(self._split(start.solution))
            else:
                end = self._climb(self._space, start.solution, loosened=0.0)
            iterations = start.iterations + end.iterations
            return replace(end, iterations=iterations, restarted=start.restarted)

        starts = threads.map(begin, range(specification.starts))
        size = self._cells.count * self._space.types * self._space.channels
        budget = specification.starts * min(_STEPS, _WORK / size)
        starts = explore(starts, restart, budget, threads, report)
        report("finishing the best starts", 0, 0)
        places = finalists(starts)
        for i, end in zip(places, threads.map(finish, [starts[i] for i in places]), strict=True):
            starts[i] = end
        # The standard deviation of what overfitting adds to a log likelihood.
        near = finalists(starts, (self._free_parameters(self._space) / 2) ** 0.5)
        near = [i for i in near if i in places] or places[:1]
        linked = np.array([connectedness(self.counts[..., None] * s.solution[1]) for s in starts])
        # Of equally well connected ones, the most likely.
        chosen = max(near, key=lambda i: round(linked[i], 6))
        # Which lesser maxima turn up depends on the seed, so they need a clear lead to beat one
        # that was found again.
        if times_found(starts) >= AGREEMENT and linked[near[0]] >= linked[chosen] / 2:
            chosen = near[0]
        return Search(starts, linked, chosen, near)

    def _spikes(self, solution: Solution) -> int:
        return int((solution[0].sd ** 2 < 2 * self._specification.variance_floor).sum())

    def refit(self, solution: Solution) -> Start[Solution]:
        """One climb in the whole model."""
        return self._climb(self._full or self._space, solution)

    def has_spare_type(self, best: Start[Solution]) -> bool:
        """Whether the last type adds no more likelihood than its parameters would by chance."""
        (laws, shares), whole = best.solution, self._full or self._space
        if whole.types == 1:
            return False
        fewer = MoverSpace(whole.channels, whole.classes, whole.types - 1, whole.components)

        def without(dropped: int) -> float:
            kept = np.delete(np.arange(whole.types), dropped)
            rest = shares[:, :, kept] / shares[:, :, kept].sum(axis=2, keepdims=True)
            solution = laws.ordered(np.arange(whole.classes), kept), rest
            return self._climb(fewer, solution).log_likelihood

        loss = best.log_likelihood - max(self._threads.map(without, range(whole.types)))
        added = self._free_parameters(whole) - self._free_parameters(fewer)
        # A spare type settles where the noise suits it best, so twice its gain is no chi-squared:
        # in simulations it averages 1.5 to 1.8 for each parameter. Hence Akaike's 2, and a margin.
        return bool(2 * loss < 2 * added + 3 * (2 * added) ** 0.5)

    def _free_parameters(self, space: MoverSpace) -> int:
        layout = space.layout(self._specification.means, self._specification, *self._rho)
        return space.free_parameters(layout, int(np.count_nonzero(self.counts)))

    def _begin(self, rng: np.random.Generator, number: int, tolerance: float) -> Start[Solution]:
        """Every other warm start also passes through additive means.

        That finds higher maxima where pay is nearly additive, and lower ones where it is not.
        """
        specification, space = self._specification, self._space
        levels = np.sort(rng.normal(size=space.types)) * self._slopes
        stages = ["fixed", "by_type"]
        if number % 2:
            stages += ["additive", *["parallel"] * (specification.means == "free")]
        if specification.warm_start:
            mean = self._means + 2 * levels + np.zeros((space.classes, 1))
        else:
            mean, stages = self._class_means + levels, []
        shares = np.full((space.classes, space.classes, space.types), 1 / space.types)
        laws = Laws.normal(mean, 1.0, specification.persistence.movers or 0.0)
        return self._climb(space, (laws, shares), stages, tolerance)

    def _climb(
        self,
        space: MoverSpace,
        solution: Solution,
        stages: Sequence[str] = (),
        tolerance: float = 0.0,
        loosened: float = _LOOSENED,
    ) -> Start[Solution]:
        specification, mixture, iterations = self._specification, space.mixture(*solution), 0
        most = specification.max_iterations
        plan = [(stage, _ROUGH, _ROUGH_STEPS) for stage in stages]
        plan.append((specification.means, max(tolerance, specification.tolerance), most))
        for means, tolerance, steps in plan:
            layout = space.layout(means, specification, *self._rho)
            problem = Problem(self._cells, layout, mixture.loosened(loosened))
            mixture, run = problem.solve(
                tolerance, min(steps, most - iterations), self._threads.pause
            )
            iterations += run.iterations
        return Start(space.laws(mixture), run.log_likelihood, iterations, run.converged)

    def _split(self, solution: Solution) -> Solution:
        """Each normal as several, of different means and spreads."""
        (laws, shares), count = solution, self._specification.components
        steps = np.linspace(-1, 1, count)
        spread = laws.sd.mean(axis=0)
        mean, sd = laws.mean + 0.3 * spread * steps, laws.sd * 1.5 ** np.roll(steps, count // 2)
        return replace(laws, mean=mean, sd=sd, weight=np.full(mean.shape, 1 / count)), shares


def connectedness(counts: Floats) -> float:
    """The least, over types, of the second eigenvalue of the normalized Laplacian of its moves."""
    if len(counts) == 1:
        return 1.0
    moves = np.moveaxis(counts + counts.transpose(1, 0, 2), 2, 0)
    scale = np.maximum(moves.sum(axis=2), 1e-300) ** -0.5
    adjacency = moves * scale[:, :, None] * scale[:, None, :]
    return max(1 - float(np.linalg.eigvalsh(adjacency)[:, -2].max()), 0.0)
