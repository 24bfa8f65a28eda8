"""`blm_dynamic`: the mixture in which pay can cause a move, and the last firm can affect pay."""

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
    MaxIterations,
    PersistenceFrom,
    Reclassify,
    Rho12,
    Rho32Movers,
    Rho32Stayers,
    Rho43,
    Tolerance,
    VarianceFloor,
    WarmStart,
    first_of_grid,
    require_replications,
)
from .sample import read_periods
from .summary import DISPLAY
from .tables import DYNAMIC_TABLES, MIXTURE_TABLES


@declare(*MIXTURE_TABLES, *DYNAMIC_TABLES, display=DISPLAY)
def blm_dynamic(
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
        Sequence[int | str],
        Help("The list of four periods. By default the first two and the last two."),
    ] = (),
    starts: options.Starts = EM_STARTS,
    means: Annotated[
        Literal["free", "parallel"],
        Help(
            "How a cell's mean may differ between periods: freely, or by the same amount for all "
            "types in a class."
        ),
    ] = "free",
    persistence: PersistenceFrom = "levels",
    rho_1_2: Rho12 = None,
    rho_3_2_movers: Rho32Movers = None,
    rho_3_2_stayers: Rho32Stayers = None,
    rho_4_3: Rho43 = None,
    reclassify: Reclassify = 0,
    covariates: Covariates = (),
    bootstrap: Bootstrap = 0,
    warm_start: WarmStart = True,
    variance_floor: VarianceFloor = VARIANCE_FLOOR,
    tolerance: Tolerance = TOLERANCE,
    max_iterations: MaxIterations = MAX_ITERATIONS,
    seed: options.Seed = 0,
    name: options.Name = "blm_dynamic",
    con: options.Connection = None,
) -> Result:
    """Estimate worker types and firm classes with persistent pay and endogenous moves.

    This is the dynamic model of Bonhomme, Lamadon and Manresa (2018). Workers are at one firm in
    the first two periods and at one in the last two. The decomposition is of the second period.
    """
    require_replications(bootstrap)
    classes, types = first_of_grid(classes, types)
    chosen = read_periods(job, data, periods, 4)

    from ...udfs.blm.model import Persistence, Specification
    from .histories import Histories
    from .mixture import fit_mixture

    given = Persistence(
        rho_1_2, rho_3_2_movers, rho_3_2_stayers, rho_4_3, persistence == "differences"
    )
    specification = Specification(
        types, starts, means, "free", 1, variance_floor, warm_start, tolerance, max_iterations,
        given,
    )  # fmt: skip
    histories = Histories.prepare(job, chosen, classes, STARTS)
    return fit_mixture("blm_dynamic", histories, specification)
