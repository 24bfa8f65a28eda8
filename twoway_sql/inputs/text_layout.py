"""Finds the separator, the header and the first row of data, from the start of a text file."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from ..errors import TwowayError
from .file_paths import File
from .text_shapes import Shape, shape_of

# In order of preference: a comma may also be a decimal mark.
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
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
    """`skip` lines come before the data. `width` counts fields, named or not."""

    separator: str
    skip: int
    width: int
    names: list[str]
    has_header: bool
    titles: list[Row]
    sample: list[Row]


def split(lines: Iterable[str], separator: str, skip: int = 0) -> Iterator[Row]:
    """The rows that are not empty. Raises csv.Error with the line on which a bad row starts."""
    lines = islice(lines, skip, None)
    if separator == " ":
        lines = (line.strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    done = skip
    try:
        for cells in reader:
            first, done = done + 1, skip + reader.line_num
            # DOS programs end a file with Ctrl-Z.
            if "".join(cells).strip(" \t\u00a0\x1a"):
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
    # Excel's way of naming the separator.
    if named := re.fullmatch(r'"?sep=([\t;|,])"?\s*', lines[0]):
        separator, lines[0] = named[1], "\n"
    separator = separator or _separator(file, lines)
    rows = _head(lines, separator)
    width, _ = _usual_width(rows)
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


def _head(lines: list[str], separator: str) -> list[Row]:
    """A badly quoted line is passed over here. Among the data, the full read reports it."""
    rows: list[Row] = []
    skip = 0
    for _ in range(_HEAD_ROWS):
        try:
            for row in islice(split(lines, separator, skip), _HEAD_ROWS - len(rows)):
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


def _separator(file: File, lines: list[str]) -> str:
    heads = {separator: _head(lines, separator) for separator in SEPARATORS}
    widths = {separator: _usual_width(rows) for separator, rows in heads.items()}
    # Spaces are everywhere in titles and names, so they are the last resort.
    spaced = widths.pop(" ")
    best = max(count for _, count in widths.values())
    if best and best >= spaced[1] / 4:
        steady = [separator for separator, (_, count) in widths.items() if count >= 0.8 * best]
        return max(steady, key=lambda separator: widths[separator][0])
    if spaced[1]:
        return " "
    raise TwowayError(
        f"{file.label} has only one column. Separate its fields with commas, semicolons, tabs, "
        "bars or spaces, and do not put whole lines in quotes."
    )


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
    """Twins are both numbered, so that their shared name cannot pick one of them unnoticed."""
    names = [
        " ".join(cell.replace("\ufeff", "").split()) or _by_position(i, len(cells))
        for i, cell in enumerate(cells)
    ]
    counts = Counter(name.lower() for name in names)
    for i, name in enumerate(names):
        if counts[name.lower()] > 1:
            taken = {other.lower() for other in names}
            numbered = (f"{name}_{n}" for n in range(1, len(names) + 1))
            names[i] = next(other for other in numbered if other.lower() not in taken)
    return names
