"""What all chains share: the data, and how a pass over them is cut into pieces."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from ..jit import Threads
from .careers import END, EXIT, LATER, MATCH, WORKER, Careers, Piece, Side
from .parameters import Model
from .wages import Wages

# In matches. A piece's weights should stay in the cache, and be worth handing to a thread.
LARGEST_PIECE, SMALLEST_PIECE = 8_000, 1_000


class Problem:
    """The model and its data.

    fixed_classes: the classes are given, and never drawn.
    width: the threads for one chain. No draw depends on it, or on the pieces that it leads to.
    """

    def __init__(
        self, model: Model, careers: Careers, wages: Wages, fixed_classes: bool = False,
        threads: Threads | None = None, width: int = 1,
    ) -> None:  # fmt: skip
        self.model, self.careers, self.wages = model, careers, wages
        self.fixed_classes, self._threads, self._width = fixed_classes, threads, width
        (workers, firms, _), records = careers.sizes, careers.records
        self.worker_pieces = self._cut(careers.by_worker, 0, workers)
        self.colours = [
            self._cut(careers.by_firm, *ends) for ends in pairwise(careers.colour_start)
        ]
        # The firms' turn draws every match's type again, and first reads only those of matches
        # that led to another firm.
        read = (records[:, EXIT] < firms) | (records[:, LATER] < records[:, END]) | fixed_classes
        self.read = records[read]
        self.read_start = np.searchsorted(self.read[:, WORKER], np.arange(workers + 1))
        self.event_worker = np.repeat(np.arange(workers), np.diff(careers.by_worker.event_start))
        self.firm_order = careers.by_firm.records[:, MATCH].astype(np.intp)
        self.hires = np.diff(careers.by_firm.event_start)
        hires = np.arange(self.hires.sum() + 1)
        self.entropy = hires * np.log(np.maximum(hires, 1))

    def _cut(self, side: Side, first: int, last: int) -> list[Piece]:
        low, high = side.start[first], side.start[last]
        count = self._width * -((low - high) // (LARGEST_PIECE * self._width))
        count = max(min(count, (high - low) // SMALLEST_PIECE), 1)
        ends = np.unique(np.searchsorted(side.start, np.linspace(low, high, count + 1)))
        return list(pairwise(ends.tolist()))

    def spread(self, task: Callable[[Piece], Any], pieces: Sequence[Piece]) -> list[Any]:
        """The caller may be a thread of the pool, and does its own part of the work."""
        if self._threads is None or self._width == 1:
            return [task(piece) for piece in pieces]
        others = {
            piece: self._threads.start(partial(task, piece))
            for i, piece in enumerate(pieces)
            if i % self._width
        }
        own = {piece: task(piece) for piece in pieces if piece not in others}
        return [own[piece] if piece in own else others[piece].result() for piece in pieces]
