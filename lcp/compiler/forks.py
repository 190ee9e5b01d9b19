"""Kernels load on first use, which every forked worker would pay for again. So a process that has
run any kernel loads the rest of what the cache holds before it forks. Nothing is compiled."""

import contextlib
import importlib
import os

from lcp.compiler.jit import has_handles

_LATE_MODULES: list[str] = []


def share_with_forks(*modules: str) -> None:
    """Name modules that many solves import midway."""
    _LATE_MODULES.extend(modules)


def _load() -> None:
    if not has_handles():
        return
    from lcp.compiler.linking import Kernel

    if not any(kernel.overloads for kernel in list(Kernel.every)):
        return
    with contextlib.suppress(Exception):  # the worker will meet the same fault, and report it
        for module in _LATE_MODULES:
            importlib.import_module(module)
        for kernel in list(Kernel.every):
            kernel.load()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_load)
