"""A database's memory limit, threads and spill folder, borrowed by jobs and then put back.

These settings belong to the database and not to a session. So jobs that overlap share one loan:
the first notes how the settings were, and the last puts them back. They know each other by a mark
in the setting `username`, which DuckDB keeps for old drivers and does not use.
"""

import atexit
import os
import re
import shutil
import tempfile
import threading
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any
from uuid import uuid4

from ..engines.backend import Backend
from ..engines.gateway import Gateway
from ..errors import TwowayError
from ..sql import identifier

_SETTINGS = ("memory_limit", "threads", "temp_directory", "username")
_PRIVATE = ".twoway_spill_"


@dataclass
class _Loan:
    own: dict[str, Any]
    jobs: int = 0
    changed: set[str] = field(default_factory=set)
    folders: list[str] = field(default_factory=list)


_lock = threading.RLock()
_loans: dict[str, _Loan] = {}


class Limits:
    """`own` has the settings as their owner left them.

    They are set in another session, so that they can be put back when the user's transaction has
    failed, and so that one that cannot be set does not fail it.
    """

    def __init__(self, backend: Backend) -> None:
        self._backend = backend

    def __enter__(self) -> "Limits":
        with _lock:
            now = self._now()
            is_first = (mark := now["username"]) not in _loans
            self._mark = f"twoway_sql {uuid4().hex}" if is_first else mark
            self._loan = _loans.setdefault(self._mark, _Loan(now))
            self._loan.jobs += 1
            self.own = self._loan.own
            if is_first:
                # A locked configuration takes no mark, and no other change either.
                with suppress(TwowayError):
                    self.set("username", self._mark)
        return self

    def __exit__(self, *failure: object) -> None:
        with _lock:
            self._loan.jobs -= 1
            if self._loan.jobs:
                return
            del _loans[self._mark]
            stuck = [name for name in self._loan.changed if not self._put_back(name)]
        for folder in self._loan.folders:
            if "temp_directory" in stuck:
                # A database that has spilled keeps to that folder until it is closed.
                atexit.register(_remove_if_empty, folder)
            else:
                shutil.rmtree(folder, ignore_errors=True)

    def set(self, setting: str, value: object) -> None:
        with _lock:
            self._run("session.set_limit", setting=identifier(setting), value=value)
            self._loan.changed.add(setting)

    def spill_privately(self, given: str | None) -> None:
        """To a new folder that only this user can read, in the given one or by the database's.

        DuckDB's own is open to all, and before 2.0 two processes mix up their files in it.
        """
        with _lock:
            current = self._now()["temp_directory"]
            is_private = os.path.basename(current).startswith(_PRIVATE)
            if given is None:
                if current and not is_private:
                    with suppress(OSError, TwowayError):
                        self._spill_in(current if os.path.isdir(current) else _parent(current))
            elif not (is_private and _same(_parent(current), given)):
                self._spill_as_asked(given, current)

    def _spill_as_asked(self, folder: str, current: str) -> None:
        try:
            if not os.path.isdir(folder):
                os.mkdir(folder, 0o700)
                atexit.register(_remove_if_empty, folder := os.path.abspath(folder))
            self._spill_in(folder)
        except OSError as error:
            raise TwowayError(
                f"temp_directory is {folder!r}, which cannot be written to ({error.strerror}). "
                "Give a folder that exists and has free space."
            ) from error
        except TwowayError as error:
            if current and _same(folder, current):
                return
            if "Cannot switch" not in str(error):
                raise
            raise TwowayError(
                f"temp_directory is {folder!r}, but this database has already spilled to "
                f"{current!r}, and DuckDB cannot switch. Leave the option out, or connect again."
            ) from error

    def _spill_in(self, parent: str) -> None:
        folder = tempfile.mkdtemp(prefix=_PRIVATE, dir=os.path.abspath(parent))
        try:
            self.set("temp_directory", folder)
        except TwowayError:
            os.rmdir(folder)
            raise
        self._loan.folders.append(folder)

    def _put_back(self, setting: str) -> bool:
        own, name = self.own[setting], identifier(setting)
        try:
            if setting in ("memory_limit", "username"):
                self._run("session.reset_limit", setting=name)
                if self._now()[setting] == own:
                    return True
            if setting == "memory_limit":
                # DuckDB shows it cut to one decimal, so the middle of that range is put back.
                own = re.sub(r"(\.\d) ", r"\g<1>5 ", own)
            self._run("session.set_limit", setting=name, value=own)
        except TwowayError:
            return False
        return True

    def _now(self) -> dict[str, Any]:
        return dict(zip(_SETTINGS, self._run("session.limits")[0], strict=True))

    def _run(self, step: str, **values: Any) -> list[tuple[Any, ...]]:
        with self._backend.aside() as session:
            return Gateway(session).run(step, **values)


def _parent(folder: str) -> str:
    return os.path.dirname(os.path.abspath(folder))


def _same(one: str, other: str) -> bool:
    return os.path.realpath(one) == os.path.realpath(other)


def _remove_if_empty(folder: str) -> None:
    with suppress(OSError):
        os.rmdir(folder)
