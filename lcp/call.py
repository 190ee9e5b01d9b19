"""One call of `lcp.solve`: reach the polyhedron, descend, and check the answer afresh."""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from lcp.compiler.jit import Vector
from lcp.core import kkt
from lcp.core.oracle import OBJECTIVE, VALUES, Channel, served
from lcp.descent import loop
from lcp.descent.memory import Memory
from lcp.descent.pose import linearize
from lcp.descent.solver import Solver
from lcp.descent.state import place
from lcp.inputs import Polyhedron, reals
from lcp.linalg.sparse import multiply
from lcp.qp.quadratic import SOLVED
from lcp.status import ACCEPTABLE_FACTOR, Status

ROUNDS = 3  # of projection or descent, each from recomputed rows, to undo rounding
WELL_INSIDE = 0.1  # of feas_tol: leaves the descent room for its own rounding
_MESSAGES = {
    Status.OPTIMAL: "Found a local minimum.",
    Status.ACCEPTABLE: "Found a local minimum, as nearly as rounding or noise allows.",
    Status.INFEASIBLE: "No point satisfies the rows. x has the least sum of violations.",
    Status.UNBOUNDED: "The objective falls without limit. Check for a missing bound.",
    Status.ITERATION_LIMIT: "Reached maxiter. Raise it, or go on with warm_start.",
    Status.EVALUATION_LIMIT: "Reached maxfev. Raise it, or go on with warm_start.",
    Status.TIME_LIMIT: "Reached maxtime. Raise it, or go on with warm_start.",
    Status.STALLED: "No more progress. Check the gradient and the scale of the variables.",
    Status.EVALUATION_ERROR: "fun is not finite at the first feasible point. Try another x0.",
}


class Limits(NamedTuple):
    tol: float
    feas_tol: float
    maxiter: float
    maxfev: float
    deadline: float


class Call:
    def __init__(self, fun: Callable[[Vector], Any], region: Polyhedron, limits: Limits) -> None:
        self.fun, self.region, self.limits = fun, region, limits
        self.m = region.starts.size - 1
        self.n = region.lower.size - self.m
        self.channel = Channel(self.n, 0)
        self.nit = self.nfev = 0
        self.solver: Solver | None = None
        self._face: Any = 0  # the working set at which the projection of x0 ended

    def run(self, x0: Vector, earlier: dict[str, Any] | None) -> OptimizeResult:
        with served(self.channel, self._answer) as server:
            status, x = self._reach(x0)
            server.check()
            if status is not None:
                return self._result(status, x, math.nan, np.full(self.n, np.nan))
            f, g = self._evaluate(x)
            if not (math.isfinite(f) and np.isfinite(g).all()):
                return self._result(Status.EVALUATION_ERROR, x, f, g)
            self.solver = solver = self._new_solver(x, g, earlier)
            if earlier is None:
                solver.side[:] = self._face
            for _ in range(ROUNDS):
                status = self._descend(solver, x, f, g)
                server.check()
                x, f, g = solver.current()
                result = self._result(status, x, f, g)
                if result.status not in (Status.ACCEPTABLE, Status.STALLED):
                    break
        return result

    def _answer(self, request: int) -> bool:
        if request == VALUES:
            if self.nfev >= self.limits.maxfev:
                return False
            self._evaluate(self.channel.x)
        return time.monotonic() < self.limits.deadline

    def _evaluate(self, x: Vector) -> tuple[float, Vector]:
        self.nfev += 1
        answer = self.fun(x.copy())
        if not (isinstance(answer, tuple | list) and len(answer) == 2):
            raise TypeError("fun must return a pair: the value and the gradient")
        f, g = reals(answer[0], "fun's value"), reals(answer[1], "fun's gradient").ravel()
        if f.size != 1 or g.size != self.n:
            raise ValueError(
                f"fun must return one value and a gradient of {self.n} entries, "
                f"not {f.size} and {g.size}"
            )
        self.channel.board[OBJECTIVE], self.channel.g[:] = f.item(), g
        return f.item(), g

    def _new_solver(self, x: Vector, g: Vector, memory: dict[str, Any] | None) -> Solver:
        starts, columns, _, lower, upper = self.region
        return Solver(
            self.channel, starts, columns, lower, upper, np.zeros(0, np.int8), 1.0,
            self.limits.tol, self.limits.feas_tol, x, g, Memory.from_stored(memory),
        )  # fmt: skip

    def _rows(self, x: Vector) -> Vector:
        rows = np.empty(self.m)
        multiply(*self.region[:3], x, rows)
        return rows

    def _violation(self, x: Vector) -> float:
        return kkt.violation(
            self._rows(x), self.region.lower[self.n :], self.region.upper[self.n :]
        )

    def _direct(self, solver: Solver, x: Vector, f: float, g: Vector, lenient: bool) -> bool:
        linearize(solver.state, x, f, self._rows(x), g, self.region.values, 0.0, 0.0, lenient)
        return loop.advance(solver.state, loop.DIRECT, 0)[0] == SOLVED

    def _reach(self, x0: Vector) -> tuple[Status | None, Vector]:
        """The nearest feasible point, found without calling `fun`.

        If projection fails, pivoting decides whether there is one.
        """
        x = x0.clip(self.region.lower[: self.n], self.region.upper[: self.n])
        if self.m == 0 or (self._violation(x) == 0.0 and (x == x0).all()):
            return None, x
        solver, start, zeros = self._new_solver(x, np.zeros(self.n), None), x0, np.zeros(self.n)
        for _ in range(ROUNDS):
            if not self._direct(solver, start, 0.0, zeros, False):
                break
            place(solver.state, 1.0, x)
            self._face = solver.side
            if self._violation(x) <= WELL_INSIDE * self.limits.feas_tol:
                return None, x
            start = x.copy()
        from lcp.simplex.driver import Outcome, least_violation  # compiled only if it comes to this

        least = least_violation(*self.region, x, proceed=self._in_time)
        if self._violation(least.x) <= self.limits.feas_tol:
            return None, least.x
        if least.outcome is Outcome.OPTIMAL:
            return Status.INFEASIBLE, least.x
        return Status.STALLED if self._in_time() else Status.TIME_LIMIT, least.x

    def _in_time(self) -> bool:
        return time.monotonic() < self.limits.deadline

    def _descend(self, solver: Solver, x: Vector, f: float, g: Vector) -> Status:
        outcome = loop.STALLED
        if self._direct(solver, x, f, g, False) or self._direct(solver, x, f, g, True):
            outcome = loop.CONVERGED
            if self._result(Status.OPTIMAL, x, f, g, strict=True).status != Status.OPTIMAL:
                budget = int(min(self.limits.maxiter - self.nit, 2**62))
                outcome, steps, *_ = loop.advance(solver.state, loop.DESCEND, budget)
                self.nit += steps
        if outcome == loop.CONVERGED:
            return Status.OPTIMAL
        if outcome == loop.DIVERGED and solver.current()[1] < -loop.FALLEN * solver.unit:
            return Status.UNBOUNDED
        if self.nit >= self.limits.maxiter:
            return Status.ITERATION_LIMIT
        if self.nfev >= self.limits.maxfev:
            return Status.EVALUATION_LIMIT
        return Status.STALLED if self._in_time() else Status.TIME_LIMIT

    def _result(
        self, status: Status, x: Vector, f: float, g: Vector, strict: bool = False
    ) -> OptimizeResult:
        """Success rests on what is recomputed here, not on the claim."""
        n, solver, (starts, columns, values, lower, upper) = self.n, self.solver, self.region
        y = np.zeros(self.m) if solver is None else solver.multipliers.copy()
        rows, z, violation = self._rows(x), np.empty(n), self._violation(x)
        unit = solver.unit if strict and solver is not None else 1.0
        optimality = kkt.stationarity(
            x, lower[:n], upper[:n], rows, lower[n:], upper[n:], f, g, starts, columns, values,
            y, z, unit, strict, np.empty(n),
        )  # fmt: skip
        if status in (Status.OPTIMAL, Status.STALLED):
            status = Status.STALLED
            if (
                violation <= self.limits.feas_tol
                and optimality <= ACCEPTABLE_FACTOR * self.limits.tol
            ):
                status = Status.OPTIMAL if optimality <= self.limits.tol else Status.ACCEPTABLE
        return OptimizeResult(
            x=x, fun=f, jac=g, status=status, success=status <= Status.ACCEPTABLE,
            message=_MESSAGES[status], constr=rows, multipliers=y, bound_multipliers=z,
            violation=violation, optimality=optimality, nit=self.nit, nfev=self.nfev,
            state=None if solver is None else solver.memory().stored(),
        )  # fmt: skip
