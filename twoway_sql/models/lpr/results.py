"""From the chosen start of `lpr` to all its tables and warnings."""

from collections.abc import Sequence
from dataclasses import replace
from math import isnan

from ...jobs.job import Job
from ...results.tables import PARAMETERS
from ...sql import Sql
from ...udfs.lpr.comparisons import Matches
from ...udfs.lpr.fitted import Fitted, finish
from ...udfs.lpr.measures import headline, mobility_parameters, wage_parameters
from ...udfs.lpr.sampling import Quantities
from .careers import Sample
from .cautions import check_against_akm, warn_about
from .doubts import uncertainty_tables, warn_of_doubts
from .estimates import estimate_tables, search_tables
from .periods import effect_tables, ladder_tables
from .search import Candidate, Searched
from .sorting import cell_dynamics, other_correlations, sorting_tables
from .uncertainty import assess, find_intervals


def result_tables(
    job: Job,
    sample: Sample,
    searched: Searched,
    chosen: Candidate,
    calendar: Sequence[int],
    stride: int,
) -> dict[str, Sql]:
    """calendar: the places in `cells` that tell periods apart. stride: the periods in a year."""
    job.progress.show("summing up the fit")
    search = searched.search_of(chosen.shape)
    fit = finish(search, chosen.run, sample.units)
    dynamics = cell_dynamics(sample, fit)
    found = assess(job, search, chosen, fit, dynamics, job.options["seed"])
    matches = Matches(sample.careers, fit.effects.cell / sample.scale)
    scalars = other_correlations(matches, fit)

    def measure(own: Fitted) -> Quantities:
        parameters = wage_parameters(own) | mobility_parameters(own)
        return headline(own, dynamics) | parameters | other_correlations(matches, own)

    if job.options["std_errors"]:
        intervals, effective = find_intervals(job, search, fit, measure, searched.saved)
        found = replace(found, intervals=intervals, effective=effective)
    values = wage_parameters(fit) | mobility_parameters(fit) | scalars
    found = replace(found, values={**found.values, **values})
    warn_of_doubts(job, chosen, fit, found)
    warn_about(job, sample, fit)
    check_against_akm(job, matches, fit, sample.scale)

    sizes = {"types": chosen.shape.types, "classes": chosen.shape.classes}
    climb = {
        "log_likelihood": chosen.log_likelihood,
        "bic": chosen.bic,
        "iterations": chosen.run.iterations,
    }
    parameters: list[tuple[object, ...]] = [(*item, None) for item in (sizes | climb).items()]
    for name, value in scalars.items():
        numbers = map(float, (value, found.interval(name)[0]))
        parameters.append((name, *(None if isnan(number) else number for number in numbers)))
    return {
        **uncertainty_tables(job, sample, fit, found),
        **estimate_tables(job, sample, fit),
        **sorting_tables(job, sample, fit, dynamics, found),
        **effect_tables(job, sample, fit, calendar),
        **ladder_tables(job, sample, fit, dynamics, calendar, stride),
        **search_tables(job, searched.candidates, chosen, found),
        "parameters": PARAMETERS.of_rows(parameters),
    }
