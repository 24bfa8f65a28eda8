"""Gives each column of text files the type that all of its cells allow."""

from functools import partial, reduce
from operator import or_

from ..errors import TwowayError, listing
from ..jobs.job import Job
from ..sql import Sql, aliased, identifier, joined, render
from .file_notes import HIDDEN, FileNotes, FileRelation
from .request import Request
from .text_cells import Cells
from .text_dates import read_dates
from .text_shapes import NOT_NUMBERS, SPACERS, SPACES, Shape, shape_of
from .text_tables import TextTable

_POINTS = Shape.POINT | Shape.GROUPED_POINT
_COMMAS = Shape.COMMA | Shape.GROUPED_COMMA
_UNSURE = Shape.UNSURE_POINT | Shape.UNSURE_COMMA


def read_as_typed(job: Job, tables: list[TextTable], request: Request) -> FileRelation:
    return _Typing(job, tables, request).relation()


class _Typing:
    """Files are typed together, so that `007` in one keeps `7` as text in another."""

    def __init__(self, job: Job, tables: list[TextTable], request: Request) -> None:
        self._job, self._gateway, self._tables, self._request = job, job.gateway, tables, request
        self._notes = FileNotes(has_header=tables[0].layout.has_header)
        self._notes.names = self._shared_names()
        self._names = request.wanted(self._notes.names)
        self._cells = Cells(job, tables, self._names, request)
        self._text, self._shapes = self._cells.relation, self._cells.shapes
        self._notes.copies = self._cells.copies

    def relation(self) -> FileRelation:
        columns = [aliased(self._typed(name), name) for name in self._names]
        columns += [aliased(identifier(n), hidden) for n, hidden in self._notes.as_written.items()]
        query = render("inputs/sources.select", columns=joined(columns), relation=self._text)
        return FileRelation(f"({query})", self._notes)

    def _shared_names(self) -> list[str]:
        first = self._tables[0]
        names = {name.lower(): name for t in reversed(self._tables) for name in t.layout.names}
        for table in self._tables:
            own = {name.lower() for name in table.layout.names}
            for key in names.keys() - own:
                self._notes.left_out[names[key]] = (
                    f"Not every file has it: {table.file.label} does not. Make the files agree."
                )
            by_position = not (table.layout.has_header and first.layout.has_header)
            if len(self._notes.left_out) == len(names) or (by_position and own != names.keys()):
                labels = listing([t.file.label for t in self._tables], 5)
                raise TwowayError(
                    f"The files {labels} do not have the same columns. Give them the same header."
                )
        return [name for name in first.layout.names if name not in self._notes.left_out]

    def _typed(self, name: str) -> Sql:
        shapes, cell, notes = self._shapes[name], identifier(name), self._notes
        if name in self._cells.numbers:
            return cell
        if not shapes & ~Shape.INTEGER:
            return self._cast(cell, "BIGINT")
        if not shapes & ~(Shape.INTEGER | Shape.CODE):
            is_number = self._request.only_as_number(name) and not self._request.as_text(name)
            return self._cast(cell, "DOUBLE") if is_number else cell
        if shapes & NOT_NUMBERS:
            value = self._not_numeric(name)
        else:
            value = self._months(name) or self._numeric(name)
            notes.check_id[name] = partial(self._warn_of_decimals, name)
        if value is None:
            return cell
        notes.as_written[name] = f"{HIDDEN}{len(notes.as_written)}"
        return value

    def _cast(self, value: Sql, type: str) -> Sql:
        return render("inputs/files.cast", value=value, type=Sql(type))

    def _not_numeric(self, name: str) -> Sql | None:
        shapes, cell = self._shapes[name], identifier(name)
        if shapes == Shape.BOOLEAN:
            return self._cast(cell, "BOOLEAN")
        if not shapes & ~(Shape.DATE | Shape.MOMENT) and not self._request.as_text(name):
            dates = read_dates(self._gateway, cell, self._text, bool(shapes & Shape.MOMENT))
            if dates and dates.doubtful:
                self._job.warn(
                    f"The column {name!r} has dates such as {dates.doubtful!r}, whose years were "
                    "read as 1969 to 2068. If some are earlier, write the years with four digits."
                )
            if dates:
                return dates.value
        remedy = "which is not a number. Correct it, or list it under missing if it means that."
        self._notes.not_a_number[name] = partial(self._example, name, NOT_NUMBERS, remedy)
        return None

    def _months(self, name: str) -> Sql | None:
        """Periods such as 2001.1 and 2001.10, which as numbers would be one."""
        request, cell = self._request, identifier(name)
        if request.texts is not None and request.texts.get("period") != name.lower():
            return None
        if self._gateway.row("inputs/dates.are_months", cell=cell, relation=self._text) != (True,):
            return None
        return render("inputs/dates.month", cell=cell)

    def _numeric(self, name: str) -> Sql | None:
        shapes, value = self._shapes[name], identifier(name)
        mark = self._decimal_mark(shapes)
        if mark is None:
            self._notes.not_a_number[name] = partial(self._explain_marks, name)
            return None
        if shapes & Shape.DECORATED:
            value = render("inputs/files.undecorated", value=value, spacers=SPACERS)
        if mark == ",":
            value = render("inputs/files.with_decimal_comma", value=value)
        elif shapes & Shape.GROUPED_POINT:
            value = render("inputs/files.without_commas", value=value)
        return self._cast(value, "DOUBLE")

    def _decimal_mark(self, shapes: Shape) -> str | None:
        """None where the file leaves any doubt."""
        point = bool(shapes & (_POINTS | Shape.UNSURE_POINT))
        comma = bool(shapes & (_COMMAS | Shape.UNSURE_COMMA))
        if shapes & _POINTS and shapes & _COMMAS:
            return None
        if shapes & (Shape.GROUPED_POINT | Shape.GROUPED_COMMA):
            return "." if shapes & Shape.GROUPED_POINT else ","
        if point and comma:
            return None
        if shapes & (_POINTS | _COMMAS) or not shapes & _UNSURE:
            return "," if comma else "."
        # Every mark has three digits after it. Beside 950, that is how thousands are written.
        if shapes & Shape.INTEGER:
            return None
        others = (self._shapes.get(n) or self._cells.first_shapes(n) for n in self._notes.names)
        elsewhere = reduce(or_, (other for other in others if not other & NOT_NUMBERS))
        if comma:
            return "," if elsewhere & _COMMAS and not elsewhere & _POINTS else None
        standard = all(table.layout.separator == "," for table in self._tables)
        return "." if (standard or elsewhere & _POINTS) and not elsewhere & _COMMAS else None

    def _explain_marks(self, name: str) -> str:
        shapes, column = self._shapes[name], identifier(name)
        if shapes & (_POINTS | Shape.UNSURE_POINT) and shapes & (_COMMAS | Shape.UNSURE_COMMA):
            point = self._example(name, _POINTS | Shape.UNSURE_POINT, "with a point, and")
            comma = self._example(name, _COMMAS | Shape.UNSURE_COMMA, "with a comma.")
            return f"{point} {comma} Write all of the column's numbers with one decimal mark."
        mark = "." if shapes & Shape.UNSURE_POINT else ","
        decimal = column if mark == "." else f"replace({column}, ',', '.')"
        return self._example(
            name,
            _UNSURE,
            f"which is ambiguous: '{mark}' may be a decimal mark or separate thousands. Write "
            f"{decimal}::DOUBLE for decimals, or replace({column}, '{mark}', '')::DOUBLE for "
            "thousands.",
        )

    def _example(self, name: str, wanted: Shape, comment: str) -> str:
        """The first cell of a wanted shape, and where it is."""
        codes = self._request.codes(name)
        for table in self._tables:
            at = [own.lower() for own in table.layout.names].index(name.lower())
            for row in table.rows():
                if shape_of(cell := row.cells[at]) & wanted and cell.strip(SPACES) not in codes:
                    place = f"{table.file.label}, {table.unit} {row.line}"
                    return f"{place}, column {name!r} holds {cell[:60]!r}, {comment}"
        return f"Column {name!r} holds a value {comment}"

    def _warn_of_decimals(self, name: str) -> None:
        self._job.warn(
            self._example(name, ~(Shape.INTEGER | Shape.CODE), "which is unusual for an id.")
            + " Named alone, the column is kept as text, so 7.0 is not 7; in an expression it is "
            "a number. Check that no spreadsheet has rounded these ids."
        )
