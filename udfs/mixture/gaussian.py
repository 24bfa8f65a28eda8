"""Mixtures of normals over cells of workers, under linear restrictions.

A worker is in a known *cell* and a latent *state*, and has an even number of values, one in each
*channel*. Given cell and state they are independent normals, except that the second's residual
leans on the first's by the *link*.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..jit import Floats, Integers, Mask, sums_by
from ..lanes import LANES, new_block
from .em import Climb, climb
from .gaussian_step import CHUNK, Blocks, Rows, Terms, Ties, step


@dataclass(frozen=True)
class Mixture:
    """mean, sd: (cells, states, channels); `sd` is of the innovation. share: (cells, states)."""

    mean: Floats
    sd: Floats
    share: Floats
    link: float = 0.0

    def loosened(self, part: float) -> "Mixture":
        """With that part of each cell spread evenly over states, as EM is slow to raise a share."""
        return replace(self, share=(1 - part) * self.share + part / self.share.shape[1])


@dataclass(frozen=True)
class Restriction:
    """What a climb may change. Arrays broadcast to those of a `Mixture`; equal keys tie entries.

    terms: (key, weight) pairs. Each adds to the means the weight times its key's parameter. Least
        squares is quickest if terms that reach few entries come first, with related keys adjacent.
    sd: keys, or -1 where the standard deviation is fixed.
    shares: (group, member) keys. A share is a product of factors, which add to 1 within a group.
        Factors with the same keys are the same.
    base: a fixed factor of the shares.
    link: whether it is zero, stays as it is, or is estimated.
    """

    terms: Sequence[tuple[ArrayLike, ArrayLike]]
    sd: ArrayLike
    shares: Sequence[tuple[ArrayLike, ArrayLike]]
    base: ArrayLike = 1.0
    link: Literal["zero", "fixed", "free"] = "zero"


class Cells:
    """Workers sorted by cell, in blocks of eight. A cell's last block is padded with weight 0."""

    def __init__(self, cell: Integers, values: Floats, cells: int) -> None:
        self.sizes = np.bincount(cell, minlength=cells)
        self.count, channels = values.shape
        blocks = -(-self.sizes // LANES)
        self.bounds = np.append(0, np.cumsum(blocks))
        padding = self.bounds[:-1] * LANES - (np.cumsum(self.sizes) - self.sizes)
        order = np.argsort(cell.astype(np.min_scalar_type(cells)), kind="stable")
        block, place = np.divmod(np.arange(self.count) + np.repeat(padding, self.sizes), LANES)
        self.weights = new_block(self.bounds[-1])
        self.weights[block, place] = 1
        self.values = new_block(self.bounds[-1] * channels)
        self.values.reshape(-1, channels, LANES)[block, :, place] = values[order]


def _numbered(keys: Integers) -> tuple[Integers, int]:
    distinct, numbers = np.unique(keys, return_inverse=True)
    return numbers.reshape(keys.shape), len(distinct)


class Layout:
    """A restriction as the kernel reads it, with a row for each cell and state.

    `floor` is the least variance. Threads can share a layout.
    """

    def __init__(self, restriction: Restriction, shape: tuple[int, ...], floor: float) -> None:
        self.link, floor = restriction.link, float(floor)
        rows, channels = shape[0] * shape[1], shape[2]

        def by_channel(array: ArrayLike) -> Floats:
            return np.broadcast_to(array, shape).reshape(rows, channels)

        def by_row(array: ArrayLike) -> Floats:
            return np.broadcast_to(array, shape[:2]).ravel()

        index = np.zeros((rows, channels, len(restriction.terms)), np.uint32)
        weights, size = np.zeros(index.shape), 0
        for term, (key, weight) in enumerate(restriction.terms):
            weights[:, :, term] = by_channel(weight)
            used = by_channel(weight) != 0
            numbers, count = _numbered(by_channel(key)[used].astype(np.int64))
            index[:, :, term][used], size = size + numbers, size + count
        first, cuts = self._first_columns(index, weights != 0, size), [size]
        lengths = np.arange(size) - first + 1
        self.terms = Terms(index, weights, first, np.cumsum(lengths) - lengths - first)
        self.entries = int(lengths.sum())

        keys = by_channel(restriction.sd).astype(np.int64)
        sd_index = np.full((rows, channels), -1, np.int32)
        numbers, count = _numbered(keys[keys >= 0])
        sd_index[keys >= 0], size = size + numbers, size + count

        width = max(int(np.max(members)) for _, members in restriction.shares) + 1
        factors = [by_row(group) * width + by_row(member) for group, member in restriction.shares]
        distinct, numbers = np.unique(np.ravel(factors), return_inverse=True)
        share_index = np.array(size + numbers.reshape(-1, rows).T, np.uint32, order="C")
        # A group is known by the place of its first member.
        leaders = size + np.searchsorted(distinct // width, distinct // width)
        simplex = np.append(np.zeros(size), leaders).astype(np.uint32)
        self.log_base = np.log(by_row(restriction.base))
        self.cuts = np.array([*cuts, size, len(simplex)])
        self.ties = Ties(sd_index, share_index, simplex, self.cuts, floor, self.link == "free")

    def _first_columns(self, index: Integers, used: Mask, size: int) -> Integers:
        """The first column that each row of the means' normal equations reaches."""
        first, lowest = np.arange(size), np.where(used, index, size).min(axis=2, initial=size)
        if self.link != "zero":
            lowest[:, :2] = lowest[:, :2].min(axis=1, keepdims=True)
        np.minimum.at(first, index[used], np.broadcast_to(lowest[:, :, None], used.shape)[used])
        return first


class Problem:
    """The likelihood of some cells near a mixture. `start` is that mixture as a vector.

    Tied standard deviations and shares start at their averages; means keep their differences.
    """

    def __init__(self, cells: Cells, layout: Layout, mixture: Mixture) -> None:
        self._cells, self._shape = cells, mixture.mean.shape
        sd_index, share_index, simplex = layout.ties[:3]
        rows, channels = sd_index.shape
        sd, free, size = mixture.sd.reshape(rows, channels), sd_index >= 0, len(simplex)
        squares = sums_by(sd_index[free], sd[free] ** 2, size)
        squares /= np.maximum(np.bincount(sd_index[free], minlength=size), 1)
        factors = share_index.shape[1]
        shares = sums_by(share_index.ravel(), mixture.share.ravel().repeat(factors), size)
        totals = sums_by(simplex, shares, size)[simplex]
        roots = np.sqrt(squares + shares / np.maximum(totals, 1e-300))
        self.start = np.append(roots, 0.0 if layout.link == "zero" else mixture.link)

        self._rows = Rows(
            offset=np.array(mixture.mean, order="C").reshape(rows, channels),
            log_base=layout.log_base - 0.5 * (np.log(2 * np.pi * sd**2) * ~free).sum(axis=1),
            mean=np.zeros((rows, channels)),
            precision=sd**-2.0,
            constant=np.zeros(rows),
            sums=np.zeros((rows, channels // 2, 6)),
            work=np.zeros((2, size)),
            matrix=np.zeros(layout.entries),
        )
        scratch = new_block(CHUNK * (self._shape[1] + 1))
        blocks = Blocks(cells.values, cells.weights, cells.bounds, scratch)
        self._arguments = blocks, layout.terms, layout.ties, self._rows

    def step(self, vector: Floats) -> tuple[float, Floats]:
        result = np.empty_like(vector)
        return step(vector, result, *self._arguments), result

    def mixture(self, vector: Floats) -> Mixture:
        self.step(vector)
        sd, shape = self._rows.precision**-0.5, self._shape
        share = np.exp(self._rows.constant + 0.5 * np.log(2 * np.pi * sd**2).sum(axis=1))
        mean = self._rows.mean.reshape(shape).copy()
        return Mixture(mean, sd.reshape(shape), share.reshape(shape[:2]), float(vector[-1]))

    def solve(
        self, tolerance: float, max_iterations: int, pause: Callable[[], None] = lambda: None
    ) -> tuple[Mixture, Climb]:
        """`tolerance` is the gain in log likelihood for each worker."""
        run = climb(self.step, self.start, tolerance * self._cells.count, max_iterations, pause)
        return self.mixture(run.parameters), run
