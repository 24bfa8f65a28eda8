"""Numbers the records' workers and firms in one pass, where their types and the memory allow."""

from collections import deque
from collections.abc import Mapping
from concurrent.futures import Future
from functools import partial
from typing import Any

import numpy as np

from ..engines.arrays import Texts
from ..jobs.job import Job
from ..sql import Sql
from ..udfs.panel import numbering
from ..udfs.panel.careers import Order
from ..udfs.panel.memory import numbering_bytes
from .numbered import Numbered
from .places import in_order

_IDS = ("worker", "firm")
# Numbering may take this part of the memory, and an id this many words of eight bytes.
_SHARE, _MOST_WORDS = 0.5, 16
# Rows are numbered in 32 bits.
_MOST_ROWS = 2**31 - 1


class _TooLarge(Exception):
    pass


def number_ids(job: Job, records: Sql, rows: int) -> Numbered | None:
    """None if the ids are too long or too many. They are integers or text, and none is missing.

    Memory is set aside for the usual number of short ids, and only if that fails for the most.
    """
    most = _SHARE * job.resources.room
    if rows > _MOST_ROWS or numbering_bytes(rows, rows // 10, 1) > most:
        return None
    wanted = numbering_bytes(rows, 3 * rows // 5, 2), numbering_bytes(rows, 2 * rows, _MOST_WORDS)
    for budget in sorted({min(amount, most) for amount in wanted}):
        job.resources.hold(budget, "to number the ids")
        try:
            return _within(job, records, rows, budget)
        except _TooLarge:
            continue
    job.resources.hold(0, "to sort the records")
    return None


def _within(job: Job, records: Sql, rows: int, budget: float) -> Numbered:
    threads, types = job.threads, job.gateway.columns(records)
    tables = {"worker": numbering.Numbering(rows // 5), "firm": numbering.Numbering()}
    numbers: dict[str, Any] = {name: np.empty(rows, np.int32) for name in _IDS}
    filled = dict.fromkeys(_IDS, 0)

    def add(name: str, batch: Mapping[str, Any], words: int, earlier: Future[None] | None) -> None:
        if isinstance(ids := batch[name], Texts):
            keys = numbering.keys_of_texts(*ids, words)
        else:
            keys = numbering.keys_of_integers(ids)
        # A table takes one batch at a time. The pool started the earlier one first.
        if earlier:
            earlier.result()
        numbers[name][filled[name] : filled[name] + len(keys)] = tables[name](keys)
        filled[name] += len(keys)

    def rank(name: str) -> numbering.Keys:
        keys, place = numbering.in_order(tables.pop(name).keys)
        numbers[name] = place.take(numbers[name])
        return keys

    casts = {name: Sql("VARCHAR" if types[name] == "VARCHAR" else "BIGINT") for name in _IDS}
    words, running = dict.fromkeys(_IDS, 1), deque[Future[None]]()
    for batch in job.gateway.batches(
        "panel/numbered.ids", records=records, order=in_order(job.gateway), **casts
    ):
        for name in _IDS:
            if isinstance(ids := batch[name], Texts):
                words[name] = max(words[name], numbering.words_for(ids.start))
        count, longest = sum(table.count for table in tables.values()), max(words.values())
        if longest > _MOST_WORDS or numbering_bytes(rows, count, longest) > budget:
            raise _TooLarge
        for name in _IDS:
            if len(running) == 2 * len(_IDS):
                running.popleft().result()
            earlier = running[-len(_IDS)] if len(running) >= len(_IDS) else None
            running.append(threads.start(partial(add, name, batch, words[name], earlier)))
        threads.pause()
    for task in running:
        task.result()
    assert set(filled.values()) == {rows}
    keys = dict(zip(_IDS, threads.map(rank, _IDS), strict=True))
    order = Order.of(numbers.pop("worker"), numbers.pop("firm"), threads)
    return Numbered(job, records, keys, order)
