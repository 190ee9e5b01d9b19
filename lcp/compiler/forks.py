"""What a process does before it forks.

Kernels load on first use, which every worker would pay for again. So a process that has run any
kernel loads the rest of what is stored. Nothing is compiled.

A child has only the thread that forked, and a lock that another one held stays locked for good.
So the fork waits while another thread compiles, or makes one of our imports or cached properties.
"""

# `concurrent` and `logging` each take a lock before a fork, which a thread that we wait for may
# need. Hooks run in reverse order, so theirs must be registered before ours.
import concurrent.futures.thread  # noqa: F401
import contextlib
import functools
import importlib
import logging  # noqa: F401
import os
import sys
import threading
import time
from types import FrameType
from typing import Any

PATIENCE, PAUSE = 60.0, 0.005  # seconds: to wait for other threads in all, and between two looks
_LOCKING = {"_find_and_load", functools.cached_property.__get__.__qualname__}
_LATE_MODULES: list[str] = []
_held: dict[int, Any] = {}  # the compiler's lock, by the thread that is forking


def share_with_forks(*modules: str) -> None:
    """Name modules that many solves import midway."""
    _LATE_MODULES.extend(modules)


def _load() -> None:
    kernel_class = getattr(sys.modules.get("lcp.compiler.dispatch"), "Kernel", None)
    if kernel_class is None or not any(kernel.overloads for kernel in list(kernel_class.every)):
        return
    for module in _LATE_MODULES:
        importlib.import_module(module)
    for kernel in list(kernel_class.every):
        kernel.load()


def _holds_lock(frame: FrameType | None) -> bool:
    locking = ours = False
    while frame is not None:
        locking |= frame.f_code.co_qualname in _LOCKING
        ours |= str(frame.f_globals.get("__name__")).partition(".")[0] in ("lcp", "slcp")
        frame = frame.f_back
    return locking and ours


def _before() -> None:
    with contextlib.suppress(Exception):  # the worker will meet the same fault, and report it
        _load()
    thread, latest = threading.get_ident(), time.monotonic() + PATIENCE
    while True:
        module = sys.modules.get("numba.core.compiler_lock")
        if lock := getattr(module, "global_compiler_lock", None):
            lock.acquire()
            _held[thread] = lock
        others = (frame for other, frame in sys._current_frames().items() if other != thread)
        if not any(map(_holds_lock, others)) or time.monotonic() > latest:
            return
        _after()
        time.sleep(PAUSE)


def _after() -> None:
    if lock := _held.pop(threading.get_ident(), None):
        lock.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before, after_in_parent=_after, after_in_child=_after)
