"""Ctrl-C for a fit that SQL started.

DuckDB may run a UDF on one of its own threads, and Python raises KeyboardInterrupt on the main
thread only. Python can also write each signal's number to a socket, which any thread can watch.
"""

import signal
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_POLL_SECONDS = 0.05
_sockets: list[socket.socket] = []


def listen() -> None:
    """Have signals written to our socket, unless an event loop has already asked for them."""
    if _sockets or threading.current_thread() is not threading.main_thread():
        return
    reader, writer = socket.socketpair()
    reader.setblocking(False)
    writer.setblocking(False)
    previous = signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False)
    if previous == -1:
        _sockets.extend([reader, writer])
    else:
        signal.set_wakeup_fd(previous)
        reader.close()
        writer.close()


@contextmanager
def forwarded_interrupt(stop_query: Callable[[], None]) -> Iterator[Callable[[], None]]:
    """Gives a function that raises KeyboardInterrupt once Ctrl-C has been pressed."""
    pressed, finished = threading.Event(), threading.Event()

    def pause() -> None:
        if pressed.is_set():
            raise KeyboardInterrupt

    def watch() -> None:
        while not finished.wait(_POLL_SECONDS):
            if signal.SIGINT in _arrived():
                pressed.set()
                stop_query()
                return

    off_main = threading.current_thread() is not threading.main_thread()
    watcher = threading.Thread(target=watch, daemon=True)
    if _sockets and off_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        _arrived()
        watcher.start()
    try:
        yield pause
    finally:
        finished.set()
        if watcher.is_alive():
            watcher.join()


def _arrived() -> bytes:
    """The numbers of the signals since the last call."""
    numbers = b""
    with suppress(BlockingIOError):
        while more := _sockets[0].recv(4096):
            numbers += more
    return numbers
