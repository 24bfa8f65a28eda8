"""The decomposition for each number of classes and of types (Tables 3 and 6 of the paper)."""

from collections.abc import Callable

from ...sql import Sql
from ...udfs.blm.estimator import Estimate
from ...udfs.blm.model import NotIdentified
from ..classes.assignment import Classes
from .histories import Histories
from .options import as_list
from .results import decomposition_rows
from .tables import ROBUSTNESS


def robustness(
    histories: Histories, first: Estimate, fit: Callable[[Classes, int], Estimate]
) -> dict[str, Sql]:
    """The table, if `classes` or `types` is a list. All fits have the same sample and seed."""
    job, rows = histories.job, []
    classes, types = (as_list(job.options[name]) for name in ("classes", "types"))
    if len(classes) * len(types) == 1:
        return {}
    for option in classes:
        found = histories.found if option == classes[0] else histories.classified(option)
        for count in types:
            name = job.progress.stage = f"{found.count} classes and {count} types"
            try:
                estimate = first if (option, count) == (classes[0], types[0]) else fit(found, count)
            except NotIdentified as error:
                job.warn(f"The table robustness has no rows for {name}. {error}")
                continue
            if not estimate.converged and estimate is not first:
                job.warn(f"With {name}, EM did not converge. Raise max_iterations.")
            level = estimate.search.starts[estimate.search.chosen].log_likelihood
            spare = estimate.has_spare_type or estimate.parameters.types < count
            rows += [
                (found.count, count, *row[1:4], row.mc_error, level + estimate.log_scale, spare)
                for row in decomposition_rows("", estimate)
            ]
    job.progress.stage = ""
    return {ROBUSTNESS.name: ROBUSTNESS.of_rows(rows)}
