"""Finds the separator, the header and the first row of data, from the start of a text file."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from ..errors import TwowayError
from .file_notes import numbered_twins
from .file_paths import File
from .text_shapes import Shape, shape_of

# In order of preference: a comma may also be a decimal mark.
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_SPELLED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_HEAD_BYTES, _HEAD_ROWS = 2**19, 200


class Row(NamedTuple):
    """A record, and the first and last of the lines that it takes."""

    line: int
    last_line: int
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell.strip()]


class Layout(NamedTuple):
    """`skip` lines come before the data. `width` counts fields, named or not.

    `doubt` is what the user should be told of a guess.
    """

    separator: str
    skip: int
    width: int
    names: list[str]
    has_header: bool
    titles: list[Row]
    sample: list[Row]
    doubt: str = ""


def is_blank(cells: list[str]) -> bool:
    # DOS programs end a file with Ctrl-Z.
    return not "".join(cells).strip(" \t\u00a0\x1a")


def value_columns(rows: list[Row], width: int) -> list[int]:
    """The places of the columns that hold numbers or dates, judged by the first few rows."""
    full = [row.cells for row in rows if len(row.cells) == width][:20]
    shapes = (
        [shape for shape in map(shape_of, cells) if shape] for cells in zip(*full, strict=True)
    )
    return [at for at, found in enumerate(shapes) if 2 * found.count(Shape.TEXT) < len(found)]


def _split(lines: Iterable[str], separator: str, skip: int = 0) -> Iterator[Row]:
    """The rows that are not empty. Raises csv.Error with the line on which a bad row starts."""
    lines = islice(lines, skip, None)
    if separator == " ":
        lines = (line.strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    done = skip
    try:
        for cells in reader:
            first, done = done + 1, skip + reader.line_num
            if not is_blank(cells):
                yield Row(first, done, cells)
    except csv.Error:
        raise csv.Error(done + 1) from None


def find_layout(file: File, separator: str | None = None) -> Layout:
    start = file.start(_HEAD_BYTES)
    lines = list(io.StringIO(start.decode(errors="ignore"), newline=""))
    if len(start) == _HEAD_BYTES and len(lines) > 1:
        lines.pop()
    if not any(line.strip() for line in lines):
        raise TwowayError(f"{file.label} is empty. Check the step that wrote it.")
    separator = separator and _SPELLED.get(separator.lower(), separator)
    if separator is not None and (len(separator) != 1 or separator in '"\r\n'):
        raise TwowayError(
            f"separator is {separator!r}. Give one character other than a quote, or the word tab."
        )
    # Excel's way of naming the separator.
    if named := re.fullmatch(r'"?sep=([\t;|,])"?\s*', lines[0]):
        separator, lines[0] = separator or named[1], "\n"
    layouts = [_layout(lines, mark) for mark in separator or _separators(lines)]
    if not any(layout.width > 1 for layout in layouts):
        raise TwowayError(
            f"{file.label} has only one column. Separate its fields with commas, semicolons, tabs, "
            "bars or spaces, or give the option separator. Do not put whole lines in quotes."
        )
    return max(layouts, key=_plausibility) if len(layouts) > 1 else layouts[0]


def _layout(lines: list[str], separator: str) -> Layout:
    rows = _head(lines, separator)
    width, _ = _usual_width(rows)
    if of_r := _with_row_names(lines, separator, rows, width):
        return of_r
    at = _header(rows, width)
    if at is None:
        at = next((i for i, row in enumerate(rows) if not _is_title(row)), 0)
        names = [_by_position(i, width) for i in range(width)]
        skip = rows[at].line - 1 if rows else 0
        return Layout(separator, skip, width, names, False, rows[:at], rows[at:])
    cells = [*rows[at].cells, ""][:width]
    return Layout(
        separator, rows[at].last_line, width, _names(cells), True, rows[:at], rows[at + 1 :]
    )


def _with_row_names(lines: list[str], separator: str, rows: list[Row], width: int) -> Layout | None:
    """R's `write.table` starts each row with its name, and the header with nothing."""
    if len(rows) < 2 or not len(rows[0].filled) == len(rows[0].cells) == width - 1 > 1:
        return None
    header, *below = rows
    labels = [row.cells[0] for row in below]
    if (
        any(shape_of(cell) != Shape.TEXT for cell in header.cells)
        or len(set(labels)) < len(labels)
        or not any(row.cells[-1].strip() for row in below)
        # Otherwise the first line is a title, above the header.
        or all(shape_of(cell) == Shape.TEXT for cell in below[0].filled)
    ):
        return None
    header_quoted, labels_quoted = (lines[row.line - 1].startswith('"') for row in rows[:2])
    # A decimal comma in every row would look just the same.
    if not (labels_quoted or (separator != "," and all(map(str.isdecimal, labels)))):
        return None
    doubt = (
        ""
        if header_quoted
        else (
            "the header has one name fewer than the rows have fields, so the first field was taken "
            "for a row name of R. If it is another name that is missing, add it."
        )
    )
    names = _names(["", *header.cells])
    return Layout(separator, header.last_line, width, names, True, [], below, doubt)


def _head(lines: list[str], separator: str) -> list[Row]:
    """A badly quoted line is passed over here. Among the data, the full read reports it."""
    rows: list[Row] = []
    skip = 0
    for _ in range(_HEAD_ROWS):
        try:
            for row in islice(_split(lines, separator, skip), _HEAD_ROWS - len(rows)):
                rows.append(row)
            break
        except csv.Error as error:
            (skip,) = error.args
            rows.append(Row(skip, skip, lines[skip - 1].strip().split(separator)))
    return rows


def _usual_width(rows: list[Row]) -> tuple[int, int]:
    """The commonest number of fields above one, and how many rows have it."""
    counts = Counter(len(row.cells) for row in rows if len(row.cells) > 1)
    return counts.most_common(1)[0] if counts else (1, 0)


def _separators(lines: list[str]) -> list[str]:
    """Those that cut most rows into the same number of fields."""
    counts = {separator: _usual_width(_head(lines, separator))[1] for separator in SEPARATORS}
    # Spaces are everywhere in titles and names, so it takes far more of them.
    spaced = counts.pop(" ")
    best = max(counts.values())
    if not best or best < spaced / 4:
        return [" "]
    return [mark for mark, count in [*counts.items(), (" ", spaced)] if count >= 0.8 * best]


def _plausibility(layout: Layout) -> tuple[bool, int, bool, int]:
    """The true separator puts names above columns of numbers. Commas in an address do not."""
    values = len(value_columns(layout.sample, layout.width))
    return layout.has_header and values > 0, values, layout.separator != " ", layout.width


def _header(rows: list[Row], width: int) -> int | None:
    """The first full row of names, unless a full row of values comes before it."""
    for at, row in enumerate(rows):
        below = [other.cells for other in rows[at + 1 :] if len(other.cells) == width]
        fits = len(row.cells) >= width and not "".join(row.cells[width:]).strip()
        # Some programs end each row of data with a separator, but not the header.
        fits |= len(row.cells) == width - 1 and not any(cells[-1].strip() for cells in below)
        used = sum(any(cells[i].strip() for cells in below) for i in range(width)) or width
        if not fits or len(row.filled) <= max(used / 2, 1):
            continue
        if all(shape_of(cell) == Shape.TEXT for cell in row.filled):
            return at
        names_above_numbers = sum(
            shape_of(cell) == Shape.TEXT and _are_values([cells[i] for cells in below])
            for i, cell in enumerate(row.cells[:width])
        )
        if names_above_numbers >= 2:
            return at
        # A title with separators in it can be as wide as the table, but has names just below.
        following = rows[at + 1].filled if below else []
        named = len(following) >= used and all(shape_of(cell) == Shape.TEXT for cell in following)
        if not (named and _is_prose(row)):
            return None
    return None


def _are_values(cells: list[str]) -> bool:
    shapes = [shape for shape in map(shape_of, cells) if shape]
    return sum(shape != Shape.TEXT for shape in shapes) > 0.9 * len(shapes)


def _is_prose(row: Row) -> bool:
    return " " in row.cells[0].strip()


def _is_title(row: Row) -> bool:
    """Above data with no header, anything less plain might be a damaged row."""
    alone = len(row.filled) == 1 and _is_prose(row)
    return row.cells[0].startswith("#") or (alone and row.cells[0].strip()[0].isalpha())


def _by_position(position: int, width: int) -> str:
    return f"column{position:0{len(str(width - 1))}}"


def _names(cells: list[str]) -> list[str]:
    names = [" ".join(cell.replace("\ufeff", "").split()) for cell in cells]
    return numbered_twins([name or _by_position(i, len(cells)) for i, name in enumerate(names)])
