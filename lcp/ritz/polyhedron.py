"""`lcp.solve(method="ritz")`: with linear rows, φ is f and one subproblem is the whole problem.

It is posed again after each `MOST_STEPS`, from recomputed rows, so that rounding cannot build up.
"""

import math
from collections.abc import Callable

import numpy as np

from lcp.compiler.jit import Vector
from lcp.core.context import Context
from lcp.core.ending import Ending, Point, Reason
from lcp.core.evaluator import Sparse
from lcp.core.progress import clear, idle_steps, new_record, runs_away
from lcp.linalg.sparse import multiply
from lcp.ritz import loop
from lcp.ritz.solver import MOST_STEPS, Solver, goal
from lcp.simplex.state import INACCURATE, OPTIMAL

PATIENCE = 20.0  # subproblems without progress...
STALL = 8.0  # ...of which a stalled one counts as so many
LEVEL = 1e-13  # a smaller relative fall of f is no progress


def _new_solver(context: Context) -> Solver:
    model = context.model
    lower, upper = np.r_[model.xl, model.cl], np.r_[model.xu, model.cu]
    return Solver(model.channel, lower, upper, model.linear, 1.0, context.feas_tol)


def reach(context: Context, point: Point) -> Vector:
    """Where phase 1 ends. Only the point's rows are read."""
    solver = _new_solver(context)
    solver.linearize(point.x, 0.0, point.c, 0.0 * point.x, *context.differentiate(point)[1])
    solver.bound(math.inf)
    solver.reach()
    return solver.x.copy()


def minimize(context: Context, raise_pending: Callable[[], None]) -> Ending:
    """From the model's x0, which is feasible."""
    point, solver, record = context.evaluate(context.model.x0), _new_solver(context), new_record()
    g, jacobian = context.differentiate(point)
    if not (math.isfinite(point.f) and np.isfinite(g).all()):
        return Ending(Reason.UNDEFINED, point, solver.multipliers)
    warm_start, effort = context.attempt.warm_start, 0.0
    solver.recall(warm_start.state if warm_start else None, context.scales.objective)
    while True:
        g = context.differentiate(point)[0]
        size = solver.linearize(point.x, point.f, point.c, g, *jacobian)
        solver.bound(math.inf, lenient=True)
        reached = solver.reach()
        raise_pending()
        error = context.optimality(point, solver.multipliers)
        reason = _reason(context, point, size, error)
        idle = idle_steps(record, point.f, LEVEL * abs(point.f), error, math.inf, effort)
        if reason is not None or idle > PATIENCE or reached.outcome != OPTIMAL:
            break
        budget = int(min(MOST_STEPS, context.last_iteration - context.nit))
        report = solver.advance(loop.BEGIN, budget, goal(context.tol, error, reached.error, g))
        raise_pending()
        if report.outcome != loop.UNDEFINED:
            point = _arrival(context, solver, report.value, jacobian)
            context.nit, context.last_step = context.nit + report.steps, report.length
        effort = STALL if report.outcome == INACCURATE else 1.0
        if idle + effort > PATIENCE and not solver.own_sizes:
            solver.forget(own_sizes=True)
            clear(record)
    state = solver.stored(context.scales.objective)
    return Ending(reason or Reason.NO_PROGRESS, point, solver.multipliers, state)


def _reason(context: Context, point: Point, size: float, error: float) -> Reason | None:
    if error <= context.tol:
        return Reason.CONVERGED
    if runs_away(point.f, size):
        return Reason.DIVERGED
    return context.exhausted()


def _arrival(context: Context, solver: Solver, value: float, jacobian: Sparse) -> Point:
    """The solver's point. Past a limit, it is not evaluated again."""
    x = solver.x.copy()
    if context.limit() is None:
        return context.evaluate(x)
    rows = np.empty(context.model.m)
    multiply(*jacobian, x, rows)
    return Point(x, value, rows, (solver.gradient(), jacobian))
