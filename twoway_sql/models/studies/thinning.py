"""Every method on thinner and thinner samples (Bonhomme et al., 2022, sections 3.2 and 4.2)."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...errors import SampleError, TwowayError, listing
from ...jobs.job import Job
from ...panel.network import choose_set, choose_with_moves
from ...panel.panel import Panel
from ...panel.records import subsample
from ...sql import Sql, joined, render
from ...udfs.akm.corrections import Conventions
from ...udfs.akm.estimator import Accuracy
from ...udfs.decomposition import Row
from ...udfs.jit import Floats, Integers
from ...udfs.panel.design import firm_solver
from ..akm.estimate import decompose, fetch_stayers
from ..akm.memory import fit_within_memory
from ..classes.assignment import assign_classes
from ..classes.grouped_effects import fit_grouped
from ..classes.random_effects import fit_cre

_METHODS = ("plug_in", "homoskedastic", "leave_out", "cre", "grouped_akm")
_COMPONENTS = ("var_firm", "cov_worker_firm")
# Random error averages out over the repetitions, so each fit needs few draws.
_DRAWS = 64


def draw_turns(rng: np.random.Generator, count: int, strata: Integers | None) -> Floats:
    """Each mover's place from 0 to 1, evenly spaced among all movers or within each stratum.

    A stratum's places have a random offset, so a share of them is kept on average however few.
    """
    order = rng.permutation(count)
    if strata is None:
        return order / count
    order, sizes = np.lexsort((order, strata)), np.bincount(strata)
    rank = np.empty(count)
    rank[order] = np.arange(count) - (sizes.cumsum() - sizes)[strata[order]]
    return (rank + rng.random(len(sizes))[strata]) / sizes[strata]


class Experiment:
    def __init__(
        self,
        job: Job,
        panel: Panel,
        classes: int | str,
        sample: str,
        starts: int,
        seed: int,
        within_firms: bool,
    ) -> None:
        self._job, self._panel = job, panel
        self._classes, self._sample, self._starts, self._seed = classes, sample, starts, seed
        self._within_firms = within_firms
        # By share, method and component: each repetition's estimate, share and sample sizes.
        self._found: dict[tuple[float, str, str], list[tuple[Any, ...]]] = defaultdict(list)
        self._failures: list[str] = []
        self.converged = True

    def run(self, shares: Sequence[float], repetitions: int) -> list[tuple[Any, ...]]:
        """The rows of the table `mobility_bias`. `shares` rise."""
        job, gateway = self._job, self._job.gateway
        movers = gateway.table("panel/network.movers", self._panel)
        strata = None
        if self._within_firms:
            step = "studies/thinning.first_firms"
            strata = gateway.arrays(step, self._panel, all_movers=movers)["firm_number"]
        earlier = len(job.warnings)
        for repetition in range(repetitions):
            job.progress.stage = f"repetition {repetition + 1}/{repetitions}"
            self._attempt(self._repeat, movers, strata, shares, repetition)
        job.progress.stage = ""
        # One fit's warnings say little about means over many. Failures change those means.
        del job.warnings[earlier:]
        if not self._found:
            raise TwowayError(
                f"With {shares[0]:.1%} of the movers, no repetition can be fitted. Raise the "
                f"smallest of shares, or min_movers. {self._failures[-1]}"
            )
        if self._failures:
            methods = [m for m in _METHODS if m != "leave_out" or self._sample == "leave_out"]
            short = [
                f"{method} at {share:g}"
                for share in shares
                for method in methods
                if len(self._found.get((share, method, "var_firm"), [])) < repetitions
            ]
            job.warn(
                f"Some or all repetitions failed for {listing(short, 12)}. They are left out, and "
                f"the column repetitions counts the rest. The last said: {self._failures[-1]}"
            )
        if not self.converged:
            job.warn("k-means did not converge in some fits. Try another seed.")
        rows = []
        for key, found in sorted(self._found.items(), key=lambda item: item[0][0]):
            estimates, share, movers, firms, workers = np.array(found).T
            spread = np.quantile(estimates, [0, 0.25, 0.75, 1])
            sizes = (movers.mean(), int(firms.min()), int(workers.min()), len(found))
            rows.append((*key, estimates.mean(), *spread, share.mean(), *sizes))
        return rows

    def _attempt(self, action: Callable[..., None], *arguments: Any) -> None:
        with self._job.gateway.scope():
            try:
                action(*arguments)
            except SampleError as error:
                self._failures.append(str(error))

    def _repeat(
        self, movers: Sql, strata: Integers | None, shares: Sequence[float], repetition: int
    ) -> None:
        """Larger shares add movers to smaller ones, so the smallest's firms stay connected."""
        job, gateway, count = self._job, self._job.gateway, self._panel.counts.movers
        rng = np.random.default_rng([self._seed, repetition])
        drawn = gateway.load(mover_number=np.arange(count), turn=draw_turns(rng, count, strata))
        turns = gateway.table("studies/thinning.turns", all_movers=movers, mover_turns=drawn)
        kept = [render("studies/thinning.is_kept", turns=turns, share=share) for share in shares]
        with gateway.scope() as lasting:
            thinnest = choose_set(job, subsample(job, self._panel, kept[0]), self._sample)
            lasting.append(firms := gateway.table("studies/thinning.fixed_firms", thinnest))
        at_firms = render("studies/thinning.at_fixed_firms", fixed_firms=firms)
        for share, is_kept in zip(shares, kept, strict=True):
            condition = joined([is_kept, at_firms], " AND ")
            self._attempt(self._fit, share, condition, int(rng.integers(2**63)))

    def _fit(self, share: float, condition: Sql, seed: int) -> None:
        job = self._job
        sample = choose_with_moves(job, subsample(job, self._panel, condition), self._sample)
        movers, counts = sample.units, sample.counts

        def keep(rows: Sequence[Row]) -> None:
            sizes = (len(movers.firm) / counts.firms, counts.firms, counts.workers)
            for row in rows:
                if row.component in _COMPONENTS:
                    self._found[share, row.method, row.component].append(
                        (row.estimate, row.share, *sizes)
                    )

        conventions = Conventions(leave_out=self._sample == "leave_out")
        stayers = fetch_stayers(job, sample, conventions)
        leverages = "exact" if counts.firms <= 2 * _DRAWS else "approximate"
        accuracy = Accuracy(leverages, None if leverages == "exact" else _DRAWS, seed)
        solver = firm_solver(movers, counts.firms)
        fit = fit_within_memory(job, movers, stayers, solver, conventions, accuracy)
        keep(decompose(fit.effects, fit.methods, sample, stayers))

        classes = assign_classes(job, sample, self._classes, self._starts, seed)
        self.converged &= classes.converged
        grouped = fit_grouped(job, sample, classes)
        self._attempt(lambda: keep(fit_cre(job, sample, classes, by_event=False).rows()))
        keep(grouped.rows)
