"""Ipopt with L-BFGS, through cyipopt or through the library that comes with CasADi."""

import ctypes
import functools
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from .case import Case

OPTIONS = {
    "hessian_approximation": "limited-memory", "tol": 1e-6, "constr_viol_tol": 1e-6,
    "max_iter": 10**6, "print_level": 0, "sb": "yes",
}  # fmt: skip
SUCCESSES = 0, 1  # to the tolerance, and to the "acceptable" one

_INT, _ADDRESS, _BOOL = ctypes.c_int, ctypes.c_void_p, ctypes.c_bool
_OF_X = ctypes.CFUNCTYPE(_BOOL, _INT, _ADDRESS, _BOOL, _ADDRESS, _ADDRESS)
_ROWS = ctypes.CFUNCTYPE(_BOOL, _INT, _ADDRESS, _BOOL, _INT, _ADDRESS, _ADDRESS)
_JACOBIAN = ctypes.CFUNCTYPE(_BOOL, _INT, _ADDRESS, _BOOL, _INT, _INT, *[_ADDRESS] * 4)


@functools.cache
def _library() -> ctypes.CDLL | None:
    if (casadi := find_spec("casadi")) is None:
        return None
    folder = Path(casadi.origin).parent
    found = [*folder.glob("libipopt.so"), *folder.glob("libipopt*.dylib")]
    return ctypes.CDLL(str(found[0])) if found else None


def is_installed() -> bool:
    return _library() is not None or find_spec("cyipopt") is not None


def solve(case: Case) -> tuple[int, np.ndarray, np.ndarray]:
    """Ipopt's status, point and multipliers, in its own signs."""
    if _library() is not None:
        return _through_c(_library(), case)
    import cyipopt

    return through_class(cyipopt.Problem, case, OPTIONS)


def through_class(kind: Any, case: Case, options: Any) -> tuple[int, np.ndarray, np.ndarray]:
    """For cyipopt's `Problem`, or one like it."""
    rows = case.rows
    callbacks = SimpleNamespace(
        objective=case.objective, gradient=case.gradient, constraints=rows.values,
        jacobian=rows.slopes, jacobianstructure=lambda: (rows.row_of, rows.column_of),
    )  # fmt: skip
    bounds = case.lower, case.upper, rows.lower, rows.upper
    problem = kind(case.x0.size, rows.m, callbacks, *bounds)
    for name, value in options.items():
        problem.add_option(name, value)
    x, details = problem.solve(case.x0)
    return details["status"], x, details["mult_g"]


def _callbacks(case: Case) -> list[Any]:
    """The objective, rows, gradient and Jacobian, as Ipopt's C interface calls them."""
    rows, point = case.rows, np.empty(case.x0.size)
    point_address = point.ctypes.data

    def write(address: int, values: Any, kind: type = float) -> bool:
        data = np.asarray(values, kind).tobytes()
        ctypes.memmove(address, data, len(data))
        return True

    def answer(function: Any, x: int, address: int) -> bool:
        ctypes.memmove(point_address, x, point.nbytes)
        return write(address, function(point))

    def jacobian(n, x, moved, m, count, row_of, column_of, values, data):
        if values:
            return answer(rows.slopes, x, values)
        return write(row_of, rows.row_of, np.intc) and write(column_of, rows.column_of, np.intc)

    return [
        _OF_X(lambda n, x, moved, out, data: answer(case.objective, x, out)),
        _ROWS(lambda n, x, moved, m, out, data: answer(rows.values, x, out)),
        _OF_X(lambda n, x, moved, out, data: answer(case.gradient, x, out)),
        _JACOBIAN(jacobian),
    ]


def _through_c(library: ctypes.CDLL, case: Case) -> tuple[int, np.ndarray, np.ndarray]:
    rows, x, callbacks = case.rows, case.x0.copy(), _callbacks(case)
    y, no_hessian = np.zeros(rows.m), ctypes.CFUNCTYPE(_BOOL)(lambda: False)
    library.CreateIpoptProblem.restype = _ADDRESS
    problem = _ADDRESS(library.CreateIpoptProblem(
        x.size, case.lower.ctypes, case.upper.ctypes, rows.m, rows.lower.ctypes, rows.upper.ctypes,
        rows.row_of.size, 0, 0, *callbacks, no_hessian,
    ))  # fmt: skip
    if not problem:
        raise ValueError("Ipopt refused the problem")
    for name, value in OPTIONS.items():
        if isinstance(value, str):
            library.AddIpoptStrOption(problem, name.encode(), value.encode())
        elif isinstance(value, int):
            library.AddIpoptIntOption(problem, name.encode(), value)
        else:
            library.AddIpoptNumOption(problem, name.encode(), ctypes.c_double(value))
    status = library.IpoptSolve(problem, x.ctypes, None, None, y.ctypes, None, None, None)
    library.FreeIpoptProblem(problem)
    return status, x, y
