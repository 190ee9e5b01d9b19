"""Solve the equality rows by damped Newton steps, and ignore the objective and the other rows.

On a square system that is the whole solve. Otherwise it is the way to a feasible start. Where the
steps fail, the default method's restoration, which is Levenberg and Marquardt's, takes over.
"""

import math
from typing import Any

import numpy as np

from lcp.core.evaluator import Sparse
from lcp.core.oracle import PAIRED
from lcp.linalg.dense import largest
from slcp.core.run import Ending, Point, Reason, Run
from slcp.equations import damping

REUSES = 12  # Broyden's steps on one Jacobian
MOST_DAMPED = 8  # steps in a row; a Newton path that needs more is a long way round
# With more entries in each row, and in all, the default method's symmetric factors are far quicker.
DENSE_ROW, DENSE = 10, 2000


class _Equations:
    """The equality rows, and the state of Newton's method on them."""

    def __init__(self, run: Run, point: Point) -> None:
        model, self.run, self.x = run.model, run, point.x.copy()
        self.rows = np.flatnonzero(model.cl == model.cu)
        self._levels = model.cl[self.rows]
        self._columns: Any = None  # of the pattern that `newton` was made for
        self._kept: Any = slice(None)  # the Jacobian's entries in these rows

    def residual(self, point: Point) -> Any:
        return point.c[self.rows] - self._levels + (0.0 if math.isfinite(point.f) else math.nan)

    def linearize(self, point: Point) -> bool:
        jacobian = self.run.differentiate(point)[1]
        if jacobian.columns is not self._columns:
            self._take_pattern(jacobian)
        return damping.linearize(self.newton, jacobian.values[self._kept], self.residual(point))

    def _take_pattern(self, jacobian: Sparse) -> None:
        model, (starts, columns, _), self._columns = self.run.model, jacobian, jacobian.columns
        if self.rows.size < model.m:
            counts = np.diff(starts)
            self._kept = np.flatnonzero(np.repeat(model.cl == model.cu, counts))
            starts, columns = np.r_[0, counts[self.rows].cumsum()], columns[self._kept]
        reuses = 0 if model.channel.scalars[PAIRED] else REUSES  # if each value brings a Jacobian
        self.newton = damping.new_newton(
            starts, columns, self.x, model.xl, model.xu, self.run.feas_tol, reuses
        )

    def hold(self, point: Point) -> bool:
        if self.rows.size < point.c.size:  # the other rows are not this method's concern
            c = point.c.clip(self.run.model.cl, self.run.model.cu)
            c[self.rows] = point.c[self.rows]
            point = Point(point.x, point.f, c, point.derivatives)
        return self.run.violation(point) <= self.run.feas_tol

    def step(self, point: Point) -> Point | None:
        """All that one Jacobian is good for. None if no step is acceptable."""
        reached, task = None, damping.TRIAL if self.linearize(point) else damping.FAILED
        while task == damping.TRIAL and self.run.limit() is None:
            trial = self.run.evaluate(damping.place(self.newton).copy())
            moved, task = damping.judge(self.newton, self.residual(trial))
            reached = trial if moved else reached
            if moved and damping.is_settled(self.newton) and self.hold(trial):
                break
        return reached


def minimize(run: Run) -> Ending:
    point, y = run.evaluate(run.model.x0), np.zeros(run.model.m)
    if not math.isfinite(point.f + run.violation(point)):
        return Ending(Reason.UNDEFINED, point, y)
    if run.differentiate(point)[1].values.size > max(DENSE_ROW * y.size, DENSE):
        return Ending(Reason.DENSE, point, y)
    equations, damped = _Equations(run, point), 0
    holds = equations.hold(point)
    for _ in range(damping.MOST_ITERATIONS):
        if damped == MOST_DAMPED or (reached := equations.step(point)) is None:
            break
        step, point = largest(reached.x - point.x), reached
        error, holds = run.optimality(point, y), equations.hold(point)
        damped = 0 if damping.step_length(equations.newton) == 1.0 else damped + 1
        stop = run.record(point, y, error, step, "Newton, damped" if damped else "Newton")
        if stop is Reason.STOPPED or (stop is not None and not holds):
            return Ending(stop, point, y)
        if holds:
            break
    if not holds:
        return Ending(run.limit() or Reason.NOT_CONTRACTING, point, y)
    square = np.count_nonzero(run.model.xl < run.model.xu) == equations.rows.size
    solved = run.violation(point) <= run.feas_tol and not run.differentiate(point)[0].any()
    return Ending(Reason.CONVERGED if solved and square else Reason.ON_EQUATIONS, point, y)
