"""Compiling cannot be interrupted, so code that is optional does not begin it near a deadline."""

import contextlib
import threading
import time
from collections.abc import Iterator
from typing import Any

from numba.core import event

LONGEST_KERNEL = 6.0  # seconds


class NoTime(BaseException):
    """Not an `Exception`, which the compiler would take for a fault of its own."""


class _Guard(event.Listener):
    def __init__(self, latest: float) -> None:
        self._latest, self._thread, self._depth = latest, threading.get_ident(), 0

    def on_start(self, compiling: Any) -> None:
        if threading.get_ident() == self._thread:
            self._depth += 1
            if self._depth == 1 and time.monotonic() > self._latest:
                raise NoTime

    def on_end(self, compiling: Any) -> None:
        self._depth -= threading.get_ident() == self._thread


@contextlib.contextmanager
def compiling_before(deadline: float) -> Iterator[None]:
    """Raises `NoTime` at a kernel that is not in the cache, if it might not be ready by then."""
    with event.install_listener("numba:compile", _Guard(deadline - LONGEST_KERNEL)):
        yield
