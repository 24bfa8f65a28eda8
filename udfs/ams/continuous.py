"""A chain of the continuous model, in which effects vary within their types.

Each of the deviations is normal, with a *spread* of its own. With all spreads at zero, pay is the
paper's. Levels and spreads are drawn twice in a sweep: given the whole effects, which moves them
when spreads are large, and given the deviations in units of their spreads, which moves them when
spreads are small.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..jit import Floats, Integers, sums_by
from .careers import FIRM, IDLE, OUT, ROWS, SAME, WORKER
from .chain import NO_VALUES, Chain, Turn
from .deviations import Deviations, Residuals, cross_products, draw_firms, log_density
from .hiring import Hiring, Tastes, choose_classes
from .kernels import Pay
from .layout import Layout, blocks_for
from .logits import Logits, Odds, scores
from .parameters import MEMBERS, PRIOR_SQUARE, Counts, Parameters, cholesky, log_dirichlet
from .problem import Problem
from .singles import WIDTH
from .spreads import slice_draw, spread_of
from .wages import CONTROLS, OUTCOME

# A spread has a uniform prior up to this many standard deviations of the outcome. For workers and
# firms the bound is divided by the number of types, which must then cover the range of pay. They
# would otherwise come to stand for other things, such as who enters late.
_WIDEST = 1.5
# The prior standard deviation of a second difference of the effects, times the number of types.
_BEND = np.array([0.3, 0.15, 0.075])
# The prior of the types' shares is worth this part of the members more. Other shares with other
# effects give almost the same pay, and chains would wander among them for thousands of sweeps.
_EVEN = 0.03
# The observations that the logits are worth in the reported chances of one cell.
_SMOOTHING = 10
# Of the trapezoid rule, in standard deviations. Its error for a normal density is 3e-4.
_STEP, _TAIL, _MOST_NODES = 1.5, 4.5, 64


class ContinuousChain(Chain):
    def __init__(
        self, problem: Problem, seed: int, number: int, labels: Sequence[Integers]
    ) -> None:
        model, records = problem.model, problem.careers.records
        self._worker, self._firm = (records[:, c].astype(np.intp) for c in (WORKER, FIRM))
        self._rows = records[:, ROWS].astype(np.float64)
        self._lengths = np.bincount(records[:, ROWS])
        free = np.array([True, not problem.fixed_classes, True])
        self._bounds = _WIDEST / np.array([model.types, model.classes if free[1] else 1, 1])
        self._priors = list(map(_prior_precision, model.shape, _BEND, free))
        self._logits, self._hiring = Logits(model), Hiring(problem)
        self.deviations = Deviations(*map(np.zeros, problem.careers.sizes))
        super().__init__(problem, seed, number, labels)

    def _begin(self, rng: np.random.Generator) -> None:
        """Each chain has spreads of its own, so that R-hat sees whether they matter."""
        self.counts = super().count()
        super()._draw_parameters(np.array(1.0), rng)
        spreads = np.minimum(self._bounds, 0.25) * rng.uniform(0.3, 1, 3)
        self.parameters = self.parameters._replace(spreads=spreads)
        self.odds, self.tastes = self._logits.start(), self._hiring.start(rng)
        self._update(rng)

    def state(self) -> dict[str, Any]:
        groups: dict[str, Any] = {"odds": self.odds, "tastes": self.tastes, "own": self.deviations}
        return super().state() | {name: own._asdict() for name, own in groups.items()}

    def restore(self, sweeps: int, group: Callable[[str], dict[str, Any]]) -> None:
        self.odds, self.tastes = Odds(**group("odds")), Tastes(**group("tastes"))
        self.deviations = Deviations(**group("own"))
        super().restore(sweeps, group)

    def _scaled(self) -> Deviations:
        return Deviations(*map(np.multiply, self.deviations, self.parameters.spreads))

    def effects(self) -> list[Floats]:
        return list(map(np.add, super().effects(), self._scaled()))

    def log_choices(self) -> Floats:
        return np.log(self.tastes.size)

    def _weights(self, rows: Floats, spread: float) -> Floats:
        return rows / (self.parameters.variance + rows * spread**2)

    def _split(self) -> tuple[Pay, list[Floats]]:
        """Cut the effects of workers and firms in two, and hold one part while labels are drawn.

        A new label moves the effect as far as the wages allow: fully where the spread is small,
        and hardly where the wages pin it down. Any cut that ignores the labels is valid.
        """
        spreads, own, levels = self.parameters.spreads, self._scaled(), super().effects()
        weight, owners = self._weights(self._rows, spreads[2]), (self._worker, self._firm)
        pulls = [1 / (1 + spreads[i] ** 2 * sums_by(owners[i], weight)) for i in range(2)]
        held = [own[i] + (1 - pulls[i]) * levels[i] for i in range(2)]
        mean = self._net_means() - held[0][self._worker]
        return Pay(mean - held[1][self._firm], weight, (pulls[0], pulls[1])), held

    def _log_prior(self, pull: Floats, held: Floats, kind: int, tilt: Any = 0.0) -> Floats:
        """Of the deviation that each owner would have with each label, and `tilt` × its rank."""
        effects = self.problem.model.split(self.parameters.effects)[kind]
        scale = 0.5**0.5 / self.parameters.spreads[kind]
        gaps = np.outer(effects, (pull - 1) * scale) + held * scale
        prior = np.zeros((len(held), blocks_for(len(effects)) * WIDTH))
        prior[:, : len(effects)] = (scores(len(effects))[:, None] * tilt - gaps * gaps).T
        return prior

    def draw_labels(self, keys: Integers, evidence: Floats = NO_VALUES) -> None:
        model, drawn, (pay, held) = self.problem.model, self.parameters, self._split()
        layout, log_next = Layout(model, drawn, self.current), drawn.log_next.copy()
        tilt: Any = 0.0
        if model.complete:
            tilt, denominators = self._hiring.for_workers(self.tastes, self.labels[1])
            log_next[:, :, : model.classes] -= denominators[:, None]
        hired = Layout(model, drawn._replace(log_next=log_next), self.current)
        turn = Turn(pay, hired.for_owners(firms=False), layout.for_matches())
        if len(evidence):
            evidence[:] = self._evidence(turn, held[0], tilt)
        self._draw_workers(
            turn._replace(prior=self._log_prior(pay.pulls[0], held[0], 0, tilt)), keys
        )
        if self.problem.fixed_classes:
            return
        prior = self._log_prior(pay.pulls[1], held[1], 1)
        turn = turn._replace(candidates=layout.for_owners(firms=True), prior=prior)
        if model.complete:
            hires = self._hiring.count(self.tastes, *self.labels[:2])
            self._draw_firms(turn, keys, partial(choose_classes, hires=hires))
        else:
            self._draw_firms(turn, keys)
        # The deviations of workers and matches are drawn afresh before they are read.
        firm = (held[1] - (1 - pay.pulls[1]) * super().effects()[1]) / drawn.spreads[1]
        self.deviations = self.deviations._replace(firm=firm)

    def _evidence(self, turn: Turn, held: Floats, tilt: Any) -> Floats:
        """Each worker's log weight, with the held part integrated out on a grid."""
        problem, drawn, pay, pull = self.problem, self.parameters, turn.pay, turn.pay.pulls[0]
        _, firm, match = problem.model.split(drawn.effects)
        free = pay.mean + held[self._worker]
        net = free - (pay.pulls[1] * firm[self.labels[1]])[self._firm]
        mean = sums_by(self._worker, pay.precision * net) / sums_by(self._worker, pay.precision)
        # Given the match types, it is normal with this deviation, whatever the worker's type.
        deviation, used = drawn.spreads[0] * np.sqrt(pull), match[np.unique(self.labels[2])]
        low = (1 - pull) * (mean - used.max()) - _TAIL * deviation
        span = (1 - pull) * np.ptp(used) + 2 * _TAIL * deviation
        nodes = min(math.ceil((span / deviation).max() / _STEP), _MOST_NODES)
        everyone, total = (0, len(held)), np.full(len(held), -np.inf)
        for node in range(nodes):
            point = low + span * (node + 0.5) / nodes
            moved = pay._replace(mean=free - point[self._worker])
            at = turn._replace(pay=moved, prior=self._log_prior(pull, point, 0, tilt))
            score = at.weights(everyone, problem.careers.by_worker, self._scratch())
            score = np.ascontiguousarray(score.reshape(len(held), -1)[:, : problem.model.types].T)
            top = np.maximum(total, score.max(axis=0))
            total = top + np.log(np.exp(total - top) + np.exp(score - top).sum(axis=0))
        widening = sums_by(self._worker, np.log(pay.precision * drawn.variance / self._rows))
        return total + np.log(span / nodes / drawn.spreads[0] / (2 * np.pi) ** 0.5) + widening / 2

    def count(self) -> Counts:
        """The scatter matrix goes on with the three deviations."""
        counts, model, wages = super().count(), self.problem.model, self.problem.wages
        worker_type, firm_class, match_type = self.labels
        columns = np.array(
            [worker_type[self._worker], firm_class[self._firm], match_type], np.int32
        )
        columns += np.cumsum([len(wages.scatter), model.types, model.classes])[:, None]
        products, records = np.zeros((len(counts.scatter) + 3, 3)), self.problem.careers.records
        cross_products(records, wages.totals, columns, self.deviations, products)
        wider = np.vstack([counts.scatter, products[:-3].T])
        return counts._replace(scatter=np.hstack([wider, products]))

    def _update(self, rng: np.random.Generator) -> None:
        own = self._draw_deviations(rng)
        self._draw_given_effects(own, rng)
        self.counts = counts = self.count()
        self._draw_given_deviations(rng)
        self.odds, log_next = self._logits.draw(self.odds, counts.transitions, rng)
        if self.problem.model.complete:
            self.tastes = self._hiring.draw(self.tastes, self.labels, rng)
        types, classes, matches = (
            log_dirichlet(own + MEMBERS + _EVEN * own.mean(), rng) for own in counts.members
        )
        self.parameters = self.parameters._replace(
            log_types=types,
            log_classes=classes,
            log_matches=np.broadcast_to(matches, counts.matches.shape),
            log_next=log_next,
        )

    def _draw_deviations(self, rng: np.random.Generator) -> Deviations:
        """The spread of matches, then firms, workers and matches: each with the later ones out."""
        careers, spreads, own = self.problem.careers, self.parameters.spreads.copy(), self._scaled()
        worker, firm, match = super().effects()
        value = self._net_means() - match - worker[self._worker] - (firm + own.firm)[self._firm]
        lengths = np.arange(len(self._lengths), dtype=np.float64)

        def density(spread: float) -> float:
            weights = self._weights(lengths, spread)
            logs = float(self._lengths[1:] @ np.log(weights[1:])) / 2
            return logs + log_density(careers.by_worker, value, weights, spreads[0] ** 2)

        spreads[2] = slice_draw(density, spreads[2], self._bounds[2], rng, 4 / len(value) ** 0.5)
        weight = self._weights(self._rows, spreads[2])
        precision = sums_by(self._worker, weight) + spreads[0] ** -2
        left = Residuals(value, weight, sums_by(self._worker, weight * value), precision)
        draw_firms(careers.by_firm, left, spreads[1], rng.standard_normal(len(firm)), own.firm)
        own.worker[:] = _normals(left.total, precision, rng)
        information = self._rows / self.parameters.variance
        value -= own.worker[self._worker]
        own.match[:] = _normals(value * information, information + spreads[2] ** -2, rng)
        self.parameters = self.parameters._replace(spreads=spreads)
        return own

    def _draw_given_effects(self, own: Deviations, rng: np.random.Generator) -> None:
        effects, spreads = self.parameters.effects.copy(), self.parameters.spreads.copy()
        for kind, (levels, labels) in enumerate(
            zip(self.problem.model.split(effects), self.labels, strict=True)
        ):
            whole, precision = own[kind] + levels[labels], spreads[kind] ** -2
            members = np.diag(np.bincount(labels, minlength=len(levels)) * precision)
            sums = sums_by(labels, whole, len(levels)) * precision
            levels[:] = _normal(sums, members + self._priors[kind], rng)
            own[kind][:] = whole - levels[labels]
            spreads[kind] = spread_of(own[kind], spreads[kind], self._bounds[kind], rng)
        self.deviations = Deviations(*map(np.divide, own, spreads))
        self.parameters = self.parameters._replace(effects=effects, spreads=spreads)

    def _draw_given_deviations(self, rng: np.random.Generator) -> None:
        """A regression, in which the spreads are the slopes of the deviations."""
        scatter, drawn = self.counts.scatter, self.parameters
        gram, cross = scatter[CONTROLS:, CONTROLS:], scatter[OUTCOME, CONTROLS:]
        precision, sums = gram / drawn.variance, cross / drawn.variance
        first = controls = len(drawn.slopes)
        for prior in self._priors:
            precision[first : first + len(prior), first : first + len(prior)] += prior
            first += len(prior)
        inner, side, spreads = precision[:-3, :-3], precision[:-3, -3:], drawn.spreads.copy()
        cholesky(inner)
        solved = np.linalg.solve(inner, side).T
        curvature, slope = precision[-3:, -3:] - solved @ side, sums[-3:] - solved @ sums[:-3]
        for kind, own in enumerate(curvature):
            tilt = slope[kind] - own @ spreads + own[kind] * spreads[kind]
            density = partial(_quadratic, float(tilt), float(own[kind]))
            spreads[kind] = slice_draw(density, spreads[kind], self._bounds[kind], rng)
        rest = _normal(sums[:-3] - side @ spreads, inner, rng)
        every = np.append(rest, spreads)
        squares = max(scatter[OUTCOME, OUTCOME] - every @ (2 * cross - gram @ every), 0)
        variance = (PRIOR_SQUARE + squares) / rng.chisquare(len(self.problem.careers.match) + 1)
        self.parameters = drawn._replace(
            slopes=rest[:controls],
            effects=rest[controls:],
            spreads=spreads,
            variance=np.array(variance),
        )

    def shares(self) -> Floats:
        """From the members alone, because the prior leans towards equal shares."""
        rng = self._rng(2)
        return np.concatenate([rng.dirichlet(own + 1 / len(own)) for own in self.counts.members])

    def reported(self) -> Parameters:
        """Each cell's chances from its own counts, shrunk to the model's. No later draw uses them.

        So the tables show where the data depart from the logits.
        """
        model, drawn, rng = self.problem.model, self.parameters, self._rng(1)
        cells = np.s_[:, : model.states + IDLE + 1, : model.classes + SAME + 1]
        prior = _SMOOTHING * np.exp(drawn.log_next[cells])
        prior[:, -1, model.classes + OUT] = 0
        log_next = drawn.log_next.copy()
        log_next[cells] = log_dirichlet(self.counts.transitions[cells] + prior + 1e-9, rng)
        matches = self.counts.matches + _SMOOTHING * np.exp(drawn.log_matches)
        return drawn._replace(log_next=log_next, log_matches=log_dirichlet(matches, rng))


def _prior_precision(count: int, bend: float, smooth: bool) -> Floats:
    """Standard normal effects that lie near a line, so that neighbours in rank are so in pay."""
    bends = np.diff(np.eye(count), 2, axis=0) * count / bend
    return np.eye(count) + smooth * bends.T @ bends


def _normals(sums: Floats, precision: Floats, rng: np.random.Generator) -> Floats:
    return (sums + np.sqrt(precision) * rng.standard_normal(len(sums))) / precision


def _normal(sums: Floats, precision: Floats, rng: np.random.Generator) -> Floats:
    shock = cholesky(precision) @ rng.standard_normal(len(sums))
    return np.linalg.solve(precision, sums + shock).astype(np.float64)


def _quadratic(slope: float, curvature: float, x: float) -> float:
    return x * (slope - curvature * x / 2)
