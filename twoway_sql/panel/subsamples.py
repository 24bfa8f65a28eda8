"""Fits each group and each window of periods apart, and stacks the results in one set of tables."""

from collections import Counter
from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

from ..errors import SampleError, TwowayError
from ..jobs.job import Job
from ..sql import Sql, identifier, joined
from .records import Records

MAX_SUBSAMPLES = 1_000


class _Part(NamedTuple):
    """A group or a window: its values as text, and the test of its rows."""

    values: tuple[str, ...] = ()
    condition: Sql = Sql("true")


def fit_each(
    job: Job,
    records: Records,
    keys: int,
    rolling: int | None,
    fit: Callable[[Records], dict[str, Sql]],
) -> tuple[dict[str, Sql], list[tuple[Any, ...]]]:
    """The stacked tables, and a row that describes each subsample.

    The main job is chosen before the split, so no worker is in two groups in one period. A
    subsample that cannot identify the model gets a warning, and does not stop the others.
    """
    gateway = job.gateway
    groups = _groups(job, keys) if keys else [_Part()]
    windows = _windows(job, records, rolling) if rolling else [_Part()]
    parts = list(product(groups, windows))
    labels = [_label(group, window) for group, window in parts]
    _check(labels)

    stacked: dict[str, Sql] = {}
    described = []
    for label, (group, window) in zip(labels, parts, strict=True):
        failure, earlier = None, len(job.warnings)
        condition = joined([group.condition, window.condition], " AND ")
        try:
            tables = fit(records.narrowed(condition))
        except SampleError as error:
            failure, tables = str(error), {}
            job.warn(f"Not fitted. {failure}")
        job.warnings[earlier:] = [f"In {label}: {warning}" for warning in job.warnings[earlier:]]
        for name, query in tables.items():
            scratch = f"stacked_{name}"
            if name in stacked:
                table = gateway.names[scratch]
                gateway.run("panel/subsamples.append", table=table, label=label, query=query)
            else:
                gateway.table(scratch, "panel/subsamples.labelled", label=label, query=query)
                stacked[name] = gateway.all_of(scratch)
        described.append((label, list(group.values), *(window.values or (None, None)), failure))
    if not stacked:
        raise TwowayError(
            f"None of the {len(parts):,} subsamples can be fitted. In {label}: {failure}"
        )
    return stacked, described


def _groups(job: Job, count: int) -> list[_Part]:
    gateway = job.gateway
    keys = joined(identifier(f"group_{i}") for i in range(count))
    gateway.table("groups", "panel/subsamples.groups", keys=keys, most=MAX_SUBSAMPLES + 1)
    return [
        _Part(tuple(values), gateway.sql("panel/subsamples.in_group", keys=keys, number=number))
        for number, *values in gateway.run("panel/subsamples.group_names")
    ]


def _windows(job: Job, records: Records, length: int) -> list[_Part]:
    gateway = job.gateway
    records.place_periods("rolling")
    windows = gateway.run("panel/subsamples.windows", length=length)
    if not windows:
        raise TwowayError(f"rolling is {length}, but the data span fewer periods. Make it smaller.")
    return [
        _Part((first, last), gateway.sql("panel/subsamples.in_window", first=start, length=length))
        for start, first, last in windows
    ]


def _label(group: _Part, window: _Part) -> str:
    return ", ".join([*group.values, *([" to ".join(window.values)] if window.values else [])])


def _check(labels: list[str]) -> None:
    if len(labels) > MAX_SUBSAMPLES:
        raise TwowayError(
            f"group_by and rolling make more than {MAX_SUBSAMPLES:,} subsamples, which is the "
            "limit. Use coarser groups."
        )
    ((label, count),) = Counter(labels).most_common(1)
    if count > 1:
        raise TwowayError(
            f"Several groups of group_by would be called {label!r}. Remove the commas from their "
            "values."
        )
