"""The one interface to every engine, and a DuckDB connection that implements it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from typing import TYPE_CHECKING, Any, NamedTuple
from uuid import uuid4

import duckdb

from ..sql import Sql, identifier
from .interrupts import listen, on_interrupt

if TYPE_CHECKING:
    import pyarrow as pa

BATCH_ROWS = 2**18


class Remote(NamedTuple):
    """A table in another engine: its stand-in, and the types of its readable and other columns."""

    relation: Sql
    columns: dict[str, str]
    unreadable: Mapping[str, str]
    caseless: Sequence[str] = ()


class Backend(ABC):
    """One session that runs DuckDB's SQL. Failures are `duckdb.Error` or `KeyboardInterrupt`.

    keeper: what to call the engine that keeps the records, if they are not in DuckDB.
    is_new: the database was made for this job, and so has no setting or macro of a user's.
    streams_text: whether `stream` gives text, and not only numbers.
    """

    keeper = ""
    is_new = False
    streams_text = False

    @abstractmethod
    def execute(self, statement: str) -> list[tuple[Any, ...]]:
        """Run a statement and return its rows, which are few."""

    @abstractmethod
    def stream(self, query: str) -> Iterator["pa.RecordBatch"]:
        """Run a query and return its rows in order, in batches."""

    @abstractmethod
    def expose(self, data: Any) -> Any:
        """A context in which Arrow data or a frame can be read once, by the name it gives."""

    def aside(self) -> AbstractContextManager["Backend"]:
        """A session of the same database that is outside any transaction of the user's."""
        return nullcontext(self)

    def find(self, parts: Sequence[tuple[str, bool]], stack: ExitStack) -> Remote:
        """The keeper's table, by the parts of its name, each with whether it was in quotes."""
        raise NotImplementedError

    def withholds(self, query: str) -> bool:
        """Whether a query reads rows that the keeper holds."""
        return False

    def copying(self) -> AbstractContextManager[None]:
        """Within this, a step may fetch the keeper's records as they are."""
        return nullcontext()

    def uncounted(self) -> AbstractContextManager[None]:
        """Within this, a DELETE need not say how many rows it took. A keeper saves a pass."""
        return nullcontext()


class ConnectionBackend(Backend):
    streams_text = True

    def __init__(self, connection: duckdb.DuckDBPyConnection, is_new: bool = False) -> None:
        self.connection, self.is_new = connection, is_new
        self._reader: Any = None
        listen()

    def execute(self, statement: str) -> list[tuple[Any, ...]]:
        if self._reader is not None:
            # An error can leave a stream half read, and DuckDB 2 runs nothing beside one.
            self._reader.close()
            self._reader = None
        with self._interruptible(), on_interrupt(self.connection.interrupt):
            return self.connection.execute(statement).fetchall()

    def stream(self, query: str) -> Iterator["pa.RecordBatch"]:
        with self._interruptible():
            try:
                self._reader = self.connection.sql(query).to_arrow_reader(BATCH_ROWS)
                yield from self._reader
            except OSError as error:
                # Arrow's stream interface keeps nothing of DuckDB's error but its text.
                raise duckdb.Error(str(error)) from None

    @contextmanager
    def expose(self, data: Any) -> Iterator[str]:
        name = f"__twoway_input_{uuid4().hex}"
        self.connection.register(name, data)
        try:
            yield identifier(name)
        finally:
            # This fails in an aborted transaction, which takes the view with it.
            with suppress(duckdb.Error):
                self.connection.unregister(name)

    @contextmanager
    def aside(self) -> Iterator[Backend]:
        try:
            cursor = self.connection.cursor()
        except duckdb.Error:
            # The connection is closed, which its next statement reports.
            yield self
            return
        with cursor:
            yield ConnectionBackend(cursor)

    @contextmanager
    def _interruptible(self) -> Iterator[None]:
        """DuckDB reports Ctrl-C as a RuntimeError, and leaves its threads running."""
        try:
            yield
        except RuntimeError as error:
            if "interrupted" not in str(error):
                raise
            self.connection.interrupt()
            raise KeyboardInterrupt from None
