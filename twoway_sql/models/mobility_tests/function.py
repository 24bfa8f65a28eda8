"""`mobility_tests`: whether the residuals of `akm` predict who works where later."""

from collections.abc import Sequence
from typing import Annotated

from ...declare import declare, options
from ...declare.options import Help
from ...errors import TwowayError
from ...inputs.fits import open_fit
from ...inputs.sources import open_source
from ...jobs.job import Job
from ...panel.fields import read_fields
from ...panel.periods import with_calendar
from ...panel.records import read_panel
from ...results.tables import PARAMETERS, SAMPLE, Result
from .summary import DISPLAY
from .tables import DRAWS, MOVE_COUNTS, TESTS, WORKFORCE_COUNTS

_OF_RECORDS = {
    "worker": "worker", "firm": "firm", "period": "period", "outcome": "outcome",
    "controls": [], "fixed_effects": [], "keep": [], "main_job": [], "top_code": [],
    "sample": "leave_out",
}  # fmt: skip


@declare(TESTS, MOVE_COUNTS, WORKFORCE_COUNTS, DRAWS, PARAMETERS, SAMPLE, display=DISPLAY)
def mobility_tests(
    job: Job,
    data: options.Data,
    *,
    worker: options.Worker = "worker",
    firm: options.Firm = "firm",
    period: options.Period = "period",
    outcome: options.Outcome = "outcome",
    controls: options.Controls = (),
    fixed_effects: Annotated[
        Sequence[str], Help("Categorical columns or expressions. The period is always one.")
    ] = (),
    keep: options.Keep = None,
    main_job: options.MainJob = None,
    top_code: options.TopCode = None,
    sample: options.Sample = "leave_out",
    bins: Annotated[int, Help("The number of quantile groups.", minimum=2, maximum=20)] = 10,
    workforce_periods: Annotated[
        Sequence[int | str],
        Help("The two periods whose workforces are compared. By default the middle and the last."),
    ] = (),
    draws: Annotated[
        int, Help("The number of simulated outcomes behind p_value.", minimum=19, maximum=100_000)
    ] = 199,
    seed: options.Seed = 0,
    name: options.Name = "mobility_tests",
    con: options.Connection = None,
) -> Result:
    """Test whether mobility is exogenous, as worker and firm effects assume.

    match_effects asks whether a match's residual predicts the next employer, and
    productive_workforce whether a firm's residuals predict its later workforce. The data are
    records or a fit of akm: the fit itself, its name or, in SQL, 'twoway.<name>_observations'.
    """
    job.start_loading_kernels()
    weights = None
    if stored := open_fit(job, data):
        _refuse_record_options(job)
        outcome = "outcome - controls" if "controls" in stored.columns else "outcome"
        weights, sample = "weight" if "weight" in stored.columns else None, "connected"
    source = stored or open_source(job, data)
    if not period or (period == "period" and "period" not in map(str.lower, source.columns)):
        raise TwowayError("mobility_tests needs a period: name its column with the period option.")
    # Without period effects, wage growth alone would make the residual before a move negative.
    factors = [part for text in fixed_effects for part in text.lower().split("#")]
    if period.lower() not in factors:
        fixed_effects = [*fixed_effects, period]
    fields = read_fields(job, source, outcome=outcome, weights=weights, fixed_effects=fixed_effects)
    panel = with_calendar(job, read_panel(job, source, fields), "mobility_tests")

    from .estimate import run_tests
    from .sample import net_sample

    chosen, largest = net_sample(job, panel, sample)
    if stored and largest > 1e-6 * panel.spread:
        job.warn(
            f"The tests add period effects, which {stored.label} lacks, so their residuals differ "
            "from its own. To test a fit as it is, list the period in its fixed_effects."
        )
    tested = run_tests(job, chosen, workforce_periods, bins, draws, seed)
    tables = {
        "tests": TESTS.of_rows(tested.tests),
        "workforce_counts": WORKFORCE_COUNTS.of_rows([]),
        "parameters": PARAMETERS.of_rows([(*item, None) for item in tested.parameters.items()]),
    }
    return chosen.result({**tables, **tested.tables}, tested.converged)


def _refuse_record_options(job: Job) -> None:
    for option, default in _OF_RECORDS.items():
        if (job.options[option] or []) != default:
            raise TwowayError(
                f"{option} is {job.options[option]!r}, but {job.source} brings its own columns, "
                f"controls and sample. Leave {option} out, or give the records."
            )
