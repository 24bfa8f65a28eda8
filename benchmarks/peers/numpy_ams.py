"""Sweeps of the sampler of `ams` in vectorized NumPy: the baseline of benchmarks/ams.py.

It borrows the product's arrays and its draw of the parameters, which is NumPy already. It uses
the paper's likelihood, the cheaper one, in which firms of one colour are independent.
"""

from itertools import pairwise

import numpy as np
from twoway_sql.udfs.ams.careers import END, EXIT, FIRM, LATER, ROWS, STAYS, WORKER
from twoway_sql.udfs.ams.parameters import Counts, draw_parameters, full_scatter


class NumpyChain:
    """`blocked` sums match types out as the product does. If not, it draws one type at a time."""

    def __init__(self, chain, blocked):
        self.problem, self.drawn, self.blocked = chain.problem, chain.parameters, blocked
        self.worker_type, self.firm_class, self.state = (
            labels.astype(np.intp) for labels in chain.current
        )
        self.rng = np.random.default_rng(0)

    def sweep(self):
        careers, (_, classes, kinds) = self.problem.careers, self.problem.model.shape
        drawn, workers, firms = self.drawn, careers.by_worker, careers.by_firm
        moves = drawn.log_next[:, : classes * kinds].reshape(*self.problem.model.shape, -1)
        self.table = np.concatenate([moves, drawn.log_matches[..., None]], axis=3)

        origin, place, times = workers.events.T
        own = drawn.log_next[:, classes * kinds + origin, self.firm_class[place]].T * times[:, None]
        score = drawn.log_types + np.add.reduceat(own, workers.event_start[:-1])
        score += np.add.reduceat(self.weigh(workers.records, 0), workers.start[:-1])
        self.worker_type = self.pick(score)
        self.draw_matches(self.problem.read if self.blocked else workers.records)

        for first, last in pairwise(careers.colour_start):
            start, event_start = firms.start[first : last + 1], firms.event_start[first : last + 1]
            records = firms.records[start[0] : start[-1]]
            worker, origin, _ = firms.events[event_start[0] : event_start[-1]].T
            hires = drawn.log_next[self.worker_type[worker], self.state[origin], :classes]
            score = drawn.log_classes + np.add.reduceat(hires, event_start[:-1] - event_start[0])
            score += np.add.reduceat(self.weigh(records, 1), start[:-1] - start[0])
            self.firm_class[first:last] = self.pick(score)
            if self.blocked:
                self.draw_matches(records)
            else:
                kind = self.state[records[:, 0]] % kinds
                self.state[records[:, 0]] = self.firm_class[records[:, FIRM]] * kinds + kind
        rows = len(careers.match)
        self.drawn = draw_parameters(
            self.problem.model, self.count(), rows, drawn.variance, self.rng
        )

    def logs(self, records, free):
        """Each match's log chance, with an axis for each kind in `free`. The match's is first."""
        labels = [
            self.worker_type[records[:, WORKER]],
            self.firm_class[records[:, FIRM]],
            self.state[records[:, 0]] % self.problem.model.match_types,
        ]
        known = [kind for kind in range(3) if kind not in free]
        table = np.ascontiguousarray(self.table.transpose(*known, 3, *free))
        effects, index = self.problem.model.split(self.drawn.effects), [labels[k] for k in known]
        column = (-1, *[1] * len(free))
        gap = self.problem.wages.match_outcome[records[:, 0]]
        gap = gap - sum(effects[kind][labels[kind]] for kind in known)
        logs = gap.reshape(column) - sum(np.ix_(*(effects[kind] for kind in free)))
        logs *= logs
        logs *= (-0.5 / self.drawn.variance * records[:, ROWS]).reshape(column)
        logs += table[(*index, -1)]
        logs += table[(*index, self.firm_class[records[:, EXIT]])]
        logs += table[(*index, -3)] * records[:, STAYS].reshape(column)
        for extra in range((records[:, END] - records[:, LATER]).max(initial=0)):
            back = np.flatnonzero(records[:, END] - records[:, LATER] > extra)
            place = self.firm_class[
                self.problem.careers.by_worker.later_exits[records[back, LATER] + extra]
            ]
            logs[back] += table[(*(own[back] for own in index), place)]
        return logs

    def weigh(self, records, kind):
        if not self.blocked:
            return self.logs(records, [kind])
        # In parts that fit the cache, which is quicker than all at once.
        parts = []
        for first in range(0, len(records), 1_000):
            logs = self.logs(records[first : first + 1_000], [2, kind])
            top = logs.max(axis=1)
            logs -= top[:, None]
            parts.append(top + np.log(np.exp(logs, out=logs).sum(axis=1)))
        return np.concatenate(parts)

    def draw_matches(self, records):
        first = self.firm_class[records[:, FIRM]] * self.problem.model.match_types
        self.state[records[:, 0]] = first + self.pick(self.logs(records, [2]))

    def pick(self, score):
        running = np.exp(score - score.max(axis=1, keepdims=True)).cumsum(axis=1)
        return (running[:, :-1] <= self.rng.random((len(score), 1)) * running[:, -1:]).sum(axis=1)

    def count(self):
        problem, model, shape = self.problem, self.problem.model, self.drawn.log_next.shape
        records, (origin, place, times) = (
            problem.careers.records,
            problem.careers.by_worker.events.T,
        )
        worker, state = self.worker_type[records[:, WORKER]], self.state[: len(records)]
        cell, size = worker * model.states + state, model.types * model.states
        sums = [np.bincount(cell, column, size) for column in problem.wages.totals.T]
        sums = np.column_stack(sums).reshape(*model.shape, -1)
        row, size = (worker * shape[1] + state) * shape[2], np.prod(shape)
        later = np.repeat(row, records[:, END] - records[:, LATER])
        idle = (self.worker_type[problem.event_worker] * shape[1] + model.states + origin) * shape[
            2
        ]
        transitions = (
            np.bincount(row + self.firm_class[records[:, EXIT]], None, size)
            + np.bincount(row + model.classes + 1, records[:, STAYS], size)
            + np.bincount(
                later + self.firm_class[problem.careers.by_worker.later_exits], None, size
            )
            + np.bincount(idle + self.firm_class[place], times, size)
        )
        return Counts(
            np.bincount(self.worker_type, minlength=model.types),
            np.bincount(self.firm_class)[: model.classes],
            sums[..., 0],
            transitions.reshape(shape),
            full_scatter(problem.wages.scatter, sums[..., 1:]),
        )
