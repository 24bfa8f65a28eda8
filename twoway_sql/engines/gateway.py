"""The one door to the database: it runs named steps, and owns the scratch tables."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any
from uuid import uuid4

import duckdb

from ..errors import EngineError, TwowayError
from ..sql import Sql, identifier, render, select_all
from .arrays import from_arrow, to_arrow
from .backend import Backend

if TYPE_CHECKING:
    from numpy.typing import NDArray

Arrays = dict[str, "NDArray[Any]"]

logger = logging.getLogger("twoway_sql")

# The name of the step that began last, for a backend to label its own statements with.
STEP = ContextVar("step", default="")

_REMEDIES: dict[type, str] = {
    duckdb.OutOfMemoryException: "Raise memory_limit, lower threads, or give a temp_directory.",
    duckdb.IOException: "Check the path, its permissions and the free disk space.",
    duckdb.OutOfRangeException: "Cast that column to DOUBLE in the expression, as in age::DOUBLE.",
    duckdb.ConversionException: "Correct that value, or convert its column with TRY_CAST.",
}


class Gateway:
    """Runs the steps of `twoway_sql.sql` in one session, filled in as `render` does.

    Scratch tables are temporary and have unique names: they replace nothing of the user's, and do
    not outlive a killed process. `pause` is called before each step, and may raise.
    """

    def __init__(self, backend: Backend, pause: Callable[[], None] = lambda: None) -> None:
        self.backend = backend
        self._pause = pause
        self._in_own_transaction = False
        self._scratch: list[Sql] = []

    def __enter__(self) -> "Gateway":
        return self

    def __exit__(self, *failure: object) -> None:
        while self._scratch:
            self._clean_up(render("gateway.drop_scratch", table=self._scratch.pop()))

    def run(self, step: str, /, *holders: Any, **values: Any) -> list[tuple[Any, ...]]:
        """Run a step, and return its rows."""
        return self._execute(step, render(step, *holders, **values))

    def row(self, step: str, /, *holders: Any, **values: Any) -> tuple[Any, ...]:
        """Run a step that gives one row."""
        (row,) = self.run(step, *holders, **values)
        return row

    def columns(self, relation: Sql) -> dict[str, str]:
        """The column names and types of a table or of a query in parentheses."""
        return {row[0]: row[1] for row in self.run("gateway.describe", relation=relation)}

    def table(self, step: str, /, *holders: Any, **values: Any) -> Sql:
        """Keep a step's rows in a new scratch table, and return its handle."""
        return self._keep(step, step.rpartition(".")[2], render(step, *holders, **values))

    def drop(self, *tables: Sql | None) -> None:
        """Free scratch tables before the job ends. Anything else is passed over."""
        for table in tables:
            if table in self._scratch:
                self.run("gateway.drop_scratch", table=table)
                self._scratch.remove(table)

    @contextmanager
    def scope(self) -> Iterator[list[Sql]]:
        """At its end, free the scratch tables made within, except those added to its list."""
        kept = list(self._scratch)
        yield kept
        self.drop(*(table for table in self._scratch if table not in kept))

    def batches(self, step: str, /, *holders: Any, **values: Any) -> Iterator[Arrays]:
        """A step's rows as read-only arrays. Its columns are numbers or `Texts`, never NULL."""
        query = render(step, *holders, **values)
        with self._step(step, query):
            for batch in self.backend.stream(query):
                yield {name: from_arrow(batch[name]) for name in batch.schema.names}

    def arrays(self, step: str, /, *holders: Any, **values: Any) -> Arrays:
        """All the rows of a step that gives at least one, as writable arrays."""
        import numpy as np

        batches = list(self.batches(step, *holders, **values))
        return {
            name: np.concatenate([batch.pop(name) for batch in batches])
            for name in list(batches[0])
        }

    def load(self, **arrays: "NDArray[Any]") -> Sql:
        """Keep arrays of numbers as the columns of a new scratch table, and return its handle."""
        with self.exposed(arrays) as source:
            return self._keep("gateway.load", f"by_{next(iter(arrays))}", select_all(source))

    def exposed(self, arrays: Mapping[str, Any]) -> AbstractContextManager[Sql]:
        """A context in which one step can read arrays or `Texts`, by the name that it gives."""
        return self.backend.expose(to_arrow(arrays).__arrow_c_stream__())

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All of the enclosed steps take effect, or none."""
        if self.row("gateway.transaction_id") == self.row("gateway.transaction_id"):
            try:
                yield
            except BaseException:
                # The user's own transaction is open. DuckDB has no savepoints, so the only way
                # to keep half of our steps from being committed is to fail it.
                self._clean_up(render("gateway.abort"))
                raise
            return
        try:
            self.run("gateway.begin")
            self._in_own_transaction = True
            yield
            self.run("gateway.commit")
        except BaseException:
            self._clean_up(render("gateway.rollback"))
            raise
        finally:
            self._in_own_transaction = False

    def _keep(self, step: str, title: str, query: Sql) -> Sql:
        table = identifier("temp", "main", f"__twoway_{title}_{uuid4().hex[:12]}")
        self._scratch.append(table)
        self._execute(step, render("gateway.create_scratch", table=table, query=query))
        return table

    def _execute(self, step: str, statement: Sql) -> list[tuple[Any, ...]]:
        with self._step(step, statement):
            return self.backend.execute(statement)

    def _clean_up(self, statement: Sql) -> None:
        """The failure that led here is the one to report, so this one's is passed over."""
        with suppress(duckdb.Error):
            self.backend.execute(statement)

    def _if_aborted(self) -> str:
        """DuckDB lets a COMMIT of a failed transaction succeed, and discards the work in it."""
        try:
            if not self._in_own_transaction:
                self.backend.execute(render("gateway.transaction_id"))
        except duckdb.TransactionException:
            return "\nThis failed your open transaction: ROLLBACK, and repeat its changes."
        except duckdb.Error:
            pass
        return ""

    @contextmanager
    def _step(self, step: str, statement: Sql) -> Iterator[None]:
        self._pause()
        started = time.perf_counter()
        STEP.set(step)
        try:
            yield
        except EngineError as error:
            _, marked, own = str(error).partition("twoway_sql: ")
            raise TwowayError(own if marked else f"The step {step} failed. {error}") from None
        except duckdb.InterruptException:
            raise KeyboardInterrupt from None
        except duckdb.Error as error:
            raise TwowayError(_explain(step, error) + self._if_aborted()) from error
        finally:
            logger.debug("-- %s: %.3f s\n%s;\n", step, time.perf_counter() - started, statement)


def _explain(step: str, error: duckdb.Error) -> str:
    """DuckDB's message, without its excerpt of our SQL."""
    message = str(error).split("\n\nLINE ")[0].strip()
    # Steps that check values raise their own messages, marked so.
    _, marked, own = message.partition("twoway_sql: ")
    remedy = _REMEDIES.get(type(error), "")
    return own if marked else f"The step {step} failed. {message}\n{remedy}".strip()
