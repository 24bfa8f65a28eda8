"""The mixture for given classes, and the two variants that also estimate the classes."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ..draws import stream_key
from ..jit import Floats, Integers, Threads
from ..mixture.starts import Report
from .classes import Scorer, by_pay
from .cross_section import projection
from .model import Laws, NotIdentified, Parameters, Persistence, Specification, Workers
from .moments import Moments, require_movers
from .movers import Movers, Search
from .persistence import estimate_persistence, mean_misfit
from .stayers import fit_stayers, starting_laws

# Stochastic EM needs only a rough M-step, as its draws move the parameters by far more.
_ROUGH = 1e-5


@dataclass(frozen=True)
class Estimate:
    """search: the last search from many starts, in standardized units.

    log_scale: what to add to its log likelihoods for the units of the outcome.
    rounds: after each round of new classes, the firms that changed class and the model.
    stopped: why reclassification ended early, if it did.
    """

    parameters: Parameters
    firm_class: Integers
    search: Search
    log_scale: float
    converged: bool
    has_spare_type: bool
    persistence: Persistence
    rounds: Sequence[tuple[int, Parameters]] = ()
    stopped: str = ""


class Estimator:
    """labels: (classes,) for messages. seed: the key of all draws.

    misfit: for a sample drawn from a dynamic model; see `persistence.misfit`.
    """

    def __init__(
        self,
        workers: Workers,
        labels: Integers,
        specification: Specification,
        seed: Sequence[int],
        threads: Threads,
        report: Report,
        misfit: Floats | None = None,
    ) -> None:
        self._centre, self._scale = float(workers.base.mean()), float(workers.base.std())
        self._workers = replace(workers, outcome=(workers.outcome - self._centre) / self._scale)
        self._labels, self._specification = labels, specification
        self._seed, self._threads, self._report = seed, threads, report
        self._classes, self._misfit = len(labels), misfit

    def run(self, firm_class: Integers, reclassify: int, sweeps: int, check: bool) -> Estimate:
        """With `check`, also see whether fewer types would do."""
        estimate = self._search(firm_class, check)
        estimate = replace(estimate, rounds=[(0, estimate.parameters)])
        for _ in range(reclassify):
            before, estimate = estimate, self._reclassified(estimate, check)
            if estimate.rounds is before.rounds:
                break
        if sweeps:
            estimate = self._two_sided(estimate, sweeps)
        parameters = estimate.parameters
        types = np.argsort(projection(parameters).worker, kind="stable")
        parameters = parameters.ordered(np.arange(self._classes), types)
        units = (self._centre, self._scale)
        rounds = [(changed, model.rescaled(*units)) for changed, model in estimate.rounds]
        return replace(estimate, parameters=parameters.rescaled(*units), rounds=rounds)

    def _search(self, firm_class: Integers, check: bool) -> Estimate:
        workers, specification = self._workers, self._specification
        moments = Moments.of_workers(workers, firm_class, self._classes)
        require_movers(moments.size[:, :-1], self._labels)
        found = specification.persistence
        if workers.periods == 4:
            covariances = moments.covariance[:, -1]
            if self._misfit is not None:
                gaps = mean_misfit(self._misfit, workers, firm_class, self._classes)
                covariances = covariances + gaps / self._scale**2
            found = estimate_persistence(moments.size[:, -1], covariances, found)
        rho, link = (found.back or 0.0, found.forward or 0.0), found.stayers or 0.0
        movers = self._movers(firm_class, specification, rho)
        search = movers.search(self._seed, self._report)
        best = search.starts[search.chosen]
        self._report("EM on the stayers", 0, 0)
        laws, shares = best.solution
        counts = movers.counts[..., None] * shares
        none = np.zeros((self._classes, int(workers.group.max()) + 1, specification.types))
        start = Parameters(laws, starting_laws(laws, movers.counts, link), counts, none, *rho)
        parameters, converged = self._with_stayers(start, firm_class, specification)
        log_scale = -float(counts.sum()) * workers.periods * np.log(self._scale)
        spare = check and movers.has_spare_type(best)
        return Estimate(
            parameters, firm_class, search, log_scale, converged and best.converged, spare, found
        )

    def _movers(
        self, firm_class: Integers, specification: Specification, rho: tuple[float, float]
    ) -> Movers:
        workers, moved = self._workers, self._workers.moved
        jobs = firm_class[workers.origin[moved]], firm_class[workers.destination[moved]]
        values = workers.channels(moved, *rho)
        return Movers(values, *jobs, self._classes, specification, rho, self._threads)

    def _with_stayers(
        self, start: Parameters, firm_class: Integers, specification: Specification
    ) -> tuple[Parameters, bool]:
        workers, stayed = self._workers, ~self._workers.moved
        values = workers.channels(stayed, start.back, start.forward)
        cells = firm_class[workers.origin[stayed]], workers.group[stayed]
        laws, counts, converged = fit_stayers(values, *cells, start, specification, self._threads)
        return replace(start, stayers=laws, stayer_counts=counts), converged

    def _reclassified(self, estimate: Estimate, check: bool) -> Estimate:
        """One round of S3.1. It adds nothing to `rounds` if no firm moves, or if none may."""
        self._report("reclassifying the firms", 0, 0)
        scorer = Scorer(self._workers, estimate.parameters, self._threads)
        firm_class = scorer.likeliest_classes(estimate.firm_class)
        changed = int(np.count_nonzero(firm_class != estimate.firm_class))
        if not changed:
            return estimate
        rank = np.argsort(by_pay(self._workers, firm_class, self._classes))
        try:
            new = self._search(rank[firm_class], check)
        except NotIdentified as error:
            return replace(estimate, stopped=str(error))
        return replace(new, rounds=[*estimate.rounds, (changed, new.parameters)])

    def _two_sided(self, estimate: Estimate, sweeps: int) -> Estimate:
        """Stochastic EM for the static model (S3.2), averaged over the later half of the sweeps."""
        workers, rounds = self._workers, list(estimate.rounds)
        specification = replace(self._specification, tolerance=_ROUGH)
        parameters, firm_class = estimate.parameters, estimate.firm_class
        votes, kept = np.zeros((workers.firms, self._classes), np.int32), -(-sweeps // 2)
        for sweep in range(sweeps):
            self._report("drawing the firms' classes", sweep + 1, sweeps)
            scorer = Scorer(workers, parameters, self._threads, joint=True)
            before = firm_class
            firm_class = scorer.drawn_classes(before, stream_key(*self._seed, 2, sweep))
            movers = self._movers(firm_class, specification, (0.0, 0.0))
            require_movers(movers.counts, self._labels)
            laws, shares = movers.refit((parameters.movers, parameters.shares(True))).solution
            stayers, counts = (
                starting_laws(laws, movers.counts, 0),
                movers.counts[..., None] * shares,
            )
            parameters = replace(parameters, movers=laws, stayers=stayers, mover_counts=counts)
            parameters, _ = self._with_stayers(parameters, firm_class, specification)
            rounds.append((int(np.count_nonzero(firm_class != before)), parameters))
            votes[np.arange(workers.firms), firm_class] += sweep >= sweeps - kept
        parameters, firm_class = _average([p for _, p in rounds[-kept:]]), votes.argmax(axis=1)
        order = by_pay(workers, firm_class, self._classes)
        parameters = parameters.ordered(order, np.arange(parameters.types))
        firm_class = np.argsort(order)[firm_class]
        return replace(estimate, parameters=parameters, firm_class=firm_class, rounds=rounds)


def _average(items: list[Any]) -> Any:
    """The mean of models, field by field."""
    if not isinstance(items[0], Parameters | Laws):
        mean: Floats = np.mean(items, axis=0)
        return mean
    parts = ([getattr(item, field.name) for item in items] for field in fields(items[0]))
    return type(items[0])(*map(_average, parts))
