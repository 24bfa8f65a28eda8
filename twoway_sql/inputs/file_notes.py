"""What a reader knows about a file's columns beyond their types.

Whether `1.10` is a number or a code depends on what the column is used for, and a fault in a
column that is never used should stop nothing. So readers take notes, and `Columns` asks.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..sql import Sql

# Columns that hold another column's text as it was written. Users never see them.
HIDDEN = "__twoway_as_written_"


class Described(NamedTuple):
    """What a Stata, SAS or SPSS file says of a variable."""

    storage: str | None
    format: str
    labels: dict[Any, str]


@dataclass
class FileNotes:
    """Column names are the keys. What would take another pass over the file is a function."""

    # The hidden column to read where this one serves as an id or a category.
    as_written: dict[str, str] = field(default_factory=dict)
    # Why a column is text and cannot serve as a number.
    not_a_number: dict[str, Callable[[], str]] = field(default_factory=dict)
    # Gives any warning that is due when a column serves as a worker or firm id.
    check_id: dict[str, Callable[[], None]] = field(default_factory=dict)
    # Why a column that is in the files is not in the relation.
    left_out: dict[str, str] = field(default_factory=dict)
    # All of the file's columns, if the relation has only those that the options mention.
    names: list[str] = field(default_factory=list)
    # The scratch tables that the relation reads, which may be dropped once its rows are loaded.
    copies: list[Sql] = field(default_factory=list)
    described: dict[str, Described] = field(default_factory=dict)
    has_header: bool = True

    def add_check(self, name: str, check: Callable[[], None]) -> None:
        earlier = self.check_id.get(name, lambda: None)

        def both() -> None:
            earlier()
            check()

        self.check_id[name] = both

    def why_absent(self, name: str) -> str:
        """A sentence and a space, or nothing."""
        if not self.has_header:
            return "The file has no header, so its columns are named by position. "
        reasons = (why for column, why in self.left_out.items() if column.lower() == name.lower())
        return next((f"{why} " for why in reasons), "")


class FileRelation(Sql):
    """SQL for a FROM clause, with its reader's notes."""

    notes: FileNotes

    def __new__(cls, sql: str, notes: FileNotes) -> "FileRelation":
        relation = super().__new__(cls, sql)
        relation.notes = notes
        return relation


def numbered_twins(names: list[str]) -> list[str]:
    """Twins are both numbered, so that their shared name cannot pick one of them unnoticed."""
    names, counts = list(names), Counter(name.lower() for name in names)
    for i, name in enumerate(names):
        if counts[name.lower()] > 1:
            free = (f"{name}_{n}" for n in range(1, len(names) + 1))
            names[i] = next(other for other in free if other.lower() not in counts)
            counts[names[i].lower()] = 1
    return names
