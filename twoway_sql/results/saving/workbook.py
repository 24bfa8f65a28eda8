"""Excel workbooks. Each cell is written by its type, so that text never becomes a formula."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime
from pathlib import Path
from typing import Any

import xlsxwriter

from ...errors import TwowayError
from .columns import Export, Field, beyond_format

MOST_ROWS = 2**20 - 1
LONGEST_TEXT = 32_767


@contextmanager
def workbook(path: Path) -> Iterator[Any]:
    """Rows wait on disk beside the file, which is in a private folder."""
    book = xlsxwriter.Workbook(path, {"constant_memory": True, "tmpdir": path.parent})
    try:
        try:
            yield book
        finally:
            book.close()
    except xlsxwriter.exceptions.FileCreateError as error:
        raise OSError(str(error)) from error


def write_text(sheet: Any, row: int, column: int, text: str, style: Any = None) -> None:
    if text.startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter takes this for its own XML of formatted text, and would not escape it.
        sheet.write_rich_string(row, column, text[0], text[1], text[2:], *[style] * bool(style))
    else:
        sheet.write_string(row, column, text, style)


def write(export: Export, path: Path) -> None:
    if (rows := export.count()) > MOST_ROWS:
        raise TwowayError(
            f"The table has {rows:,} rows, and a sheet of Excel holds {MOST_ROWS:,}. Write a .dta, "
            ".parquet or .csv file, or a smaller table such as firm_effects."
        )
    fields = [_checked(export, field) for field in export.fields]
    with workbook(path) as book:
        sheet, bold = book.add_worksheet(), book.add_format({"bold": True})
        formats = {"whole": "0", "date": "yyyy-mm-dd", "time": "yyyy-mm-dd hh:mm:ss", "text": "@"}
        styles = [book.add_format({"num_format": formats.get(f.kind, "General")}) for f in fields]
        sheet.freeze_panes(1, 0)
        for column, field in enumerate(fields):
            sheet.set_column(column, column, min(max(field.width, len(field.name), 18), 60))
            write_text(sheet, 0, column, field.name, bold)
            if field.comment:
                sheet.write_comment(0, column, field.comment)
        row = 0
        for batch in export.batches(fields, path.parent):
            for values in zip(*(column.to_pylist() for column in batch.columns), strict=True):
                row += 1
                for column, value in enumerate(values):
                    if isinstance(value, str):
                        write_text(sheet, row, column, value, styles[column])
                    elif isinstance(value, date | datetime):
                        sheet.write_datetime(row, column, value, styles[column])
                    elif value is not None and math.isfinite(value):
                        sheet.write_number(row, column, float(value), styles[column])


def _checked(export: Export, field: Field) -> Field:
    if field.kind in ("date", "time") and export.count("is_before", field, day="1900-03-01"):
        export.warn(f"Excel has no dates before March 1900, so {field.name!r} is written as text.")
        field = field.as_text()
    if field.kind == "real" and field.is_key and export.count("has_many_digits", field):
        export.warn(f"Excel holds only 15 digits, so {field.name!r} is written as text.")
        field = field.as_text()
    field = export.exact(field, "Excel", 10**15 - 1, tick=1_000)
    if field.width > LONGEST_TEXT:
        raise beyond_format(
            field, f"has text of {field.width:,} bytes, and a cell holds {LONGEST_TEXT:,}"
        )
    return field.through("as_timestamp", "TIMESTAMP") if field.kind == "time" else field
