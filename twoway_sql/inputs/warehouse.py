"""The `data` argument as a table in the engine."""

from collections import Counter
from contextlib import ExitStack
from typing import Any

from ..engines.warehouses.backend import WarehouseBackend
from ..engines.warehouses.engine import Origin
from ..errors import EngineError, TwowayError
from ..jobs.job import Job
from .file_notes import FileNotes
from .sources import Source, name_parts


def open_table(job: Job, warehouse: WarehouseBackend, data: Any) -> Source:
    engine = warehouse.engine
    if not isinstance(data, str):
        raise TwowayError(
            f"With source, data is the name of a table or view in {engine.label}, not a "
            f"{type(data).__name__}. Name one, or leave source out."
        )
    try:
        found = engine.find(name_parts(data))
    except EngineError as error:
        raise TwowayError(f"{data!r} cannot be read. {error}") from None
    notes = FileNotes()
    for name, kind in found.unreadable.items():
        notes.left_out[name] = f"It has the type {kind}. Cast it to text or a number in a view."
    spellings = Counter(name.lower() for name in found.columns)
    for name in found.columns:
        if spellings[name.lower()] > 1:
            notes.left_out[name] = "Two columns have this name, in some letter case. Rename one."
    columns = {name: c for name, c in found.columns.items() if name not in notes.left_out}
    if not columns:
        raise TwowayError(f"{data!r} has no column of numbers, text or dates. Name another table.")
    relation = warehouse.stand_in(Origin(found.table, columns, {}), job.close_at_end(ExitStack()))
    # Written as a path, of which `publish` keeps only the end.
    job.source = f"{engine.label}/{data}"
    types = {name: column.type for name, column in columns.items()}
    return Source(relation, types, f"{data} in {engine.label}", notes)
