"""After this import, `problem.solve(nlp=True, solver="SLCP")` works in CVXPY."""

import time
from typing import Any

import numpy as np

from lcp.compiler.jit import Indices, Vector
from lcp.core.evaluator import Sparse
from slcp.compat.compiled import CompiledProblem, Functions, wants_hessian
from slcp.model.bounds import CrossedBounds, read_point, read_range
from slcp.model.sparsity.pattern import Pattern
from slcp.options.files import with_file
from slcp.options.keywords import from_keywords
from slcp.result import Result, Status
from slcp.solve import check_method, solve_problem
from slcp.support.extras import require
from slcp.support.version import VERSION

require("cvxpy", "slcp.compat.cvxpy")

from cvxpy import settings  # noqa: E402
from cvxpy.constraints import Zero  # noqa: E402
from cvxpy.reductions.solution import Solution, failure_solution  # noqa: E402
from cvxpy.reductions.solvers import defines  # noqa: E402
from cvxpy.reductions.solvers.nlp_solvers.nlp_solver import NLPsolver, Oracles  # noqa: E402

__all__ = ["SLCP"]

SLCP = "SLCP"
# CVXPY gives the argument of each atom a variable, bounded by the atom's domain. It counts on a
# solver that stays inside, since slopes are often infinite on those bounds.
METHOD = "ipm"
_STATUSES = {
    Status.OPTIMAL: settings.OPTIMAL, Status.ACCEPTABLE: settings.OPTIMAL_INACCURATE,
    Status.INFEASIBLE: settings.INFEASIBLE, Status.UNBOUNDED: settings.UNBOUNDED,
    Status.ITERATION_LIMIT: settings.USER_LIMIT, Status.EVALUATION_LIMIT: settings.USER_LIMIT,
    Status.TIME_LIMIT: settings.USER_LIMIT, Status.STOPPED: settings.USER_LIMIT,
    Status.STALLED: settings.SOLVER_ERROR, Status.EVALUATION_ERROR: settings.SOLVER_ERROR,
}  # fmt: skip


def _places(structure: tuple[Any, Any], n: int) -> Indices:
    return np.asarray(structure[0], np.int64) * n + np.asarray(structure[1], np.int64)


class _Model:
    """CVXPY's derivatives belong to its latest forward pass, whatever x they are given."""

    def __init__(self, problem: Any, n: int, m: int, hessian: bool) -> None:
        self.oracles, self._at = Oracles(problem, verbose=False, use_hessian=hessian), b""
        flags = [np.full(row.size, row.expr.is_affine()) for row in problem.constraints]
        linear = np.concatenate([[], *flags]).astype(np.int8)
        self._jacobian, self._hessian = Pattern(m, n, "the Jacobian"), Pattern(n, n, "the Hessian")
        self._jacobian_places = _places(self.oracles.jacobianstructure(), n)
        self.functions = Functions(linear, self.values, self.derivatives)
        if hessian:
            self._hessian_places = places = _places(self.oracles.hessianstructure(), n)
            pattern = self._hessian.read_entries(places, np.zeros(places.size))[:2]
            self.functions = self.functions._replace(hessian=self.hessian, hessian_pattern=pattern)

    def values(self, x: Vector) -> tuple[float, Vector]:
        self._at = x.tobytes()
        return float(self.oracles.objective(x)), np.array(self.oracles.constraints(x), float)

    def derivatives(self, x: Vector) -> tuple[Vector, Sparse]:
        if x.tobytes() != self._at:
            self.values(x)
        gradient, entries = np.array(self.oracles.gradient(x), float), self.oracles.jacobian(x)
        return gradient, self._jacobian.read_entries(self._jacobian_places, entries)

    def hessian(self, x: Vector, weight: float, y: Vector) -> Vector:
        self.derivatives(x)  # the chain rule reads the first derivatives
        entries = self.oracles.hessian(x, -y, weight)
        return self._hessian.read_entries(self._hessian_places, entries).values


class _Solver(NLPsolver):
    def name(self) -> str:
        return SLCP

    def import_solver(self) -> None:
        """It is here already."""

    def cite(self, data: Any) -> str:
        return f"@misc{{slcp, title = {{slcp}}, note = {{Version {VERSION}}}}}"

    def solve_via_data(
        self, data: Any, warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> dict[str, Any]:
        began, problem = time.perf_counter(), data["problem"]
        given, notes = with_file(solver_opts or {}, ["algorithm"])
        method = check_method(given.pop("algorithm", METHOD))  # CVXPY keeps `method` for itself
        options = from_keywords(({"disp": True} if verbose else {}) | given, notes)
        x0, m = read_point(data["x0"], "the initial value"), len(data["cl"])
        try:
            bounds = read_range(data["lb"], data["ub"], x0.size, "bounds", "variable")
        except CrossedBounds as cause:
            return {"result": Result(status=Status.INFEASIBLE, nit=0, message=str(cause))}
        rows = read_range(data["cl"], data["cu"], m, "constraints", "row")
        cache, key = {} if solver_cache is None else solver_cache, (SLCP, wants_hessian(options))
        if key not in cache:
            cache[key] = _Model(problem, x0.size, m, wants_hessian(options))
        elif problem.parameters():
            cache[key].oracles.update_params(problem)
        result = solve_problem(
            CompiledProblem(cache[key].functions, x0, bounds, rows), options, method
        )
        return {"result": result, "rows": problem.constraints, "time": time.perf_counter() - began}

    def invert(self, solution: dict[str, Any], inverse_data: Any) -> Any:
        result = solution["result"]
        extra = {"result": result} | {k: v for k, v in solution.items() if k.startswith("all_objs")}
        attributes = {
            settings.NUM_ITERS: result["nit"], settings.SOLVE_TIME: solution.get("time"),
            settings.EXTRA_STATS: extra,
        }  # fmt: skip
        if (status := _STATUSES[result["status"]]) not in settings.SOLUTION_PRESENT:
            return failure_solution(status, attributes)
        primal, dual, start = {}, {}, 0
        for key, first in inverse_data.var_offsets.items():
            shape = inverse_data.var_shapes[key]
            primal[key] = result["x"][first : first + int(np.prod(shape))].reshape(shape, order="F")
        for row in solution["rows"]:
            y, start = result["multipliers"][start : start + row.size], start + row.size
            dual[row.id] = (-y if isinstance(row, Zero) else y).reshape(row.shape, order="F")
        return Solution(status, result["fun"] + inverse_data.offset, primal, dual, attributes)


if SLCP not in defines.SOLVER_MAP_NLP:
    defines.INSTALLED_SOLVERS.append(SLCP)
defines.SOLVER_MAP_NLP[SLCP] = _Solver()
