"""One call of `lcp.solve`: reach the polyhedron, descend, and check the answer afresh."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from lcp.attempts import policies
from lcp.attempts.candidate import Candidate
from lcp.attempts.driver import Continuation, Driver, Restart
from lcp.compiler import clock
from lcp.compiler.jit import Vector
from lcp.core.context import Context, Earlier, Limits
from lcp.core.ending import Attempt, Ending, Point, Reason
from lcp.core.oracle import GRADIENT, VALUES, WEIGHT, served
from lcp.core.scales import Scales
from lcp.descent import loop
from lcp.descent.memory import Memory
from lcp.descent.pose import linearize
from lcp.descent.solver import Solver
from lcp.descent.state import place
from lcp.inputs import Polyhedron
from lcp.model import LinearModel
from lcp.qp.quadratic import SOLVED
from lcp.status import Status
from lcp.verdict.findings import measure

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
_REASONS = {
    Reason.FADING: "No minimum this way: f falls ever more slowly as x runs off. Add bounds.",
    Reason.KINK: "No more progress, at a kink. Restate abs, max or min with a variable and rows.",
}


# The rows of slcp's table that need neither nonlinear rows nor a second method.
POLICIES = (
    Continuation("tighten", {Reason.CONVERGED}, policies.tighten, 10),
    Continuation("polish", {Reason.CONVERGED}, policies.polish, 10),
    Continuation("follow probe", {Reason.REFUTED}, policies.follow_probe, 25),
    Continuation("leave stall", {Reason.LOWER_POINT}, policies.follow_probe, 4),
    Continuation("rescale", {Reason.RAN_AWAY}, policies.rescale, 3),
    Continuation("relearn", {Reason.STALLED}, policies.relearn, 2),
    Restart("given units", {Reason.STALLED}, policies.given_units),
)


class Call(Context):
    def __init__(
        self, fun: Callable[[Vector], Any], region: Polyhedron, limits: Limits, x0: Vector
    ) -> None:
        self.linear, self.region = LinearModel(fun, region, x0), region
        super().__init__(self.linear, limits)
        self._side: Any = 0  # the working set at which the projection of x0 ended

    def run(self, state: dict[str, Any] | None) -> OptimizeResult:
        """`state` is that of an earlier result."""
        model = self.linear
        if state is not None:
            scales = Scales.from_stored(state.get("scales", {}), model.n)
            self.earlier = Earlier(np.zeros(model.m), state, scales)
        with served(model.channel, self._answer) as self._server:
            reason, x = self._reach(model.x0)
            self._server.check()
            self.attempt = Attempt("", x, None)
            if reason is not None:
                verdict = measure(self, reason, self._unevaluated(x), np.zeros(model.m))
                return self._result(Candidate.of(self, verdict))
            return Driver(self, self._minimize, POLICIES).solve(self.attempt, self._result)

    def _answer(self, request: int) -> bool:
        model, channel = self.linear, self.linear.channel
        if request == VALUES:
            if model.counts[0] >= self.limits.maxfev:
                return False
            model.answer(request)
        elif request == GRADIENT:  # linear rows have no part in a subproblem's objective
            channel.g[:] = channel.scalars[WEIGHT] * model.derivatives(channel.x)[0]
        return self._in_time()

    def _in_time(self) -> bool:
        return clock.now() < self.limits.deadline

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
            context=self,
        )  # fmt: skip

    def _direct(self, solver: Solver, point: Point, lenient: bool) -> bool:
        g, jacobian = self.differentiate(point)
        linearize(solver.state, point.x, point.f, point.c, g, jacobian.values, 0.0, 0.0, lenient)
        return solver.advance(loop.DIRECT)[0] == SOLVED

    def _reach(self, x0: Vector) -> tuple[Reason | None, Vector]:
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

    def _decide(self, x: Vector) -> tuple[Reason | None, Vector]:
        from lcp.simplex.driver import Outcome, least_violation  # compiled only if it comes to this

        least = least_violation(*self.region, x, proceed=self._in_time)
        if self.violation(self._unevaluated(least.x)) <= self.feas_tol:
            return None, least.x
        if least.outcome is Outcome.OPTIMAL:
            return Reason.INFEASIBLE, least.x
        return Reason.STALLED if self._in_time() else Reason.TIME_LIMIT, least.x

    def _minimize(self, method: str) -> Ending:
        point, warm_start = self.evaluate(self.model.x0), self.attempt.warm_start
        earlier = None if warm_start is None else warm_start.state
        g, jacobian = self.differentiate(point)
        if not (math.isfinite(point.f) and np.isfinite(g).all()):
            return Ending(Reason.UNDEFINED, point, np.zeros(self.model.m))
        solver = self._new_solver(point.x, g, earlier)
        solver.limit_moves(point.x, self.rules)
        if not earlier and self.nit == 0:
            solver.side[:] = self._side
        for _ in range(ROUNDS):
            reason = self._descend(solver, point)
            self._server.check()
            x, f, g = solver.current()
            point = Point(x, f, self.linear.rows(self.scales.outward(x)), (g, jacobian))
            if reason == Reason.CONVERGED and not self._is_solved(solver, point):
                reason = Reason.NO_PROGRESS
            if reason != Reason.NO_PROGRESS:
                break
        y = solver.multipliers.copy()
        return Ending(reason, point, y, solver.memory().stored(), face=solver.face())

    def _is_solved(self, solver: Solver, point: Point) -> bool:
        feasible = self.violation(point) <= self.feas_tol
        return feasible and self.optimality(point, solver.multipliers) <= self.tol

    def _descend(self, solver: Solver, point: Point) -> Reason:
        outcome = loop.STALLED
        if self._direct(solver, point, False) or self._direct(solver, point, True):
            outcome = loop.CONVERGED
            if not self._is_solved(solver, point):
                budget = self.last_iteration - self.nit
                outcome, steps, _, length = solver.advance(loop.DESCEND, budget)
                self.nit, self.last_step = self.nit + steps, length or self.last_step
        if outcome in (loop.CONVERGED, loop.DIVERGED):
            return Reason.CONVERGED if outcome == loop.CONVERGED else Reason.DIVERGED
        return self.exhausted() or Reason.NO_PROGRESS

    def _result(self, best: Candidate) -> OptimizeResult:
        message = _REASONS.get(best.reason) or _MESSAGES[best.verdict.status]
        if noise := best.verdict.noise[0] / best.scales.objective:
            message += f" The objective has noise of about {noise:.1e}."
        state = None if best.state is None else best.state | {"scales": best.stored_scales()}
        nfev = int(self.model.counts[0])
        return OptimizeResult(best.fields(), message=message, nit=self.nit, nfev=nfev, state=state)


class RitzCall(Call):
    """With Fletcher's solver, which loads only when it is asked for."""

    def _reach(self, x0: Vector) -> tuple[Reason | None, Vector]:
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

    def _minimize(self, method: str) -> Ending:
        from lcp.ritz.polyhedron import minimize

        return minimize(self, self._server.check)
