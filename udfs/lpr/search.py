"""Classification EM (section 3): climbs by EM, with a C-step after each."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..jit import Floats, Integers, Threads
from ..mixture.em import climb
from .careers import Careers
from .classification import Classification
from .expectation import Expectation
from .model import Shape
from .starting import clustered_classes, first_model, ranked_classes

# EM steps between two C-steps: few while firms move, as the classes they fit will not last.
_SHORT_CLIMB, _LONG_CLIMB = 6, 60
# While few firms move, only every so many C-steps look at the firms whose class seemed safe.
_FULL_LOOK_EVERY, _FEW_FIRMS = 5, 0.03


class Run(NamedTuple):
    """A start, as far as it has come. This is all that is needed to go on with it.

    history: (steps, 3) the iterations so far, the log likelihood, and the firms that a C-step
        moved, or NaN after a cycle of EM.
    lead: (firms,) for `Classification`.
    """

    parameters: Floats
    firm_class: Integers
    history: Floats
    lead: Floats
    converged: bool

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
        self._careers, self._classification = careers, classification
        self._shape, self._threads = shape, threads
        # MM updates converge slowly but read no data, so they get about a third of the time.
        pairs = shape.cells * shape.classes**2
        self._sweeps = int(np.clip(len(careers.firm) // (8 * pairs), 5, 100))

    def begin(self, start: int, seed: int, given: Integers | None = None) -> Run:
        """Start 0 draws nothing."""
        careers, classes = self._careers, self._shape.classes
        rng = np.random.default_rng([seed, start]) if start else None
        if given is not None:
            firm_class = given
        elif rng:
            firm_class = clustered_classes(careers, classes, rng, self._threads)
        else:
            firm_class = ranked_classes(careers, classes)
        model = first_model(careers, self._shape, firm_class, rng)
        return Run(model.vector(), firm_class, np.empty((0, 3)), np.zeros(careers.firms), False)

    def step(self, parameters: Floats) -> tuple[float, Floats]:
        """One E-step and one M-step."""
        model = self._shape.model(parameters)
        level, counts = self.expectation(model)
        return level, model.improved(counts, self._sweeps).vector()

    def rounds(self, run: Run, tolerance: float, max_iterations: int) -> Iterator[Run]:
        """The run after each C-step, until neither EM nor a look at all firms gains enough.

        tolerance: a gain in log likelihood for each worker.
        """
        careers, threads, least = self._careers, self._threads, tolerance * self._careers.workers
        while not run.converged and run.iterations < max_iterations:
            past = run.history[~np.isnan(run.history[:, 2]), 2]
            settled = len(past) > 0 and run.log_likelihood - run.history[-2, 1] <= least
            due = len(past) % _FULL_LOOK_EVERY == 0
            full = settled or due or past[-1] > _FEW_FIRMS * careers.firms
            steps = min(_LONG_CLIMB if settled else _SHORT_CLIMB, max_iterations - run.iterations)
            self.expectation.classify(run.firm_class)
            top = climb(self.step, run.parameters, least, steps, threads.pause)
            model = self._shape.model(top.parameters)
            level, _ = self.expectation(model, keep=True)
            lead = np.zeros(careers.firms) if full else run.lead.copy()
            joint = self.expectation.joint
            firm_class, gain = self._classification(model, joint, run.firm_class, lead, threads)
            moved, done = int((firm_class != run.firm_class).sum()), run.iterations + top.iterations
            lines = [(done, value, np.nan) for value in top.trace] + [(done, level + gain, moved)]
            converged = bool(full and top.converged and gain <= least)
            run = Run(top.parameters, firm_class, np.vstack([run.history, lines]), lead, converged)
            yield run
