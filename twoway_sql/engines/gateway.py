"""The one door to the database: it runs named steps, and owns the scratch tables."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any
from uuid import uuid4

import duckdb

from ..errors import EngineError, TwowayError
from ..sql import Sql, identifier, render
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
    """Runs the steps of `twoway_sql.sql` in one session.

    `names` fills the slots that a call leaves open. Scratch tables are entered there, so steps
    refer to them as `{{records}}`. They are temporary tables with unique names: they replace
    nothing of the user's, and do not outlive a killed process. `pause` is called before each
    step, and may raise.
    """

    def __init__(self, backend: Backend, pause: Callable[[], None] = lambda: None) -> None:
        self.backend = backend
        self.names: dict[str, Any] = {}
        self._pause = pause
        self._in_own_transaction = False
        self._tables: dict[str, Sql] = {}
        # Also those that failed half made, and so have no name.
        self._scratch: list[Sql] = []

    def __enter__(self) -> "Gateway":
        return self

    def __exit__(self, *failure: object) -> None:
        while self._scratch:
            self._clean_up(render("gateway.drop_scratch", table=self._scratch.pop()))

    def sql(self, step: str, /, **values: Any) -> Sql:
        """A step's text, to be a part of another step."""
        return render(step, **{**self.names, **values})

    def all_of(self, name: str) -> Sql:
        """A query that gives the rows of a scratch table."""
        return render("gateway.select_all", relation=self.names[name])

    def run(self, step: str, /, **values: Any) -> list[tuple[Any, ...]]:
        """Run a step, and return its rows."""
        return self._execute(step, self.sql(step, **values))

    def row(self, step: str, /, **values: Any) -> tuple[Any, ...]:
        """Run a step that gives one row."""
        (row,) = self.run(step, **values)
        return row

    def columns(self, relation: Sql) -> dict[str, str]:
        """The column names and types of a table or of a query in parentheses."""
        return {row[0]: row[1] for row in self.run("gateway.describe", relation=relation)}

    def table(self, name: str, step: str, /, **values: Any) -> None:
        """Keep a step's rows as the scratch table `name`, in place of any earlier one."""
        table = identifier("temp", "main", f"__twoway_{name}_{uuid4().hex[:12]}")
        self._scratch.append(table)
        query = self.sql(step, **values)
        self._execute(step, render("gateway.create_scratch", table=table, query=query))
        self.drop(name)
        self.names[name] = self._tables[name] = table

    def rename(self, name: str, new_name: str) -> None:
        """Keep a scratch table from being replaced by the next of its name."""
        self.drop(new_name)
        self.names[new_name] = self._tables[new_name] = self._tables.pop(name)

    def view(self, name: str, step: str, /, **values: Any) -> None:
        """Let `name` stand for a step's query, which runs wherever the name is used."""
        self.names[name] = Sql(f"({self.sql(step, **values)})")

    def drop(self, name: str) -> None:
        """Free a scratch table early."""
        self.names.pop(name, None)
        if table := self._tables.pop(name, None):
            self.run("gateway.drop_scratch", table=table)
            self._scratch.remove(table)

    def batches(self, step: str, /, **values: Any) -> Iterator[Arrays]:
        """A step's rows as read-only arrays. Its columns are numbers, and never NULL."""
        import numpy as np

        query = self.sql(step, **values)
        with self._step(step, query):
            for batch in self.backend.stream(query):
                # Unlike `to_numpy`, this does not spend most of a second on importing pandas.
                yield {name: np.from_dlpack(batch[name]) for name in batch.schema.names}

    def arrays(self, step: str, /, **values: Any) -> Arrays:
        """All the rows of a step that gives at least one, as writable arrays."""
        import numpy as np

        batches = list(self.batches(step, **values))
        return {
            name: np.concatenate([batch.pop(name) for batch in batches])
            for name in list(batches[0])
        }

    def load(self, name: str, arrays: Mapping[str, "NDArray[Any]"]) -> None:
        """Keep arrays of numbers as the scratch table `name`."""
        import numpy as np
        import pyarrow as pa

        columns = {
            column: pa.Array.from_buffers(
                pa.from_numpy_dtype(array.dtype),
                len(array),
                [None, pa.py_buffer(np.ascontiguousarray(array))],
            )
            for column, array in arrays.items()
        }
        table = pa.Table.from_arrays(list(columns.values()), names=list(columns))
        with self.backend.expose(table.__arrow_c_stream__()) as source:
            self.table(name, "gateway.select_all", relation=source)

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
