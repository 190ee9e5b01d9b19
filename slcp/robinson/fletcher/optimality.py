"""Phase 2: the user's problem, with multipliers from a linear program (section 4) at the start
and after any step that was rejected or projected."""

from typing import Any

import numpy as np

from lcp.compiler.jit import Vector
from lcp.core.ending import Reason
from lcp.core.progress import runs_away
from lcp.linalg.dense import largest
from lcp.ritz import loop
from lcp.ritz.solver import Report, goal
from lcp.simplex.state import OPTIMAL
from slcp.core.filter import Filter
from slcp.core.run import Point, Run
from slcp.core.weights import row_weights
from slcp.robinson.fletcher.phase import BoxPhase, Posed
from slcp.robinson.fletcher.restoration import Restoration
from slcp.robinson.fletcher.step import take_step
from slcp.robinson.phase import Arrival, Exit, MainPhase

FIRST_RADIUS = 1.0  # times the size of x
# Until it has been cut, the radius grows to hold the way to the rows with some room, if that is
# within so many sizes of x.
ROOM, STRETCH = 1.5, 1e6
# The paper's limit U on h: the larger of these multiples of the first h and of the size of x. The
# way back from a larger h is through restoration, which is slow. `max_violation` replaces it.
LIMIT, LIMIT_PER_SIZE = 1.25, 0.3


class Optimality(BoxPhase, MainPhase[Posed]):
    patience = 40  # rejections count too, and each only halves the radius

    def __init__(self, run: Run, point: Point, memory: dict[str, Any] | None) -> None:
        super().__init__(run)
        self.solver.recall(memory, run.scales.objective)
        self.size = max(1.0, largest(point.x))
        self.hard = row_weights(run.model, run.differentiate(point)[1], point.c, self.size)
        limit = max(LIMIT * self.measure(point)[0], LIMIT_PER_SIZE * self.size)
        self.filter = Filter(np.inf if run.options.max_violation else limit)
        self._current = point
        self.radius = FIRST_RADIUS * self.size
        if run.model.m == 0:  # φ is f, and can be trusted anywhere
            self.radius = np.inf
        self._restoration: Restoration | None = None

    def measure(self, point: Point) -> tuple[float, float]:
        return self.violations(point)[0], point.f

    def is_allowed(self, point: Point) -> bool:
        """By the user's U, which is for the rows as given. Above it, the violation may not grow."""
        if (limit := self.run.options.max_violation) is None:
            return True
        cl, cu = self.run.model.cl, self.run.model.cu
        new, old = (abs(at.c - at.c.clip(cl, cu)).sum() for at in (point, self._current))
        return bool(new <= max(limit, old))

    def examine(self, point: Point) -> Posed | Reason | Exit:
        run, solver, options, self._current = self.run, self.solver, self.run.options, point
        self.violation, h = run.violation(point), self.violations(point)[0]
        near = self._near(self.violation, h)
        self.lenient &= self.violation <= options.feas_tol
        self.error = run.optimality(point, self.multipliers)
        if near and (self.error <= options.tol or self._fits(point, np.zeros(run.model.m))):
            return Reason.CONVERGED
        if runs_away(point.f, largest(point.x)) and h <= options.feas_tol * self.size:
            return Reason.DIVERGED
        reached = self._reach(point, near)
        if reached.outcome != OPTIMAL:
            return Exit.INCONSISTENT
        if near and self._fits(point, solver.multipliers):
            return Reason.CONVERGED
        if self.needs_program and run.model.m:
            solver.advance(loop.PROGRAM)
            self.multipliers[:] = solver.multipliers
        self.note_multipliers(largest(self.multipliers))
        level = goal(options.tol, self.error, reached.error, run.differentiate(point)[0])
        return Posed(h, point.f, point.f, self.penalty(point), level, reached.length)

    def _reach(self, point: Point, near: bool) -> Report:
        """A point of the linearized rows. From `near` them, one that is no further off will do."""
        solver = self.solver
        self.linearize(point, self.lenient)
        basis = solver.basis.copy()
        reached = None if self.trusting and solver.cold else solver.reach()
        if reached is None or (self.trusting and reached.outcome != OPTIMAL):
            solver.basis[:] = basis
            reached = self._stretch()
        if reached.outcome != OPTIMAL and near and not self.lenient:
            self.lenient = True
            solver.bound(self.radius, True)
            reached = solver.reach()
        self.run.raise_pending()
        return reached

    def _stretch(self) -> Report:
        """Reach the rows from beyond the box, and widen it to hold the way there."""
        solver = self.solver
        widest = min(max(self.radius, STRETCH * self.size), self.widest)
        solver.bound(widest, self.lenient)
        reached = solver.reach()
        if reached.outcome == OPTIMAL:
            self.radius = max(self.radius, ROOM * reached.length)
        solver.bound(self.radius, self.lenient)
        return reached

    def _fits(self, point: Point, y: Vector) -> bool:
        """Whether the point is stationary with these multipliers, which are then kept."""
        error = self.run.optimality(point, y) if y.size else self.error
        if error <= self.run.options.tol:
            self.error, self.multipliers[:] = error, y
        return error <= self.run.options.tol

    def advance(self, point: Point, posed: Posed) -> Arrival | None:
        return take_step(self, point, posed)

    def restart(self, point: Point, own_sizes: bool = False) -> None:
        self.solver.forget(own_sizes)
        self.radius = max(self.radius, self.size)

    def restoration(self, point: Point) -> Restoration:
        self._restoration = Restoration(self.run, self, self.solver)
        return self._restoration

    def resume(self, point: Point) -> None:
        assert self._restoration is not None
        self.trusting = True  # the radius was cut somewhere else
        self.radius = max(self.radius, self._restoration.radius)
        self.solver.basis[:] = self._restoration.solver.basis

    def last_step(self) -> Vector:
        return self.step

    def memory(self) -> dict[str, Any]:
        return self.solver.stored(self.run.scales.objective)
