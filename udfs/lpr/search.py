"""Classification EM (section 3): steps of EM, with a C-step after each few."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..draws import stream_key
from ..jit import Floats, Integers, Threads
from ..lanes import LANES
from ..mixture.em import climb
from .careers import Careers
from .classification import Classification, Heat, Standing
from .expectation import Expectation
from .model import Model, Shape
from .regrouping import regrouped
from .starting import clustered_classes, first_model, ranked_classes

# EM steps between two C-steps: few while firms move, as the classes they fit will not last.
_SHORT_CLIMB, _LONG_CLIMB = 2, 60
# At this lead, in log likelihood, the next best class has one chance in 3,000.
_CERTAIN = 8.0
_MOST_MOMENTUM = 0.95
# Among so few, a look at all costs little.
_FEW_FIRMS = 200
_HOTTEST, _COOLEST, _SWEEPS = 3.0, 0.2, 60
# Pieces times types times blocks of classes, in the sweeps that take a few seconds.
_EFFORT = 2e8


class Run(NamedTuple):
    """A start, as far as it has come. This is all that is needed to go on with it.

    firm_class, rival, lead: a `Standing`.
    history: (steps, 3) the iterations so far, the log likelihood, and the firms that a C-step
        moved, or NaN after EM.
    anchor: where EM ended in the last round. streak: the rounds since momentum was last lost.
    """

    parameters: Floats
    firm_class: Integers
    rival: Integers
    lead: Floats
    history: Floats
    anchor: Floats
    streak: int = 0
    converged: bool = False

    @classmethod
    def at(cls, parameters: Floats, standing: Standing) -> "Run":
        return cls(parameters, *standing, np.empty((0, 3)), parameters)

    @classmethod
    def of(cls, model: Model, firm_class: Integers) -> "Run":
        return cls.at(model.vector(), Standing.unscored(firm_class))

    @property
    def standing(self) -> Standing:
        return Standing(self.firm_class, self.rival, self.lead)

    @property
    def iterations(self) -> int:
        return int(self.history[-1, 0]) if len(self.history) else 0

    @property
    def log_likelihood(self) -> float:
        return float(self.history[-1, 1])


class Search:
    """Runs the starts of one shape of model."""

    def __init__(
        self, careers: Careers, classification: Classification, shape: Shape, threads: Threads
    ) -> None:
        self.expectation = Expectation(careers, shape, threads)
        self.careers, self.shape, self.threads = careers, shape, threads
        self._classification = classification
        # MM updates converge slowly but read no data, so they get about a third of the time.
        pairs = shape.cells * shape.classes**2
        self._updates = int(np.clip(len(careers.firm) // (8 * pairs), 5, 100))

    def affordable(self, fewest: int, most: int) -> int:
        """How many sweeps to spend on what is optional. It depends on the sizes alone."""
        _, cells, types, classes, _ = self.shape
        work = (len(self.careers.firm) + 4 * cells * classes**2) * types * -(-classes // LANES)
        return int(np.clip(_EFFORT // work, fewest, most))

    def begin(self, start: int, seed: int, given: Integers | None = None) -> Run:
        """Where a start's climb begins. The likelihood may fall on the way here.

        Start 0 does not depend on the seed, and keeps classes that are given.
        """
        careers, classes = self.careers, self.shape.classes
        rng = np.random.default_rng([seed, start]) if start else None
        if given is not None:
            firm_class = given
        elif rng:
            firm_class = clustered_classes(careers, classes, rng, self.threads)
        else:
            firm_class = ranked_classes(careers, classes)
        run = Run.of(first_model(careers, self.shape, firm_class, rng), firm_class)
        if classes == 1 or (given is not None and not start):
            return run
        # A user who waits for several starts on large data gets some annealing in the later ones.
        sweeps = self.affordable(_SWEEPS // 4 if start else 0, _SWEEPS)
        run = self._regroup(run, 2 + sweeps // 20)
        return self._anneal(run, sweeps, seed if start else 0, start) if sweeps >= 10 else run

    def _regroup(self, run: Run, most: int) -> Run:
        for number in range(most):
            self.expectation.classify(run.firm_class)
            parameters = self.step(self.step(run.parameters)[1])[1]
            model = self.shape.model(parameters)
            self.expectation.keep(model)
            standing, _ = self._classification(model, self.expectation.joint, run.standing)
            posterior = self.expectation.posterior()
            found, split = regrouped(self.careers, standing.firm_class, posterior, self.threads)
            run = Run.at(parameters, Standing.unscored(found))
            if number and not split:
                break
        return run

    def _anneal(self, run: Run, sweeps: int, seed: int, start: int) -> Run:
        """Classes are drawn, at first loosely, and in the end all but chosen."""
        for number, temperature in enumerate(np.geomspace(_HOTTEST, _COOLEST, sweeps)):
            heat = Heat(float(temperature), 0.0, stream_key(seed, start, number))
            run = self.redraw(self.settle(run), heat, number)
            if not self.is_open(run, temperature):
                break
        return run

    def is_open(self, run: Run, temperature: float = 1.0) -> bool:
        """Whether a sweep might move any firm. The only firm of a class cannot leave it."""
        shared = np.bincount(run.firm_class)[run.firm_class] > 1
        return self.shape.classes > 1 and bool((run.lead[shared] < _CERTAIN * temperature).any())

    def step(self, parameters: Floats, *weight: Floats, soft: bool = False) -> tuple[float, Floats]:
        """One E-step and one M-step."""
        model = self.shape.model(parameters)
        level, counts = self.expectation(model, *weight)
        return level, model.improved(counts.softened() if soft else counts, self._updates).vector()

    def settle(self, run: Run) -> Run:
        """A short climb to the parameters by which `redraw` draws."""
        self.expectation.classify(run.firm_class)
        for _ in range(_SHORT_CLIMB):
            run = run._replace(parameters=self.step(run.parameters, soft=True)[1])
        return run

    def redraw(self, run: Run, heat: Heat, number: int) -> Run:
        """One sweep, once `expectation` has the run's classes. Each tenth tries all firms."""
        model, joint = self.shape.model(run.parameters), self.expectation.joint
        self.expectation.keep(model)
        reach = _CERTAIN * heat.temperature if number % 10 < 9 else np.inf
        standing = self._classification.sweep(model, joint, run.standing, reach, heat)
        return Run.at(run.parameters, standing)

    def rounds(self, run: Run, tolerance: float, max_iterations: int) -> Iterator[Run]:
        """The run after each C-step, until neither EM nor a look at all firms gains enough.

        The borders between classes drift the same way for many rounds. So a C-step takes parameters
        that are carried on along their last change (Nesterov's momentum), if that does no harm.

        tolerance: a gain in log likelihood for each worker.
        """
        least = tolerance * self.careers.workers
        while not run.converged and run.iterations < max_iterations:
            past = run.history[~np.isnan(run.history[:, 2])]
            settled = _is_settled(past, run.streak, least)
            self.expectation.classify(run.firm_class)
            top, levels, done, rested = run.parameters, [], run.iterations, False
            if settled:
                steps = min(_LONG_CLIMB, max_iterations - done)
                end = climb(self.step, top, least, steps, self.threads.pause)
                top, levels, done = end.parameters, list(end.trace), done + end.iterations
                rested = end.converged
            else:
                for _ in range(min(_SHORT_CLIMB, max_iterations - done)):
                    level, top = self.step(top)
                    levels, done = [level], done + 1
            reach = np.inf if settled else self._reach(past[:, 2])
            for streak in (0 if settled else run.streak, 0):
                ahead = top + _momentum(streak) * (top - run.anchor)
                model = self.shape.model(ahead)
                level = self.expectation.keep(model)
                standing, gain = self._classification(
                    model, self.expectation.joint, run.standing, reach
                )
                if not streak or level + gain > run.log_likelihood:
                    break
            moved = int((standing.firm_class != run.firm_class).sum())
            # The path leaves out a height that momentum gave up again.
            lines = [
                (done, value, np.nan) for value in levels if not streak or value < level + gain
            ]
            lines.append((done, level + gain, moved))
            converged = bool(rested and gain <= least)
            run = Run(ahead, *standing, np.vstack([run.history, lines]), top, streak + 1, converged)
            yield run

    def _reach(self, moved: Floats) -> float:
        """The leads that a C-step looks at, given the firms that the earlier ones moved.

        The more firms move, the faster leads change. Longer ones take more rounds to overturn.
        """
        share = moved[-2:].max() / self.careers.firms if len(moved) else 1
        if len(moved) % 24 == 0 or self.careers.firms < _FEW_FIRMS:
            return np.inf
        rounds = 8 if len(moved) % 12 == 0 else 3 if len(moved) % 4 == 0 else 1
        return rounds * (0.25 + 20 * share)


def _momentum(streak: int) -> float:
    return min(streak / (streak + 3), _MOST_MOMENTUM)


def _is_settled(past: Floats, streak: int, least: float) -> bool:
    """Whether to climb to the top and look at all firms, given the lines of the C-steps so far."""
    if len(past) < 2:
        return False
    # Momentum multiplies a round's gain, and makes it uneven. With no firm on the move, a long
    # climb is faster.
    gain = np.diff(past[-4:, 1]).max() * (1 - _momentum(max(streak - 1, 0)))
    return bool(gain <= least or not past[-2:, 2].any())
