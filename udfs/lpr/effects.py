"""A fitted model in the outcome's units, and the projection of its mean wages (equation 14)."""

from dataclasses import dataclass, replace

import numpy as np

from ..decomposition import Row
from ..jit import Floats, Integers
from ..mixture.projection import Projection, project
from .mobility import Ladder
from .model import Model


@dataclass(frozen=True)
class Effects:
    """Mean wages as a cell effect, a type effect, a class effect and what is left.

    weight: (cells, types, classes), adding up to 1. cell: (cells,), with weighted mean zero.
    net: the projection of the means less the cell effects.
    """

    weight: Floats
    cell: Floats
    net: Projection

    def rows(self, method: str) -> list[Row]:
        """The decomposition of section 8.1. One cell has no rows of its own."""
        rows = self.net.rows(method, with_match=True)
        if len(self.cell) == 1:
            return rows
        parts = [
            ("var_cell", 1, self.weight.sum(axis=(1, 2)) @ self.cell**2),
            ("cov_cell_worker", 2, self.cell @ self.weight.sum(axis=2) @ self.net.worker),
            ("cov_cell_firm", 2, self.cell @ self.weight.sum(axis=1) @ self.net.firm),
        ]
        whole = self.net.var_outcome + sum(times * float(value) for _, times, value in parts)
        scale = self.net.var_outcome / whole
        _, *explained, residual = (r._replace(share=(r.share or 0) * scale) for r in rows[:-1])
        of_cells = [
            Row(method, name, float(v), times * float(v) / whole) for name, times, v in parts
        ]
        return [Row(method, "var_outcome", whole, 1.0), *explained, *of_cells, residual, rows[-1]]


def project_cells(rows: Floats, mean: Floats, variance: Floats) -> Effects:
    """All three have shape (cells, types, classes). `rows` are the weights."""
    weight = rows / rows.sum()
    dummies = np.indices(weight.shape).reshape(3, -1) + np.cumsum([0, *weight.shape[:2]])[:, None]
    centred = weight * (mean - (weight * mean).sum())
    normal, right = np.zeros((sum(weight.shape),) * 2), np.zeros(sum(weight.shape))
    for one in dummies:
        np.add.at(right, one, centred.ravel())
        for other in dummies:
            np.add.at(normal, (one, other), weight.ravel())
    cell = np.linalg.lstsq(normal, right, rcond=1e-12)[0][: len(weight)]
    cell -= weight.sum(axis=(1, 2)) @ cell
    net, share = mean - cell[:, None, None], weight.sum(axis=0)
    pooled, noise = ((weight * x).sum(axis=0) / np.maximum(share, 1e-300) for x in (net, variance))
    found = project(share, pooled, noise)
    # How a match's mean differs between cells is a part of the match effect.
    across = float((weight * (net - pooled) ** 2).sum())
    return Effects(weight, cell, replace(found, var_match=found.var_match + across))


def reordered(model: Model, types: Integers, classes: Integers) -> Model:
    """The same model with its types and classes in these orders."""
    states = np.append(classes, len(classes))

    def matches(values: Floats) -> Floats:
        return values[:, types][:, :, classes]

    ladder = None
    if model.ladder:
        value, share, rate, risk = model.ladder
        ladder = Ladder(matches(value), share[:, classes], rate[:, types], matches(risk))
    return Model(
        model.type_shares[:, types],
        model.initial[:, types][:, :, states],
        matches(model.mean),
        matches(model.sd),
        model.rates[:, types][:, :, states][..., np.append(states, len(states))],
        ladder,
    )


def correlation(weight: Floats, left: Floats, right: Floats) -> float:
    """Of arrays that broadcast together. It is NaN if either does not vary."""
    weight, left, right = np.broadcast_arrays(weight, left, right)
    if not weight.sum() > 0:
        return np.nan
    weight, scaled = weight / weight.sum(), []
    for values in (left, right):
        centred = values - (weight * values).sum()
        variance = (weight * centred**2).sum()
        if not variance > max(1e-20 * (weight * values**2).sum(), 1e-24):
            return np.nan
        scaled.append(centred / np.sqrt(variance))
    return float(np.clip((weight * scaled[0] * scaled[1]).sum(), -1, 1))
