"""Hold Ctrl-C back from code that would lose it.

Python discards an exception in a finalizer, a callback from C or a hook of `fork`, and importing,
compiling and starting processes are full of those.
"""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any


class _Holder:
    def __init__(self, handler: Callable[[int, FrameType | None], Any]) -> None:
        self._handler, self._pressed = handler, False

    def __call__(self, number: int, frame: FrameType | None) -> None:
        self._pressed = True

    def deliver(self) -> None:
        if self._pressed:
            self._pressed = False
            self._handler(signal.SIGINT, None)


def _handler() -> Any:
    """None in a thread that signals never reach."""
    is_main = threading.current_thread() is threading.main_thread()
    return signal.getsignal(signal.SIGINT) if is_main else None


@contextlib.contextmanager
def interrupts_held() -> Iterator[None]:
    """Until the outermost of these contexts ends, or `deliver_interrupt` is called."""
    handler = _handler()
    if not callable(handler) or isinstance(handler, _Holder):
        yield
        return
    signal.signal(signal.SIGINT, holder := _Holder(handler))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        holder.deliver()


def deliver_interrupt() -> None:
    """For long work, at a place where an exception is safe."""
    if isinstance(holder := _handler(), _Holder):
        holder.deliver()
