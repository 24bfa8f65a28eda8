"""What a decomposition says beyond itself (Bonhomme et al., 2022, equations 8 and D11)."""

from collections.abc import Sequence
from typing import NamedTuple

from ...sql import Sql
from ...udfs.decomposition import Row
from ..classes.random_effects import correlation_bound
from .tables import ALL_FIRMS, CORRELATION_BOUNDS


class Excluded(NamedTuple):
    """The options `excluded_variances` and `excluded_means` of `compare`."""

    variances: Sequence[float]
    means: Sequence[float]


def correlation_bounds(rows: Sequence[Row]) -> Sql:
    methods = [
        r.method for r in rows if r.component == "cov_worker_firm" and r.estimate is not None
    ]
    return CORRELATION_BOUNDS.of_rows([(name, correlation_bound(rows, name)) for name in methods])


def all_firms(var_firm: float, kept: float, excluded: Excluded) -> Sql:
    """`kept` is the share of the records that the sample keeps."""
    rows = []
    for ratio in sorted(set(excluded.variances)):
        for gap in sorted(set(excluded.means)):
            within, between = (1 - kept) * (1 - ratio), -kept * (1 - kept) * gap**2
            whole = var_firm * (1 - within - between) if var_firm > 0 else None
            rows.append((ratio, gap, within, between, whole))
    return ALL_FIRMS.of_rows(rows)
