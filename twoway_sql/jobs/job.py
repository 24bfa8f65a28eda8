"""What one call of a function works with: a gateway, threads, a progress line and warnings."""

import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from functools import cached_property
from importlib import import_module
from typing import TYPE_CHECKING, Any, TypeVar

from ..engines.backend import Backend
from ..engines.gateway import Gateway
from ..engines.session import PlainSession, plain_session
from ..errors import TwowayError
from ..sql import Sql
from .limits import Limits
from .progress import Progress
from .resources import Resources

if TYPE_CHECKING:
    from ..udfs.jit import Threads

Value = TypeVar("Value")


class Job:
    """Made by `running`. `options`, `source` and `warnings` are stored with the fit."""

    def __init__(
        self,
        title: str,
        session: PlainSession,
        gateway: Gateway,
        resources: Resources,
        progress: Progress,
        pause: Callable[[], None],
        stack: ExitStack,
    ) -> None:
        self.title, self.gateway, self.resources = title, gateway, resources
        self.session, self.progress, self.pause = session, progress, pause
        self.data: Any = None
        # The data, once they are open as a `Source`.
        self.opened: Any = None
        self.options: Mapping[str, Any] = {}
        self.source: str | None = None
        self.warnings: list[str] = []
        self._stack = stack

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    def add_warnings_to_error(self, kind: object, error: BaseException | None, _: object) -> None:
        """A failed job stores nothing, and a warning often names what led to its failure."""
        if isinstance(error, TwowayError) and self.warnings:
            error.args = ("\nWarning before this error: ".join([str(error), *self.warnings]),)

    def disclose(self, what: str) -> None:
        """Say, before it happens, that more than sums over records will leave a warehouse."""
        message = f"Copying {what} out of the source."
        if self.gateway.backend.keeper and message not in self.warnings:
            self.progress.notice(message)
            self.warn(message)

    def copy_records(self, records: Sql, what: str) -> Sql:
        """The records in DuckDB, wherever they were, for an estimator of single rows."""
        if not self.gateway.backend.withholds(records):
            return records
        self.disclose(what)
        with self.gateway.backend.copying():
            return self.gateway.table("gateway.select_all", relation=records)

    def at_hand(self, **tables: Sql) -> dict[str, Sql]:
        """Those of these tables of records that can be stored without copying from a warehouse."""
        return {name: q for name, q in tables.items() if not self.gateway.backend.withholds(q)}

    def need_records(self, options: Mapping[str, Any]) -> None:
        """Refuse any of these options that is set, if single records are not at hand."""
        for option, value in options.items():
            if value and self.gateway.backend.keeper:
                raise TwowayError(
                    f"{option} needs single records, which {self.title} does not copy out of a "
                    "source. Leave it out, or read the records into DuckDB and fit them there."
                )

    def close_at_end(self, context: AbstractContextManager[Value]) -> Value:
        return self._stack.enter_context(context)

    def start_loading_kernels(self) -> None:
        """Start numba while DuckDB reads the records: each takes most of a second."""
        loader = threading.Thread(target=lambda: import_module("..udfs.jit", __package__).start())
        loader.start()
        self._stack.callback(loader.join)

    @cached_property
    def threads(self) -> "Threads":
        """A pool as large as DuckDB's. Ask for it before the first call of a kernel."""
        from ..udfs.jit import NumericalError, Threads, bound_blas, on_first_compilation

        def translate(kind: object, error: BaseException | None, trace: object) -> None:
            if isinstance(error, NumericalError):
                raise TwowayError(str(error)) from error

        self._stack.push(translate)
        message = "compiling kernels for this machine; later runs skip this (up to a minute)"
        self.close_at_end(on_first_compilation(lambda: self.progress.notice(message)))
        self.close_at_end(bound_blas(self.resources.threads))
        threads = Threads(self.resources.threads, self.pause)
        self._stack.callback(threads.close)
        return threads


@contextmanager
def running(
    title: str, backend: Backend, pause: Callable[[], None], source: Any = None, **limits: Any
) -> Iterator[Job]:
    """A job that leaves no scratch table, thread or setting behind, however it ends."""
    with ExitStack() as stack:
        progress = Progress(title)
        stack.callback(progress.close)
        try:
            resources = Resources(title, stack.enter_context(Limits(backend)), **limits)
            backend = session = stack.enter_context(plain_session(backend))
            if source is not None:
                from ..engines.warehouses.backend import WarehouseBackend
                from ..engines.warehouses.opening import open_engine

                engine = stack.enter_context(closing(open_engine(source)))
                backend = WarehouseBackend(backend, engine)
            gateway = stack.enter_context(Gateway(backend, pause))
            job = Job(title, session, gateway, resources, progress, pause, stack)
            stack.push(job.add_warnings_to_error)
            yield job
        except MemoryError as error:
            raise TwowayError(
                f"{title} ran out of memory ({error}). Use fewer records or fewer controls, or a "
                "machine with more memory."
            ) from error
