"""The result tables of the BLM models, from arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...results.tables import DECOMPOSITION, PARAMETERS, Table
from ...sql import Sql
from ...udfs.blm.cross_section import STATISTICS, projection
from ...udfs.blm.dynamics import DECILES, PARTS
from ...udfs.blm.estimator import Estimate
from ...udfs.blm.exogeneity import TESTS, Exogeneity
from ...udfs.blm.model import PERIODS, Parameters
from ...udfs.blm.quantities import RHOS
from ...udfs.decomposition import Row
from ...udfs.jit import Integers
from . import tables as declared
from .bootstrap import Estimates


def rows_of(*columns: Any, where: Any = True) -> list[tuple[Any, ...]]:
    """A row for each entry of arrays that broadcast together. NaN becomes NULL."""
    kept, *arrays = np.broadcast_arrays(where, *columns)
    rows = zip(*(array[kept].tolist() for array in arrays), strict=True)
    return [tuple(None if value != value else value for value in row) for row in rows]


def grid(table: Table, axes: Sequence[Any], *columns: Any, where: Any = True) -> dict[str, Sql]:
    """A table whose first columns label the axes of the others."""
    labels = np.meshgrid(*axes, indexing="ij", sparse=True)
    return {table.name: table.of_rows(rows_of(*labels, *columns, where=where))}


def _from_one(count: int) -> Integers:
    return np.arange(1, count + 1)


def decomposition_rows(method: str, estimate: Estimate) -> list[Row]:
    """mc_error is the spread over the maxima that are about as likely as the best."""
    rows = projection(estimate.parameters).rows(method)
    if len(estimate.near) < 2:
        return rows
    near = np.array(
        [[r.estimate for r in projection(own).rows("")] for own in estimate.near], float
    )
    errors = (near - near[0]).std(axis=0, ddof=1)
    return [row._replace(mc_error=error) for row, error in zip(rows, errors, strict=True)]


def common_tables(
    rows: Sequence[Row], estimates: Estimates, labels: Integers, scalars: dict[str, Any]
) -> dict[str, Sql]:
    """What all three models have. `scalars` are the parameters that are not bootstrapped."""
    method, names = rows[0].method, [row.component for row in rows]
    values, shares = estimates["components"], estimates["component_shares"]
    errors = estimates.error("components")
    mc_errors = np.array([row.mc_error for row in rows], float)
    tables = grid(DECOMPOSITION, [], method, names, values, shares, errors, mc_errors)
    if estimates.spread:
        columns = (
            *estimates.inference("components"),
            shares,
            *estimates.inference("component_shares"),
        )
        tables |= grid(declared.INTERVALS, [], method, names, values, *columns)
    parameters = [(name, value, None) for name, value in scalars.items()]
    for name in ("r2_additive", "r2_interacted", *RHOS):
        if name in estimates.values:
            parameters += rows_of([name], estimates[name], estimates.error(name))
    tables["parameters"] = PARAMETERS.of_rows(parameters)
    if "shifts" in estimates.values:
        columns = (estimates["shifts"], *estimates.inference("shifts"))
        tables |= grid(declared.CLASS_SHIFTS, [[2, 3], labels], *columns)
    return tables


def mixture_tables(
    estimate: Estimate, estimates: Estimates, labels: Integers, traits: Sequence[str]
) -> dict[str, Sql]:
    parameters, search, starts = estimate.parameters, estimate.search, estimate.search.starts
    types, periods = _from_one(parameters.types), _from_one(parameters.periods)

    def of(*names: str) -> list[Any]:
        return [estimates[name] for name in names]

    def shares(table: Table, second: Any, of_movers: bool) -> dict[str, Sql]:
        counts = parameters.mover_counts if of_movers else parameters.stayer_counts
        axes = [labels, second, types]
        return grid(table, axes, parameters.shares(of_movers), counts, where=counts > 0)

    tables = {
        **grid(
            declared.WAGES, [types, labels, periods],
            *of("mean", "sd", "workers"), *estimates.inference("mean"),
        ),
        **grid(
            declared.TYPE_SHARES, [labels, types],
            *of("type_shares", "type_workers"), *estimates.inference("type_shares", 0, 1),
        ),
        **shares(declared.MOVER_SHARES, labels, of_movers=True),
        **grid(
            declared.REALLOCATION, [STATISTICS],
            *of("observed", "reallocated", "difference"), *estimates.inference("difference"),
        ),
        **grid(
            declared.STARTS_TABLE, [_from_one(len(starts))],
            [start.log_likelihood + estimate.log_scale for start in starts], search.connectedness,
            [start.iterations for start in starts], [start.converged for start in starts],
            [start.restarted for start in starts], np.arange(len(starts)) == search.chosen,
        ),
        "normals": declared.NORMALS.of_rows(_normals(parameters, labels)),
    }  # fmt: skip
    if traits:
        tables |= shares(declared.WORKER_TRAIT_SHARES, np.array(traits, object), of_movers=False)
    if len(estimate.rounds) > 1:
        rows = [
            (number, changed, *row[1:4])
            for number, (changed, model) in enumerate(estimate.rounds)
            for row in projection(model).rows("")
        ]
        tables["rounds"] = declared.ROUNDS.of_rows(rows)
    return tables


def dynamic_tables(
    estimates: Estimates, exogeneity: Exogeneity, labels: Integers
) -> dict[str, Sql]:
    deciles = _from_one(DECILES)

    def columns(name: str, *limits: float) -> list[Any]:
        return [
            estimates[name],
            *estimates.inference(name, *limits),
            *exogeneity.bands.get(name, ()),
        ]

    tests = [(name, *row) for name, row in zip(TESTS, exogeneity.tests, strict=True)]
    return {
        **grid(declared.TESTED_SHIFTS, [[2, 3], labels], *columns("shifts")),
        **grid(declared.MOVE_RATES, [labels, deciles], *columns("move_rates", 0, 1)),
        **grid(declared.DESTINATIONS, [labels, deciles, labels], *columns("destinations", 0, 1)),
        **grid(declared.STATE_DEPENDENCE, [[3, 4], PARTS], *columns("state_dependence")),
        "tests": declared.TESTS.of_rows(tests),
    }


def _normals(parameters: Parameters, labels: Integers) -> list[tuple[Any, ...]]:
    rows = []
    for mover, laws in ((True, parameters.movers), (False, parameters.stayers)):
        channels, _, types, components = laws.mean.shape
        periods = PERIODS[parameters.periods][:channels]
        axes = np.ix_(np.array(periods), labels, _from_one(types), _from_one(components))
        rows += sorted(rows_of(mover, *axes, laws.weight, laws.mean, laws.sd))
    return rows
