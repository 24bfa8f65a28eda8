"""The used columns of text files in scratch tables, and the shapes of all their cells."""

from functools import reduce
from operator import or_

from ..jobs.job import Job
from ..sql import Sql, aliased, identifier, joined, render
from .request import Request
from .text_shapes import MISSING, PATTERNS, RULES, SPACES, Shape, shape_of
from .text_tables import TextTable

_PLAIN_DECIMALS = Shape.INTEGER | Shape.NUMBER | Shape.POINT | Shape.UNSURE_POINT
_SURPRISE = "__twoway_surprise_"


class Cells:
    """`relation` has the columns of `numbers` in those types, and the others as trimmed text.

    Numbers take a quarter of the memory of their text. So a column that starts with plain ones
    is converted as it is read, and only if a later cell belies the start is it read again.
    """

    def __init__(self, job: Job, tables: list[TextTable], names: list[str], request: Request):
        self._gateway, self._tables, self._request = job.gateway, tables, request
        self._names = names
        # Only SQL knows whether 19 digits fit a BIGINT.
        seen = {name: self.first_shapes(name) for name in names}
        self.shapes = {name: shapes & ~Shape.CODE for name, shapes in seen.items()}
        self.numbers = {name: type for name in names if (type := self._guess(name, seen[name]))}
        self.copies: list[Sql] = []
        self._copy()
        if belied := self._belied():
            self.numbers = {n: type for n, type in self.numbers.items() if n not in belied}
            self._copy()
        self._judge([n for n in names if n not in self.numbers and not seen[n] & Shape.TEXT])

    def first_shapes(self, name: str) -> Shape:
        """Those of a column's first rows, whether it is used or not."""
        layout, codes = self._tables[0].layout, self._request.codes(name)
        at = layout.names.index(name)
        cells = {row.cells[at].strip(SPACES) for row in layout.sample if len(row.cells) > at}
        return reduce(or_, map(shape_of, cells.difference(codes)), Shape.MISSING)

    def _guess(self, name: str, seen: Shape) -> str | None:
        if seen == Shape.INTEGER:
            return "BIGINT"
        is_plain = seen & Shape.POINT and not seen & ~_PLAIN_DECIMALS
        return "DOUBLE" if is_plain and self._request.only_as_number(name) else None

    def _copy(self) -> None:
        gateway, columns = self._gateway, []
        for at, name in enumerate(self._names):
            raw = identifier(name)
            if codes := self._request.codes(name):
                raw = render("inputs/files.not_a_code", raw=raw, spaces=SPACES, codes=codes)
            value = render("inputs/files.cell", raw=raw, spaces=SPACES, missing=list(MISSING))
            if type := self.numbers.get(name):
                shapes = Shape.INTEGER if type == "BIGINT" else _PLAIN_DECIMALS
                odd = render("inputs/files.unlike", cell=value, pattern=_pattern(shapes))
                columns.append(aliased(odd, f"{_SURPRISE}{at}"))
                value = render("inputs/files.try_cast", value=value, type=Sql(type))
            columns.append(aliased(value, name))
        while self.copies:
            gateway.drop(self.copies.pop())
        self.copies += [table.copy(self._names, columns) for table in self._tables]
        flags = [f"{_SURPRISE}{at}" for at, name in enumerate(self._names) if name in self.numbers]
        kept = joined(map(identifier, self._names + flags))
        parts = (render("inputs/sources.select", columns=kept, relation=c) for c in self.copies)
        self.relation = Sql(f"({joined(parts, ' UNION ALL ')})")

    def _belied(self) -> list[str]:
        tests = {
            name: render("inputs/files.any", test=identifier(f"{_SURPRISE}{at}"))
            for at, name in enumerate(self._names)
            if name in self.numbers
        }
        if not tests:
            return []
        found = self._gateway.row(
            "inputs/sources.select", columns=joined(tests.values()), relation=self.relation
        )
        return [name for name, is_odd in zip(tests, found, strict=True) if is_odd]

    def _judge(self, names: list[str]) -> None:
        """The first rows only tell which cells need no close look. Every cell is checked."""
        if not names:
            return
        gateway = self._gateway
        cells = (
            render("inputs/files.unsettled", cell=identifier(n), pattern=_settled(shapes))
            for n in names
            for shapes in [self.shapes[n]]
        )
        rules = (render("inputs/files.rule", pattern=p, shape=int(s)) for s, p in RULES)
        for at, bits in gateway.run(
            "inputs/files.shapes",
            cells=joined(cells),
            count=len(names),
            relation=self.relation,
            rules=joined(rules, " "),
            integer=int(Shape.INTEGER),
            text=int(Shape.TEXT),
        ):
            self.shapes[names[at]] |= Shape(bits)


def _pattern(shapes: Shape) -> str:
    return "|".join(pattern for shape, pattern in PATTERNS.items() if shapes & shape)


def _settled(seen: Shape) -> str:
    """A pattern for cells that cannot change the type of a column with these shapes."""
    if seen & Shape.POINT:
        return _pattern(Shape.POINT | Shape.INTEGER)
    if seen & Shape.COMMA:
        return _pattern(Shape.COMMA | Shape.INTEGER)
    # No earlier pattern overlaps with these.
    unsure = Shape.UNSURE_POINT | Shape.UNSURE_COMMA
    return _pattern(seen & (Shape.INTEGER | unsure | Shape.BOOLEAN | Shape.DATE | Shape.MOMENT))
