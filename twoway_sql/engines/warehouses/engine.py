"""What a job needs from the engine that holds its records."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, runtime_checkable

from ...errors import TwowayError
from ...sql import Sql

if TYPE_CHECKING:
    import pyarrow as pa

    from .dialects import Dialect


class Stored(NamedTuple):
    """A column of the user's table: its type in DuckDB, and the engine's SQL that reads it so.

    exact: reads it without rounding, where `value` cannot.
    ignores_case: the engine may take text for equal whose bytes differ.
    """

    type: str
    value: str
    exact: str | None = None
    ignores_case: bool = False


@dataclass(frozen=True)
class Origin:
    """The user's table: its name in the engine's SQL, and its columns of known and other types."""

    table: str
    columns: Mapping[str, Stored]
    unreadable: Mapping[str, str]


@dataclass(eq=False)
class Relation:
    """Rows in the engine, with their types in DuckDB. `handle` is the engine's own."""

    name: str
    columns: Mapping[str, str]
    handle: Any = None
    origin: Origin | None = None


@dataclass(frozen=True)
class Query:
    """A SELECT in the engine's dialect, the same in DuckDB's, and the relations that it names."""

    step: str
    text: str
    untranslated: str
    reads: Sequence[Relation] = field(default_factory=list)


@runtime_checkable
class Engine(Protocol):
    """One session. Reading creates nothing that outlives it. `label` holds no password."""

    label: str
    dialect: "Dialect"

    def find(self, parts: Sequence[tuple[str, bool]], zone: str) -> Origin:
        """Look a table up by the parts of its name, each with whether it was in quotes.

        Instants are read as times of day in the time zone `zone`.
        """

    def send(self, relation: Relation, rows: Sequence["pa.RecordBatch"]) -> Any:
        """The handle of rows that come from DuckDB."""

    def keep(self, relation: Relation, query: Query) -> Any:
        """The handle of a query's rows, which stay in the engine."""

    def fetch(self, query: Query) -> Iterator["pa.RecordBatch"]:
        """A query's rows, in any order."""

    def close(self) -> None:
        """End the session. This never fails."""


def shared_type(type: str) -> Sql:
    """What to cast a type of DuckDB's to, so that Arrow can carry it to any engine."""
    wider = {"TINYINT": "SMALLINT", "UBIGINT": "BIGINT", "HUGEINT": "DECIMAL(38,0)"}
    return Sql("VARCHAR" if type == "UUID" or type.startswith("ENUM") else wider.get(type, type))


def driver(module: str, extra: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError as error:
        raise TwowayError(
            f"The driver for this source is not installed ({error}). Install it with: "
            f"pip install 'twoway_sql[{extra}]'"
        ) from error
