"""Keeps a job within its memory, threads and spill folder, and leaves the settings as they were."""

import ctypes
import math
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from ..engines.backend import BATCH_ROWS
from ..errors import TwowayError
from .limits import Limits

# Python with numba, the kernels and the other libraries.
PROGRAM_BYTES = 300e6
# With less, DuckDB's sorts and joins fail instead of spilling.
_DUCKDB_BYTES, _DUCKDB_THREAD_BYTES = 50e6, 25e6
# The part of a connection's own limit that a job may add to it, to leave the setting alone.
_NEGLIGIBLE = 0.1
# With arrays this large, what earlier steps have freed is worth giving back.
_FREED_BYTES = 50e6

_UNITS = {"": 1, "K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12, "P": 1e15}
_UNITS |= {f"{prefix}I": 1024**power for power, prefix in enumerate("KMGTP", 1)}


def parse_bytes(text: str) -> float:
    """An amount as DuckDB writes it: 3GB is 3 × 1000³ bytes, and 3GiB is 3 × 1024³."""
    found = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*((?:[KMGTP]I?)?)(B|BYTES?)\s*", text.upper())
    if not found:
        raise TwowayError(f"memory_limit is {text!r}. Give an amount with its unit, such as '8GB'.")
    return float(found[1]) * _UNITS[found[2]]


def format_bytes(amount: float) -> str:
    """Rounded up, and in a form that `memory_limit` takes."""
    return f"{math.ceil(amount / 1e8) / 10:g}GB" if amount > 1e9 else f"{math.ceil(amount / 1e6)}MB"


def batch_bytes(rows: int, columns: int) -> int:
    """What streaming these rows to a kernel takes, with this many columns of the user's.

    A batch has four more columns and is held three times: by Arrow, as a matrix, and as the kernel
    wants it. One copy of the batch before it is still alive.
    """
    return 8 * (columns + 4) * min(3 * rows, 4 * BATCH_ROWS)


def _return_freed_memory() -> None:
    """The C library of Linux keeps what arrays have freed, where DuckDB cannot use it."""
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


class Resources:
    """Shares one memory limit between DuckDB, which can spill, and the kernels, which cannot.

    DuckDB's settings belong to the database, so its other sessions see them while the job runs.

    optional: bytes of arrays that only save time. DuckDB makes room for them as far as it can, and
        no job is refused for their sake.
    """

    def __init__(
        self,
        title: str,
        limits: Limits,
        memory_limit: str | None = None,
        threads: int | None = None,
        temp_directory: str | None = None,
    ) -> None:
        self._title, self._limits = title, limits
        own_limit, own_threads = limits.own["memory_limit"], limits.own["threads"]
        self.threads = int(threads or own_threads)
        self._is_given = memory_limit is not None
        self._limit_text = own_limit if memory_limit is None else memory_limit
        self._limit = parse_bytes(self._limit_text)
        # A connection's own limit that leaves no room for Python was meant for the data alone.
        counted = self._is_given or self._limit >= 4 * PROGRAM_BYTES
        self._program = PROGRAM_BYTES if counted else 0.0
        self._floor = _DUCKDB_BYTES + _DUCKDB_THREAD_BYTES * self.threads
        if not counted:
            self._floor = min(self._floor, self._limit / 2)
        self._held, self._is_lowered, self.optional = 0.0, False, 0

        if self.threads != int(own_threads):
            limits.set("threads", self.threads)
        limits.spill_privately(temp_directory and os.path.expanduser(temp_directory))
        self.hold(0, "before it reads any data")

    @property
    def room(self) -> float:
        """The most bytes that `hold` accepts."""
        return self._limit - self._program - self._floor

    @property
    def free(self) -> float:
        """The most bytes that `hold_more` accepts."""
        return self.room - self._held

    def require(self, amount: float, purpose: str) -> None:
        """Refuse the job now if it could not hold arrays of this many bytes."""
        if amount > self.room:
            needed = format_bytes(amount + self._program + self._floor)
            raise TwowayError(
                f"{self._title} needs about {needed} of memory {purpose}, and memory_limit is "
                f"{self._limit_text}. Raise memory_limit, or use fewer threads or fewer records."
            )

    def hold(self, amount: float, purpose: str) -> None:
        """Set this many bytes aside for arrays, in place of any earlier amount.

        DuckDB gets the rest, and spills what no longer fits.
        """
        self.require(amount, purpose)
        self._held = amount
        taken = self._program + min(amount + self.optional, self.room)
        # Setting the limit also makes DuckDB give back what it has freed.
        matters = taken > _NEGLIGIBLE * self._limit or self.optional > _FREED_BYTES
        if not (self._is_given or self._is_lowered or matters):
            return
        self._is_lowered = True
        _return_freed_memory()
        try:
            self._limits.set("memory_limit", f"{int(self._limit - taken)}B")
        except TwowayError as error:
            # A locked configuration is its owner's choice, and binds DuckDB as it stands.
            if self._is_given or "locked" not in str(error):
                raise

    def hold_more(self, amount: float, purpose: str) -> None:
        self.hold(self._held + amount, purpose)

    @contextmanager
    def beside(self, amount: float) -> Iterator[None]:
        """Within, every amount is held on top of this one, for arrays that stay alive meanwhile."""
        self._program += amount
        try:
            yield
        finally:
            self._program -= amount
