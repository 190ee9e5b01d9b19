"""Phase 1: feasibility restoration on the L1 sets (section 8).

The least weighted violation of the linearized rows, within the trust region, leaves a set J of
them violated. Then

    minimize Σ_J (weighted violation)  subject to the other rows, J⊥, and J staying on its side

is a problem like the user's, and is solved by the same steps, with a filter of pairs
(h over J⊥, h over J). J is chosen again after a rejection or a projection, and when one of its
rows is met. The paper ends the phase once the linearized rows can all hold in the box. Here it
ends once the violation has halved, since the main phase may then reach them from a wider box.
"""

import math
from typing import Any

import numpy as np

from lcp.core.ending import Reason
from lcp.core.kkt import stationarity
from lcp.core.progress import FAR_POINT
from lcp.linalg.dense import TINY, largest
from lcp.ritz import loop
from lcp.ritz.solver import WELL_BELOW, Solver
from lcp.simplex.state import OPTIMAL
from slcp.core.filter import Filter
from slcp.core.run import Point, Run
from slcp.core.weights import row_sizes, row_weights
from slcp.robinson.fletcher.phase import BoxPhase, Posed
from slcp.robinson.fletcher.step import take_step
from slcp.robinson.phase import REDUCTION, Arrival, Exit, MainPhase, RestoringPhase

STATIONARY = 1e-6  # the violation's relative slope at a local minimum
SLACK = 1e-6  # by which a multiplier may exceed its row's weight at a minimum of the L1 sum
RADII = 0.1, 10.0  # times the size of x: the first radius lies between these


class Restoration(BoxPhase, RestoringPhase[Posed]):
    patience = 30  # short, since the final check's probes follow

    def __init__(self, run: Run, main: MainPhase[Any], main_solver: Solver) -> None:
        super().__init__(run)
        self.main, self._main_solver = main, main_solver
        self._basis, self._corner = main_solver.basis, main_solver.corner  # of the L1 solution
        self._entry: Point | None = None
        self._most = math.inf

    def begin(self, point: Point) -> None:
        super().begin(point)
        self.target, self._entry = self.target / REDUCTION, point
        self._basis, self._corner = self._main_solver.basis.copy(), self._main_solver.corner.copy()

    def restart(self, point: Point, own_sizes: bool = False) -> None:
        model, self.size = self.run.model, max(1.0, largest(point.x))
        self.hard = row_weights(model, self.run.differentiate(point)[1], point.c, self.size)
        self.solver.weights[:] = np.where(model.keep_feasible, np.inf, self.hard)
        self.radius = min(max(self.main.radius, RADII[0] * self.size), RADII[1] * self.size)
        self.filter, self.trusting = Filter(math.inf), True

    def measure(self, point: Point) -> tuple[float, float]:
        return self.violations(point)

    def is_allowed(self, point: Point) -> bool:
        """The filter forgets when J changes, so the whole violation must not grow."""
        return sum(self.violations(point)) <= self._most

    def examine(self, point: Point) -> Posed | Reason | Exit:
        self.violation = self.run.violation(point)
        if self.violation <= self.enough and self.is_restored(point):
            return Exit.RESTORED
        self.error = math.inf if self.needs_program else self.slope(point)
        if self._is_stationary():
            return Exit.STATIONARY
        self.linearize(point)
        if self.needs_program or self.error <= STATIONARY or not self._keeps_sets():
            if not self._choose_sets():
                return Exit.STUCK
            self.error = self.slope(point)
            if self.sides.any() and self._is_stationary():
                return Exit.STATIONARY
        if point is not self._entry and self.is_restored(point):
            return Exit.RESTORED
        h, objective = self.violations(point)
        if not self.filter.accepts(h, objective):
            self.filter.clear()
        self._most = h + objective
        model, costs = self.run.model, self.solver.row_costs
        ends = np.where(self.sides < 0, model.cl, np.where(self.sides > 0, model.cu, 0.0))
        value = objective - float(costs @ (point.c - ends))
        level = WELL_BELOW * STATIONARY * (h + objective) / self.size
        consistent = not self.sides.any()
        return Posed(h, objective, value, self.penalty(point), level, projecting=consistent)

    def _is_stationary(self) -> bool:
        """A gentle slope may lead a long way, so a box that binds must grow until a step fails."""
        may_grow = self.trusting and self.radius < FAR_POINT and self._corner.any()
        return self.error <= STATIONARY and not may_grow

    def _keeps_sets(self) -> bool:
        """Whether no row of J has been met, and no other is worth violating instead."""
        solver, multipliers = self.solver, abs(self.multipliers + self.solver.row_costs)
        most = np.where(self.sides, SLACK * self.hard, (1.0 + SLACK) * solver.weights)
        return (
            bool(self.sides.any() and (multipliers <= most).all())
            and solver.reach().outcome == OPTIMAL
        )

    def _choose_sets(self) -> bool:
        """Choose J by the L1 solution, from which the subproblem will start."""
        solver, model, n = self.solver, self.run.model, self.run.model.n
        solver.lower[n:], solver.upper[n:] = model.cl, model.cu
        solver.bound(self.radius)
        solver.basis[:], solver.corner[:] = self._basis, self._corner
        solved = solver.advance(loop.LEAST_VIOLATION).outcome == OPTIMAL
        self._basis, self._corner = solver.basis.copy(), solver.corner.copy()
        self.run.raise_pending()
        sides, solver.cold = solver.sides, False
        self.sides[:], self.multipliers[:] = sides, solver.multipliers
        solver.row_costs[:] = sides * self.hard
        solver.lower[n:] = np.where(sides < 0, -np.inf, np.where(sides > 0, model.cu, model.cl))
        solver.upper[n:] = np.where(sides > 0, np.inf, np.where(sides < 0, model.cl, model.cu))
        solver.bound(self.radius)
        return solved

    def advance(self, point: Point, posed: Posed) -> Arrival | None:
        return take_step(self, point, posed)

    def slope(self, point: Point) -> float:
        """The first-order error of the L1 sum. At its minimum no multiplier exceeds its weight, and
        a violated row's equals it."""
        model, (g, jacobian) = self.run.model, self.run.differentiate(point)
        misses = self.hard * (point.c.clip(model.cl, model.cu) - point.c)
        total, limits = abs(misses).sum(), self.solver.weights
        y = self.multipliers.clip(-limits, limits)
        steepest = largest(y * row_sizes(jacobian.starts, jacobian.values))
        error = stationarity(
            point.x, model.xl, model.xu, point.c, model.cl, model.cu, 0.0, np.zeros_like(g),
            *jacobian, y, np.empty_like(g), max(total / self.size, steepest, TINY), 0.0,
            np.empty_like(g),
        )  # fmt: skip
        return max(error, 1.0 - float(y @ (misses / self.hard)) / (total + TINY))
