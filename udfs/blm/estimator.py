"""The mixture for given classes, and the two variants that also estimate the classes."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ..draws import stream_key
from ..jit import Floats, Integers, Threads
from ..mixture.starts import SAME, Report
from .classes import Placed, Scorer, by_coworkers, by_pay
from .cross_section import projection
from .model import Laws, NotIdentified, Parameters, Persistence, Specification, Workers
from .moments import Moments, require_movers
from .movers import Movers, Search
from .one_type import LEVEL, one_type_p_value
from .persistence import estimate_persistence, mean_misfit
from .restarts import Solution
from .stayer_shares import expected_shares, free_steps
from .stayers import fit_stayers, starting_laws

# Stochastic EM needs only a rough M-step, as its draws move the parameters by far more.
_ROUGH = 1e-5
# Fits that only give a start or a spread use at most so many stayers.
_FEW = 30_000


@dataclass(frozen=True)
class Estimate:
    """search: the last search from many starts, in standardized units.

    log_scale: what to add to its log likelihoods for the units of the outcome.
    near: the models of the maxima that are about as likely as the best.
    points: with which `by_coworkers` placed the stayers.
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
    one_type_p_value: float | None
    near: Sequence[Parameters]
    points: int
    rounds: Sequence[tuple[int, Parameters]] = ()
    stopped: str = ""

    def placed(self, workers: Workers) -> Placed:
        return by_coworkers(workers, self.firm_class, self.points)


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
        self._groups = int(workers.group.max()) + 1

    def run(
        self, firm_class: Integers, reclassify: int, sweeps: int, check: bool, points: int = 0
    ) -> Estimate:
        """With `check`, also see whether fewer types would do, and fit the other maxima.

        points: of the cdfs that gave these classes, to place stayers by their coworkers alone.
        """
        estimate = self._search(firm_class, check, points)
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
        near = [model.rescaled(*units) for model in estimate.near]
        return replace(estimate, parameters=parameters.rescaled(*units), rounds=rounds, near=near)

    def _search(self, of_firms: Integers, check: bool, points: int = 0) -> Estimate:
        workers, firm_class, _ = by_coworkers(self._workers, of_firms, points)
        specification = self._specification
        moments = Moments.of_workers(workers, firm_class, self._classes)
        require_movers(moments.size[:, :-1], self._labels)
        found = specification.persistence
        if workers.periods == 4:
            covariances = moments.covariance[:, -1]
            if self._misfit is not None:
                gaps = mean_misfit(self._misfit, self._workers, of_firms, self._classes)
                covariances = covariances + gaps / self._scale**2
            found = estimate_persistence(moments.size[:, -1], covariances, found)
        rho, link = (found.back or 0.0, found.forward or 0.0), found.stayers or 0.0
        p_value = None
        if check and specification.types > 1:
            moved = workers.moved
            jobs = firm_class[workers.origin[moved]], firm_class[workers.destination[moved]]
            p_value = one_type_p_value(workers.channels(moved, *rho)[:, -2:], *jobs)
            specification = replace(specification, types=1) if p_value > LEVEL else specification
        movers = self._movers(workers, firm_class, specification, rho)
        search = movers.search(self._seed, self._report)
        best = search.starts[search.chosen]

        def model(solution: Solution, own: Workers) -> tuple[Parameters, bool]:
            laws, counts = solution[0], movers.counts[..., None] * solution[1]
            none = np.zeros((self._classes, self._groups, specification.types))
            start = Parameters(laws, starting_laws(laws, movers.counts, link), counts, none, *rho)
            return self._with_stayers(own, start, firm_class, specification)

        self._report("EM on the stayers", 0, 0)
        parameters, converged = model(best.solution, workers)
        near = [parameters] * len(search.near) if check and len(search.starts) > 1 else []
        levels = [search.starts[i].log_likelihood for i in search.near]
        if near and max(levels) - min(levels) > SAME:
            few = workers.only(workers.few(_FEW))
            scale = workers.stayers / max(few.stayers, 1)
            for rank, i in enumerate(search.near):
                if rank and levels[rank - 1] - levels[rank] < SAME / 10:
                    near[rank] = near[rank - 1]
                    continue
                own, _ = model(search.starts[i].solution, few)
                near[rank] = replace(own, stayer_counts=scale * own.stayer_counts)
        log_scale = -float(movers.counts.sum()) * workers.periods * np.log(self._scale)
        spare = check and movers.has_spare_type(best)
        converged = converged and best.converged
        return Estimate(
            parameters, of_firms, search, log_scale, converged, spare, found, p_value, near, points
        )

    def _movers(
        self,
        workers: Workers,
        firm_class: Integers,
        specification: Specification,
        rho: tuple[float, float],
    ) -> Movers:
        moved = workers.moved
        jobs = firm_class[workers.origin[moved]], firm_class[workers.destination[moved]]
        values = workers.channels(moved, *rho)
        return Movers(values, *jobs, self._classes, specification, rho, self._threads)

    def _with_stayers(
        self, workers: Workers, start: Parameters, firm_class: Integers, limits: Specification
    ) -> tuple[Parameters, bool]:
        stayed, steps = ~workers.moved, 0
        if workers.periods == 2:
            shares = expected_shares(
                workers.only(workers.few(_FEW)), firm_class, start.movers, self._groups
            )
            start = replace(start, stayer_counts=shares)
            steps = free_steps(workers.movers, self._classes)
        values = workers.channels(stayed, start.back, start.forward)
        cells = firm_class[workers.origin[stayed]], workers.group[stayed]
        laws, counts, converged = fit_stayers(values, *cells, start, limits, self._threads, steps)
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
        specification = replace(
            self._specification, tolerance=_ROUGH, types=estimate.parameters.types
        )
        parameters, firm_class = estimate.parameters, estimate.firm_class
        votes, kept = np.zeros((workers.firms, self._classes), np.int32), -(-sweeps // 2)
        for sweep in range(sweeps):
            self._report("drawing the firms' classes", sweep + 1, sweeps)
            scorer = Scorer(workers, parameters, self._threads, joint=True)
            before = firm_class
            firm_class = scorer.drawn_classes(before, stream_key(*self._seed, 2, sweep))
            movers = self._movers(workers, firm_class, specification, (0.0, 0.0))
            require_movers(movers.counts, self._labels)
            laws, shares = movers.refit((parameters.movers, parameters.shares(True))).solution
            stayers, counts = (
                starting_laws(laws, movers.counts, 0),
                movers.counts[..., None] * shares,
            )
            parameters = replace(parameters, movers=laws, stayers=stayers, mover_counts=counts)
            parameters, _ = self._with_stayers(workers, parameters, firm_class, specification)
            rounds.append((int(np.count_nonzero(firm_class != before)), parameters))
            votes[np.arange(workers.firms), firm_class] += sweep >= sweeps - kept
        parameters, firm_class = _average([p for _, p in rounds[-kept:]]), votes.argmax(axis=1)
        order = by_pay(workers, firm_class, self._classes)
        parameters = parameters.ordered(order, np.arange(parameters.types))
        firm_class = np.argsort(order)[firm_class]
        return replace(
            estimate, parameters=parameters, firm_class=firm_class, rounds=rounds, near=()
        )


def _average(items: list[Any]) -> Any:
    """The mean of models, field by field."""
    if not isinstance(items[0], Parameters | Laws):
        mean: Floats = np.mean(items, axis=0)
        return mean
    parts = ([getattr(item, field.name) for item in items] for field in fields(items[0]))
    return type(items[0])(*map(_average, parts))
