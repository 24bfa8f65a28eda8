"""One chain of the Gibbs sampler.

A sweep draws each worker's type together with the types of that worker's matches, then each
firm's class together with the types of its matches, and then the parameters. The paper draws
one type at a time, which has the same posterior. But a stayer's wage pins down the sum of three
effects, so one of them alone can hardly move.
"""

from collections.abc import Sequence

import numpy as np

from ..jit import Floats, Integers
from .careers import ENTRY, FIRM, MATCH, NOTHING, Piece, Side
from .kernels import Candidates, Choice, Labels, choose, draw_matches, tally, weigh
from .layout import Layout, blocks_for, new_singles
from .parameters import Counts, Parameters, draw_parameters, full_scatter, transition_shape
from .problem import Problem
from .singles import WIDTH
from .start import pooled

_NO_VALUES = np.empty(0)


class Chain:
    """The labels and parameters after `sweeps` sweeps.

    The first `warm_up` sweeps only look for a good start, and do not sample the posterior.
    """

    def __init__(
        self, problem: Problem, seed: int, number: int, labels: Sequence[Integers], warm_up: int = 0
    ) -> None:
        self._warm_up = warm_up
        self.problem, self._seed, self._number, self.sweeps = problem, seed, number, 0
        self.relabel(labels)
        self._update(np.array(1.0), self._rng())

    def relabel(self, labels: Sequence[Integers]) -> None:
        model, (worker_type, firm_class, match_type) = self.problem.model, labels
        state = firm_class[self.problem.careers.records[:, FIRM]] * model.match_types + match_type
        places, origins = np.arange(NOTHING + 1), np.arange(ENTRY + 1)
        places, origins = model.classes + places, model.states + origins
        labels = worker_type, np.append(firm_class, places), np.append(state, origins)
        self.current = Labels(*(own.astype(np.uint16) for own in labels))

    @property
    def labels(self) -> list[Integers]:
        """The types of the workers, the firms and the matches."""
        _, firms, matches = self.problem.careers.sizes
        worker_type, firm_class, state = self.current
        match_type = state[:matches] % self.problem.model.match_types
        return [worker_type.copy(), firm_class[:firms].copy(), match_type]

    def sweep(self, evidence: Floats = _NO_VALUES) -> None:
        """`evidence` gets each worker's log weight, summed over types, as the sweep begins."""
        self.sweeps += 1
        rng = self._rng()
        self.draw_labels(rng.integers(2**64, size=4, dtype=np.uint64), evidence)
        self._update(self.parameters.variance, rng)

    def draw_labels(self, keys: Integers, evidence: Floats = _NO_VALUES) -> None:
        problem, drawn = self.problem, self.parameters
        model, careers, wages = problem.model, problem.careers, problem.wages
        mean = wages.match_outcome
        if len(drawn.slopes):
            mean = mean - np.einsum("ij,j", wages.match_controls, drawn.slopes)
        own, layout = self.current, Layout(model, drawn, self.current)
        for_workers, kinds = layout.for_owners(firms=False), layout.for_matches()
        scratch = max(model.match_types, blocks_for(max(model.shape)))

        def weights(piece: Piece, side: Side, means: Floats, candidates: Candidates) -> Floats:
            score = np.zeros(((piece[1] - piece[0]) * len(candidates.effect), WIDTH))
            weigh(piece, side, means, candidates, score, new_singles(scratch))
            return score

        def matches(records: Integers, means: Floats, key: np.uint64) -> None:
            side = careers.by_worker._replace(records=records)
            draw_matches(side, means, kinds, own, key, new_singles(scratch))

        def workers(piece: Piece) -> None:
            choice = Choice(own.worker_type, model.types, keys[0], evidence=evidence)
            score = weights(piece, careers.by_worker, mean, for_workers)
            choose(piece, score, choice, new_singles(scratch))
            read = problem.read[problem.read_start[piece[0]] : problem.read_start[piece[1]]]
            matches(read, mean.take(read[:, MATCH]), keys[1])

        problem.spread(workers, problem.worker_pieces)
        if problem.fixed_classes:
            return
        side, by_firm = careers.by_firm, mean.take(problem.firm_order)
        for_firms, work = layout.for_owners(firms=True), new_singles(scratch)
        hires = problem.hires if model.complete else problem.hires[:0], self.class_hires()
        choice = Choice(own.firm_class, model.classes, keys[2], *hires, problem.entropy)

        def firms_matches(piece: Piece) -> None:
            theirs = slice(side.start[piece[0]], side.start[piece[1]])
            matches(side.records[theirs], by_firm[theirs], keys[3])

        for pieces in problem.colours:
            scores = problem.spread(lambda p: weights(p, side, by_firm, for_firms), pieces)
            # Firms of one colour depend on each other only through the classes' total hires.
            for piece, score in zip(pieces, scores, strict=True):
                choose(piece, score, choice, work)
            problem.spread(firms_matches, pieces)

    def class_hires(self) -> Integers:
        hires, classes = self.problem.hires, self.problem.model.classes
        return np.bincount(self.current.firm_class[: len(hires)], hires, classes).astype(np.int64)

    def count(self) -> Counts:
        problem, model, careers = self.problem, self.problem.model, self.problem.careers
        totals = problem.wages.totals
        sums: Floats = np.zeros((model.types, model.states, totals.shape[1]))
        transitions = np.zeros(transition_shape(model))
        tally(careers.by_worker, problem.event_worker, totals, self.current, sums, transitions)
        sums = sums.reshape(*model.shape, -1)
        return Counts(
            np.bincount(self.current.worker_type, minlength=model.types).astype(np.float64),
            np.bincount(self.current.firm_class)[: model.classes].astype(np.float64),
            sums[..., 0],
            transitions,
            full_scatter(problem.wages.scatter, sums[..., 1:]),
        )

    def _update(self, variance: Floats, rng: np.random.Generator) -> None:
        model, rows, self.counts = self.problem.model, len(self.problem.careers.match), self.count()
        counts = pooled(model, self.counts) if self.sweeps < self._warm_up else self.counts
        self.parameters: Parameters = draw_parameters(model, counts, rows, variance, rng)

    def _rng(self) -> np.random.Generator:
        """Each sweep has a stream of its own, so a resumed run needs no generator's state."""
        stream = np.random.SeedSequence(self._seed, spawn_key=(self._number, self.sweeps))
        return np.random.default_rng(stream)
