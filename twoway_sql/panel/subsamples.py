"""Fits each group and each window of periods apart, and stacks the results in one set of tables."""

from collections import Counter
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

from ..errors import SampleError, TwowayError
from ..jobs.job import Job
from ..results.tables import SUBSAMPLES, Result
from ..sql import Sql, identifier, joined, render, select_all
from .panel import Panel
from .periods import with_calendar
from .records import subsample

MAX_SUBSAMPLES = 1_000


class _Part(NamedTuple):
    """A group or a window: its values as text, and the test of its rows."""

    values: tuple[str, ...] = ()
    condition: Sql = Sql("true")


def fit_each(
    job: Job,
    panel: Panel,
    keys: int,
    rolling: int | None,
    fit: Callable[[Panel], Result],
) -> Result:
    """The stacked tables and the table `subsamples`, or the one fit if nothing is split.

    The main job is chosen before the split, so no worker is in two groups in one period. A
    subsample that cannot identify the model gets a warning, and does not stop the others.
    """
    if not (keys or rolling):
        return fit(panel)
    gateway = job.gateway
    gateway.drop(panel.careers, panel.firms)
    groups = _groups(job, panel, keys) if keys else [_Part()]
    panel = with_calendar(job, panel, "rolling") if rolling else panel
    windows = _windows(job, panel, rolling) if rolling else [_Part()]
    parts = list(product(groups, windows))
    labels = [_label(group, window) for group, window in parts]
    _check(labels)

    stacked: dict[str, Sql] = {}
    described, converged = [], True
    for label, (group, window) in zip(labels, parts, strict=True):
        failure, earlier = None, len(job.warnings)
        condition = joined([group.condition, window.condition], " AND ")
        with gateway.scope() as kept:
            try:
                result = fit(subsample(job, panel, condition))
            except SampleError as error:
                failure, result = str(error), Result({})
                job.warn(f"Not fitted. {failure}")
            for name, query in result.tables.items():
                rows = {"label": label, "query": query}
                if name in stacked:
                    gateway.run("panel/subsamples.append", table=stacked[name], **rows)
                else:
                    stacked[name] = gateway.table("panel/subsamples.labelled", **rows)
            kept += stacked.values()
        converged &= result.converged
        job.warnings[earlier:] = [f"In {label}: {warning}" for warning in job.warnings[earlier:]]
        described.append((label, list(group.values), *(window.values or (None, None)), failure))
    if not stacked:
        raise TwowayError(
            f"None of the {len(parts):,} subsamples can be fitted. In {label}: {failure}"
        )
    tables = {name: select_all(table) for name, table in stacked.items()}
    return Result({**tables, "subsamples": SUBSAMPLES.of_rows(described)}, converged=converged)


def _groups(job: Job, panel: Panel, count: int) -> list[_Part]:
    keys = joined(identifier(f"group_{i}") for i in range(count))
    groups = job.gateway.table("panel/subsamples.groups", panel, keys=keys, most=MAX_SUBSAMPLES + 1)
    return [
        _Part(
            tuple(values), render("panel/subsamples.in_group", keys=keys, groups=groups, number=n)
        )
        for n, *values in job.gateway.run("panel/subsamples.group_names", groups=groups)
    ]


def _windows(job: Job, panel: Panel, length: int) -> list[_Part]:
    windows = job.gateway.run("panel/subsamples.windows", panel, length=length)
    if not windows:
        raise TwowayError(f"rolling is {length}, but the data span fewer periods. Make it smaller.")
    return [
        _Part((low, high), render("panel/subsamples.in_window", panel, first=first, length=length))
        for first, low, high in windows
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
