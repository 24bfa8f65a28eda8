"""The tables of `ams` with a row for each cell of types, and for each worker, firm or match."""

from collections.abc import Sequence

import numpy as np

from ...jobs.job import Job
from ...panel.network import Sample
from ...sql import Sql, aliased, identifier, joined, render
from ...udfs.ams.careers import FIRM, WORKER
from ...udfs.ams.posterior import Posterior
from ...udfs.jit import Integers
from . import tables
from .estimate import Observed


def cell_tables(job: Job, posterior: Posterior, labels: Sequence[Integers]) -> dict[str, Sql]:
    """A chance that is conditional on an empty type would be the prior's, and is NULL."""
    model, (no_worker, no_firm, no_match) = posterior.model, posterior.empty
    # By state, with out of work last.
    firm_class = np.append(np.repeat(labels[1], model.match_types), 0)
    match_type = np.append(np.tile(labels[2], model.classes), 0)
    no_pair = no_worker[:, None] | np.append(np.repeat(no_firm, model.match_types), False)
    no_state = no_pair | np.append(np.tile(no_match, model.classes), False)
    queries = {}
    for table, value, undefined in (
        (tables.MATCH_SHARES, "share", no_pair),
        (tables.SEPARATIONS, "probability", no_state),
        (tables.DESTINATIONS, "probability", no_state),
        (tables.STEADY_STATE, "share", np.zeros_like(no_state)),
    ):
        mean, deviation = posterior.cells(table.name)
        worker, state, *place = np.indices(mean.shape).reshape(mean.ndim, -1)
        columns = {
            "worker_type": labels[0][worker],
            "from_class" if place else "firm_class": firm_class[state],
            "match_type": match_type[state],
            value: np.where(undefined[worker, state], np.nan, mean.ravel()),
            "std_error": np.where(undefined[worker, state], np.nan, deviation.ravel()),
        }
        if (count := table.columns[-1].name) not in columns:
            columns[count] = posterior.cells(count)[0].ravel()
        if place:
            columns["to_class"] = np.append(labels[1], 0)[place[0]]
            possible = (columns["from_class"] != 0) | (columns["to_class"] != 0)
            columns = {name: values[possible] for name, values in columns.items()}
        steps = {"INTEGER": "ams/tables.label", "DOUBLE": "ams/tables.number"}
        stored = joined(
            aliased(render(steps[c.type or ""], column=identifier(c.name)), c.name)
            for c in table.columns
        )
        queries[table.name] = render(
            "ams/tables.cells", columns=stored, cells=job.gateway.load(**columns)
        )
    return queries


def member_tables(
    job: Job, sample: Sample, observed: Observed, posterior: Posterior, labels: Sequence[Integers]
) -> dict[str, Sql]:
    careers, queries = observed.careers, {}
    records, firm_number = careers.records, np.argsort(careers.firm_number)
    keys: list[dict[str, Integers]] = [
        {"worker_number": np.arange(careers.sizes[0])},
        {"firm_number": firm_number},
        {"worker_number": records[:, WORKER], "firm_number": firm_number[records[:, FIRM]]},
    ]
    for i, name in enumerate(("worker_types", "firm_classes", "match_types")):
        likeliest, probability = posterior.likeliest(i)
        label = labels[i][likeliest].astype(np.int32)
        found = job.gateway.load(**keys[i], label=label, probability=probability)
        queries[name] = render(f"ams/tables.{name}", observed, sample, labels=found)
    return queries
