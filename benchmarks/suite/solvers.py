"""Each solver behind one call. All but `pounce` get the same callbacks, and no Hessian."""

import ast
import contextlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint, minimize

import slcp

from . import ipopt, pounce
from .case import Case, Rows, remembering

TOLERANCE = 1e-6
MANY = 10**6  # iterations: the time limit is the only one
DENSE_ENTRIES = 10_000  # up to here a user would write a dense Jacobian, which SciPy builds faster
DENSE_SIZE = 2_000  # variables plus rows, for methods whose work grows as the square or cube


class Answer(NamedTuple):
    x: np.ndarray
    multipliers: np.ndarray | None  # in the convention ∇f = Jᵀy + z
    claimed: bool
    ending: str
    gradients: int | None = None  # only if the callbacks were not used


def _arguments(case: Case) -> dict[str, Any]:
    rows = case.rows
    jacobian = rows.dense if rows.m * case.x0.size <= DENSE_ENTRIES else rows.sparse
    constraints = [NonlinearConstraint(rows.values, rows.lower, rows.upper, jac=jacobian)]
    bounded = np.isfinite(case.lower).any() or np.isfinite(case.upper).any()
    return {
        "fun": case.objective, "x0": case.x0, "jac": case.gradient,
        "bounds": Bounds(case.lower, case.upper) if bounded else None,
        "constraints": constraints if rows.m else (),
    }  # fmt: skip


def _slcp_on_callbacks(case: Case, **options: Any) -> Answer:
    result = slcp.solve(**_arguments(case), **options)
    return Answer(result.x, result.multipliers, result.success, result.status.name)


def _slcp(case: Case, **options: Any) -> Answer:
    if case.problem is None:
        return _slcp_on_callbacks(case, **options)
    result = slcp.solve(case.problem, **options)
    multipliers = case.problem._sense * result.multipliers
    return Answer(result.x, multipliers, result.success, result.status.name, result.njev)


def _ipopt(case: Case) -> Answer:
    status, x, multipliers = ipopt.solve(case)
    return Answer(x, -multipliers, status in ipopt.SUCCESSES, f"status {status}")


def _pounce_on_callbacks(case: Case) -> Answer:
    status, x, multipliers = pounce.solve(case)
    return Answer(x, -np.asarray(multipliers), status in ipopt.SUCCESSES, f"status {status}")


def _pounce(case: Case) -> Answer:
    status, x, multipliers, iterates = pounce.solve_file(case.path)
    return Answer(x, -multipliers, status in ipopt.SUCCESSES, f"status {status}", iterates)


def _signed_rows(rows: Rows) -> list[dict[str, Any]]:
    """SLSQP's own form. SciPy's conversion would evaluate a Jacobian once for each kind of row."""
    values, jacobian = remembering(rows.values), remembering(rows.dense)
    equal = rows.lower == rows.upper

    def part(kind: str, low: np.ndarray, high: np.ndarray) -> list[dict[str, Any]]:
        picked = np.r_[np.flatnonzero(low), np.flatnonzero(high)]
        signs = np.repeat([1.0, -1.0], [low.sum(), high.sum()])
        limits, column = np.r_[rows.lower[low], rows.upper[high]], signs[:, None]
        form = {
            "type": kind,
            "fun": lambda x: signs * (values(x)[picked] - limits),
            "jac": lambda x: column * jacobian(x)[picked],
        }
        return [form] if picked.size else []

    sides = (np.isfinite(side) & ~equal for side in (rows.lower, rows.upper))
    return part("eq", equal, np.zeros_like(equal)) + part("ineq", *sides)


def _slsqp(case: Case) -> Answer:
    # Its one tolerance is on the change in f, which shrinks faster than the gradient.
    options = {"maxiter": MANY, "ftol": 0.01 * TOLERANCE}
    arguments = _arguments(case) | {"constraints": _signed_rows(case.rows)}
    result = minimize(**arguments, method="SLSQP", options=options)
    return Answer(result.x, None, result.success, result.message)


def _lbfgsb(case: Case) -> Answer:
    options = {"maxiter": MANY, "maxfun": MANY, "gtol": TOLERANCE, "ftol": 0.0}
    result = minimize(**_arguments(case), method="L-BFGS-B", options=options)
    return Answer(result.x, None, result.success, result.message)


def _trust_constr(case: Case) -> Answer:
    options = {"maxiter": MANY, "gtol": 0.01 * TOLERANCE}  # its default
    result = minimize(**_arguments(case), method="trust-constr", options=options)
    return Answer(result.x, -result.v[0] if case.rows.m else None, result.success, result.message)


SOLVERS: dict[str, Callable[..., Answer]] = {
    "slcp": _slcp, "slcp-py": _slcp_on_callbacks, "ipopt-lbfgs": _ipopt,
    "pounce": _pounce, "pounce-lbfgs": _pounce_on_callbacks,
    "slsqp": _slsqp, "lbfgsb": _lbfgsb, "trust-constr": _trust_constr,
}  # fmt: skip


def installed() -> list[str]:
    peers = {"ipopt": ipopt.is_installed(), "pounce": pounce.is_installed()}
    return [name for name in SOLVERS if peers.get(name.partition("-")[0], True)]


def takes(solver: str, case: Case) -> bool:
    """Dense methods are spared the problems whose matrices would fill the memory."""
    if solver in ("slsqp", "trust-constr"):  # the second keeps dense quasi-Newton matrices
        return case.x0.size + case.rows.m <= DENSE_SIZE
    if solver == "pounce":
        return case.path is not None
    return solver != "lbfgsb" or case.rows.m == 0


def prepare(solver: str, case: Case) -> None:
    """What is not timed."""
    if solver == "pounce":
        pounce.read(case.path)


def solve(solver: str, case: Case) -> Answer:
    """`solver` is a name, with options for slcp as in `slcp:method=ipm,tol=1e-8`."""
    name, _, settings = solver.partition(":")
    options = dict(setting.split("=") for setting in settings.split(",") if setting)
    for key, text in options.items():
        with contextlib.suppress(ValueError, SyntaxError):
            options[key] = ast.literal_eval(text)
    return SOLVERS[name](case, **options)
