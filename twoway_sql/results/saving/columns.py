"""A table's columns as a file gets them: each is a number, a time or text, and loses nothing."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from ...engines.gateway import Gateway
from ...errors import TwowayError
from ...sql import Sql, aliased, identifier, joined, render

Kind = Literal["whole", "real", "date", "time", "text"]

_KINDS: dict[Kind, str] = {
    "whole": r"U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER|BOOLEAN|DECIMAL\(\d+,0\)",
    "real": r"FLOAT|DOUBLE|DECIMAL\(.*\)",
    "date": "DATE",
    "time": r"TIMESTAMP(_[A-Z]+| WITH TIME ZONE)?",
}


@dataclass(frozen=True)
class Field:
    """A column of the file.

    is_key: users merge on it, so it must not be rounded.
    storage, format: how the user's own file had it.
    low, high: the range of whole numbers. width: the bytes of the longest text.
    """

    name: str
    value: Sql
    type: str
    comment: str
    is_key: bool = False
    storage: str | None = None
    format: str | None = None
    low: int = 0
    high: int = 0
    width: int = 1

    @property
    def kind(self) -> Kind:
        return next((k for k, types in _KINDS.items() if re.fullmatch(types, self.type)), "text")

    def through(self, step: str, type: str, **values: Any) -> "Field":
        value = render(f"results/saving.{step}", value=self.value, **values)
        return replace(self, value=value, type=type)

    def as_text(self) -> "Field":
        return self.through("as_json" if self.type.endswith("]") else "as_text", "VARCHAR")


@dataclass(frozen=True)
class Export:
    """The rows to write. `order` is an ORDER BY clause, or nothing."""

    gateway: Gateway
    relation: Sql
    fields: Sequence[Field]
    order: Sql
    warn: Callable[[str], None]

    def query(self, fields: Sequence[Field]) -> Sql:
        columns = joined(aliased(field.value, field.name) for field in fields)
        return render("results/saving.rows", self, columns=columns)

    def batches(self, fields: Sequence[Field], folder: Path) -> Iterator[Any]:
        """The rows as Arrow, by way of a scratch file: the shell's pipe streams only numbers."""
        import pyarrow.parquet as pq

        path, table = str(folder / "rows.parquet"), Sql(f"({self.query(fields)})")
        self.gateway.run("publishing/files.parquet", table=table, path=path)
        with pq.ParquetFile(path) as file:
            # Older versions of pyarrow fail on a file with no rows.
            yield from file.iter_batches() if file.num_row_groups else ()

    def count(self, test: str = "always", field: Field | None = None, **values: Any) -> int:
        """The rows that meet a test."""
        condition = render(f"results/saving.{test}", field, **values)
        return self.gateway.row("results/saving.count", self, condition=condition)[0]

    def exact(self, field: Field, program: str, most: int, tick: int) -> Field:
        """With its range or width; and as text, if the program's numbers would round it.

        The program holds whole numbers up to `most`, and times to `tick` microseconds.
        """
        limit = None
        if field.kind == "whole":
            number = field.through("as_number", "INTEGER") if field.type == "BOOLEAN" else field
            low, high = self.gateway.row("results/saving.extent", self, number)
            field = replace(number, low=int(low), high=int(high))
            if max(-field.low, field.high) > most:
                limit = f"whole numbers exactly only up to {most:,}"
        elif field.kind == "real" and field.is_key and field.type.startswith("DECIMAL"):
            if self.count("is_rounded", field, type=Sql(field.type)):
                limit = "only about 15 digits of a number"
        elif field.kind == "time" and field.is_key and self.count("is_finer", field, tick=tick):
            limit = f"times only to {tick / 1e6:g} seconds"
        if limit:
            self.warn(f"{program} holds {limit}, so {field.name!r} is written as text.")
        if not limit and field.kind != "text":
            return field
        field = field.as_text()
        return replace(field, width=self.gateway.row("results/saving.width", self, field)[0])

    def with_legal_names(
        self, fields: Sequence[Field], program: str, legal: Callable[[str], str]
    ) -> list[Field]:
        """Names that are already legal stay, and no other takes their place."""
        taken = {field.name.lower() for field in fields if legal(field.name) == field.name}
        named = []
        for field in fields:
            name, number = legal(field.name), 1
            if name != field.name:
                while name.lower() in taken:
                    name = f"{legal(field.name)[:28]}_{(number := number + 1)}"
                taken.add(name.lower())
                self.warn(f"{program} does not allow the name {field.name!r}, so it is {name!r}.")
            named.append(replace(field, name=name))
        return named


def stored_column(name: str) -> Sql:
    """Qualified, so that ORDER BY does not take it for a renamed column."""
    return identifier("stored", name)


def beyond_format(field: Field, problem: str) -> TwowayError:
    return TwowayError(f"The column {field.name!r} {problem}. Write a .parquet or .csv file.")


def cut(text: str, size: int) -> bytes:
    """As UTF-8, and never ending within a character."""
    return text.encode()[:size].decode(errors="ignore").encode()
