"""`simulate`: a panel from a model, with its true effects as columns."""

from collections.abc import Sequence
from typing import Annotated, Literal

from ..declare import declare
from ..errors import TwowayError
from ..job import Job
from ..options import Connection, Help, Name, Seed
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
    ],
    level="record",
)


@declare(PANEL, DECOMPOSITION)
def simulate(
    job: Job,
    *,
    model: Annotated[Literal["akm"], Help("The model, named after its estimator.")] = "akm",
    workers: Annotated[int, Help("The number of workers.", minimum=2)] = 10_000,
    firms: Annotated[int, Help("The number of firms; sizes are lognormal.", minimum=2)] = 1_000,
    periods: Annotated[Sequence[int], Help("The list of periods.")] = (1, 2, 3, 4, 5, 6),
    mobility: Annotated[
        float, Help("The chance, each period, that a worker draws a new job.", minimum=0, maximum=1)
    ] = 0.1,
    sorting: Annotated[
        float, Help("The correlation of worker and firm effects.", minimum=-1, maximum=1)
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

    from ..udfs.akm.simulation import simulate_additive
    from ..udfs.decomposition import decomposition_rows

    panel = simulate_additive(
        workers=workers,
        firms=firms,
        periods=len(periods),
        mobility=mobility,
        sorting=sorting,
        worker_sd=worker_sd,
        firm_sd=firm_sd,
        noise_sd=noise_sd,
        heteroskedasticity=heteroskedasticity,
        seed=seed,
    )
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
    job.gateway.load("panel", columns)
    truth = decomposition_rows("simulate", float(panel.outcome.var()), panel.truth())
    tables = {
        "panel": job.gateway.all_of("panel"),
        "decomposition": DECOMPOSITION.of_rows(truth),
    }
    movers = int((panel.firm != panel.firm[:, :1]).any(axis=1).sum())
    return Result(tables, (panel.firm.size, workers, len(np.unique(panel.firm)), movers))
