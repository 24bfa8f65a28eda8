"""What the noise in the coefficients of controls adds to the errors of gaps."""

import numpy as np

from ...jobs.job import Job
from ...panel.controls import Controls, Sampling
from ...sql import Sql, aliased, following, identifier, render
from ...udfs.jit import Floats
from ...udfs.questions.gaps import ControlErrors

TAKEN_AS_KNOWN = (
    "With this many levels, the standard errors take the controls as known. They can be too small."
)


def control_errors(job: Job, controls: Controls | None) -> ControlErrors | None:
    if controls is None:
        return None
    if controls.sampling is None:
        job.warn(TAKEN_AS_KNOWN)
        return None
    fitted, meat = controls.sampling.fitted, controls.sampling.meat
    inverse = fitted.basis @ fitted.basis.T
    return ControlErrors(inverse @ meat @ inverse, fitted.of_firms[:, :-1])


def column_means(job: Job, sampling: Sampling, rows: Sql, sides: int) -> Floats:
    """(sides, columns) the controls' mean columns, over rows with a `side` and a `loading`."""
    spec, blocks = sampling.spec, sampling.blocks
    sums, size = np.zeros((sides, blocks.columns)), np.zeros(sides)
    for grouping in np.unique(blocks.grouping[:-1]):
        own = np.flatnonzero(blocks.grouping[:-1] == grouping)
        values = (spec.values[n] if n >= 0 else 1.0 for n in blocks.number[own])
        items = (
            aliased(render("questions/gaps.loaded", value=v), f"sum_{i}")
            for i, v in enumerate(values)
        )
        level = identifier(f"level_{grouping}") if grouping >= 0 else Sql("side - side")
        found = job.gateway.arrays(
            "questions/gaps.column_sums",
            rows=rows,
            joins=spec.joins(),
            level=level,
            sums=following(items),
        )
        size[:] = np.bincount(found["side"], found["size"], sides)
        for i, block in enumerate(own):
            sums[found["side"], blocks.first[block] + found["place"]] = found[f"sum_{i}"]
    return sums / np.where(size > 0, size, 1)[:, None]
