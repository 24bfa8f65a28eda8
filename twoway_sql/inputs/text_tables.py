"""One text file copied into a table, in which every row of the file is known to have arrived."""

import csv
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..errors import TwowayError
from ..jobs.job import Job
from ..sql import Sql, aliased, identifier, joined, literal, render
from .file_paths import File, scratch_path
from .request import Request
from .text_encoding import as_utf8, blocks
from .text_layout import Layout, find_layout
from .text_rows import Rows

_INSIDE = "__twoway_separators"


class _Census(NamedTuple):
    """Of the file's bytes below the header. `lines` is None if their ends are not all alike."""

    separators: int
    lines: int | None
    has_quotes: bool


class TextTable:
    """A workbook's `unit` is the row."""

    def __init__(self, job: Job, file: File, request: Request, unit: str = "line") -> None:
        self._job, self._gateway, self.unit = job, job.gateway, unit
        self.file = as_utf8(job, file, request.encoding)
        self.layout = layout = find_layout(self.file, request.separator)
        self._used = layout.names
        self._checked: Sql | None = None
        if layout.titles:
            job.warn(
                f"{file.label}: the text above {unit} {layout.titles[-1].last_line + 1} was taken "
                f"for a title and left out. It starts {layout.titles[0].filled[0][:40]!r}."
            )
        if layout.doubt:
            job.warn(f"{file.label}: {layout.doubt}")

    def rows(self) -> Rows:
        return Rows(self.file, self.layout, self._used)

    def copy(self, names: list[str], columns: list[Sql]) -> Sql:
        """A scratch table of these columns, among which are `names`. A tidy file is parsed once."""
        if self._checked is None:
            wanted = set(map(str.lower, names))
            self._used = [name for name in self.layout.names if name.lower() in wanted]
            if table := self._copy_in_place(names, columns):
                return table
            self._checked = self._tidied()
        return self._table(columns, self._checked)

    def _table(self, columns: list[Sql], scan: Sql) -> Sql:
        return self._gateway.table("inputs/sources.select", columns=joined(columns), relation=scan)

    def _scan(self, file: File, layout: Layout) -> Sql:
        columns = joined(Sql(f"{literal(name)}: 'VARCHAR'") for name in layout.names)
        return render(
            "inputs/files.text",
            path=file.pattern,
            separator=layout.separator,
            skip=layout.skip,
            columns=Sql(f"{{{columns}}}"),
        )

    def _copy_in_place(self, names: list[str], columns: list[Sql]) -> Sql | None:
        """DuckDB's reading of the file, or None if anything about it needs a closer look.

        DuckDB lets some rows with too many fields pass, and two stray quotes make one field of
        all the rows between them. So every separator in the file must be accounted for: as one
        between two fields of a row that was read, or as one inside quotes on a single line.
        """
        layout, gateway = self.layout, self._gateway
        if layout.separator == " " or not layout.separator.isascii():
            return None
        census, scan = self._census(), self._scan(self.file, layout)
        # The first rows show which columns need searching. Only if they mislead are all searched.
        holders = {
            name
            for row in layout.sample
            for name, cell in zip(layout.names, row.cells, strict=False)
            if layout.separator in cell
        }

        def adds_up(rows: int, empty: int, inside: int) -> bool:
            between = rows * (layout.width - 1)
            on_single_lines = not inside or rows == census.lines
            return not empty and census.separators == between + inside and on_single_lines

        table = None
        try:
            table = self._table([*columns, aliased(self._inside(sorted(holders)), _INSIDE)], scan)
            counts = self._count(table, names, identifier(_INSIDE))
            if not adds_up(*counts):
                inside = self._inside(layout.names if census.has_quotes else [])
                counts = self._count(scan, layout.names, inside)
            if adds_up(*counts):
                self._checked = scan
                return table
        except TwowayError:
            pass
        gateway.drop(table)
        return None

    def _inside(self, names: list[str]) -> Sql:
        if not names:
            return Sql("CAST(0 AS TINYINT)")
        cells, separator = joined(map(identifier, names)), self.layout.separator
        return render("inputs/files.occurrences", cells=cells, separator=separator)

    def _count(self, relation: Sql, names: list[str], inside: Sql) -> tuple[int, ...]:
        nulls = (render("inputs/files.is_null", value=identifier(n)) for n in names)
        return self._gateway.row(
            "inputs/files.census", relation=relation, empty=joined(nulls, " AND "), inside=inside
        )

    def _census(self) -> _Census:
        marks = (self.layout.separator + "\n\r").encode()
        counts, has_quotes, tail = np.zeros(3, int), False, b""
        for block in blocks(self._job, self.file):
            codes = np.frombuffer(block, np.uint8)
            counts += [np.count_nonzero(codes == mark) if mark in block else 0 for mark in marks]
            has_quotes = has_quotes or b'"' in block
            tail = (tail + block[-64:])[-64:]
        with open(self.file.path, encoding="utf-8", newline="") as stream:
            outside = "".join(islice(stream, self.layout.skip)).encode()
        outside += tail[len(tail.rstrip(b"\r\n")) :]
        separators, feeds, returns = map(int, counts - [outside.count(mark) for mark in marks])
        are_alike = feeds == returns or not (feeds and returns)
        return _Census(separators, max(feeds, returns) + 1 if are_alike else None, has_quotes)

    def _tidied(self) -> Sql:
        """A copy of the used columns that DuckDB cannot misread."""
        layout, rows = self.layout, self.rows()
        copy = File(self.file.label, scratch_path(self._job))
        places = [at for at, name in enumerate(layout.names) if name in self._used]
        with open(copy.path, "w", encoding="utf-8", newline="") as target:
            writer = csv.writer(target, lineterminator="\r\n")
            # DuckDB takes the first line end for the file's, even if it is inside quotes.
            writer.writerow(places)
            for count, row in enumerate(rows):
                if not count % 2**16:
                    self._job.pause()
                writer.writerow([row.cells[at] for at in places])
        if rows.strays:
            self._job.warn(
                f"{self.file.label}: in {len(rows.strays):,} of its lines, first in line "
                f"{rows.strays[0]}, a field starts with a quote that does not enclose it. The "
                "quote was read as a part of the text, and each line as one row."
            )
        return self._scan(copy, layout._replace(separator=",", skip=1, names=self._used))
