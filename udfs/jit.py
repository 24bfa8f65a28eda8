"""How kernels are compiled, and how they are spread over threads."""

import os
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event, registry, runtime
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Output = TypeVar("Output")


def sums_by(group: Integers, values: Floats, groups: int = 0) -> Floats:
    """The sum of the values in each group, for at least `groups` groups."""
    return np.bincount(group, values, groups).astype(np.float64, copy=False)


class NumericalError(ArithmeticError):
    """A computation cannot reach its stated accuracy. The message is written for users."""


def kernel(function: Function) -> Function:
    """Compile on first use, without the GIL, and keep the machine code on disk.

    The cache is beside the source or, where that is read-only, in the user's cache folder. Where
    neither can be written, each process compiles what is in neither.
    """
    compiled = numba.njit(function, nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    try:
        from .kernel_cache import Cache

        compiled._cache = Cache(function)
    except (AttributeError, ImportError, TypeError):
        with suppress(RuntimeError):
            compiled.enable_caching()
    return cast(Function, compiled)


def helper(function: Function) -> Function:
    """A function that only kernels call. It is cached as a part of them."""
    compiled = numba.njit(
        function,
        error_model="numpy",
        forceinline=True,
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
        _nrt=False,
    )
    return cast(Function, compiled)


def start() -> None:
    """Do the set-up that numba otherwise leaves to the first call of a kernel."""
    with numba.core.compiler_lock.global_compiler_lock:
        runtime.rtsys.initialize(registry.cpu_target.target_context)


def on_first_compilation(announce: Callable[[], None]) -> AbstractContextManager[Any]:
    """A context that calls `announce` once, if a kernel is not found on disk."""

    class Listener(event.Listener):
        announced = False

        def on_start(self, compilation: Any) -> None:
            ours = compilation.data["dispatcher"].py_func.__module__.startswith(__package__)
            if ours and not self.announced:
                self.announced = True
                announce()

        def on_end(self, compilation: Any) -> None:
            pass

    return event.install_listener("numba:compile", Listener())


def bound_blas(threads: int) -> AbstractContextManager[Any]:
    """A context in which NumPy's and SciPy's linear algebra use no more threads than these."""
    if threads >= (os.cpu_count() or 1):
        return nullcontext()
    # Only a library that is loaded can be bounded, and SciPy has a BLAS of its own.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import threadpool_limits

    return threadpool_limits(threads, "blas")


class Threads:
    """A pool that runs short kernel calls, and returns their results in order.

    Kernels are not `parallel=True`: that can abort the process when two fits run at once, and
    it holds off Ctrl-C. Callers cut their work into pieces that do not depend on the size of
    the pool, so results do not either. `pause` is called between pieces, and may raise.
    """

    def __init__(self, count: int = 1, pause: Callable[[], None] = lambda: None) -> None:
        self._pool = ThreadPoolExecutor(count, thread_name_prefix="twoway")
        self.count, self.pause = count, pause

    def map(self, function: Callable[[Item], Output], items: Iterable[Item]) -> list[Output]:
        results = []
        for result in self._pool.map(function, items):
            results.append(result)
            self.pause()
        return results

    def add(
        self, sums: Callable[[Item], Iterable[Any]], items: Iterable[Item], width: int = 0
    ) -> list[Any]:
        """Each of a function's results, added over the items in order.

        The next item is made while the pool works on at most `width`, by default one a thread.
        """
        total: list[Any] = []
        running: deque[Future[Iterable[Any]]] = deque()

        def collect() -> None:
            part = running.popleft().result()
            total[:] = [a + b for a, b in zip(total, part, strict=True)] if total else part
            self.pause()

        for item in items:
            if len(running) >= (width or self.count):
                collect()
            running.append(self._pool.submit(sums, item))
        while running:
            collect()
        return total

    def start(self, function: Callable[[], Output]) -> "Future[Output]":
        """Begin a task beside those of the next `map`."""
        return self._pool.submit(function)

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
