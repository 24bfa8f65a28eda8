"""One text file as a table of text, in which every row of the file is known to have arrived."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from ..errors import TwowayError
from ..jobs.job import Job
from ..sql import Sql, identifier, joined, literal, render
from .file_paths import File, scratch_path
from .text_encoding import as_utf8, blocks
from .text_layout import SEPARATORS, Layout, Row, find_layout, split


@dataclass(frozen=True)
class TextTable:
    """`relation` has the layout's columns, as text. A workbook's `unit` is the row."""

    file: File
    layout: Layout
    relation: Sql
    unit: str

    def rows(self) -> Iterator[Row]:
        return _rows(self.file, self.layout)


def open_text(job: Job, file: File, separator: str | None = None, unit: str = "line") -> TextTable:
    file = as_utf8(job, file)
    layout = find_layout(file, separator)
    if layout.titles:
        job.warn(
            f"{file.label}: the text above {unit} {layout.titles[-1].last_line + 1} was taken for "
            f"a title and left out. It starts {layout.titles[0].filled[0][:40]!r}."
        )
    relation = _read_in_place(job, file, layout) or _read_tidied(job, file, layout)
    return TextTable(file, layout, relation, unit)


def _scan(job: Job, file: File, layout: Layout) -> Sql:
    columns = joined(Sql(f"{literal(name)}: 'VARCHAR'") for name in layout.names)
    return render(
        "inputs/files.text",
        path=file.pattern,
        separator=layout.separator,
        skip=layout.skip,
        columns=Sql(f"{{{columns}}}"),
    )


def _read_in_place(job: Job, file: File, layout: Layout) -> Sql | None:
    """DuckDB's reading of a tidy file, or None if anything about it needs a closer look.

    DuckDB lets some rows with too many fields pass. So every separator in the file must be
    accounted for: as one between two fields of a row that was read, or as one inside quotes.
    """
    if layout.separator == " ":
        return None
    mark = layout.separator.encode()
    separators, quoted = 0, False
    for block in blocks(job, file):
        separators += block.count(mark)
        quoted = quoted or b'"' in block
    with open(file.path, encoding="utf-8", newline="") as stream:
        separators -= "".join(islice(stream, layout.skip)).count(layout.separator)

    gateway, relation = job.gateway, _scan(job, file, layout)
    cells = joined(map(identifier, layout.names))
    inside = render("inputs/files.occurrences", cells=cells, separator=layout.separator)
    try:
        rows, empty, in_quotes = gateway.row(
            "inputs/files.census", relation=relation, cells=cells, inside=inside if quoted else 0
        )
    except TwowayError:
        return None
    return relation if not empty and separators == rows * (layout.width - 1) + in_quotes else None


def _read_tidied(job: Job, file: File, layout: Layout) -> Sql:
    """Slower, but it knows the true number of each line, which DuckDB does not."""
    copy = File(file.label, scratch_path(job))
    with open(copy.path, "w", encoding="utf-8", newline="") as target:
        writer = csv.writer(target, lineterminator="\r\n")
        for count, row in enumerate(_rows(file, layout)):
            if not count % 2**16:
                job.pause()
            writer.writerow(row.cells)
    return _scan(job, copy, layout._replace(separator=",", skip=0))


def _rows(file: File, layout: Layout) -> Iterator[Row]:
    with open(file.path, encoding="utf-8", newline="") as stream:
        try:
            for row in split(stream, layout.separator, layout.skip):
                if len(row.cells) != layout.width:
                    raise _wrong_width(file, layout, row)
                yield row
        except csv.Error as error:
            raise TwowayError(
                f"{file.label}, line {error.args[0]}: a quoted field is not closed, or has more "
                "text after its closing quote. Correct the line; a quote inside a field is "
                'written "".'
            ) from None


def _wrong_width(file: File, layout: Layout, row: Row) -> TwowayError:
    remedy = (
        f"Put quotes around values that hold {SEPARATORS[layout.separator]}, or correct the line."
        if len(row.cells) > layout.width
        else "Complete or remove the line. If it is the last, the file may be cut short."
    )
    return TwowayError(
        f"{file.label}, line {row.line}: expected {layout.width} fields, as in the other rows, "
        f"but found {len(row.cells)} in {layout.separator.join(row.cells)[:80]!r}. {remedy}"
    )
