"""Ctrl-C where Python does not deliver it.

Python raises KeyboardInterrupt on the main thread only, and only between its own instructions.
DuckDB may run a UDF on another thread, and DuckDB 2 may run a long statement with no look at
signals. But Python can also write each signal's number to a socket, which a thread can watch.
"""

import selectors
import signal
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_lock = threading.Lock()
_sockets: list[socket.socket] = []
_callbacks: list[Callable[[], None]] = []


def listen() -> None:
    """Start to watch for signals, unless an event loop has already asked for them."""
    if _sockets or threading.current_thread() is not threading.main_thread():
        return
    reader, writer = socket.socketpair()
    reader.setblocking(False)
    writer.setblocking(False)
    previous = signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False)
    if previous == -1:
        _sockets.extend([reader, writer])
        threading.Thread(target=_watch, name="twoway interrupts", daemon=True).start()
    else:
        signal.set_wakeup_fd(previous)
        reader.close()
        writer.close()


@contextmanager
def on_interrupt(callback: Callable[[], None]) -> Iterator[None]:
    """Call back, from any thread, if Ctrl-C is pressed within the context and not before it."""
    with _lock:
        _deliver()
        _callbacks.append(callback)
    try:
        yield
    finally:
        with _lock:
            _callbacks.remove(callback)


@contextmanager
def forwarded_interrupt() -> Iterator[Callable[[], None]]:
    """Gives a function that, off the main thread, raises KeyboardInterrupt after Ctrl-C."""
    pressed = threading.Event()

    def pause() -> None:
        if pressed.is_set() and threading.current_thread() is not threading.main_thread():
            raise KeyboardInterrupt

    with on_interrupt(pressed.set):
        yield pause


def _watch() -> None:
    # Plain select cannot watch a socket whose number is above 1023.
    with selectors.DefaultSelector() as selector:
        selector.register(_sockets[0], selectors.EVENT_READ)
        while True:
            selector.select()
            with _lock:
                _deliver()


def _deliver() -> None:
    numbers = b""
    with suppress(BlockingIOError):
        while _sockets and (more := _sockets[0].recv(4096)):
            numbers += more
    # A program with a handler of its own has decided what Ctrl-C means.
    if signal.SIGINT in numbers and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        for callback in _callbacks:
            callback()
