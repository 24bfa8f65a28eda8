"""`blm_regression`: pay as a line in the worker effect, with an intercept and a slope by class."""

from collections.abc import Sequence
from typing import Annotated, Literal

from ...declare import declare, options
from ...declare.options import CLASSES, STARTS, Help
from ...errors import TwowayError
from ...jobs.job import Job
from ...results.tables import DECOMPOSITION, FIRM_CLASSES, PARAMETERS, SAMPLE, Result
from ..classes.covariates import CLASS_COVARIATES, Covariates
from ..classes.tables import PARTS
from .options import (
    Bootstrap,
    Lag,
    PersistenceFrom,
    Rho12,
    Rho32Stayers,
    Rho43,
    StayerClasses,
    require_replications,
)
from .sample import read_periods
from .summary import DISPLAY
from .tables import CLASS_LINES, CLASS_SHIFTS, INTERVALS, WORKER_MOMENTS


@declare(
    DECOMPOSITION, INTERVALS, CLASS_LINES, CLASS_SHIFTS, WORKER_MOMENTS, FIRM_CLASSES, PARAMETERS,
    SAMPLE, PARTS, CLASS_COVARIATES, display=DISPLAY,
)  # fmt: skip
def blm_regression(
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
    model: Annotated[
        Literal["interactive", "linear"], Help("Whether slopes differ by class, or are all 1.")
    ] = "interactive",
    classes: StayerClasses = CLASSES,
    periods: Annotated[
        Sequence[int | str],
        Help(
            "The list of two periods for the static model, or of four for the dynamic one. By "
            "default the first and the last."
        ),
    ] = (),
    lag: Lag = None,
    persistence: PersistenceFrom = "levels",
    rho_1_2: Rho12 = None,
    rho_3_2_stayers: Rho32Stayers = None,
    rho_4_3: Rho43 = None,
    covariates: Covariates = (),
    bootstrap: Bootstrap = 0,
    starts: options.Starts = STARTS,
    seed: options.Seed = 0,
    name: options.Name = "blm_regression",
    con: options.Connection = None,
) -> Result:
    """Estimate pay as intercept(class) + slope(class) × worker effect, from group moments.

    These are the interactive regressions of Bonhomme, Lamadon and Manresa (2018). Worker effects
    are continuous, and no distribution is assumed.
    """
    require_replications(bootstrap)
    count = 2 if lag else len(periods) or 2
    if count not in (2, 4):
        raise TwowayError(
            f"periods lists {count}, but the static model needs 2 and the dynamic one 4."
        )
    rhos = (rho_1_2, rho_3_2_stayers, rho_4_3)
    if count == 2 and (persistence != "levels" or rhos != (None, None, None)):
        raise TwowayError("persistence and the rhos are for the dynamic model. List four periods.")
    chosen = read_periods(job, data, periods, count, lag)

    from ...udfs.blm.model import Persistence
    from .histories import Histories
    from .lines import fit_regression

    given = Persistence(rho_1_2, None, rho_3_2_stayers, rho_4_3, persistence == "differences")
    histories = Histories.prepare(job, chosen, classes, starts)
    return fit_regression(histories, model == "linear", given)
