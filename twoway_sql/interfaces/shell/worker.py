"""The Python process that the shell's extension starts at the first call, and then keeps."""

import gc
import os
import signal
import threading
import time
import traceback
from typing import Any, NoReturn

from .. import calls
from .backend import PipeBackend
from .channel import Channel, Command
from .notices import show_warnings

# Where extension/worker.c puts the pipes.
_READS, _WRITES = 3, 4
_POLL_SECONDS = 0.2


def main() -> NoReturn:
    """Answer calls until the shell closes the pipes, or sends SIGTERM for a Ctrl-C."""
    channel = Channel(_READS, _WRITES)
    # The shell sees this process die only if no child holds the pipes open.
    os.set_inheritable(_READS, False)
    os.set_inheritable(_WRITES, False)

    def stop(*_: Any) -> NoReturn:
        # A message may be half sent, so the extension does the cleaning up in the database.
        channel.closed = True
        raise KeyboardInterrupt

    # As on the command line: sweeping numba's long-lived objects would slow the first fit.
    gc.set_threshold(500_000)
    threading.Thread(target=_leave_with, args=[os.getppid()], daemon=True).start()
    show_warnings()
    try:
        signal.signal(signal.SIGTERM, stop)
        while True:
            _answer_call(channel)
    except Exception:
        # After an unforeseen error the pipes may be out of step, so this worker is not used again.
        if not channel.closed:
            traceback.print_exc()
    finally:
        # The shell is waiting, and tearing the interpreter down takes a noticeable time.
        os._exit(0 if channel.closed else 1)


def _answer_call(channel: Channel) -> None:
    folder, request = channel.block(), channel.text()
    os.chdir(folder)
    channel.command(Command.REPLY, calls.reply_query(PipeBackend(channel), request, lambda: None))


def _leave_with(shell: int) -> NoReturn:
    """A shell that is killed in the middle of a fit cannot stop its worker."""
    while os.getppid() == shell:
        time.sleep(_POLL_SECONDS)
    os._exit(1)
