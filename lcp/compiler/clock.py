"""The clock of `maxtime`. It stands still while its thread compiles or loads code."""

import threading
import time


class _Pauses(threading.local):
    depth, began, total = 0, 0.0, 0.0


_pauses = _Pauses()


def now() -> float:
    """In seconds. Only readings of one thread can be compared."""
    return time.monotonic() - _pauses.total


def pause() -> None:
    if not _pauses.depth:
        _pauses.began = time.monotonic()
    _pauses.depth += 1


def resume() -> None:
    if _pauses.depth == 1:
        _pauses.total += time.monotonic() - _pauses.began
    _pauses.depth = max(0, _pauses.depth - 1)
