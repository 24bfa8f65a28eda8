"""An Excel sheet, read by the rules for text files: any cell of it may be text."""

import csv
from datetime import datetime, time
from typing import Any

from ..errors import TwowayError, listing
from ..jobs.job import Job
from .file_paths import File, scratch_path
from .text_shapes import Shape, shape_of
from .text_tables import TextTable, open_text


def open_workbook(job: Job, file: File) -> TextTable:
    name, rows = _only_table(file)
    copy = File(f"{file.label} (sheet {name})", scratch_path(job))
    with open(copy.path, "w", encoding="utf-8", newline="") as target:
        csv.writer(target, delimiter="\t").writerows(map(_text, row) for row in rows)
    return open_text(job, copy, separator="\t", unit="row")


def _only_table(file: File) -> tuple[str, list[list[Any]]]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with open(file.path, "rb") as stream:
            book = CalamineWorkbook.from_filelike(stream)
        sheets = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in book.sheet_names
        }
    except CalamineError as error:
        raise TwowayError(
            f"{file.label} cannot be read as an Excel workbook ({error}). If it is cut short or "
            "damaged, copy or save it again."
        ) from error
    tables = [name for name, rows in sheets.items() if any(map(_is_record, rows))]
    if not tables:
        raise TwowayError(f"{file.label} has no sheet with rows of data. Check the workbook.")
    if len(tables) > 1:
        raise TwowayError(
            f"{file.label} has data on {len(tables)} sheets ({listing(tables, 10)}). Save the "
            "one to read as a workbook of its own."
        )
    return tables[0], sheets[tables[0]]


def _is_record(row: list[Any]) -> bool:
    """Records have two ids and an outcome. Sheets of notes have less, or no numbers."""
    shapes = [shape for cell in row if (shape := shape_of(_text(cell)))]
    return len(shapes) >= 3 and any(shape != Shape.TEXT for shape in shapes)


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        # Excel keeps 15 digits. Longer ids are left as decimals, which draws a warning.
        if cell.is_integer() and abs(cell) < 1e15:
            return str(int(cell))
        # A stored 1.234 is no thousand, and a fourth decimal says so.
        text = repr(cell)
        return text + "0" if text[-4:-3] == "." else text
    if isinstance(cell, datetime) and cell.time() == time():
        return str(cell.date())
    # One line a row keeps the row numbers in messages true.
    return " ".join(str(cell).splitlines())
