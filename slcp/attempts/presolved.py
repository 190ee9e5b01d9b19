"""The default method on the presolved model, with its iterates and its ending in the user's."""

from dataclasses import replace

import numpy as np

from lcp.compiler.jit import Vector
from lcp.core.ending import Attempt
from slcp.core.run import Ending, Point, Reason, Run
from slcp.presolve.reduced import Reduced
from slcp.robinson import outer

LEAST_GAIN = 0.2  # the fraction of the rows that must be short and linear, for a presolve to pay
_UNFINISHED = Reason.CONVERGED, Reason.LEAST_VIOLATION, Reason.NO_PROGRESS, Reason.UNDEFINED


class _ReducedRun(Run):
    """It learns scales of its own, since the rows that have gone would blur them. The whole run
    keeps the record."""

    def __init__(self, whole: Run, model: Reduced) -> None:
        super().__init__(model, replace(whole.options, disp=False, output_file=None))
        self._whole, self._reduced, self.rules = whole, model, whole.rules
        self.limits, self.deadline = whole.limits, whole.deadline
        self.nit, self.last_iteration = whole.nit, whole.last_iteration
        self.start(Attempt(whole.method, model.x0, None))

    def restored(self, point: Point, y: Vector) -> tuple[Point, Vector]:
        """In the variables, rows and scales of the whole run."""
        scales, model = self._whole.scales, self._reduced
        x, c = model.completed(self.scales.outward(point.x), point.c)
        ratio = scales.objective / self.scales.objective
        return Point(scales.inward(x), ratio * point.f, c), ratio * model.padded(y)

    @property
    def watched(self) -> bool:
        return self._whole.watched

    def record(
        self, point: Point, y: Vector, optimality: float, step: float, note: str, steps: int = 1
    ) -> Reason | None:
        self.nit += steps
        return self._whole.record(*self.restored(point, y), optimality, step, note, steps)


def _presolved(run: Run) -> Reduced | None:
    """None unless it pays."""
    model, scales, start = run.original, run.scales, run.evaluate(run.model.x0)
    if start.derivatives is None:
        return None
    jacobian = start.derivatives[1]
    if np.count_nonzero(model.linear & (np.diff(jacobian.starts) <= 2)) < LEAST_GAIN * model.m:
        return None
    if scales.variables is not None:
        jacobian = jacobian._replace(values=jacobian.values / scales.variables[jacobian.columns])
    reduced = Reduced(model, scales.outward(start.x), start.c, jacobian, run.feas_tol)
    return reduced if reduced.n and reduced.m <= (1 - LEAST_GAIN) * model.m else None


def minimize(run: Run) -> Ending:
    """An attempt that continues another is near its end, and works on the whole model."""
    reduced = None if run.nit else _presolved(run)
    if reduced is None or not run.rules.allow("presolve"):
        return outer.minimize(run)
    inner = _ReducedRun(run, reduced)
    try:
        ending = outer.minimize(inner)
    finally:
        inner.close()
    reason, (point, y) = ending.reason, inner.restored(ending.point, ending.multipliers)
    if reason is Reason.CONVERGED:
        point, x = run.evaluate(point.x), inner.scales.outward(ending.point.x)
        y = reduced.multipliers(x, y, *run.differentiate(point), run.scales.variables)
        if run.violation(point) <= run.feas_tol and run.optimality(point, y) <= run.tol:
            return Ending(reason, point, y, concave_steps=ending.concave_steps)
    return Ending(Reason.PRESOLVED if reason in _UNFINISHED else reason, point, y)
