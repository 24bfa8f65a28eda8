"""Lets a long fit resume: its state is kept in the database until the fit is stored."""

import base64
import hashlib
import io
import json
import time
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from ..engines.gateway import Arrays
from ..results.store import Store
from ..sql import Sql
from ..version import __version__
from .job import Job

# The least time between two saves. They also never take more than a twentieth of the time.
SECONDS = 5.0


class Checkpoint:
    """The saved state of the running call.

    A state is found again only by a call with the same name, release, options and rows.

    tables: the scratch tables that hold the data. They must be copies of the user's values or
        other exact ones: a sum of doubles differs in its last bits from run to run.
    ignore: options that the state does not depend on.
    """

    def __init__(self, job: Job, *tables: Sql, ignore: Collection[str] = ()) -> None:
        gateway = job.gateway
        self._job, self._store, self._name = job, Store(gateway), job.options["name"]
        options = {key: value for key, value in job.options.items() if key not in ignore}
        data = [gateway.row("store/fits.fingerprint", table=table) for table in tables]
        identity = json.dumps([__version__, options, data], sort_keys=True)
        self._fingerprint = hashlib.sha256(identity.encode()).hexdigest()
        self._due = time.monotonic() + SECONDS

    def load(self) -> Arrays | None:
        """The arrays that an interrupted run saved last, if there was one."""
        state = self._store.checkpoint(self._name, self._fingerprint)
        if state is None:
            return None
        self._job.progress.notice(f"resuming the interrupted fit {self._name!r}")
        with np.load(io.BytesIO(base64.b64decode(state)), allow_pickle=False) as arrays:
            return dict(arrays)

    def offer(self, state: Callable[[], Mapping[str, Any]]) -> None:
        """Save `state()`, numbers and arrays by name, if a save is due. Not for pool threads."""
        started = time.monotonic()
        if started < self._due:
            return
        packed = io.BytesIO()
        np.savez_compressed(packed, **state())
        text = base64.b64encode(packed.getvalue()).decode()
        self._store.keep_checkpoint(self._name, self._fingerprint, text)
        now = time.monotonic()
        self._due = now + (SECONDS and max(SECONDS, 20 * (now - started)))
