"""The user's problem, as the outer loop sees it."""

from typing import Any

import numpy as np

from lcp.compiler.jit import Vector
from lcp.core.progress import runs_away
from lcp.core.scales import row_weights
from lcp.qp.agenda import CONCAVE
from lcp.qp.quadratic import SOLVED
from slcp.core.run import Ending, Point, Run
from slcp.result import Status
from slcp.robinson.phase import Arrival, Exit, Growth, MainPhase
from slcp.robinson.secant import kernels
from slcp.robinson.secant.phase import FIRST_RADIUS, Posed, SecantPhase
from slcp.robinson.secant.restoration import Restoration
from slcp.robinson.secant.subproblem import take_step
from slcp.robinson.secant.trial import misses

STALE_WEIGHTS = 0.2  # rows are weighed again once that would cut h to this share
# Multipliers grow with the metric, and the metric learns from the multipliers. To keep the two
# from running away, λ is cut back when B d is more than this many times the gradient.
MOST_PUSH = 100.0
# Rows that contradict each other are relaxed if least squares, with rows this soft, leaves at most
# this share of h. Otherwise restoration does better.
SOFTNESS, LEFT_OVER = 1e-6, 0.05
NORMAL_SHARE = 0.1  # of a step's energy: above it, the step is largely toward the rows
NEGLIGIBLE = 0.1  # of tol, relative to the objective
INFLATED = 1e4  # a diagonal this far above the gradient was learned from wild multipliers


class Optimality(SecantPhase, MainPhase[Posed]):
    patience = 80  # an ill-conditioned metric can take this long to learn its way on

    def __init__(self, run: Run, point: Point, memory: dict[str, Any] | None) -> None:
        super().__init__(run, point, memory)
        self.linearize(point)
        self.hard[:] = row_weights(run.model, run.differentiate(point)[1], point.c, self.size)
        self.filter = self.first_filter(point)
        self.radius = FIRST_RADIUS * self.size * run.caution
        self.growth = Growth()

    def examine(self, point: Point) -> Posed | Status | Exit:
        options, (h, _, error) = self.run.options, self.linearize(point, self.lenient)
        self.lenient &= self.violation <= options.feas_tol
        near = self._near(self.violation, h)
        if near and error <= options.tol:
            self.error = error
            return Status.OPTIMAL
        if runs_away(point.f, self.size) and h <= options.feas_tol * self.size:
            return Status.UNBOUNDED
        step = self._step_from_near(point, h) if near else self._step_from_afar(point, h)
        if step is None:
            return Exit.INCONSISTENT
        if near and self.error <= options.tol:
            return Status.OPTIMAL
        return Status.STALLED if self.growth.count > self.growth.most else step

    def advance(self, point: Point, posed: Posed) -> Arrival | None:
        return take_step(self, point, posed)

    def _step_from_afar(self, point: Point, h: float) -> Posed | None:
        """Onto the linearized rows, or else as near to them as least squares can come."""
        if self.direct() == SOLVED:
            return self._first_step(point, h)
        if self._direct_unbounded(point) or self._direct_relaxed(point, h):
            return self._first_step(point, h, relaxed=True)
        return None

    def _step_from_near(self, point: Point, h: float) -> Posed | None:
        """Onto the linearized rows, or else no further from them than the point is."""
        if self.direct() == SOLVED:
            step = self._first_step(point, h)
            if self.lenient or not self._is_spoiled(step):
                return step
        return self._first_step(point, h) if self._direct_leniently(point) else None

    def _is_spoiled(self, step: Posed) -> bool:
        """Where a row's gradient vanishes, even a negligible step toward it spoils y."""
        tol = self.run.options.tol
        negligible = NEGLIGIBLE * tol * max(1.0, abs(step.objective))
        return NORMAL_SHARE * step.energy < step.price < negligible and self.error > tol

    def _first_step(self, point: Point, h: float, relaxed: bool = False) -> Posed:
        energy, length, price, largest, self.error, reweighed = kernels.first_step(
            self.trial, h, point.f, self.noise, MOST_PUSH
        )
        self.growth.note(largest)
        if reweighed < STALE_WEIGHTS * h and not (self.lenient or relaxed):
            h = self._reweigh(point)
            kernels.first_step(self.trial, h, point.f, self.noise, MOST_PUSH)
        return Posed(h, point.f, energy, length, price, relaxed)

    def _reweigh(self, point: Point) -> float:
        """Lighten the rows whose gradients have grown, and return the new h."""
        with np.errstate(divide="ignore"):
            self.hard[:] = np.minimum(self.hard, 1.0 / self.solver.row_sizes)
        self.filter.clear()
        return self.measure(point)[0]

    def _direct_leniently(self, point: Point) -> bool:
        """Ask of rows that hold within the tolerance only that they get no worse."""
        self.lenient = True
        self.linearize(point, True)
        return self.direct() == SOLVED

    def _direct_relaxed(self, point: Point, h: float) -> bool:
        """Ask of the linearized rows only what least squares can attain, if that is most of h."""
        if self.run.model.keeps_rows:
            return False
        kernels.soften(self.state, SOFTNESS)
        solved = self.direct() == SOLVED
        left = misses(self.trial, point.c, 1.0)[0]
        kernels.relax(self.state)
        return solved and left <= LEFT_OVER * h and self.direct() == SOLVED

    def _direct_unbounded(self, point: Point) -> bool:
        """Newton's step for a square system of equations. Trials are then cut to the bounds."""
        if self.run.model.keeps_rows or not kernels.lift_bounds(self.state):
            return False
        if not (solved := self.direct() == SOLVED):
            self.linearize(point)
        return solved

    def last_step(self) -> Vector:
        return self.solver.step[: self.run.model.n]

    def restoration(self, point: Point) -> Restoration:
        return Restoration(self.run, point, self)

    def resume(self, point: Point) -> None:
        slope = abs(self.run.differentiate(point)[0]).max() or 1.0
        if self.solver.diagonal.mean() > INFLATED * slope:
            self.restart(point)

    def with_memory(self, ending: Ending) -> Ending:
        self.run.concave_steps += int(self.solver.agenda[CONCAVE])
        return ending._replace(state=self.solver.memory().stored(), face=self.solver.face())

    def restart(self, point: Point, own_sizes: bool = False) -> None:
        self.solver.restart(self.run.differentiate(point)[0], point.x, own_sizes)
        if self.lenient:  # as after a stall at a feasible point
            self.solver.suspect_rows()
        self.radius, self.share = max(self.radius, self.size), 0.0
