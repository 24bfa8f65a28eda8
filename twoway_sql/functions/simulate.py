"""`simulate`: a panel from a model, with its true effects as columns."""

from collections.abc import Sequence
from typing import Annotated, Literal

from ..declare import declare
from ..errors import TwowayError
from ..job import Job
from ..options import CLASSES, MAX_CLASSES, Connection, Help, Name, Seed
from ..results.tables import DECOMPOSITION, Column, Result, Table

MAX_ROWS = 200_000_000

PANEL = Table(
    "panel",
    "Simulated records, one for each worker and period.",
    [
        Column("worker", "BIGINT", "The worker, from 1."),
        Column("firm", "BIGINT", "The firm, from 1."),
        Column("period", "BIGINT", "The period."),
        Column("outcome", "DOUBLE", "The sum of both effects and an error."),
        Column("worker_effect", "DOUBLE", "The true worker effect."),
        Column("firm_effect", "DOUBLE", "The true firm effect."),
        Column("firm_class", "BIGINT", "The true class, from 1.", ("model=cre",)),
    ],
    level="record",
)


@declare(PANEL, DECOMPOSITION)
def simulate(
    job: Job,
    *,
    model: Annotated[Literal["akm", "cre"], Help("The model, named after its estimator.")] = "akm",
    workers: Annotated[int, Help("The number of workers.", minimum=2)] = 10_000,
    firms: Annotated[int, Help("The number of firms; sizes are lognormal.", minimum=2)] = 1_000,
    periods: Annotated[
        Sequence[int], Help("The list of periods.", minimum=-(10**18), maximum=10**18)
    ] = (1, 2, 3, 4, 5, 6),
    mobility: Annotated[
        float, Help("The chance, each period, that a worker draws a new job.", minimum=0, maximum=1)
    ] = 0.1,
    sorting: Annotated[
        float, Help("The correlation of a worker's effect with a new job's.", minimum=-1, maximum=1)
    ] = 0.3,
    worker_sd: Annotated[float, Help("The standard deviation of worker effects.", minimum=0)] = 0.3,
    firm_sd: Annotated[float, Help("The standard deviation of firm effects.", minimum=0)] = 0.15,
    noise_sd: Annotated[float, Help("The standard deviation of errors.", minimum=0)] = 0.2,
    heteroskedasticity: Annotated[
        float,
        Help(
            "Error variance falls with firm size to this power; 0 makes it equal.",
            minimum=-4,
            maximum=4,
        ),
    ] = 0.5,
    classes: Annotated[
        int, Help("For cre: the number of firm classes.", minimum=1, maximum=MAX_CLASSES)
    ] = CLASSES,
    within_class: Annotated[
        float,
        Help("For cre: the part of var_firm that is within classes.", minimum=0, maximum=1),
    ] = 0.3,
    seed: Seed = 0,
    name: Name = "simulate",
    con: Connection = None,
) -> Result:
    """Simulate a panel whose true worker and firm effects are known.

    Its decomposition is that of the true effects over all rows. The result can be passed to an
    estimator as its data.
    """
    if len(set(periods)) < max(len(periods), 2):
        raise TwowayError(
            f"periods is {list(periods)}, but must list two or more different periods, such as "
            "[2010, 2011, 2012]."
        )
    if max(workers * len(periods), 10 * firms) > MAX_ROWS:
        raise TwowayError(
            f"simulate makes at most {MAX_ROWS:,} rows and {MAX_ROWS // 10:,} firms. Ask for "
            "fewer workers, periods or firms."
        )
    import numpy as np

    from ..udfs.akm.simulation import Economy, simulate_additive
    from ..udfs.cre.simulation import simulate_random_effects
    from ..udfs.decomposition import decomposition_rows

    economy = Economy(
        workers, firms, len(periods), mobility, sorting,
        worker_sd, firm_sd, noise_sd, heteroskedasticity,
    )  # fmt: skip
    if model == "cre":
        panel = simulate_random_effects(economy, classes, within_class, seed)
    else:
        panel = simulate_additive(economy, seed)
    if not panel.outcome.var() > 0:
        raise TwowayError("The outcome does not vary. Raise worker_sd, firm_sd or noise_sd.")
    columns = {
        "worker": np.repeat(np.arange(1, workers + 1), len(periods)),
        "firm": panel.firm.ravel() + 1,
        "period": np.tile(sorted(periods), workers),
        "outcome": panel.outcome.ravel(),
        "worker_effect": panel.worker_effect.ravel(),
        "firm_effect": panel.firm_effect.ravel(),
    }
    if panel.firm_class is not None:
        columns["firm_class"] = panel.firm_class.ravel() + 1
    job.gateway.load("panel", columns)
    truth = decomposition_rows("simulate", float(panel.outcome.var()), panel.truth())
    tables = {
        "panel": job.gateway.all_of("panel"),
        "decomposition": DECOMPOSITION.of_rows(truth),
    }
    movers = int((panel.firm != panel.firm[:, :1]).any(axis=1).sum())
    return Result(tables, (panel.firm.size, workers, len(np.unique(panel.firm)), movers))
