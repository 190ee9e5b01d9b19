"""On the first solve, a second Python process compiles the largest kernels into the cache.

This process compiles the others meanwhile. If the helper cannot start, or fails, nothing is lost
but time: a kernel that is not in the cache compiles here as usual.
"""

import atexit
import contextlib
import functools
import importlib
import os
import sys
from collections.abc import Sequence
from typing import Any

import numba

from lcp.compiler.collector import no_collection
from lcp.compiler.jit import has_handles, signature_of

_PROGRAM = "import sys; from lcp.compiler.ahead import _serve; _serve(sys.argv[1:])"
_WHILE_WAITING: list[str] = []


def compile_while_waiting(module: str) -> None:
    """Its `ENTRIES` fill the wait for the helper, so that no later model stops to compile them."""
    _WHILE_WAITING.append(module)


def compile_ahead(large: Sequence[Any], meanwhile: Sequence[Any]) -> None:
    """Compile `large` in the helper and `meanwhile` here, each in the order of their first calls.
    `meanwhile` are kernels that a solve calls after the first large one."""
    with contextlib.suppress(Exception):  # a fault that matters comes up again at the first call
        if not (has_handles() and large[0].lacks_code() and _has_room()):
            return
        later = [k for name in _WHILE_WAITING for k in importlib.import_module(name).ENTRIES]
        helper = _Helper(large, [*meanwhile, *later])
        for count, kernel in enumerate(large, 1):
            kernel.awaits = functools.partial(helper.wait, count)


def _has_room() -> bool:
    """A second core, and an interpreter that is not some application's own executable."""
    name = os.path.basename(sys.executable or "").lower()
    return numba.config.NUMBA_NUM_THREADS > 1 and name.startswith("python")


class _Helper:
    def __init__(self, large: Sequence[Any], meanwhile: Sequence[Any]) -> None:
        import subprocess

        names = [f"{k.py_func.__module__}:{k.py_func.__name__}" for k in large]
        settings = {"PYTHONPATH": os.pathsep.join(os.path.abspath(p) for p in sys.path)}
        settings["NUMBA_CACHE_DIR"] = str(numba.config.CACHE_DIR)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM, *names], env=os.environ | settings,
            stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )  # fmt: skip
        self._owner, self._meanwhile, self._done, self._all = os.getpid(), meanwhile, 0, len(large)
        atexit.register(self._end)

    def wait(self, count: int) -> None:
        """Block until `count` kernels are in the cache, or the helper has ended."""
        if os.getpid() != self._owner:  # a fork must not read the owner's progress pipe
            return
        assert self._process.stdout is not None
        for kernel in self._meanwhile:
            kernel.compile(signature_of(kernel))
        self._meanwhile = ()
        while self._done < count:
            self._done += 1 if self._process.stdout.read(1) else self._all
        if self._done >= self._all:
            self._end()

    def _end(self) -> None:
        if os.getpid() == self._owner:
            with self._process:
                self._process.kill()


def _serve(names: list[str]) -> None:
    for name in names:
        module, _, function = name.partition(":")
        with no_collection():
            kernel = getattr(importlib.import_module(module), function)
        kernel.compile(signature_of(kernel))
        os.write(1, b".")
