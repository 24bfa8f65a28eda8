"""The regression on controls from sums that SQL makes, so that no row leaves its engine.

It gives what `udfs.akm.controls` and `udfs.akm.clusters` give from the rows themselves.
"""

from collections.abc import Iterable, Sequence
from itertools import combinations, combinations_with_replacement
from typing import Any

import numpy as np
from scipy import sparse

from ..jobs.job import Job
from ..sql import Sql, aliased, following, identifier, joined, literal, render
from ..udfs.jit import Floats
from ..udfs.lanes import LANES, new_block
from ..udfs.linalg.laplacian import TOLERANCE, LaplacianSolver
from ..udfs.linalg.regression import factor_independent, inverse_of
from ..udfs.panel.controls import _REDUNDANT, _ROUNDING, Regression
from .records import Counts, Panel

# PostgreSQL's rows have at most 1,664 columns.
_MOST_SUMS = 1_000
_UNION = "\nUNION ALL\n"


class ControlMoments:
    """`terms` and `values` are the SQL of each factor's indicator, and of the numeric columns."""

    def __init__(
        self,
        job: Job,
        sample: Panel,
        terms: Sequence[Sql],
        values: Sequence[Sql],
        joins: Sql,
        indicators: int,
    ) -> None:
        self._job, self._gateway, self._indicators = job, job.gateway, indicators
        self._terms, self._values = _names("term", len(terms)), _names("value", len(values))
        self._gaps, lows = _names("gap", len(values)), _names("lowest", len(values))
        pairs = list(zip(self._values, lows, strict=True))
        self.design = self._gateway.table(
            "panel/moments.design",
            sample,
            columns=Sql(_named("term", terms) + _named("value", values)),
            lowest=_named("lowest", (self._sql("lowest", value=value) for value, _ in pairs)),
            gaps=_named("gap", (self._sql("gap", value=v, lowest=low) for v, low in pairs)),
            kept=following([*self._terms, *self._values]),
            joins=joins,
        )

    def regress(self, firms: int, solver: LaplacianSolver) -> Regression:
        first, count = self._indicators, len(self._values)
        columns = first + count
        scatter, by_firm = np.zeros((columns, columns)), np.zeros((firms, columns))
        raw = np.zeros(columns)

        pairs = list(combinations_with_replacement(range(count), 2))
        factors: list[tuple[Any, Any]] = [(1, 1), *((value, 1) for value in self._values)]
        factors += [(value, value) for value in self._values]
        factors += [(self._gaps[a], self._gaps[b]) for a, b in pairs]
        size, *totals = self._totals([self._sql("product", left=a, right=b) for a, b in factors])
        sums, raw[first:] = totals[:count], totals[count : 2 * count]
        for (a, b), total in zip(pairs, totals[2 * count :], strict=True):
            scatter[first + a, first + b] = total

        gaps = _named("sum", (self._sql("product", left=gap, right=1) for gap in self._gaps))
        for batch in self._gateway.batches("panel/moments.by_firm", self, sums=gaps):
            number = batch.pop("firm_number")
            by_firm[number, first:] = np.column_stack(list(batch.values()))
        if first:
            self._add_indicators(scatter, by_firm, raw, gaps)
        scatter = np.triu(scatter) + np.triu(scatter, 1).T
        means = np.append(raw[:first], sums) / size
        return _solve(self._job, scatter, by_firm, raw, means, first, solver)

    def _add_indicators(self, scatter: Floats, by_firm: Floats, raw: Floats, gaps: Sql) -> None:
        gateway = self._gateway
        indicators = joined((self._sql("of_factor", term=term) for term in self._terms), _UNION)
        for batch in gateway.batches("panel/moments.by_term", indicators=indicators, sums=gaps):
            term = batch.pop("term")
            raw[term] = scatter[term, term] = batch.pop("weight")
            scatter[term, self._indicators :] = np.column_stack(list(batch.values()))
        shares = gateway.table("panel/moments.shares", indicators=indicators)
        crossed = following(
            (self._sql("of_two_factors", left=a, right=b) for a, b in combinations(self._terms, 2)),
            _UNION,
        )
        for batch in gateway.batches("panel/moments.term_products", shares=shares, crossed=crossed):
            scatter[batch["low"], batch["high"]] += batch["total"]
        for batch in gateway.batches(
            "panel/moments.firm_terms", self, shares=shares, indicators=indicators
        ):
            by_firm[batch["firm_number"], batch["term"]] = batch["total"]
        gateway.drop(shares)

    def clustered_errors(self, fitted: Regression, cluster: str, counts: Counts) -> Floats:
        """A cluster's scores are sparse over the terms and the firms, and dense only after that.

        So SQL sums their products, and the firm effects in each term are taken out here.
        """
        gateway, kept = self._gateway, fitted.kept
        firms, terms = len(fitted.of_firms), len(fitted.coefficients)
        net = np.vstack([np.eye(terms), -fitted.of_firms[:, :terms]])[:, kept]
        entries = self._score(fitted, with_means=cluster != "worker")
        if cluster == "firm":
            scores = self._sparse("firm_scores", (firms, len(net)), entries=entries) @ net
            meat, clusters, nested = scores.T @ scores, firms, counts.workers
        else:
            key = Sql("worker" if cluster == "worker" else "worker, firm_number")
            summed = gateway.table("panel/moments.cluster_scores", cluster=key, entries=entries)
            upper = self._sparse(
                "score_products", (len(net), len(net)), cluster=key, cluster_scores=summed
            )
            gateway.drop(summed)
            meat = net.T @ ((upper + sparse.triu(upper, 1).T) @ net)
            clusters, nested = counts.workers, firms
            if cluster == "match":
                clusters, nested = (
                    gateway.row("panel/moments.matches", self)[0],
                    clusters + firms - 1,
                )
        gateway.drop(self.scored)

        errors, rows = np.full(terms, np.nan), counts.rows
        if clusters > 1 and rows > len(kept) + counts.workers + firms - 1:
            factor = clusters / (clusters - 1) * (rows - 1) / (rows - len(kept) - nested)
            variance = np.sum(fitted.inverse @ meat * fitted.inverse, axis=1)
            errors[kept] = np.sqrt(factor * np.maximum(variance, 0))
        return errors

    def _score(self, fitted: Regression, with_means: bool) -> Sql:
        """Make the scratch table `scored`, and return the query of its sparse entries."""
        first, terms = self._indicators, len(fitted.coefficients)
        residual = np.append(-np.nan_to_num(fitted.coefficients), 1)
        numbers = np.arange(len(fitted.of_firms), dtype=np.int32)
        parts = self._gateway.load(firm_number=numbers, firm_value=fitted.of_firms @ residual)
        effects = [0.0, *residual[:first].tolist()]
        categorical = [self._sql("term_effect", effects=effects, term=t) for t in self._terms]
        numeric = zip(residual[first:].tolist(), self._gaps, strict=True)
        self.scored = self._gateway.table(
            "panel/moments.scored",
            self,
            firm_parts=parts,
            categorical=joined(categorical or [0], " + "),
            numeric=joined((Sql(f"{literal(b)} * {gap}") for b, gap in numeric), " + "),
        )

        def entry(place: Any, value: str, counts: str) -> Sql:
            return self._sql("entry", place=place, value=Sql(value), counts=Sql(counts))

        def indicators(value: str, rows: str) -> list[Sql]:
            of_terms = [entry(term, value, f"{rows} AND {term} >= 0") for term in self._terms]
            return [*of_terms, entry(Sql(f"firm_number + {terms}"), value, "moves")]

        entries = indicators("score", "true")
        entries += [entry(first + a, f"score * {g}", "true") for a, g in enumerate(self._gaps[:-1])]
        if with_means:
            means = joined(indicators("weight / career", "moves"), _UNION)
            entries.append(self._sql("of_worker_means", means=means))
        return joined(entries, _UNION)

    def _sql(self, step: str, **values: Any) -> Sql:
        return render(f"panel/moments.{step}", self, **values)

    def _totals(self, sums: Sequence[Sql]) -> list[float]:
        parts = (sums[i : i + _MOST_SUMS] for i in range(0, len(sums), _MOST_SUMS))
        return [
            x
            for part in parts
            for x in self._gateway.row("panel/moments.totals", self, sums=joined(part))
        ]

    def _sparse(self, step: str, shape: tuple[int, int], **values: Any) -> Any:
        cells = self._gateway.arrays(f"panel/moments.{step}", **values)
        return sparse.csr_array((cells["total"], (cells["low"], cells["high"])), shape=shape)


def _names(prefix: str, count: int) -> list[Sql]:
    return [identifier(f"{prefix}_{i}") for i in range(count)]


def _named(prefix: str, values: Iterable[Sql]) -> Sql:
    return following(aliased(value, f"{prefix}_{i}") for i, value in enumerate(values))


def _solve(
    job: Job,
    scatter: Floats,
    by_firm: Floats,
    raw: Floats,
    means: Floats,
    indicators: int,
    solver: LaplacianSolver,
) -> Regression:
    """Take the firm effects out of the within-worker cross-products, and solve what is left."""
    floor = np.maximum(_REDUNDANT * scatter.diagonal(), _ROUNDING * raw)
    floor[:indicators] = _REDUNDANT * raw[:indicators]
    for first in range(0, len(scatter), LANES):
        job.threads.pause()
        width, block = min(LANES, len(scatter) - first), new_block(len(by_firm))
        block[:, :width] = by_firm[:, first : first + width]
        solver.solve(block, TOLERANCE)
        scatter[first:, first : first + width] -= by_firm[:, first:].T @ block[:, :width]
        by_firm[:, first : first + width] = block[:, :width]
    factor, kept = factor_independent(scatter, floor[:-1])
    coefficients = np.full(len(scatter) - 1, np.nan)
    coefficients[kept] = np.linalg.solve(factor[np.ix_(kept, kept)].T, factor[-1, kept])
    mean = float(means[-1] - np.nan_to_num(coefficients) @ means[:-1])
    return Regression(coefficients, mean, kept, inverse_of(factor, kept), by_firm)
