"""The chains' records together, with labels in the order of pay."""

import numpy as np

from ..jit import Floats, Integers, Mask
from .careers import FIRM, ROWS
from .chain import KINDS
from .components import components
from .moments import AKM, AMS
from .record import reorder
from .sampler import Sampler

# AKM's part counts as absent below this share of the outcome's variance, which is rounding error.
_ABSENT = 1e-13
# A firm keeps a class if it has it in this part of a chain's draws.
_KEPT = 0.95


class Posterior:
    """Traces have the shape (chains, draws, ...), and NaN where a quantity is not defined.

    effects, shares, empty: for workers, firms and matches. A type is empty if it has no member in
        most draws. Such types come last.
    """

    def __init__(self, sampler: Sampler) -> None:
        self.model, self.schedule = sampler.problem.model, sampler.schedule
        self._wages, self._records = sampler.problem.wages, sampler.records
        records = sampler.problem.careers.records
        self._firm_rows = np.bincount(records[:, FIRM], records[:, ROWS])
        self._stored = self.schedule.chains * self.schedule.thinned
        effects = self.model.split(self.trace("effects"))
        self._orders = [_by_pay(draws) for draws in effects]
        if sampler.problem.fixed_classes:
            self._orders[1] = np.arange(self.model.classes)
        self.effects, self.shares = (
            [draws[..., order] for draws, order in zip(traces, self._orders, strict=True)]
            for traces in (effects, self.model.split(self.trace("shares")))
        )
        self.empty = list(map(_empty, self.effects))
        self.covariance = self.trace("covariance")

    def trace(self, name: str) -> Floats:
        return np.array([record.arrays[name] for record in self._records])

    def _sum(self, name: str) -> Floats:
        return np.sum([record.arrays[name] for record in self._records], axis=0)

    def _mean_and_variance(self, name: str) -> tuple[Floats, Floats]:
        mean, square = self._sum(name) / self._stored
        return mean, np.maximum(square - mean**2, 0) * self._stored / (self._stored - 1)

    def cells(self, name: str) -> tuple[Floats, Floats]:
        """The posterior mean and standard deviation of something given by type and state."""
        mean, variance = self._mean_and_variance(name)
        return reorder(self.model, mean, self._orders), reorder(
            self.model, np.sqrt(variance), self._orders
        )

    def likeliest(self, kind: int) -> tuple[Integers, Floats]:
        """The type that each worker, firm or match was given most often, and how often."""
        times = self._sum(KINDS[kind])[:, self._orders[kind]]
        return times.argmax(axis=1), times.max(axis=1) / self._stored

    def frozen(self) -> float:
        """The share of rows at firms that keep one class in a chain, and another in another."""
        times = self.trace("firm")
        kept = times.max(axis=2) >= _KEPT * self.schedule.thinned
        differ = np.ptp(times.argmax(axis=2), axis=0) > 0
        return float(self._firm_rows[kept.any(axis=0) & differ].sum() / self._firm_rows.sum())

    def decomposition(self) -> dict[str, Floats]:
        """Of the outcome net of the controls."""
        both, controls = self.covariance, AMS.start
        net = both[..., 0, 0] - 2 * both[..., 0, controls] + both[..., controls, controls]
        return components(net, both[..., AMS, AMS][..., 1:4, 1:4])

    def _variances(self) -> Floats:
        variances = np.diagonal(self.covariance, axis1=2, axis2=3)
        return np.where(variances > _ABSENT * variances[..., :1], variances, np.nan)

    def correlations(self) -> Floats:
        deviations = np.sqrt(self._variances())
        return self.covariance / deviations[..., None] / deviations[..., None, :]

    def regressions(self) -> Floats:
        """(chains, draws, 6, 5): each part of the model on AKM's parts and a constant (OA2)."""
        wages, covariance = self._wages, self.covariance
        present = np.flatnonzero(~np.isnan(self._variances()[0, 0, AKM]))
        terms = AKM.start + present
        inverse = np.linalg.pinv(covariance[0, 0][np.ix_(terms, terms)], hermitian=True)
        slopes = inverse @ covariance[..., terms, AMS]
        # Only controls and worker effects have means, and these add up to the outcome's.
        akm_means = np.array(
            [wages.control_means @ wages.akm_coefficients, wages.akm.centre, 0, 0, 0]
        )
        means = np.zeros((*covariance.shape[:2], 5))
        means[..., 0] = self.trace("coefficients") @ wages.control_means
        means[..., 1] = akm_means.sum() - means[..., 0]
        found = np.full((*covariance.shape[:2], 6, 5), np.nan)
        found[:, :, present], found[:, :, 5] = slopes, means - akm_means[present] @ slopes
        return found

    def waic_terms(self) -> tuple[Floats, Floats]:
        """Each worker's part of WAIC, on the scale of a deviance, and of its penalty."""
        density = np.logaddexp.reduce(self.trace("density")) - np.log(self._stored)
        _, penalty = self._mean_and_variance("pointwise")
        return -2 * (density - penalty), penalty

    def waic(self) -> tuple[float, float, float]:
        """WAIC, its standard error, and its penalty."""
        terms, penalty = self.waic_terms()
        return float(terms.sum()), float(np.sqrt(len(terms) * terms.var())), float(penalty.sum())

    def firm_parts(self) -> Floats:
        """The posterior mean of `moments.firm_parts`."""
        return self._sum("firm_parts") / self._stored

    def label_free(self) -> list[Floats]:
        """The traces that mean the same however the types are drawn or named."""
        groups = (np.moveaxis(self.trace(name), 2, 0) for name in ("coefficients", "serial"))
        single = (self.trace(name) for name in ("error_sd", "log_likelihood"))
        return [
            *self.decomposition().values(),
            *(trace for group in groups for trace in group),
            *single,
        ]


def _empty(effects: Floats) -> Mask:
    return np.isnan(effects).mean(axis=(0, 1)) > 0.5


def _by_pay(effects: Floats) -> Integers:
    occupied = np.maximum((~np.isnan(effects)).sum(axis=(0, 1)), 1)
    return np.lexsort([np.nansum(effects, axis=(0, 1)) / occupied, _empty(effects)])
