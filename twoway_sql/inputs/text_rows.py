"""A text file row by row. It is slower than DuckDB, but knows each line's number and its quotes."""

import csv
import re
from collections import deque
from collections.abc import Iterator
from itertools import islice

from ..errors import TwowayError
from .file_paths import File
from .text_layout import SEPARATORS, Layout, Row, is_blank, value_columns
from .text_shapes import Shape, shape_of


class Rows:
    """The rows that are not empty. `strays` gets the lines in which a quote is a plain character.

    Programs that quote nothing write such quotes. One may stand in any column but one of `used`
    that holds numbers, where it can only be damage.
    """

    def __init__(self, file: File, layout: Layout, used: list[str]) -> None:
        self._file, self._layout = file, layout
        self._numeric = value_columns(layout.sample, layout.width)
        self._strict = {at for at in self._numeric if layout.names[at] in used}
        self.strays: list[int] = []
        mark = re.escape(layout.separator)
        gap = " +" if layout.separator == " " else mark
        # R puts a backslash before a quote inside a field.
        self._field = re.compile(rf' *(?:"((?:""|\\"|[^"])*)"|([^{mark}]*))({gap}|$)')

    def __iter__(self) -> Iterator[Row]:
        layout = self._layout
        with open(self._file.path, encoding="utf-8", newline="") as stream:
            lines = _Lines(islice(stream, layout.skip, None), strip=layout.separator == " ")
            reader = csv.reader(
                lines, delimiter=layout.separator, skipinitialspace=True, strict=True
            )
            done = layout.skip
            while True:
                lines.taken.clear()
                try:
                    cells = next(reader)
                except StopIteration:
                    return
                except csv.Error:
                    cells = None
                if cells is None or (len(lines.taken) > 1 and self._swallows(lines.taken)):
                    cells = self._with_strays(lines.keep_first(), done + 1)
                row = Row(done + 1, done := done + len(lines.taken), cells)
                if not is_blank(cells):
                    if len(cells) != layout.width:
                        raise self._wrong_width(row)
                    yield row

    def _alone(self, line: str) -> tuple[list[str], set[int]]:
        """A line's cells if no field goes on below, and those with a quote that opens nothing."""
        cells: list[str] = []
        strays = set()
        for field in self._field.finditer(line.rstrip("\r\n")):
            quoted, plain, separator = field.groups()
            if quoted is None and plain.startswith('"'):
                strays.add(len(cells))
            cells.append(plain if quoted is None else re.sub(r'["\\]"', '"', quoted))
            if not separator:
                break
        return cells, strays

    def _swallows(self, lines: list[str]) -> bool:
        """Whether the lines that a quoted field spans are rows of the table themselves."""
        # The field's last line always ends as a row does, so it counts only with the first.
        is_whole = len(self._alone(lines[0])[0]) == self._layout.width
        return any(map(self._is_row, lines[1:] if is_whole else lines[1:-1]))

    def _is_row(self, line: str) -> bool:
        cells, _ = self._alone(line)
        if len(cells) != self._layout.width:
            return False
        values = sum(shape_of(cells[at].strip('"')) != Shape.TEXT for at in self._numeric)
        return 2 * values >= len(self._numeric)

    def _with_strays(self, line: str, number: int) -> list[str]:
        cells, strays = self._alone(line)
        is_cut = strays and not line.endswith(("\n", "\r")) and line.count('"') % 2
        if len(cells) != self._layout.width or strays & self._strict or is_cut:
            raise TwowayError(
                f"{self._file.label}, line {number}: a quoted field is not closed, or has more "
                "text after its closing quote. Correct the line; a quote inside a field is "
                'written "".'
            )
        if strays:
            self.strays.append(number)
        return cells

    def _wrong_width(self, row: Row) -> TwowayError:
        separator, width = self._layout.separator, self._layout.width
        marks = SEPARATORS.get(separator, repr(separator))
        remedy = (
            f"Put quotes around values that hold {marks}, or correct the line."
            if len(row.cells) > width
            else "Complete or remove the line. If it is the last, the file may be cut short."
        )
        return TwowayError(
            f"{self._file.label}, line {row.line}: expected {width} fields, as in the other rows, "
            f"but found {len(row.cells)} in {separator.join(row.cells)[:80]!r}. {remedy} If "
            f"{marks} do not separate the fields, give the option separator."
        )


class _Lines:
    """Lines that can be put back. `taken` holds those of the record that is being read."""

    def __init__(self, lines: Iterator[str], strip: bool) -> None:
        self._lines = (line.strip() + "\n" for line in lines) if strip else lines
        self._returned: deque[str] = deque()
        self.taken: list[str] = []

    def __iter__(self) -> "_Lines":
        return self

    def __next__(self) -> str:
        self.taken.append(line := self._returned.popleft() if self._returned else next(self._lines))
        return line

    def keep_first(self) -> str:
        self._returned.extendleft(reversed(self.taken[1:]))
        del self.taken[1:]
        return self.taken[0]
