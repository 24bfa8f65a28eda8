"""Coefficients of controls, estimated jointly with both sets of effects (Frisch-Waugh-Lovell).

The work is done in coordinates in which the fitted controls have the variance |z|². There, the
eigenvalues of the cross-products net of the effects are the parts of each direction's variance that
the effects leave. A direction with none is collinear with them, and leaving it out gives the
solution whose fitted controls have the least variance, however the terms are coded.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..jit import Floats, Integers, Mask, Threads
from ..linalg.laplacian import LaplacianSolver
from ..linalg.regression import factor_independent
from .products import Products, net_of_effects, sum_products, symmetric
from .rows import Blocks, Rows

# Less than this part of a variance is taken for none. It is above what storing a column in single
# precision leaves, and below the part that one row has in a billion.
NOTHING = 1e-9
# A direction of which the effects leave less is nearly collinear with them.
NEARLY = 0.005
# Sums over millions of rows round at about 1e-13.
_ROUNDING = 1e-11


class Term(NamedTuple):
    """A user's term, as combinations (columns, k) of the columns that were summed.

    whole: the term itself.
    own: what it adds to the earlier numbers of its grouping, about its mean. These columns are far
        from collinear even where the terms are year, year² and year³.
    shift: the indicators of its grouping, which its mean multiplies.
    earlier: those earlier terms, by their places.
    """

    whole: Floats
    own: Floats
    shift: Floats | None = None
    earlier: Sequence[int] = ()


class Collinear(NamedTuple):
    """Terms, by their places, that are exactly or nearly collinear with the effects together."""

    terms: list[int]
    exactly: bool
    with_firms: bool


class Regression(NamedTuple):
    """The fitted controls.

    coefficients: of the terms' columns; NaN for a redundant one.
    residual: (columns + 1,) the combination of the summed columns that the effects are fitted to.
    estimator: (terms' columns, columns) takes sums of errors to errors of the coefficients.
    basis: (columns, rank) its product with its transpose takes those sums to the summed columns.
    identified: (terms' columns, same) replaces each by its part that the normalisation keeps.
    of_firms: (firms, columns + 1) the firm effects in each column, and in the outcome.
    unpinned: the slopes whose grouping has no intercepts in the model.
    """

    coefficients: Floats
    residual: Floats
    estimator: Floats
    basis: Floats
    identified: Floats
    of_firms: Floats
    collinear: list[Collinear]
    unpinned: list[int]


def regress(
    products: Products, terms: Sequence[Term], solver: LaplacianSolver, threads: Threads
) -> Regression:
    net, size = net_of_effects(products, solver, threads), products.sums[-1]
    sums, gram = products.sums[:-2], symmetric(products.gram)[:-1, :-1]
    scale = np.sqrt(gram.diagonal())
    scale[scale == 0] = 1
    variances, axes = np.linalg.eigh((gram - np.outer(sums, sums / size)) / np.outer(scale, scale))
    axes, root = axes[:, variances > _ROUNDING], np.sqrt(variances[variances > _ROUNDING])
    coordinates, back = (axes * root).T * scale, axes / root / scale[:, None]
    left = back.T @ net[:-1, :-1] @ back

    axes, kept, unpinned = _independent(terms, coordinates, left, scale)
    owner = np.repeat(np.arange(len(terms)), [term.whole.shape[1] for term in terms])[kept]
    columns = axes.T @ (coordinates @ np.hstack([term.whole for term in terms])[:, kept])
    live = [terms[place] for place in np.unique(owner)]
    spans = (axes.T @ (coordinates @ term.whole) for term in live)
    left, back = axes.T @ left @ axes, back @ axes
    shares, directions = np.linalg.eigh(left)
    free = shares > NOTHING
    half = directions[:, free] / np.sqrt(shares[free])
    basis = back @ half
    fitted = basis.T @ net[:-1, -1]

    # The columns are triangular in these axes, so the inverse keeps its digits at any scale.
    to_terms = np.linalg.inv(np.triu(columns))
    coefficients, estimator = np.full(len(kept), np.nan), np.zeros((len(kept), len(scale)))
    coefficients[kept], estimator[kept] = to_terms @ (half @ fitted), to_terms @ half @ basis.T
    identified = np.diag(kept.astype(float))
    identified[np.ix_(kept, kept)] -= (
        to_terms @ directions[:, ~free] @ (directions[:, ~free].T @ columns)
    )

    # A weak direction is blamed if the terms cancel in it, or if its noise is 1% of the variance.
    noise = max(net[-1, -1] - fitted @ fitted, 0) / size
    total = products.gram[-1, -1] - products.sums[-2] ** 2 / size
    weak = []
    for k in np.flatnonzero(free & (shares < NEARLY)):
        parts = _parts(columns, to_terms @ directions[:, k], owner)
        apart = np.sum(parts * (left @ parts))
        if shares[k] < 0.05 * apart or noise > 0.01 * total * shares[k]:
            weak.append(k)
    collinear = []
    for exactly, found in (
        (True, _across_terms(directions[:, ~free], spans, left)),
        (False, directions[:, weak]),
    ):
        if found.shape[1]:
            sizes = sum(
                np.square(_parts(columns, to_terms @ z, owner)).sum(axis=0) for z in found.T
            )
            named = np.unique(owner)[sizes > (1e-8 if exactly else 1e-3) * np.max(sizes)]
            spread = (products.by_firm[:, :-1] @ (back @ found)).var(axis=0).max() * size
            collinear.append(Collinear(named.tolist(), exactly, bool(spread > 0.01)))
    residual = np.append(-basis @ fitted, 1)
    return Regression(
        coefficients, residual, estimator, basis, identified, products.by_firm, collinear, unpinned
    )


def _independent(
    terms: Sequence[Term], coordinates: Floats, left: Floats, scale: Floats
) -> tuple[Floats, Mask, list[int]]:
    """Orthonormal axes of the terms' columns, taken in order, and which columns added one."""
    axes, kept, unpinned = np.zeros((len(coordinates), 0)), [], []
    used: dict[int, Term] = {}

    def rest(vectors: Floats) -> Floats:
        for _ in range(2):
            vectors = vectors - axes @ (axes.T @ vectors)
        return vectors

    def squares(vectors: Floats) -> Floats:
        return np.einsum("ij,ij->j", vectors, vectors)

    for place, term in enumerate(terms):
        vectors, mask = coordinates @ term.whole, np.zeros(term.whole.shape[1], np.bool_)
        kept.append(mask)
        if (np.einsum("ij,ij->j", vectors, left @ vectors) <= NOTHING * squares(vectors)).all():
            continue
        new = term.whole.copy()
        for other in (used[k] for k in reversed(term.earlier) if k in used):
            if (along := np.sum(other.own * other.whole)) != 0:
                new -= other.whole * (np.sum(other.own * new) / along)
        if term.shift is not None:
            shift = coordinates @ term.shift
            if (squares(rest(shift)) <= NOTHING * (squares(term.shift * scale[:, None]))).all():
                new -= term.shift @ (term.shift.T @ new)
            else:
                unpinned.append(place)
        used[place] = term
        vectors = rest(coordinates @ new)
        scatter = vectors.T @ vectors
        own = squares(term.own * scale[:, None])
        floor = np.where(own > 0, NOTHING * np.maximum(own, scatter.diagonal()), np.inf)
        mask[factor_independent(scatter, floor)[1]] = True
        axes = np.hstack([axes, np.linalg.qr(vectors[:, mask])[0]])
    return axes, np.concatenate(kept), unpinned


def _parts(columns: Floats, coefficients: Floats, owner: Integers) -> Floats:
    """(axes, terms) what each term adds to a combination."""
    return np.add.reduceat(columns * coefficients, np.unique(owner, return_index=True)[1], axis=1)


def _across_terms(null: Floats, spans: Iterable[Floats], left: Floats) -> Floats:
    """The collinear directions that no one term makes, as educ#year makes that of education."""
    if not null.shape[1]:
        return null
    alone = []
    for span in spans:
        axes, sizes, _ = np.linalg.svd(span, full_matrices=False)
        axes = axes[:, sizes > 1e-6 * sizes[0]]
        shares, directions = np.linalg.eigh(axes.T @ left @ axes)
        alone.append(null.T @ axes @ directions[:, shares <= NOTHING])
    shares, directions = np.linalg.eigh(np.hstack(alone) @ np.hstack(alone).T)
    return null @ directions[:, shares < 1e-6]


def regress_matrix(
    start: Integers, firm: Integers, values: Floats, solver: LaplacianSolver, threads: Threads
) -> Floats:
    """Coefficients of the last column on the others. One that repeats earlier ones gets NaN."""
    count, centred = values.shape[1], np.ascontiguousarray((values - values.mean(axis=0)).T)
    rows = Rows(start, firm, np.ones(len(firm)), np.empty((0, len(firm)), np.int32), centred)
    blocks = Blocks(np.arange(count + 1), np.full(count, -1), np.arange(count))
    products = sum_products([rows], blocks, int(firm.max()) + 1, threads)
    floor = NOTHING * products.gram.diagonal()[:-1]
    factor, kept = factor_independent(net_of_effects(products, solver, threads), floor)
    coefficients = np.full(count - 1, np.nan)
    coefficients[kept] = np.linalg.solve(factor[np.ix_(kept, kept)].T, factor[-1, kept])
    return coefficients
