"""From stints to the sufficient statistics that leave the database, with their labels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...engines.gateway import Gateway
from ...errors import SampleError, TwowayError
from ...jobs.job import Job
from ...results.store import Store
from ...sql import Sql, following, identifier, joined
from ...udfs.jit import Integers
from ...udfs.lpr.careers import Careers
from ...udfs.lpr.starting import completed_classes
from .records import Stints

MAX_CELLS, MAX_TRAITS = 200, 1_000


@dataclass(frozen=True)
class Sample:
    """The outcome is `centre + scale * wage`, for a wage of `careers`.

    cells: each cell's values of the option `cells`, as text.
    worker_traits, firm_traits: a label for each combination, or none without the option.
    """

    careers: Careers
    centre: float
    scale: float
    cells: Sequence[tuple[str, ...]]
    worker_traits: Sequence[str]
    firm_traits: Sequence[str]

    @property
    def cell_labels(self) -> list[str]:
        return [", ".join(values) for values in self.cells]


def reduce_to_careers(job: Job, stints: Stints) -> Sample:
    """Also makes the scratch tables `workers`, `firms`, `cells` and `pieces`."""
    gateway = job.gateway
    job.progress.show("summing up each spell")
    low, high = gateway.row("lpr/records.wage_range")
    if low == high:
        raise SampleError(
            "The outcome does not vary among the main jobs, so there is no variance to split. "
            "Check the outcome, and the data for overlapping rows."
        )
    cells, same_cell = _number_cells(gateway, stints.named("cells"))
    worker_trait, worker_labels = _number_units(gateway, stints, "worker")
    firm_trait, firm_labels = _number_units(gateway, stints, "firm")
    gateway.names["no_firm"] = len(firm_trait)
    gateway.table("runs", "lpr/records.runs", low=low, spread=high - low, same_cell=same_cell)
    for name in ("stints", "records"):
        gateway.drop(name)
    gateway.table("pieces", "lpr/records.pieces")
    gateway.drop("runs")
    pieces = gateway.arrays("lpr/records.ordered_pieces")

    rows, total = pieces["rows"], pieces["total"]
    mean = total.sum() / rows.sum()
    squares = pieces["squares"] - 2 * mean * total + rows * mean**2
    sd = np.sqrt(squares.sum() / rows.sum())
    pieces |= {"total": (total - rows * mean) / sd, "squares": squares / sd**2}
    careers = Careers(**pieces, worker_trait=worker_trait, firm_trait=firm_trait)
    centre, scale = float(low + (high - low) * (mean + 0.5)), float((high - low) * sd)
    return Sample(careers, centre, scale, cells, worker_labels, firm_labels)


def stored_classes(job: Job, careers: Careers, fit: str) -> Integers:
    """The classes of a stored fit, as a start. Makes the scratch table `given`."""
    gateway = job.gateway
    stored = Store(gateway).find(fit).tables.get("firm_classes")
    if stored is None:
        raise TwowayError(f"classes: the fit {fit!r} has no firm classes. Make one with classify.")
    gateway.table("given", "lpr/records.stored_classes", stored=stored)
    given = gateway.arrays("lpr/records.given")["given"]
    if given.max() < 0:
        raise TwowayError(
            f"classes: the fit {fit!r} has none of these firms. Classify these records, with the "
            "same firm option."
        )
    return completed_classes(careers, given)


def _each(gateway: Gateway, step: str, columns: Sequence[Sql], separator: str = ", ") -> Sql:
    return joined((gateway.sql(f"lpr/records.{step}", column=c) for c in columns), separator)


def _number_cells(gateway: Gateway, columns: Sequence[Sql]) -> tuple[list[tuple[str, ...]], Sql]:
    """The cells' values, and the condition that joins stints to them."""
    if not columns:
        gateway.table("cells", "lpr/records.one_cell")
        return [("all",)], Sql("true")
    order = _each(gateway, "last_if_null", columns)
    gateway.table("cells", "lpr/records.cells", columns=joined(columns), order=order)
    (count,) = gateway.row("lpr/records.count", table=gateway.names["cells"])
    _check_levels("cells", count, MAX_CELLS)
    texts = gateway.run("lpr/records.cell_texts", texts=_each(gateway, "text", columns))
    return texts, _each(gateway, "same", columns, " AND ")


def _number_units(gateway: Gateway, stints: Stints, unit: str) -> tuple[Integers, list[str]]:
    """The number of each worker's or firm's traits, and the labels of those numbers."""
    option, key, number = f"{unit}_traits", identifier(unit), identifier(f"{unit}_number")
    columns = stints.named(option)
    labels = [field.label for name, field in stints.fields.items() if identifier(name) in columns]
    traits = following(
        gateway.sql("lpr/records.one_trait", column=column, label=label, unit=unit, id=key)
        for column, label in zip(columns, labels, strict=True)
    )
    order = _each(gateway, "last_if_null", columns)
    trait = gateway.sql("lpr/records.trait_number", order=order) if columns else 0
    gateway.table(
        f"{unit}s", "lpr/records.units", id=key, number=number, trait=trait, traits=traits
    )
    table = gateway.names[f"{unit}s"]
    found = gateway.arrays("lpr/records.traits", table=table, number=number)["trait"]
    if not columns:
        return found, []
    _check_levels(option, int(found.max()) + 1, MAX_TRAITS)
    texts = _each(gateway, "text", columns)
    return found, [
        row[1] for row in gateway.run("lpr/records.trait_labels", table=table, texts=texts)
    ]


def _check_levels(option: str, count: int, most: int) -> None:
    if count > most:
        raise TwowayError(
            f"{option} has {count:,} combinations of values, and the limit is {most:,}. Group the "
            "values, as in age // 10."
        )
