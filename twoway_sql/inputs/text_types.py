"""Gives each column of text files the type that all of its cells allow."""

from functools import partial, reduce
from operator import or_

from ..errors import TwowayError, listing
from ..jobs.job import Job
from ..sql import Sql, aliased, identifier, joined, render
from .file_notes import HIDDEN, FileNotes, FileRelation
from .text_shapes import MISSING, NOT_NUMBERS, PATTERNS, RULES, SPACERS, SPACES, Shape, shape_of
from .text_tables import TextTable

_POINTS = Shape.POINT | Shape.GROUPED_POINT
_COMMAS = Shape.COMMA | Shape.GROUPED_COMMA
_UNSURE = Shape.UNSURE_POINT | Shape.UNSURE_COMMA
_DATE_FORMATS = (
    *("%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y"),
    *("%d%b%Y", "%d-%b-%Y", "%d %b %Y"),
)
# Up to this many different words among numeric ids look like stand-ins for a missing one.
_FEW_WORDS = 3


def read_as_typed(job: Job, tables: list[TextTable]) -> FileRelation:
    return _Typing(job, tables).relation()


class _Typing:
    """Files are typed together, so that `007` in one keeps `7` as text in another."""

    def __init__(self, job: Job, tables: list[TextTable]) -> None:
        self._job, self._gateway, self._tables = job, job.gateway, tables
        self._notes = FileNotes(has_header=tables[0].layout.has_header)
        self._names = self._shared_names()
        columns = joined(map(identifier, self._names))
        parts = (
            render("inputs/sources.select", columns=columns, relation=table.relation)
            for table in tables
        )
        self._text = Sql(f"({joined(parts, ' UNION ALL ')})")
        self._shapes = self._find_shapes()

    def relation(self) -> FileRelation:
        columns = [aliased(self._typed(name), name) for name in self._names]
        columns += [aliased(self._cell(n), hidden) for n, hidden in self._notes.as_written.items()]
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

    def _cell(self, name: str) -> Sql:
        return render(
            "inputs/files.cell", raw=identifier(name), spaces=SPACES, missing=joined(MISSING)
        )

    def _shape(self, name: str) -> Sql:
        cell = render("inputs/files.trimmed", raw=identifier(name), spaces=SPACES)
        rules = (
            render("inputs/files.rule", cell=cell, pattern=pattern, shape=int(shape))
            for shape, pattern in RULES
        )
        return render(
            "inputs/files.shape",
            cell=cell,
            missing=joined(MISSING),
            rules=joined(rules, " "),
            integer=int(Shape.INTEGER),
            text=int(Shape.TEXT),
        )

    def _find_shapes(self) -> dict[str, Shape]:
        """The first rows only tell which cells need no close look. Every cell is checked."""
        first = self._tables[0].layout
        shapes, unions = {}, {}
        for name in self._names:
            at = first.names.index(name)
            seen = reduce(or_, (shape_of(row.cells[at]) for row in first.sample), Shape.MISSING)
            # Only SQL knows whether 19 digits fit a BIGINT.
            shapes[name] = seen & ~Shape.CODE
            if not seen & Shape.TEXT:
                unions[name] = render(
                    "inputs/files.shapes",
                    raw=identifier(name),
                    settled=_settled(seen),
                    shape=self._shape(name),
                )
        if unions:
            found = self._gateway.row(
                "inputs/sources.select", columns=joined(unions.values()), relation=self._text
            )
            for name, bits in zip(unions, found, strict=True):
                shapes[name] |= Shape(bits or 0)
        return shapes

    def _typed(self, name: str) -> Sql:
        shapes, cell, notes = self._shapes[name], self._cell(name), self._notes
        if not shapes & ~Shape.INTEGER:
            return self._cast(cell, "BIGINT")
        if not shapes & ~(Shape.INTEGER | Shape.CODE):
            return cell
        if shapes & NOT_NUMBERS:
            value = self._not_numeric(name)
        else:
            value = self._numeric(name)
            notes.check_id[name] = partial(self._warn_of_decimals, name)
        if value is None:
            return cell
        notes.as_written[name] = f"{HIDDEN}{len(notes.as_written)}"
        return value

    def _cast(self, value: Sql, type: str) -> Sql:
        return render("inputs/files.cast", value=value, type=Sql(type))

    def _not_numeric(self, name: str) -> Sql | None:
        shapes, cell = self._shapes[name], self._cell(name)
        if shapes == Shape.BOOLEAN:
            return self._cast(cell, "BOOLEAN")
        if shapes == Shape.DATE:
            each = (render("inputs/files.date_reading", format=f) for f in _DATE_FORMATS)
            readings = self._gateway.run(
                "inputs/files.date_readings",
                cell=cell,
                relation=self._text,
                readings=joined(each, " UNION ALL "),
            )
            if len(readings) == 1:
                return render("inputs/files.date", cell=cell, format=readings[0][0])
        remedy = "which is not a number. Correct it, or leave the field empty if it is missing."
        self._notes.not_a_number[name] = partial(self._example, name, NOT_NUMBERS, remedy)
        if shapes & (Shape.INTEGER | Shape.CODE):
            self._notes.check_id[name] = partial(self._warn_of_words, name)
        return None

    def _numeric(self, name: str) -> Sql | None:
        shapes, value = self._shapes[name], self._cell(name)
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
        numeric = (other for other in self._shapes.values() if not other & NOT_NUMBERS)
        elsewhere = reduce(or_, numeric)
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
        for table in self._tables:
            at = [own.lower() for own in table.layout.names].index(name.lower())
            for row in table.rows():
                if shape_of(cell := row.cells[at]) & wanted:
                    place = f"{table.file.label}, {table.unit} {row.line}"
                    return f"{place}, column {name!r} holds {cell[:60]!r}, {comment}"
        return f"Column {name!r} holds a value {comment}"

    def _warn_of_decimals(self, name: str) -> None:
        self._job.warn(
            self._example(name, ~(Shape.INTEGER | Shape.CODE), "which is unusual for an id.")
            + " Named alone, the column is kept as text, so 7.0 is not 7; in an expression it is "
            "a number. Check that no spreadsheet has rounded these ids."
        )

    def _warn_of_words(self, name: str) -> None:
        words = self._gateway.run(
            "inputs/files.words", cell=self._cell(name), relation=self._text, most=_FEW_WORDS + 1
        )
        if len(words) <= _FEW_WORDS:
            self._job.warn(
                self._example(name, NOT_NUMBERS, "among ids that are numbers.")
                + " It counts as one more id. If it means missing, leave the field empty."
            )


def _settled(seen: Shape) -> str:
    """A pattern for cells that cannot change the type of a column with these shapes."""
    if seen & Shape.POINT:
        return f"{PATTERNS[Shape.POINT]}|{PATTERNS[Shape.INTEGER]}"
    if seen & Shape.COMMA:
        return f"{PATTERNS[Shape.COMMA]}|{PATTERNS[Shape.INTEGER]}"
    # No earlier pattern overlaps with these.
    plain = seen & (Shape.INTEGER | _UNSURE | Shape.BOOLEAN | Shape.DATE)
    return "|".join(pattern for shape, pattern in PATTERNS.items() if plain & shape)
