"""The user's problem, as the outer loop sees it."""

from typing import Any

from lcp.compiler.jit import Vector
from lcp.core.ending import Reason
from lcp.core.progress import runs_away
from lcp.qp.counters import CONCAVE, LIKELY_EMPTY
from lcp.qp.quadratic import SOLVED
from slcp.core.filter import Filter
from slcp.core.run import Ending, Point, Run
from slcp.core.weights import row_weights
from slcp.robinson.phase import Arrival, Exit, MainPhase
from slcp.robinson.secant import kernels
from slcp.robinson.secant.phase import FIRST_RADIUS, Posed, SecantPhase
from slcp.robinson.secant.restoration import Restoration
from slcp.robinson.secant.subproblem import take_step
from slcp.robinson.secant.trial import misses

MOST_VIOLATION = 3.0  # the limit on h, times the larger of the first h and the size of x
# Multipliers grow with the metric, and the metric learns from the multipliers. To keep the two
# from running away, λ is cut back when B d is more than this many times the gradient.
MOST_PUSH = 100.0
# Rows that contradict each other are relaxed if least squares, with rows this soft, leaves at most
# this fraction of h. Otherwise restoration does better.
SOFTNESS, LEFT_OVER = 1e-6, 0.05
NORMAL_FRACTION = 0.1  # of a step's energy: above it, the step is largely toward the rows
LONGEST_STEP = 1e8  # times the size of x, onto the rows
NEGLIGIBLE = 0.1  # of tol, relative to the objective


class Optimality(SecantPhase, MainPhase[Posed]):
    patience = 80  # an ill-conditioned metric can take this long to learn its way on

    def __init__(self, run: Run, point: Point, memory: dict[str, Any] | None) -> None:
        super().__init__(run, point, memory)
        self.linearize(point)
        self.hard[:] = row_weights(run.model, run.differentiate(point)[1], point.c, self.size)
        self.filter = Filter(MOST_VIOLATION * max(self.measure(point)[0], self.size))
        self.radius = FIRST_RADIUS * self.size

    def examine(self, point: Point) -> Posed | Reason | Exit:
        options, (h, _, error) = self.run.options, self.linearize(point, self.lenient)
        self.lenient &= self.violation <= options.feas_tol
        near = self._near(self.violation, h)
        if near and error <= options.tol:
            self.error = error
            return Reason.CONVERGED
        if runs_away(point.f, self.size) and h <= options.feas_tol * self.size:
            return Reason.DIVERGED
        step = self._step_from_near(point, h) if near else self._step_from_afar(point, h)
        if step is None:
            return Exit.INCONSISTENT
        return Reason.CONVERGED if near and self.error <= options.tol else step

    def advance(self, point: Point, posed: Posed) -> Arrival | None:
        return take_step(self, point, posed)

    def _step_from_afar(self, point: Point, h: float) -> Posed | None:
        """Onto the linearized rows, or else as near to them as least squares can come."""
        if self._direct_or_give_up():
            step = self._first_step(point, h)
            return step if step.length < LONGEST_STEP * self.size else None  # they meet by rounding
        if self._direct_unbounded(point) or self._direct_relaxed(point, h):
            return self._first_step(point, h, relaxed=True)
        return None

    def _direct_or_give_up(self) -> bool:
        """To prove a polyhedron empty takes several times as long as to solve a program on one that
        is not. So after one that was empty, stagnation is proof enough."""
        counters = self.solver.counters
        counters[LIKELY_EMPTY] = self.inconsistent > 0 and self.run.rules.allow("expect empty")
        solved, counters[LIKELY_EMPTY] = self.direct() == SOLVED, False
        self.inconsistent = 0 if solved else self.inconsistent + 1
        return solved

    def _step_from_near(self, point: Point, h: float) -> Posed | None:
        """Onto the linearized rows, or else no further from them than the point is."""
        if self.direct() == SOLVED:
            step = self._first_step(point, h)
            spoiled = not self.lenient and self._is_spoiled(step)
            if not (spoiled and self.run.rules.allow("stay near rows")):
                return step
        return self._first_step(point, h) if self._direct_leniently(point) else None

    def _is_spoiled(self, step: Posed) -> bool:
        """Where a row's gradient vanishes, even a negligible step toward it spoils y."""
        tol = self.run.options.tol
        negligible = NEGLIGIBLE * tol * max(1.0, abs(step.objective))
        return NORMAL_FRACTION * step.energy < step.penalty < negligible and self.error > tol

    def _first_step(self, point: Point, h: float, relaxed: bool = False) -> Posed:
        *step, largest, self.error = kernels.first_step(self.trial, h, point.f, MOST_PUSH)
        self.note_multipliers(largest)
        return Posed(h, point.f, step[0], step[1], step[2], relaxed)

    def _direct_leniently(self, point: Point) -> bool:
        """Ask of rows that hold within the tolerance only that they get no worse."""
        self.lenient = True
        self.linearize(point, True)
        return self.direct() == SOLVED

    def _direct_relaxed(self, point: Point, h: float) -> bool:
        """Ask of the linearized rows only what least squares can attain, if that is most of h."""
        if self.run.model.keeps_rows or not self.run.rules.allow("relax rows"):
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
        if not (solved := self.run.rules.allow("lift bounds") and self.direct() == SOLVED):
            self.linearize(point)
        return solved

    def last_step(self) -> Vector:
        return self.solver.step[: self.run.model.n]

    def restoration(self, point: Point) -> Restoration:
        return Restoration(self.run, point, self)

    def memory(self) -> dict[str, Any]:
        return self.solver.memory().stored()

    def completed(self, ending: Ending) -> Ending:
        concave = int(self.solver.counters[CONCAVE])
        return ending._replace(face=self.solver.face(), concave_steps=concave)

    def restart(self, point: Point, own_sizes: bool = False) -> None:
        self.solver.restart(self.run.differentiate(point)[0], point.x, own_sizes)
        self.radius, self.step_length = max(self.radius, self.size), 0.0
