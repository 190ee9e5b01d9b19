"""`lcp.solve(method="ritz")`: with linear rows, φ is f and one subproblem is the whole problem.

It is posed again after each `MOST_STEPS`, from recomputed rows, so that rounding cannot build up.
"""

import math
from collections.abc import Callable

import numpy as np

from lcp.compiler.jit import Vector
from lcp.core.evaluator import Sparse
from lcp.core.frame import Ending, Frame, Point
from lcp.core.progress import clear, idle_steps, new_record, runs_away
from lcp.linalg.dense import largest
from lcp.linalg.sparse import multiply
from lcp.ritz import loop
from lcp.ritz.solver import MOST_STEPS, Solver, goal
from lcp.simplex.state import INACCURATE, OPTIMAL
from lcp.status import Status

PATIENCE = 20.0  # subproblems without progress...
STALL = 8.0  # ...of which a stalled one counts as so many
LEVEL = 1e-13  # a smaller relative fall of f is no progress
GROWTH = 10.0  # of the radius, when the first steps must be short


def _new_solver(frame: Frame) -> Solver:
    model = frame.model
    lower, upper = np.r_[model.xl, model.cl], np.r_[model.xu, model.cu]
    return Solver(model.channel, lower, upper, model.linear, 1.0, frame.feas_tol)


def reach(frame: Frame, point: Point) -> Vector:
    """Where phase 1 ends. Only the point's rows are read."""
    solver = _new_solver(frame)
    solver.linearize(point.x, 0.0, point.c, np.zeros_like(point.x), *frame.differentiate(point)[1])
    solver.bound(math.inf)
    solver.reach()
    return solver.x.copy()


def minimize(frame: Frame, maxiter: float, raise_pending: Callable[[], None]) -> Ending:
    """From the model's x0, which is feasible."""
    point, solver, record = frame.evaluate(frame.model.x0), _new_solver(frame), new_record()
    g, jacobian = frame.differentiate(point)
    if not (math.isfinite(point.f) and np.isfinite(g).all()):
        return Ending(Status.EVALUATION_ERROR, point, solver.multipliers)
    solver.recall(frame.warm_start["state"] if frame.warm_start else None, frame.scales.objective)
    radius = frame.caution * max(1.0, largest(point.x)) if frame.caution < 1.0 else math.inf
    effort = 0.0
    while True:
        g = frame.differentiate(point)[0]
        size = solver.linearize(point.x, point.f, point.c, g, *jacobian)
        solver.bound(radius, lenient=True)
        reached = solver.reach()
        raise_pending()
        error = frame.optimality(point, solver.multipliers)
        status = _status(frame, point, size, error)
        idle = idle_steps(record, point.f, LEVEL * abs(point.f), error, math.inf, effort)
        if status is not None or idle > PATIENCE or reached.outcome != OPTIMAL:
            break
        budget = int(min(MOST_STEPS, maxiter - frame.nit))
        report = solver.advance(loop.BEGIN, budget, goal(frame.tol, error, reached.error, g))
        raise_pending()
        if report.outcome != loop.UNDEFINED:
            point = _arrival(frame, solver, report.value, jacobian)
            frame.nit, frame.last_step = frame.nit + report.steps, report.length
        radius, effort = GROWTH * radius, STALL if report.outcome == INACCURATE else 1.0
        if idle + effort > PATIENCE and not solver.own_sizes:
            solver.forget(own_sizes=True)
            clear(record)
    state = solver.stored(frame.scales.objective)
    return Ending(Status.STALLED if status is None else status, point, solver.multipliers, state)


def _status(frame: Frame, point: Point, size: float, error: float) -> Status | None:
    if error <= frame.tol:
        return Status.OPTIMAL
    if runs_away(point.f, size):
        return Status.UNBOUNDED
    return frame.limit() if frame.may_iterate() else Status.ITERATION_LIMIT


def _arrival(frame: Frame, solver: Solver, value: float, jacobian: Sparse) -> Point:
    """The solver's point. Past a limit, it is not evaluated again."""
    x = solver.x.copy()
    if frame.limit() is None:
        return frame.evaluate(x)
    rows = np.empty(frame.model.m)
    multiply(*jacobian, x, rows)
    return Point(x, value, rows, (solver.gradient(), jacobian))
