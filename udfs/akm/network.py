"""Numbers that say how well the movers tie the firms together."""

import numpy as np

from ..jit import Floats, Integers, sums_by
from ..linalg.laplacian import LaplacianSolver
from ..linalg.spectrum import ScaledInverse
from ..panel.design import Movers

# Up to this many firms, the algebraic connectivity adds nothing noticeable to a fit.
QUICK_FIRMS = 2_000
_PERCENTILES = {"p10": 0.1, "median": 0.5, "p90": 0.9, "p99": 0.99}


def match_starts(movers: Movers) -> Integers:
    """The first unit of each match."""
    first = np.append(True, movers.firm[1:] != movers.firm[:-1])
    first[movers.start[:-1]] = True
    return np.flatnonzero(first)


def movers_by_firm(movers: Movers, firms: int) -> Integers:
    return np.bincount(movers.firm[match_starts(movers)], minlength=firms)


def algebraic_connectivity(movers: Movers, firms: int, solver: LaplacianSolver) -> float:
    """The second smallest eigenvalue of the firms' Laplacian, scaled to a unit diagonal."""
    starts = match_starts(movers)
    weight, share = (np.add.reduceat(values, starts) for values in (movers.weight, movers.share))
    degree = sums_by(movers.firm[starts], weight * (1 - share), firms)
    tolerance = 1e-3 if firms <= QUICK_FIRMS else 2e-2
    return float(1 / ScaledInverse(solver, degree).leading(1, tolerance)[0][0])


def describe_network(
    movers: Movers, firms: int, leverage: Floats, connectivity: float | None
) -> dict[str, float | None]:
    """The rows of the table `network`. A percentile is the value of some firm or unit."""

    def percentiles(name: str, values: Floats | Integers) -> dict[str, float]:
        found = np.quantile(values, list(_PERCENTILES.values()), method="inverted_cdf")
        return {f"{name}_{key}": float(x) for key, x in zip(_PERCENTILES, found, strict=True)}

    counts = movers_by_firm(movers, firms)
    return {
        "movers_per_firm_mean": float(counts.mean()),
        **percentiles("movers_per_firm", counts),
        # Leverages add up to the number of effects, so their mean needs no draws.
        "leverage_mean": (len(movers.start) - 1 + firms - 1) / len(leverage),
        **percentiles("leverage", leverage),
        "leverage_max": float(leverage.max()),
        "algebraic_connectivity": connectivity,
    }
