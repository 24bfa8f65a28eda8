"""Ctrl-C for a fit that SQL started."""

from contextlib import contextmanager


@contextmanager
def forwarded_interrupt(f):
    yield lambda: None
