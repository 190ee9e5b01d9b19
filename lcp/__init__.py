"""Linearly constrained programming on compiled kernels: lower <= [x; A x] <= upper."""

import importlib
from typing import TYPE_CHECKING, Any

from lcp.compiler import forks  # noqa: F401  (its hooks must precede the first import of Numba)
from lcp.status import Status

__all__ = ["Status", "least_violation", "project", "solve"]

if TYPE_CHECKING:
    from lcp.interface import least_violation, project, solve


def __getattr__(name: str) -> Any:
    """The functions load on first use, so that kernels can load without SciPy."""
    if name not in __all__:
        raise AttributeError(f"module 'lcp' has no attribute {name!r}")
    return getattr(importlib.import_module("lcp.interface"), name)


def __dir__() -> list[str]:
    return __all__
