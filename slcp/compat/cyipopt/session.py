"""One solve by Ipopt's customs: its defaults, its option file, its signs and its status codes."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from lcp.compiler import clock
from lcp.compiler.jit import Vector
from lcp.core.sizes import NO_BOUND
from slcp.check import check_derivatives
from slcp.model.arrays import numbers, real
from slcp.options import DEFAULTS, NAMES
from slcp.options.fields import FIELDS, as_number, check_positive, checked
from slcp.options.files import FILE_OPTION, USUAL_FILE, with_file
from slcp.options.ipopt import MAPPED, translated
from slcp.options.ipopt_names import is_ipopts
from slcp.options.keywords import from_keywords, unknown_option
from slcp.problem import Problem
from slcp.result import Result, Status
from slcp.solve import check_method, solve_problem

IPOPT_TOLERANCE = 1e-8  # its default tol, which bounds the violation too
LEAST_VIOLATION = 1e-10  # rows are not held tighter than this for the sake of tol alone

SUCCEEDED, ACCEPTABLE, RESTORATION_FAILED, CPU_TIME, INVALID_PROBLEM = 0, 1, -2, -4, -11
_CODES = {
    Status.OPTIMAL: SUCCEEDED, Status.ACCEPTABLE: ACCEPTABLE, Status.INFEASIBLE: 2,
    Status.STALLED: 3, Status.UNBOUNDED: 4, Status.STOPPED: 5, Status.ITERATION_LIMIT: -1,
    Status.EVALUATION_LIMIT: -1, Status.TIME_LIMIT: -5, Status.EVALUATION_ERROR: -13,
}  # fmt: skip

Watch = Callable[[Result], bool]


def checked_option(name: Any, value: Any) -> tuple[str, Any]:
    """The option as text. As in cyipopt, a bad name or value is a TypeError."""
    name, value = (item.decode() if isinstance(item, bytes) else item for item in (name, value))
    if not isinstance(name, str):
        raise TypeError(f"the name of an option must be text, not {name!r}")
    name = name.lower()
    try:
        if name == "method":
            check_method(value)
        elif name == "acceptable_tol":
            value = checked(name, value, {"check": check_positive})
        elif name in NAMES:
            checked(name, value, FIELDS[name].metadata)
        elif name in MAPPED:
            translated(name, value)
        elif not is_ipopts(name):
            raise ValueError(unknown_option(name))
    except ValueError as error:
        raise TypeError(str(error)) from None
    return name, value


def invalid(x: Vector, m: int, cause: Exception) -> dict[str, Any]:
    """The `info` for crossed bounds, with which Ipopt evaluates nothing."""
    return {
        "x": x, "g": np.zeros(m), "obj_val": 0.0, "mult_g": np.zeros(m),
        "mult_x_L": np.zeros(x.size), "mult_x_U": np.zeros(x.size), "status": INVALID_PROBLEM,
        "status_msg": f"Invalid problem definition: {cause}".encode(),
    }  # fmt: skip


class Session:
    """`options` holds what is left for `slcp.solve`, once those with a meaning here are taken."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        usual = {FILE_OPTION: USUAL_FILE} if os.path.isfile(USUAL_FILE) else {}
        self.options, self._notes = with_file(usual | dict(given), ["method"])
        self.method = check_method(self.options.pop("method", "slcp"))
        self._acceptable = self.options.pop("acceptable_tol", None)
        self._checks = self.word("derivative_test", "none") != "none"
        self._no_bound = [
            as_number(self.options.pop(f"nlp_{end}_bound_inf", sign * NO_BOUND))
            for end, sign in (("lower", -1), ("upper", 1))
        ]
        self.sense = 1.0

    def word(self, name: str, default: str) -> str:
        return str(self.options.pop(name, default)).lower()

    def ends(self, lower: Any, upper: Any) -> tuple[Vector, Vector]:
        """With infinity for the numbers that stand for no bound."""
        low, high = (real(numbers(end, "each bound")) for end in (lower, upper))
        return (
            np.where(low <= self._no_bound[0], -np.inf, low),
            np.where(high >= self._no_bound[1], np.inf, high),
        )

    def settle(self) -> None:
        """Check the options that are left. `sense` is then known."""
        tol = checked("tol", self.options.get("tol", IPOPT_TOLERANCE), {"check": check_positive})
        self.settings = from_keywords({"tol": tol} | self.options, self._notes)
        self._feas_tol = self.settings.feas_tol
        if "feas_tol" not in self.options:
            tight = min(self._feas_tol, max(tol, LEAST_VIOLATION))
            self.settings = replace(self.settings, feas_tol=tight)
        self.sense = float(np.sign(self.settings.details.objective_factor))

    def solve(self, problem: Problem, watch: Watch | None) -> tuple[Result, int]:
        """The result, and Ipopt's code for how it ended."""
        if self._checks:
            print(check_derivatives(problem))
        began = clock.now()
        result = solve_problem(problem, self.settings, self.method, watch=watch)
        code = self.code(result)
        if result["status"] == Status.STALLED:
            result, code = self._settle_for_less(problem, result, watch, clock.now() - began)
        asked = self.options.keys() & {"tol", "dual_inf_tol", "compl_inf_tol"}
        if code == ACCEPTABLE and not asked and result["optimality"] <= DEFAULTS.tol:
            code = SUCCEEDED  # nobody asked for more than slcp's own tolerance
        return result, code

    def _settle_for_less(
        self, problem: Problem, stalled: Result, watch: Watch | None, spent: float
    ) -> tuple[Result, int]:
        """As in Ipopt, a solve that cannot reach tol may still reach acceptable_tol."""
        first = self.settings
        tol = max(first.tol, as_number(self._acceptable or DEFAULTS.tol))
        if (tol, self._feas_tol) == (first.tol, first.feas_tol):
            return stalled, self.code(stalled)
        looser = replace(
            first, tol=tol, feas_tol=self._feas_tol, maxtime=max(0.0, first.maxtime - spent),
            maxiter=max(1, first.maxiter - stalled["nit"]),
            details=first.details._replace(append=True, notes=(), starting_duals=True),
        )  # fmt: skip
        result = solve_problem(problem, looser, self.method, warm_start=stalled, watch=watch)
        for count in "nit", "nfev", "njev":
            result[count] += stalled[count]
        return result, ACCEPTABLE if result["success"] else self.code(result)

    def code(self, result: Result) -> int:
        status, limit = result["status"], as_number(self.options.get("max_cpu_time"))
        if status == Status.TIME_LIMIT and limit == self.settings.maxtime:
            return CPU_TIME
        if status == Status.STALLED and not result["violation"] <= self._feas_tol:
            return RESTORATION_FAILED
        return _CODES[status]

    def split(self, z: Vector, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
        """Ipopt's two multipliers of each variable's bounds, whose difference is z. When it
        maximizes they are negative, but for those of fixed variables."""
        sense = np.where(lower == upper, 1.0, self.sense)
        return (
            np.where(lower > -np.inf, sense * np.maximum(sense * z, 0.0), 0.0),
            np.where(upper < np.inf, sense * np.maximum(-sense * z, 0.0), 0.0),
        )

    def info(self, result: Result, code: int, lower: Vector, upper: Vector) -> dict[str, Any]:
        below, above = self.split(result["bound_multipliers"], lower, upper)
        # Scripts look for these words.
        stop = " This is a premature termination." * (result["status"] == Status.STOPPED)
        return {
            "x": result["x"], "g": result["constr"], "obj_val": result["fun"],
            "mult_g": -result["multipliers"], "mult_x_L": below, "mult_x_U": above,
            "status": code, "status_msg": (result["message"] + stop).encode(),
        }  # fmt: skip
