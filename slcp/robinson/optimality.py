"""The user's problem, as the outer loop sees it."""

from typing import Any

import numpy as np

from lcp.descent import FALLEN, HUGE
from lcp.jit import Vector
from lcp.quadratic import SOLVED
from lcp.state import first_order_error
from slcp.filter import Filter
from slcp.model.scaling import row_weights
from slcp.result import Status
from slcp.robinson import kernels
from slcp.robinson.phase import FIRST_RADIUS, Exit, Phase, Step
from slcp.run import Point, Run

MOST_VIOLATION = 3.0  # times the larger of the first h and the size of x
STALE_WEIGHTS = 0.2  # rows are weighed again once that would cut h to this share
# Multipliers grow with the metric, and the metric learns from the multipliers. To keep the two
# from running away, λ is cut back when B d is more than this many times the gradient.
MOST_PUSH = 100.0
# Rows that contradict each other are relaxed if least squares, with rows this soft, leaves at most
# this share of h. Otherwise restoration does better.
SOFTNESS, LEFT_OVER = 1e-6, 0.05
NORMAL_SHARE = 0.1  # of a step's energy: above it, the step is largely toward the rows
NEGLIGIBLE = 0.1  # of tol, relative to the objective
DIVERGING = 1.3  # multipliers that keep growing by this factor approach a degenerate point


class Optimality(Phase):
    weight, level, patience = 1.0, 1e-10, 80

    def __init__(self, run: Run, point: Point, memory: dict[str, Any] | None) -> None:
        super().__init__(run, point, memory)
        self.linearize(point)
        self.hard = row_weights(run.model, run.differentiate(point)[1], point.c, self.size)
        self.filter = Filter(MOST_VIOLATION * max(self.measure(point)[0], self.size))
        self.radius = FIRST_RADIUS * self.size
        self.lenient = False
        self.most_growing = np.inf
        self.largest_multiplier, self.growing = 0.0, 0  # and about how many iterations it has grown

    def measure(self, point: Point) -> tuple[float, float]:
        h, _, rounding = kernels.misses(self.state, point.c, 0.0, self.hard, self.soft)
        return h - rounding, point.f

    def predicted(self, point: Point, step: Step, share: float) -> float:
        return -share * (step.slope + 0.5 * share * step.energy)

    def examine(self, point: Point) -> Step | Status | Exit:
        options, self.violation = self.run.options, self.run.violation(point)
        self.lenient &= self.violation <= options.feas_tol
        self.linearize(point, self.lenient)
        h = self.measure(point)[0]
        near = self._near(self.violation, h)
        if near and self._is_stationary(point):
            return Status.OPTIMAL
        if (point.f < -HUGE or self.size > HUGE) and h <= options.feas_tol * self.size:
            return Status.UNBOUNDED if point.f < -FALLEN * self.solver.unit else Status.STALLED
        exact = self.direct() == SOLVED
        if not (
            exact or (self._direct_leniently(point) if near else self._direct_relaxed(point, h))
        ):
            return Exit.INCONSISTENT
        step = self._first_step(point, h, relaxed=not (exact or near))
        # Where a row's gradient vanishes, even a negligible step toward it spoils the multipliers.
        negligible = NEGLIGIBLE * options.tol * max(self.solver.unit, abs(point.f))
        spoiled = NORMAL_SHARE * step.energy < step.price < negligible
        if near and spoiled and self.error > options.tol and not self.lenient:
            if not self._direct_leniently(point):
                return Exit.INCONSISTENT
            step = self._first_step(point, h, relaxed=False)
        if near and self.error <= options.tol:
            return Status.OPTIMAL
        return Status.STALLED if self.growing > self.most_growing else step

    def _is_stationary(self, point: Point) -> bool:
        """With the multipliers at hand, or with none, as a system of equations needs."""
        tol, self.error = self.run.options.tol, first_order_error(self.state)
        if self.error > tol and self.hard.size:
            error = self.run.optimality(point, np.zeros_like(self.multipliers), self.solver.unit)
            if error <= tol:
                self.error, self.multipliers[:] = error, 0.0
        return self.error <= tol

    def _first_step(self, point: Point, h: float, relaxed: bool) -> Step:
        slope, energy, length, price, rounding, largest, self.error, reweighed = kernels.first_step(
            self.state, self.hard, MOST_PUSH
        )
        grew = largest > DIVERGING * self.largest_multiplier
        self.growing = self.growing + 1 if grew else 2 * self.growing // 3
        self.largest_multiplier = largest
        if reweighed < STALE_WEIGHTS * h and not (self.lenient or relaxed):
            with np.errstate(divide="ignore"):
                self.hard = np.minimum(self.hard, 1.0 / self.solver.row_sizes)
            self.filter.entries.clear()
            h = self.measure(point)[0]
        return Step(h, point.f, slope, energy, length, price, rounding, relaxed)

    def _direct_leniently(self, point: Point) -> bool:
        """Ask of rows that hold within the tolerance only that they get no worse."""
        self.lenient = True
        self.linearize(point, True)
        return self.direct() == SOLVED

    def _direct_relaxed(self, point: Point, h: float) -> bool:
        """Ask of the linearized rows only what least squares can attain, if that is most of h."""
        if self.run.model.keep_feasible.any():
            return False
        kernels.soften(self.state, SOFTNESS)
        solved = self.direct() == SOLVED
        left = kernels.misses(self.state, point.c, 1.0, self.hard, self.soft)[0]
        kernels.relax(self.state)
        return solved and left <= LEFT_OVER * h and self.direct() == SOLVED

    def is_near(self, point: Point) -> bool:
        return self._near(self.run.violation(point), self.measure(point)[0])

    def _near(self, violation: float, h: float) -> bool:
        """A row in tiny units is within feas_tol anywhere, but h knows better."""
        feas_tol = self.run.options.feas_tol
        return violation <= feas_tol and h <= max(1, self.hard.size) * feas_tol * self.size

    def last_direction(self) -> Vector:
        """Of the latest step, with largest entry 1."""
        step = self.solver.step[: self.run.model.n]
        return step / (abs(step).max() or 1.0)

    def restart(self, point: Point, own_sizes: bool = False) -> None:
        self.solver.restart(self.run.differentiate(point)[0], point.x, own_sizes)
        self.radius, self.share = max(self.radius, self.size), 0.0
