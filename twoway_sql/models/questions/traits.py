"""The values of the trait that `gaps` compares, and their gaps in one fit of all of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ...errors import SampleError, TwowayError, listing, suggest
from ...jobs.job import Job
from ...panel.panel import Panel
from ...results.tables import Result, Table
from ...sql import Sql, identifier, render
from ...udfs.akm.variances import error_variances
from ...udfs.jit import Floats
from ...udfs.questions.cells import Cells, determines
from ...udfs.questions.gaps import ControlMeans, split_gap
from .control_errors import column_means, control_errors
from .fitting import Fitted, fetch_cells, fit_additive, number_levels, spell_out
from .tables import GAPS, numbered

MAX_VALUES = 50
TRAIT = identifier("trait")


@dataclass(frozen=True)
class Trait:
    """levels: the table of its values. `names` has them as text, and `reference` is a number."""

    levels: Sql
    names: Sequence[str]
    reference: int

    @property
    def others(self) -> list[int]:
        return [number for number in range(len(self.names)) if number != self.reference]

    def label(self, number: int) -> str:
        return f"the {'reference' if number == self.reference else 'value'} {self.names[number]!r}"

    def table(self, table: Table, rows: Sequence[Sequence[Any]]) -> Sql:
        """The query of a table whose rows start with the number of a value."""
        query = numbered(table, "level_number").of_rows(rows)
        return render("questions/cells.with_levels", self, query=query)


def read_trait(job: Job, panel: Panel) -> Trait:
    gateway, text, wanted = job.gateway, job.options["trait"], job.options["reference"]
    levels = number_levels(job, panel, TRAIT)
    found = gateway.run("akm/covariates.level_names", levels=levels, most=MAX_VALUES + 1)
    names = [name for (name,) in found]
    if len(names) > MAX_VALUES:
        raise TwowayError(
            f"trait {text!r} has more than {MAX_VALUES} values, which is the limit. Group them, "
            "as in age >= 40."
        )
    if len(names) < 2:
        has = f"only the value {names[0]!r}" if names else "no known value"
        raise TwowayError(
            f"trait {text!r} has {has}, so there is no gap. Name a column that varies."
        )
    (missing,) = gateway.row("questions/cells.missing", panel, id=TRAIT)
    if missing:
        job.warn(
            f"trait {text!r} is missing in {missing:,} of the {panel.counts.rows:,} rows, which "
            "are in none of the groups."
        )
    if wanted is None or wanted in names:
        return Trait(levels, names, 0 if wanted is None else names.index(wanted))
    alike = [i for i, name in enumerate(names) if _as_number(name) == _as_number(wanted)]
    if len(alike) != 1:
        raise TwowayError(
            f"reference is {wanted!r}, which trait {text!r} never is. "
            f"{suggest(wanted, names, 'values')}"
        )
    return Trait(levels, names, alike[0])


def _as_number(text: str) -> float:
    """So that 0, 0.0 and false name the same value. Other text equals nothing."""
    try:
        return float({"false": "0", "true": "1"}.get(text.lower(), text))
    except ValueError:
        return float("nan")


def compare_groups(job: Job, trait: Trait, panel: Panel) -> Result:
    """All groups share each firm's effect."""
    fitted = fit_additive(job, panel, keeps_fields=True)
    model = spell_out(job, fitted)
    cells = fetch_cells(job, fitted.sample, model, TRAIT, trait.levels)
    counts = [cells.counts(cells.level == number) for number in range(len(trait.names))]
    present = [number for number in trait.others if counts[number][0]]
    if not (present and counts[trait.reference][0]):
        lacking = "the other values" if counts[trait.reference][0] else trait.label(trait.reference)
        raise SampleError(
            f"The estimation sample has no row with {lacking} of trait {job.options['trait']!r}. "
            "Choose another reference, or use more data."
        )
    if absent := [repr(trait.names[number]) for number in trait.others if number not in present]:
        job.warn(f"These values of the trait are not in the sample: {listing(absent, 10)}.")

    job.progress.show("standard errors")
    variances, means, rows = error_variances(model), _control_means(job, trait, fitted, cells), []
    for number in present:
        fewest = list(map(min, counts[number], counts[trait.reference]))
        for part, found in split_gap(
            model, variances, cells, means, number, trait.reference
        ).items():
            rows.append(
                (number, part, found.value, found.std_error, trait.names[trait.reference], *fewest)
            )
    return fitted.sample.result({"gaps": trait.table(GAPS, rows)})


def _control_means(job: Job, trait: Trait, fitted: Fitted, cells: Cells) -> ControlMeans | None:
    errors, sampling = (
        control_errors(job, fitted.controls),
        fitted.controls and fitted.controls.sampling,
    )
    if not (errors and sampling):
        return None

    def means(step: str) -> Floats:
        rows = render(f"questions/gaps.{step}", trait, fitted.sample)
        return column_means(job, sampling, rows, len(trait.names))

    of_rows, is_fixed = means("rows_by_level"), determines(cells.worker, cells.level)
    return ControlMeans(errors, of_rows, of_rows if is_fixed else means("careers_by_level"))
