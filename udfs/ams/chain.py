"""One chain of the Gibbs sampler.

A sweep draws each worker's type together with the types of that worker's matches, then each
firm's class together with the types of its matches, and then the parameters. The paper draws
one type at a time, which has the same posterior. But a stayer's wage pins down the sum of three
effects, so one of them alone can hardly move.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..jit import Floats, Integers
from .careers import ENTRY, FIRM, MATCH, NOTHING, ROWS, Piece, Side
from .kernels import Candidates, Choice, Kinds, Labels, Pay, choose, draw_matches, tally, weigh
from .layout import Layout, blocks_for, new_singles
from .parameters import Counts, Parameters, draw_parameters, full_scatter, transition_shape
from .problem import Problem
from .singles import WIDTH, Singles
from .start import pooled

KINDS = ("worker", "firm", "match")
NO_VALUES = np.empty(0)


class Turn(NamedTuple):
    """What the labels of workers, or of firms, are drawn from.

    prior: (owners, lanes) further log weights of the candidates, which the draw uses up.
    """

    pay: Pay
    candidates: Candidates
    kinds: Kinds
    prior: Floats | None = None

    def weights(self, piece: Piece, side: Side, work: Singles) -> Floats:
        if self.prior is None:
            score = np.zeros(((piece[1] - piece[0]) * len(self.candidates.effect), WIDTH))
        else:
            score = self.prior[slice(*piece)].reshape(-1, WIDTH)
        weigh(piece, side, self.pay, self.candidates, score, work)
        return score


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
        self._begin(self._rng())

    def _begin(self, rng: np.random.Generator) -> None:
        self.counts = self.count()
        self._draw_parameters(np.array(1.0), rng)

    def state(self) -> dict[str, Any]:
        """Groups of arrays, by name."""
        labels = dict(zip(KINDS, self.labels, strict=True))
        return {"labels": labels, "parameters": self.parameters._asdict()}

    def restore(self, sweeps: int, group: Callable[[str], dict[str, Any]]) -> None:
        self.sweeps, self.parameters = sweeps, Parameters(**group("parameters"))
        self.relabel(list(group("labels").values()))
        self.counts = self.count()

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

    def effects(self) -> list[Floats]:
        """Of each worker, firm and match."""
        return list(map(np.take, self.problem.model.split(self.parameters.effects), self.labels))

    def shares(self) -> Floats:
        """Of the worker types, the classes and the match types."""
        drawn, matches = self.parameters, self.counts.matches
        cells = matches.sum(axis=2) / matches.sum()
        of_matches = np.einsum("lm,lmq->q", cells, np.exp(drawn.log_matches))
        return np.concatenate([np.exp(drawn.log_types), np.exp(drawn.log_classes), of_matches])

    def reported(self) -> Parameters:
        """The draw whose chances go into the tables."""
        return self.parameters

    def sweep(self, evidence: Floats = NO_VALUES) -> None:
        """`evidence` gets each worker's log weight, summed over types, as the sweep begins."""
        self.sweeps += 1
        rng = self._rng()
        self.draw_labels(rng.integers(2**64, size=4, dtype=np.uint64), evidence)
        self._update(rng)

    def _net_means(self) -> Floats:
        wages, slopes = self.problem.wages, self.parameters.slopes
        if not len(slopes):
            return wages.match_outcome
        return wages.match_outcome - np.einsum("ij,j", wages.match_controls, slopes)

    def draw_labels(self, keys: Integers, evidence: Floats = NO_VALUES) -> None:
        careers, (workers, firms, _) = self.problem.careers, self.problem.careers.sizes
        precision = float(1 / self.parameters.variance) * careers.records[:, ROWS].astype(float)
        pay = Pay(self._net_means(), precision, (np.ones(workers), np.ones(firms)))
        layout = Layout(self.problem.model, self.parameters, self.current)
        turn = Turn(pay, layout.for_owners(firms=False), layout.for_matches())
        self._draw_workers(turn, keys, evidence)
        if not self.problem.fixed_classes:
            self._draw_firms(turn._replace(candidates=layout.for_owners(firms=True)), keys)

    def _scratch(self) -> Singles:
        model = self.problem.model
        return new_singles(max(model.match_types, blocks_for(max(model.shape))))

    def _draw_workers(self, turn: Turn, keys: Integers, evidence: Floats = NO_VALUES) -> None:
        problem, side, own = self.problem, self.problem.careers.by_worker, self.current
        choice = Choice(own.worker_type, problem.model.types, keys[0], evidence=evidence)

        def workers(piece: Piece) -> None:
            work = self._scratch()
            choose(piece, turn.weights(piece, side, work), choice, work)
            read = problem.read[problem.read_start[piece[0]] : problem.read_start[piece[1]]]
            pay = turn.pay.of(read[:, MATCH])
            draw_matches(side._replace(records=read), pay, turn.kinds, own, keys[1], work)

        problem.spread(workers, problem.worker_pieces)

    def _draw_firms(self, turn: Turn, keys: Integers, pick: Callable[..., None] = choose) -> None:
        """Any other `pick` takes account of the firms' chances within their classes itself."""
        problem, side, own = self.problem, self.problem.careers.by_firm, self.current
        turn = turn._replace(pay=turn.pay.of(problem.firm_order))
        work = {piece: self._scratch() for pieces in problem.colours for piece in pieces}
        hires = problem.hires if problem.model.complete and pick is choose else problem.hires[:0]
        totals = self.class_hires(), problem.entropy
        choice = Choice(own.firm_class, problem.model.classes, keys[2], hires, *totals)

        def matches(piece: Piece) -> None:
            theirs = slice(side.start[piece[0]], side.start[piece[1]])
            part, pay = side._replace(records=side.records[theirs]), turn.pay.of(theirs)
            draw_matches(part, pay, turn.kinds, own, keys[3], work[piece])

        for pieces in problem.colours:
            scores = problem.spread(lambda piece: turn.weights(piece, side, work[piece]), pieces)
            # Firms of one colour depend on each other only through the classes' total hires.
            for piece, score in zip(pieces, scores, strict=True):
                pick(piece, score, choice, work[piece])
            problem.spread(matches, pieces)

    def log_choices(self) -> Floats:
        """By firm, what a hire adds to a worker's log likelihood beside the sweep's evidence."""
        return np.log(self.problem.hires / self.class_hires()[self.labels[1]])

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

    def _update(self, rng: np.random.Generator) -> None:
        self.counts = self.count()
        self._draw_parameters(self.parameters.variance, rng)

    def _draw_parameters(self, variance: Floats, rng: np.random.Generator) -> None:
        model, rows = self.problem.model, len(self.problem.careers.match)
        counts = pooled(model, self.counts) if self.sweeps < self._warm_up else self.counts
        self.parameters = draw_parameters(model, counts, rows, variance, rng)

    def _rng(self, *purpose: int) -> np.random.Generator:
        """Each sweep has a stream of its own, so a resumed run needs no generator's state."""
        stream = np.random.SeedSequence(self._seed, spawn_key=(self._number, self.sweeps, *purpose))
        return np.random.default_rng(stream)
