"""`compare`: the estimators of Bonhomme et al. (2022), side by side on one sample."""

from ...declare import declare
from ...declare.options import (
    CLASSES,
    STARTS,
    Classes,
    Connection,
    Controls,
    Data,
    Firm,
    FixedEffects,
    Name,
    Outcome,
    Period,
    Seed,
    Starts,
    Worker,
)
from ...inputs.sources import open_source
from ...jobs.job import Job
from ...panel.fields import read_fields
from ...panel.records import Records
from ...results.tables import COEFFICIENTS, DECOMPOSITION, FIRM_CLASSES, PARAMETERS, SAMPLE, Result


@declare(DECOMPOSITION, SAMPLE, FIRM_CLASSES, COEFFICIENTS, PARAMETERS)
def compare(
    job: Job,
    data: Data,
    *,
    worker: Worker = "worker",
    firm: Firm = "firm",
    period: Period = "period",
    outcome: Outcome = "outcome",
    controls: Controls = (),
    fixed_effects: FixedEffects = (),
    classes: Classes = CLASSES,
    starts: Starts = STARTS,
    seed: Seed = 0,
    name: Name = "compare",
    con: Connection = None,
) -> Result:
    """Split the variance of the outcome by five methods, on one leave-out sample.

    The methods are plug_in, homoskedastic and leave_out of akm, then cre and grouped_akm. Any
    controls are fitted as in akm, and taken out of the outcome for all five.
    """
    job.start_loading_kernels()
    source = open_source(job, data)
    fields = read_fields(
        job,
        source,
        worker=worker,
        firm=firm,
        period=period,
        outcome=outcome,
        controls=controls,
        fixed_effects=fixed_effects,
    )
    records = Records(job, source, fields)
    records.place_periods("compare")

    from ..classes.assignment import keep_classed_firms
    from .methods import compare_methods

    keep_classed_firms(job, records, classes)
    return compare_methods(job, records, controls, fixed_effects, classes, starts, seed)
