"""One call of `lcp.solve`: reach the polyhedron, descend, and check the answer afresh."""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from lcp.compiler.jit import Vector
from lcp.core.frame import Ending, Frame, Point
from lcp.core.oracle import GRADIENT, VALUES, WEIGHT, served
from lcp.descent import loop
from lcp.descent.memory import Memory
from lcp.descent.pose import linearize
from lcp.descent.solver import Solver
from lcp.descent.state import place
from lcp.inputs import Polyhedron
from lcp.model import LinearModel
from lcp.qp.quadratic import SOLVED
from lcp.status import Status
from lcp.verdict.chances import settle
from lcp.verdict.check import Verdict, measure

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
    Status.STALLED: "No more progress. The gradient may be wrong, or fun not smooth.",
    Status.EVALUATION_ERROR: "fun is not finite at the first feasible point. Try another x0.",
}
_FADES = "No minimum this way: the objective falls ever more slowly as x runs off. Add bounds."


class Limits(NamedTuple):
    tol: float
    feas_tol: float
    maxiter: float
    maxfev: float
    deadline: float


class Call(Frame):
    def __init__(
        self, fun: Callable[[Vector], Any], region: Polyhedron, limits: Limits, x0: Vector
    ) -> None:
        self.linear = LinearModel(fun, region, x0)
        super().__init__(self.linear, limits.tol, limits.feas_tol)
        self.region, self.limits, self.deadline = region, limits, limits.deadline
        self._side: Any = 0  # the working set at which the projection of x0 ended

    def limit(self) -> Status | None:
        if self.model.counts[0] >= self.limits.maxfev:
            return Status.EVALUATION_LIMIT
        return None if self._in_time() else Status.TIME_LIMIT

    def may_iterate(self) -> bool:
        return self.nit < self.limits.maxiter

    def has_been_feasible(self, point: Point) -> bool:
        return True

    def run(self, earlier: dict[str, Any] | None) -> OptimizeResult:
        """`earlier` is the `state` of a result."""
        model = self.linear
        with served(model.channel, self._answer) as self._server:
            status, x = self._reach(model.x0)
            self._server.check()
            if status is not None:
                point, y = self._unevaluated(x), np.zeros(model.m)
                return self._result(measure(self, status, point, y), None)
            start = None if earlier is None else {
                "state": earlier, "scales": earlier.get("scales", {}),
                "multipliers": np.zeros(model.m), "bound_multipliers": np.zeros(model.n),
            }  # fmt: skip
            self.begin(x, x, start)
            verdict, ending, scales = settle(self, self._minimize)
        state = None if ending.state is None else ending.state | {"scales": scales._asdict()}
        return self._result(verdict, state)

    def _answer(self, request: int) -> bool:
        model, channel = self.linear, self.linear.channel
        if request == VALUES:
            if model.counts[0] >= self.limits.maxfev:
                return False
            model.answer(request)
        elif request == GRADIENT:  # linear rows have no part in a subproblem's objective
            channel.g[:] = channel.board[WEIGHT] * model.derivatives(channel.x)[0]
        return self._in_time()

    def _in_time(self) -> bool:
        return time.monotonic() < self.limits.deadline

    def _unevaluated(self, x: Vector) -> Point:
        return Point(
            x, math.nan, self.linear.rows(x), (np.full(x.size, np.nan), self.linear.matrix)
        )

    def _new_solver(self, x: Vector, g: Vector, memory: dict[str, Any] | None) -> Solver:
        model, (starts, columns, _) = self.model, self.linear.matrix
        lower, upper = np.r_[model.xl, model.cl], np.r_[model.xu, model.cu]
        return Solver(
            model.channel, starts, columns, lower, upper, model.linear, 1.0, self.tol,
            self.feas_tol, x, g, Memory.from_stored(memory), objective=self.scales.objective,
            frame=self,
        )  # fmt: skip

    def _direct(self, solver: Solver, point: Point, lenient: bool) -> bool:
        g, jacobian = self.differentiate(point)
        linearize(solver.state, point.x, point.f, point.c, g, jacobian.values, 0.0, 0.0, lenient)
        return solver.advance(loop.DIRECT)[0] == SOLVED

    def _reach(self, x0: Vector) -> tuple[Status | None, Vector]:
        """The nearest feasible point, found without calling `fun`.

        If projection fails, pivoting decides whether there is one.
        """
        model = self.linear
        x, zeros = x0.clip(model.xl, model.xu), np.zeros(model.n)
        if model.m == 0 or (self.violation(self._unevaluated(x)) == 0.0 and (x == x0).all()):
            return None, x
        solver, start = self._new_solver(x, zeros, None), x0
        for _ in range(ROUNDS):
            if not self._direct(
                solver, Point(start, 0.0, model.rows(start), (zeros, model.matrix)), False
            ):
                break
            place(solver.state, 1.0, x)
            self._side = solver.side
            if self.violation(self._unevaluated(x)) <= WELL_INSIDE * self.feas_tol:
                return None, x
            start = x.copy()
        return self._decide(x)

    def _decide(self, x: Vector) -> tuple[Status | None, Vector]:
        from lcp.simplex.driver import Outcome, least_violation  # compiled only if it comes to this

        least = least_violation(*self.region, x, proceed=self._in_time)
        if self.violation(self._unevaluated(least.x)) <= self.feas_tol:
            return None, least.x
        if least.outcome is Outcome.OPTIMAL:
            return Status.INFEASIBLE, least.x
        return Status.STALLED if self._in_time() else Status.TIME_LIMIT, least.x

    def _minimize(self) -> Ending:
        point, earlier = self.evaluate(self.model.x0), self.warm_start and self.warm_start["state"]
        g, jacobian = self.differentiate(point)
        if not (math.isfinite(point.f) and np.isfinite(g).all()):
            return Ending(Status.EVALUATION_ERROR, point, np.zeros(self.model.m))
        solver = self._new_solver(point.x, g / self.caution, earlier)
        if not earlier and self.nit == 0:
            solver.side[:] = self._side
        for _ in range(ROUNDS):
            status = self._descend(solver, point)
            self._server.check()
            x, f, g = solver.current()
            point = Point(x, f, self.linear.rows(self.scales.outward(x)), (g, jacobian))
            if status == Status.OPTIMAL and not self._is_solved(solver, point):
                status = Status.STALLED
            if status != Status.STALLED:
                break
        y = solver.multipliers.copy()
        return Ending(status, point, y, solver.memory().stored(), face=solver.face())

    def _is_solved(self, solver: Solver, point: Point) -> bool:
        feasible = self.violation(point) <= self.feas_tol
        return feasible and self.optimality(point, solver.multipliers) <= self.tol

    def _descend(self, solver: Solver, point: Point) -> Status:
        outcome = loop.STALLED
        if self._direct(solver, point, False) or self._direct(solver, point, True):
            outcome = loop.CONVERGED
            if not self._is_solved(solver, point):
                budget = int(min(self.limits.maxiter - self.nit, 2**62))
                outcome, steps, _, length = solver.advance(loop.DESCEND, budget)
                self.nit, self.last_step = self.nit + steps, length or self.last_step
        if outcome in (loop.CONVERGED, loop.DIVERGED):
            return Status.OPTIMAL if outcome == loop.CONVERGED else Status.UNBOUNDED
        return self.limit() or Status.STALLED if self.may_iterate() else Status.ITERATION_LIMIT

    def _result(self, verdict: Verdict, state: dict[str, Any] | None) -> OptimizeResult:
        status, point, scales, unit = (
            verdict.status,
            verdict.point,
            self.scales,
            1 / self.scales.objective,
        )
        message = _FADES if verdict.fades else _MESSAGES[status]
        if verdict.noise:
            message += f" The objective has noise of about {unit * verdict.noise:.1e}."
        return OptimizeResult(
            x=scales.outward(point.x), fun=unit * point.f,
            jac=unit * scales.inward(self.differentiate(point)[0]), status=status,
            success=status <= Status.ACCEPTABLE, message=message, constr=point.c,
            multipliers=unit * verdict.multipliers,
            bound_multipliers=unit * scales.inward(verdict.bound_multipliers),
            violation=verdict.violation, optimality=verdict.optimality, nit=self.nit,
            nfev=int(self.model.counts[0]), state=state,
        )  # fmt: skip


class RitzCall(Call):
    """With Fletcher's solver, which loads only when it is asked for."""

    def _reach(self, x0: Vector) -> tuple[Status | None, Vector]:
        """A feasible point, found by pivoting."""
        from lcp.ritz.polyhedron import reach

        x = x0.clip(self.linear.xl, self.linear.xu)
        if self.violation(self._unevaluated(x)) == 0.0:
            return None, x
        for _ in range(ROUNDS):
            x = reach(self, self._unevaluated(x))
            self._server.check()
            if self.violation(self._unevaluated(x)) <= WELL_INSIDE * self.feas_tol:
                return None, x
        return self._decide(x)

    def _minimize(self) -> Ending:
        from lcp.ritz.polyhedron import minimize

        return minimize(self, self.limits.maxiter, self._server.check)
