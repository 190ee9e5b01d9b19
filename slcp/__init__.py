"""Fast nonlinear optimization with bounds and constraints, from first derivatives only."""

import importlib
import sys
import types
from typing import TYPE_CHECKING, Any

from lcp.compiler.collector import no_collection
from lcp.compiler.interrupts import interrupts_held
from slcp.support.version import VERSION

__version__ = VERSION
__all__ = [
    "Problem", "Result", "Status", "check_derivatives", "differentiable", "least_squares",
    "multistart", "read_journal", "read_nl", "sensitivity", "solve",
]  # fmt: skip

if TYPE_CHECKING:
    from slcp.check import check_derivatives
    from slcp.derivative.differentiable import differentiable
    from slcp.derivative.sensitivity import sensitivity
    from slcp.fit.interface import least_squares
    from slcp.model.journal.history import read_journal
    from slcp.multistart import multistart
    from slcp.nl.reader import read_nl
    from slcp.problem import Problem
    from slcp.result import Result, Status
    from slcp.solve import solve

# Names load on first use, so that `slcp -v` answers without Numba or SciPy.
_HOMES = {
    "Problem": "problem",
    "Result": "result",
    "Status": "result",
    "solve": "solve",
    "least_squares": "fit.interface",
    "check_derivatives": "check",
    "multistart": "multistart",
    "read_journal": "model.journal.history",
    "read_nl": "nl.reader",
    "differentiable": "derivative.differentiable",
    "sensitivity": "derivative.sensitivity",
}


class _Package(types.ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'slcp' has no attribute {name!r}")
        with interrupts_held(), no_collection():
            value = getattr(importlib.import_module(f"slcp.{_HOMES[name]}"), name)
        setattr(self, name, value)
        return value

    def __setattr__(self, name: str, value: Any) -> None:
        # Importing the module slcp.solve must not hide the function of the same name.
        if not (name in _HOMES and isinstance(value, types.ModuleType)):
            super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return [*__all__, "__version__"]


sys.modules[__name__].__class__ = _Package
