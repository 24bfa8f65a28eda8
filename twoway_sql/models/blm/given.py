"""The option `parameters` of `simulate`: a stored fit, or a table of means and shares."""

from typing import Any

import numpy as np

from ...declare.options import MAX_TYPES
from ...errors import TwowayError
from ...inputs.columns import Columns, find_column
from ...inputs.sources import open_source
from ...jobs.job import Job
from ...results.store import Store, Stored, fold
from ...sql import joined
from ...udfs.blm.economies import from_table
from ...udfs.blm.model import PERIODS, Laws, Parameters
from ...udfs.blm.quantities import RHOS
from ...udfs.jit import Floats
from .options import MAX_BLM_CLASSES

_COLUMNS = ("firm_class", "worker_type", "share", "mean", "sd")


def read_parameters(job: Job, name: str, model: str, mobility: float) -> Parameters:
    """A fit brings its own moves. With a table, they follow from `mobility`."""
    store = Store(job.gateway)
    is_fit = any(fold(record["fit"]) == fold(name) for record in store.records())
    if not is_fit and model == "blm":
        return _of_table(job, name, mobility)
    stored = store.find(name)
    if stored.record["function"] != model:
        raise TwowayError(
            f"parameters: {name!r} is a fit of {stored.record['function']}, but the model is "
            f"{model}. Give a fit of {model}."
        )
    return _of_fit(job, stored, 2 if model == "blm" else 4)


def _of_table(job: Job, name: str, mobility: float) -> Parameters:
    source = open_source(job, name)
    if missing := [column for column in _COLUMNS if find_column(source, column) is None]:
        raise TwowayError(
            f"parameters: {name!r} has no column {missing[0]}. It needs {', '.join(_COLUMNS)}."
            + (" " + source.notes.why_absent(missing[0])).rstrip()
        )
    columns = joined(Columns(job, source).number("parameters", column) for column in _COLUMNS)
    most = MAX_BLM_CLASSES * MAX_TYPES + 1
    found = job.gateway.run("blm/given.rows", columns=columns, relation=source.relation, most=most)
    rows = np.array(found, float).reshape(-1, len(_COLUMNS))
    if not np.isfinite(rows).all() or (rows[:, [2, 4]] < 0).any() or not rows[:, 2].any():
        raise TwowayError(
            f"parameters: {name!r} must have a number in every field, no negative sd or share, and "
            "some share above zero."
        )
    classes, types = (len(np.unique(rows[:, i])) for i in (0, 1))
    is_grid = len(rows) == len(np.unique(rows[:, :2], axis=0)) == classes * types
    if not is_grid or classes > MAX_BLM_CLASSES or types > MAX_TYPES:
        raise TwowayError(
            f"parameters: {name!r} has {len(rows):,} rows for {types} types and {classes} classes. "
            f"It needs one for each pair, with at most {MAX_TYPES} types and {MAX_BLM_CLASSES} "
            "classes."
        )
    tables = rows[np.lexsort((rows[:, 1], rows[:, 0])), 2:].T.reshape(3, classes, types)
    return from_table(tables[0], tables[1], tables[2], mobility)


def _of_fit(job: Job, stored: Stored, periods: int) -> Parameters:
    def rows(table: str, width: int) -> list[tuple[Any, ...]]:
        if table not in stored.tables:
            raise TwowayError(
                f"parameters: the fit {stored.record['fit']!r} has no table {table}. Use the "
                "database that it was fitted in."
            )
        found = job.gateway.run("gateway.select_all", relation=stored.tables[table])
        return sorted(row[:width] for row in found)

    shares = np.array(rows("type_shares", 4))
    labels = np.unique(shares[:, 0])
    everyone = shares[:, 3].reshape(len(labels), 1, -1)
    movers = np.zeros((len(labels), len(labels), everyone.shape[2]))
    for origin, destination, kind, _, workers in rows("mover_shares", 5):
        movers[(*np.searchsorted(labels, [origin, destination]), kind - 1)] = workers
    normals = np.array(rows("normals", 8))
    scalars = dict(rows("parameters", 2))
    back, of_movers, of_stayers, forward = (scalars.get(name, 0.0) for name in RHOS)
    none = np.zeros((2, len(labels)))
    shifts = none if periods == 2 else np.array(rows("class_shifts", 3))[:, 2].reshape(2, -1)

    def laws(mover: bool, shifts: Floats, link: float) -> Laws:
        own = normals[normals[:, 0] == mover]
        shape = (-1, len(labels), everyone.shape[2], int(own[:, 4].max()), 3)
        table = own[:, 5:].reshape(shape)
        weight, mean, sd = np.moveaxis(table[np.array(PERIODS[periods][: len(table)]) - 1], 4, 0)
        return Laws(mean, sd, weight, shifts, link)

    stayers = np.maximum(everyone - movers.sum(axis=1, keepdims=True), 0)
    return Parameters(
        laws(True, shifts, of_movers), laws(False, none, of_stayers), movers, stayers, back, forward
    )
