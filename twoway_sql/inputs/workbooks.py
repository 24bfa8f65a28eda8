"""An Excel sheet, read by the rules for text files: any cell of it may be text."""

import csv
import io
import re
import zipfile
import zlib
from dataclasses import replace
from datetime import datetime, time
from typing import IO, Any

from ..errors import TwowayError, listing, suggest
from ..jobs.job import Job
from .file_paths import File, scratch_path
from .request import Request
from .text_shapes import Shape, shape_of
from .text_tables import TextTable

# A sheet's own statement that it reaches column XAA or beyond, and a cell that is there.
_REACHES_THE_EDGE = re.compile(rb'<dimension ref="\w+:X[A-Z]{2}\d')
_AT_THE_EDGE = re.compile(rb'(?s)<c r="X[A-Z]{2}\d+"(?:[^>]*/>|.*?</c>)')


def open_workbook(job: Job, file: File, request: Request) -> TextTable:
    name, rows = _table(file, request.sheet)
    copy = File(f"{file.label} (sheet {name})", scratch_path(job))
    width = max(map(len, rows))
    with open(copy.path, "w", encoding="utf-8", newline="") as target:
        writer = csv.writer(target, delimiter="\t")
        writer.writerows([*map(_text, row), *[""] * (width - len(row))] for row in rows)
    return TextTable(job, copy, replace(request, separator="\t"), unit="row")


def _table(file: File, sheet: int | str | None) -> tuple[str, list[list[Any]]]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with open(file.path, "rb") as stream:
            book = CalamineWorkbook.from_filelike(_without_strays(stream))
        names = book.sheet_names if sheet is None else [_named(file, book.sheet_names, sheet)]
        sheets = {name: _rows(book.get_sheet_by_name(name)) for name in names}
    except CalamineError as error:
        raise TwowayError(
            f"{file.label} cannot be read as an Excel workbook ({error}). If it is cut short or "
            "damaged, or has a password, save it again without one."
        ) from error
    is_data = _is_record if sheet is None else bool
    tables = [name for name, rows in sheets.items() if any(map(is_data, rows))]
    if not tables:
        raise TwowayError(
            f"{file.label} has no sheet with rows of data among {listing(names, 10)}. Check the "
            "workbook, or name the sheet with the option sheet."
        )
    if len(tables) > 1:
        raise TwowayError(
            f"{file.label} has data on {len(tables)} sheets ({listing(tables, 10)}). Name the "
            "one to read with the option sheet."
        )
    return tables[0], sheets[tables[0]]


def _without_strays(stream: IO[bytes]) -> IO[bytes]:
    """Ctrl+Right ends in column XFD. A key pressed there would cost half a megabyte a row."""
    try:
        with zipfile.ZipFile(stream) as book:
            sheets = [name for name in book.namelist() if name.startswith("xl/worksheets/")]
            if any(_REACHES_THE_EDGE.search(book.open(name).read(4096)) for name in sheets):
                with zipfile.ZipFile(stream := io.BytesIO(), "w") as copy:
                    for name in book.namelist():
                        part = book.read(name)
                        is_stray = name in sheets and b'<c r="WAA' not in part
                        copy.writestr(name, _AT_THE_EDGE.sub(b"", part) if is_stray else part)
    except (zipfile.BadZipFile, zlib.error):
        # It is an older format, or damaged, which the reader will say.
        pass
    stream.seek(0)
    return stream


def _named(file: File, names: list[str], sheet: int | str) -> str:
    """A sheet that is called 2 comes before the second sheet."""
    for name in names:
        if name.strip().lower() == str(sheet).strip().lower():
            return name
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    raise TwowayError(
        f"{file.label} has no sheet {sheet!r}. {suggest(str(sheet), names, 'sheets')}"
    )


def _rows(sheet: Any) -> list[list[Any]]:
    """Each without the blank cells at its end. Cells merged down a column all have their value."""
    rows = sheet.to_python(skip_empty_area=False)
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        # The lower row of a tall header stays empty.
        for row in rows[top + 1 : bottom + 1]:
            if left < len(row) and any(not isinstance(c, str) or c[:1].isdigit() for c in row):
                row[left] = rows[top][left]
    for row in rows:
        while row and isinstance(row[-1], str) and not row[-1].strip():
            row.pop()
    while rows and not rows[-1]:
        rows.pop()
    return rows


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
