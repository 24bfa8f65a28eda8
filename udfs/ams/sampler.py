"""Runs the chains side by side, in rounds between which their state can be saved."""

from collections import deque
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from ..jit import Integers, Threads
from .chain import KINDS, Chain
from .continuous import ContinuousChain
from .problem import Problem
from .record import Record, Schedule
from .start import starting_labels

_ROUND = 20
# With fewer matches a sweep is mostly Python, and threads only wait for each other.
FEWEST_FOR_THREADS = 10_000


class Sampler:
    """`classes` are given ones, by the firm numbers of `Careers`."""

    def __init__(
        self, problem: Problem, schedule: Schedule, seed: int, classes: Integers | None = None
    ) -> None:
        self.problem, self.schedule = problem, schedule
        self.records: list[Record] = []
        for i in range(schedule.chains):
            start = problem, seed, i, starting_labels(problem, seed, i, classes)
            continuous = problem.model.continuous
            chain = ContinuousChain(*start) if continuous else Chain(*start, schedule.burn_in // 2)
            self.records.append(Record(chain, schedule))
        # The labels that all draws are matched with: the first chain's, after its burn-in.
        self._pivot: list[Integers] = []

    @property
    def sweeps(self) -> int:
        return self.records[0].chain.sweeps

    def run(self, threads: Threads, after_round: Callable[[], None] = lambda: None) -> None:
        burn_in, end = self.schedule.burn_in, self.schedule.burn_in + self.schedule.draws
        while self.sweeps < end:
            if self.sweeps == burn_in:
                self._pivot = [own.astype(np.intp) for own in self.records[0].chain.labels]
            stop = min(self.sweeps + _ROUND, burn_in if self.sweeps < burn_in else end)
            self._run_to(stop, threads)
            after_round()

    def _run_to(self, stop: int, threads: Threads) -> None:
        if threads.count == 1 or self.problem.careers.sizes[2] < FEWEST_FOR_THREADS:
            for record in self.records * (stop - self.sweeps):
                record.advance(self._pivot)
                threads.pause()
            return
        # A chain queues up again after each sweep, so three chains keep two threads busy.
        queue = deque((r, threads.start(partial(r.advance, self._pivot))) for r in self.records)
        while queue:
            record, sweep = queue.popleft()
            sweep.result()
            threads.pause()
            if record.chain.sweeps < stop:
                queue.append((record, threads.start(partial(record.advance, self._pivot))))

    def state(self) -> dict[str, Any]:
        state: dict[str, Any] = {"sweeps": self.sweeps}
        groups = {"pivot": dict(zip(KINDS, self._pivot, strict=False))}
        for i, record in enumerate(self.records):
            own = record.chain.state() | {"record": record.arrays}
            groups |= {f"{name}{i}": arrays for name, arrays in own.items()}
        for group, arrays in groups.items():
            state |= {f"{group}.{name}": values for name, values in arrays.items()}
        return state

    def restore(self, state: Mapping[str, Any]) -> None:
        def group(name: str, chain: str = "") -> dict[str, Any]:
            name += chain
            return {
                key.partition(".")[2]: state[key] for key in state if key.startswith(f"{name}.")
            }

        self._pivot = list(group("pivot").values())
        for i, record in enumerate(self.records):
            record.chain.restore(int(state["sweeps"]), partial(group, chain=str(i)))
            record.arrays = group("record", str(i))
