"""How much of the firm effects the classes miss, and the warning where that is much."""

from collections.abc import Sequence

import numpy as np

from ...sql import Sql, render, subquery
from ...udfs.blm.moments import Moments
from ...udfs.blm.within import Within, expected_changes, within_classes
from ...udfs.decomposition import Row
from ..classes.assignment import Classes
from ..classes.cross_check import check_panel, claim_of_mixture
from ..classes.tables import PARTS
from .histories import Histories

# The part of the variance of firm effects within classes that gets a warning.
_MUCH = 0.1
# With fewer stayers than this, a firm's class is largely the luck of its workforce.
_FEW_STAYERS = 10


def split_by_class(
    histories: Histories, classes: Classes, moments: Moments, rows: Sequence[Row]
) -> tuple[Sql, dict[str, float | None]]:
    """The table `parts`, and what `parameters` says of the classes and the sample."""
    histories.job.progress.show("measuring the firm effects within classes")
    found = {row.component: row.estimate or 0.0 for row in rows}
    between, within = found["var_firm"], _within(histories, classes, moments)
    stayers = histories.typical_stayers
    _warn(histories, between, within, stayers)
    if classes.count > 1:
        whole = between + (max(within.variance, 0) if within else np.nan)
        claim = claim_of_mixture(rows[0].method, whole, found["cov_worker_firm"])
        check_panel(histories.job, histories.panel, claim)
    estimates = {"between": between, "within": within.variance if within else None}
    parts = [
        (rows[0].method, "var_firm", part, value, value and value / found["var_outcome"])
        for part, value in estimates.items()
    ]
    return PARTS.of_rows(parts), {"stayers_per_firm": stayers, **histories.sample.shares}


def _within(histories: Histories, classes: Classes, moments: Moments) -> Within | None:
    job, count = histories.job, classes.count
    origin, destination = np.indices((count, count), np.int32).reshape(2, -1)
    expected = expected_changes(moments).ravel()
    ends = subquery(
        "blm/within.ends",
        histories=histories.sample.rows,
        classes=classes.load(job),
        expected=job.gateway.load(from_class=origin, to_class=destination, expected=expected),
        change=render(f"blm/within.change_of_{histories.periods}"),
    )
    sums = job.gateway.arrays("blm/within.products", ends=ends)
    return within_classes(sums, histories.sizes, classes.number)


def _warn(histories: Histories, between: float, within: Within | None, stayers: float) -> None:
    """The measured part decides. The firms' sizes do where it is too noisy to rule anything out."""
    sizes = (
        f"Half of the rows are at firms with at most {stayers:,.0f} stayer{'s' * (stayers != 1)}"
    )
    much = _MUCH * (between + (within.variance if within else 0))
    if within and within.variance > max(much, 2.5 * within.error):
        total = between + within.variance
        histories.job.warn(
            f"var_firm leaves out {within.variance / total:.0%} of the variance of firm effects: "
            f"it is the {between:.3g} between classes, and there is another {within.variance:.3g} "
            "within them (see parts). The other components and any intervals are also of classes, "
            f"not firms. {sizes}, and small firms are often in the wrong class. For "
            "effects of firms, use akm or cre."
        )
    elif stayers < _FEW_STAYERS and isinstance(histories.classes, int) and histories.classes > 1:
        histories.job.warn(
            f"{sizes}, so many firms are in the wrong class, which biases the decomposition. The "
            "bootstrap option measures a part of that bias."
        )
