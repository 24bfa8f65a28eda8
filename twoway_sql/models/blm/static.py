"""`blm`: the static mixture of worker types in firm classes."""

from collections.abc import Sequence
from typing import Annotated, Literal

from ...declare import declare, options
from ...declare.options import CLASSES, STARTS, TYPES, Help
from ...jobs.job import Job
from ...results.tables import Result
from ..classes.covariates import Covariates
from .options import (
    EM_STARTS,
    MAX_ITERATIONS,
    TOLERANCE,
    VARIANCE_FLOOR,
    Bootstrap,
    GridClasses,
    GridTypes,
    Lag,
    MaxIterations,
    Reclassify,
    Tolerance,
    VarianceFloor,
    WarmStart,
    first_of_grid,
    require_replications,
)
from .sample import read_periods
from .summary import DISPLAY
from .tables import (
    MIXTURE_TABLES,
    WORKER_TRAIT_SHARES,
)


@declare(*MIXTURE_TABLES, WORKER_TRAIT_SHARES, display=DISPLAY)
def blm(
    job: Job,
    data: options.Data,
    *,
    worker: options.Worker = "worker",
    firm: options.Firm = "firm",
    period: options.Period = "period",
    outcome: options.Outcome = "outcome",
    controls: options.Controls = (),
    fixed_effects: options.FixedEffects = (),
    keep: options.Keep = None,
    main_job: options.MainJob = None,
    top_code: options.TopCode = None,
    classes: GridClasses = CLASSES,
    types: GridTypes = TYPES,
    periods: Annotated[
        Sequence[int | str], Help("The list of two periods. By default the first and the last.")
    ] = (),
    lag: Lag = None,
    starts: options.Starts = EM_STARTS,
    means: Annotated[
        Literal["free", "parallel", "equal"],
        Help(
            "How a cell's mean may differ between periods: freely, by the same amount for all "
            "types in a class, or not at all."
        ),
    ] = "free",
    variances: Annotated[
        Literal["free", "equal"], Help("Whether a cell's variance may differ between periods.")
    ] = "free",
    normals: Annotated[
        int, Help("The number of normal distributions mixed in each cell.", minimum=1, maximum=5)
    ] = 1,
    worker_traits: Annotated[
        Sequence[str], Help("Categorical columns or expressions by which stayers' types differ.")
    ] = (),
    reclassify: Reclassify = 0,
    two_sided: Annotated[
        int,
        Help(
            "The number of sweeps of the two-sided random-effects estimator, which draws the "
            "firms' classes.",
            minimum=0,
            maximum=10_000,
        ),
    ] = 0,
    covariates: Covariates = (),
    bootstrap: Bootstrap = 0,
    warm_start: WarmStart = True,
    variance_floor: VarianceFloor = VARIANCE_FLOOR,
    tolerance: Tolerance = TOLERANCE,
    max_iterations: MaxIterations = MAX_ITERATIONS,
    seed: options.Seed = 0,
    name: options.Name = "blm",
    con: options.Connection = None,
) -> Result:
    """Estimate the distribution of pay for each worker type in each firm class.

    This is the static model of Bonhomme, Lamadon and Manresa (2018). Pay need not be additive in
    worker and firm. The decomposition is of the first period.
    """
    require_replications(bootstrap)
    classes, types = first_of_grid(classes, types)
    chosen = read_periods(job, data, periods, 2, lag)

    from ...udfs.blm.model import Specification
    from .histories import Histories
    from .mixture import fit_mixture

    specification = Specification(
        types, starts, means, variances, normals, variance_floor, warm_start, tolerance,
        max_iterations,
    )  # fmt: skip
    histories = Histories.prepare(job, chosen, classes, STARTS)
    return fit_mixture("blm", histories, specification, two_sided)
