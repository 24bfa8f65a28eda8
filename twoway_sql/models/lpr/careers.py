"""From stints to the sufficient statistics that leave the database, with their labels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...engines.gateway import Gateway
from ...errors import SampleError, TwowayError
from ...jobs.job import Job
from ...sql import Sql, following, identifier, joined, render
from ...udfs.jit import Integers
from ...udfs.lpr.careers import Careers
from ...udfs.lpr.fitted import Units
from ...udfs.lpr.starting import completed_classes
from ..classes.assignment import stored_classes
from .records import Stints

MAX_CELLS, MAX_TRAITS = 200, 1_000


@dataclass(frozen=True)
class Sample:
    """The outcome is `centre + scale * wage`, for a wage of `careers`.

    cells: each cell's values of the option `cells`, as text.
    worker_traits, firm_traits: a label for each combination, or none without the option.
    pieces, workers, firms: the tables that the careers came from.
    """

    careers: Careers
    centre: float
    scale: float
    cells: Sequence[tuple[str, ...]]
    worker_traits: Sequence[str]
    firm_traits: Sequence[str]
    pieces: Sql
    workers: Sql
    firms: Sql

    @property
    def units(self) -> Units:
        return Units(self.centre, self.scale)

    @property
    def cell_labels(self) -> list[str]:
        return [", ".join(values) for values in self.cells]


def reduce_to_careers(job: Job, stints: Stints) -> Sample:
    gateway = job.gateway
    job.progress.show("summing up each spell")
    low, high = gateway.row("lpr/records.wage_range", stints)
    if low == high:
        raise SampleError(
            "The outcome does not vary among the main jobs, so there is no variance to split. "
            "Check the outcome, and the data for overlapping rows."
        )
    cells, labels, same_cell = _number_cells(gateway, stints)
    workers, worker_trait, worker_labels = _number_units(gateway, stints, "worker")
    firms, firm_trait, firm_labels = _number_units(gateway, stints, "firm")
    numbers = {"cells": cells, "workers": workers, "firms": firms, "no_firm": len(firm_trait)}
    runs = gateway.table(
        "lpr/records.runs", stints, low=low, spread=high - low, same_cell=same_cell, **numbers
    )
    gateway.drop(stints.stints, stints.records)
    table = gateway.table("lpr/records.pieces", runs=runs, no_firm=len(firm_trait))
    gateway.drop(runs)

    pieces = gateway.arrays("lpr/records.ordered_pieces", pieces=table)
    rows, total = pieces["rows"], pieces["total"]
    mean = total.sum() / rows.sum()
    squares = pieces["squares"] - 2 * mean * total + rows * mean**2
    sd = np.sqrt(squares.sum() / rows.sum())
    pieces |= {"total": (total - rows * mean) / sd, "squares": squares / sd**2}
    careers = Careers(**pieces, worker_trait=worker_trait, firm_trait=firm_trait)
    centre, scale = float(low + (high - low) * (mean + 0.5)), float((high - low) * sd)
    return Sample(careers, centre, scale, labels, worker_labels, firm_labels, table, workers, firms)


def starting_classes(job: Job, sample: Sample, fit: str) -> tuple[Integers, Sql]:
    """The classes of a stored fit, as a start, and the table that they came from."""
    table = job.gateway.table("lpr/records.stored_classes", sample, stored=stored_classes(job, fit))
    given = job.gateway.arrays("lpr/records.given", given=table)["given"]
    if given.max() < 0:
        raise TwowayError(
            f"classes: the fit {fit!r} has none of these firms. Classify these records, with the "
            "same firm option."
        )
    return completed_classes(sample.careers, given), table


def _each(step: str, columns: Sequence[Sql], separator: str = ", ") -> Sql:
    return joined((render(f"lpr/records.{step}", column=c) for c in columns), separator)


def _number_cells(gateway: Gateway, stints: Stints) -> tuple[Sql, list[tuple[str, ...]], Sql]:
    """The table of cells, their values, and the condition that joins stints to them."""
    if not (columns := stints.named("cells")):
        return gateway.table("lpr/records.one_cell"), [("all",)], Sql("true")
    order = _each("last_if_null", columns)
    cells = gateway.table("lpr/records.cells", stints, columns=joined(columns), order=order)
    (count,) = gateway.row("lpr/records.count", table=cells)
    _check_levels("cells", count, MAX_CELLS)
    texts = gateway.run("lpr/records.cell_texts", cells=cells, texts=_each("text", columns))
    return cells, texts, _each("same", columns, " AND ")


def _number_units(gateway: Gateway, stints: Stints, unit: str) -> tuple[Sql, Integers, list[str]]:
    """The table of workers or firms, the number of each one's traits, and their labels."""
    option, key, number = f"{unit}_traits", identifier(unit), identifier(f"{unit}_number")
    columns = stints.named(option)
    labels = [field.label for name, field in stints.fields.items() if identifier(name) in columns]
    traits = following(
        render("lpr/records.one_trait", column=column, label=label, unit=unit, id=key)
        for column, label in zip(columns, labels, strict=True)
    )
    order = _each("last_if_null", columns)
    trait = render("lpr/records.trait_number", order=order) if columns else 0
    table = gateway.table(
        "lpr/records.units", stints, id=key, number=number, trait=trait, traits=traits
    )
    found = gateway.arrays("lpr/records.traits", table=table, number=number)["trait"]
    if not columns:
        return table, found, []
    _check_levels(option, int(found.max()) + 1, MAX_TRAITS)
    texts = _each("text", columns)
    return (
        table,
        found,
        [row[1] for row in gateway.run("lpr/records.trait_labels", table=table, texts=texts)],
    )


def _check_levels(option: str, count: int, most: int) -> None:
    if count > most:
        raise TwowayError(
            f"{option} has {count:,} combinations of values, and the limit is {most:,}. Group the "
            "values, as in age // 10."
        )
