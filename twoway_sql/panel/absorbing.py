"""The terms' coefficients when some have too many levels for dense algebra."""

from collections.abc import Sequence

import numpy as np

from ..jobs.job import Job
from ..udfs.jit import Floats, Mask
from ..udfs.linalg.laplacian import LaplacianSolver
from ..udfs.panel import many_levels
from ..udfs.panel.clusters import Sizes
from ..udfs.panel.rows import Blocks, Refit, Rows
from .collinearity import warn_of_collinearity
from .specification import Specification


def absorb(
    job: Job,
    spec: Specification,
    small: list[int],
    dropped: Mask,
    pieces: Sequence[Rows],
    solver: LaplacianSolver,
    sizes: Sizes,
    cluster: str,
) -> tuple[list[Floats], list[Floats], Refit]:
    """Each term's coefficients and their errors. `dropped` marks the small terms' columns."""
    job.progress.show("absorbing the fixed effects")
    blocks, terms = spec.blocks.only(list(range(len(spec.terms)))), spec.terms
    pieces, blocks = _uncentred_slopes(spec, pieces, blocks)
    absorber = many_levels.prepare(pieces, blocks, sizes.firms, solver, job.threads)
    for place in small:
        count = spec.width(place) - (not terms[place].number)
        if terms[place].number:
            absorber.usable[blocks.span(place)] &= ~dropped[:count]
        dropped = dropped[count:]
    numeric = [c for i in small if terms[i].number for c in range(blocks.columns)[blocks.span(i)]]
    watched = [column for column in numeric if absorber.usable[column]]
    found = many_levels.regress_absorbing(pieces, blocks, absorber, watched, cluster, job.threads)
    owner = np.searchsorted(blocks.first, watched, "right") - 1
    wide = [i for i in range(len(terms)) if i not in small]
    if not any("collinear with" in warning for warning in job.warnings):
        for exactly, mask in ((True, found.collinear), (False, found.nearly)):
            if mask.any():
                named = sorted({*owner[mask].tolist(), *wide})
                warn_of_collinearity(job, [terms[i].text for i in named], exactly, True)

    # From the orthogonal numbers back to the user's.
    to_terms, estimates = np.eye(len(watched)), found.coefficients.copy()
    for factors, numbers in spec.numbers.items():
        places = [i for i, term in enumerate(terms) if term.number and term.factors == factors]
        own = np.array([np.arange(blocks.columns)[blocks.span(i)] for i in places])
        estimates[own] = numbers.mix @ estimates[own]
        for level in own.T if places[0] in small else ():
            live = np.isin(level, watched)
            at = np.searchsorted(watched, level[live])
            to_terms[np.ix_(at, at)] = numbers.mix[np.ix_(live, live)]
    levels = sum(
        absorber.usable[blocks.span(i)].sum() - (not t.number)
        for i, t in enumerate(terms)
        if absorber.usable[blocks.span(i)].any()
    )
    errors = np.full(blocks.columns, np.nan)
    variance = np.sum(to_terms @ np.nan_to_num(found.covariance) * to_terms, axis=1)
    variance[(to_terms != 0) @ found.collinear] = np.nan
    errors[watched] = np.sqrt(sizes.factor(cluster, int(levels)) * np.maximum(variance, 0))
    estimates[~absorber.usable & (estimates == 0)] = np.nan

    by_term, by_error = [], []
    for place, term in enumerate(terms):
        span = blocks.span(place)
        values, error = estimates[span], errors[span]
        if not term.number and place in small:
            values, error = values[1:] - values[0], error[1:]
        elif not term.number:
            values = values - values @ absorber.totals[span] / absorber.size
        by_term.append(values)
        by_error.append(error)
    residual = np.append(-found.coefficients, 1)
    return by_term, by_error, Refit(pieces, blocks, residual, absorber.fit)


def _uncentred_slopes(
    spec: Specification, pieces: Sequence[Rows], blocks: Blocks
) -> tuple[Sequence[Rows], Blocks]:
    """Slopes get their means back, since here no indicators are summed beside them."""
    number, shifts = blocks.number.copy(), []
    for place, term in enumerate(spec.terms):
        if term.number and term.factors:
            numbers = spec.numbers[term.factors]
            k = spec.siblings(place).index(place)
            shifts.append((number[place], (numbers.means @ numbers.mix)[k] * ~numbers.repeated[k]))
            number[place] = len(spec.values) + len(shifts) - 1
    if shifts:
        pieces = [
            rows._replace(value=np.vstack([rows.value, *(rows.value[i] + by for i, by in shifts)]))
            for rows in pieces
        ]
    return pieces, blocks._replace(number=number)
