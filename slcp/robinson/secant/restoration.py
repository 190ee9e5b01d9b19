"""Feasibility restoration: minimize ½ Σ (weighted violation)² inside the bounds.

The set J of violated rows is chosen afresh by each quadratic program, whose rows are soft. So the
program is never inconsistent, and its step is Gauss-Newton's, with the metric standing for the
rows' curvature. Rows that must be kept feasible stay hard.

The barrier methods minimize the same sum in `interior.restoration`. Each family restores with its
own iteration, because each must hand back a point that its own steps can start from.
"""

import math

import numpy as np

from lcp.core.ending import Reason
from lcp.core.kkt import stationarity
from lcp.linalg.dense import TINY
from lcp.qp.quadratic import SOLVED, UNSETTLED
from slcp.core.run import Point, Run
from slcp.core.weights import row_sizes, row_weights
from slcp.robinson.phase import Arrival, Exit, MainPhase, RestoringPhase
from slcp.robinson.secant import kernels
from slcp.robinson.secant.phase import Posed, SecantPhase
from slcp.robinson.secant.subproblem import take_step

FIRST_CURVATURE = 0.1  # times the largest weighted violation, over the size of x
STATIONARY = 1e-5  # the violation's relative slope at a local minimum...
NEGLIGIBLE = 1e-6  # ...where the model also promises less than this fraction of it
# A cut step stiffens the model by STIFFENING over the cut, within these limits; a whole one
# relieves it.
STIFFENING, MOST_STIFFENING, MOST_DAMPING, RELIEF = 2.0, 10.0, 1e8, 0.25


class Restoration(SecantPhase, RestoringPhase[Posed]):
    patience = 20  # short, since the final check's probes follow

    def __init__(self, run: Run, point: Point, main: MainPhase[Posed]) -> None:
        super().__init__(run, point)
        self.main = main

    def restart(self, point: Point, own_sizes: bool = False) -> None:
        model, jacobian = self.run.model, self.run.differentiate(point)[1]
        self.radius = self.size = max(1.0, abs(point.x).max())
        weights = row_weights(model, jacobian, point.c, self.size)
        kept = model.keep_feasible > 0
        self.hard[:], self.soft[:] = weights * kept, weights**2 * ~kept
        self.solver.softness[:] = ~kept / weights**2
        worst = abs(weights * (point.c - point.c.clip(model.cl, model.cu))).max()
        self.solver.restart(np.full(model.n, FIRST_CURVATURE * worst), point.x, own_sizes)
        self.damping = self.step_length = 0.0

    def examine(self, point: Point) -> Posed | Reason | Exit:
        if self.is_restored(point):
            return Exit.RESTORED
        squares = self.linearize(point)[1]
        if self.direct() not in (SOLVED, UNSETTLED):  # a rough step is still inside the bounds
            return Exit.STUCK
        energy, length, *_ = kernels.first_step(self.trial, 0.0, squares, math.inf)
        step = Posed(0.0, squares, energy, length, 0.0)
        promise = kernels.promise(self.trial) + 0.5 * energy
        self.error = math.sqrt(abs(promise) / (step.objective + TINY))
        if promise <= NEGLIGIBLE * step.objective and self.slope(point) <= STATIONARY:
            return Exit.STATIONARY
        return step

    def advance(self, point: Point, posed: Posed) -> Arrival | None:
        return take_step(self, point, posed)

    def slope(self, point: Point) -> float:
        model, (g, jacobian) = self.run.model, self.run.differentiate(point)
        multipliers = self.soft * (point.c.clip(model.cl, model.cu) - point.c)
        self.multipliers[:] = y = np.where(self.soft > 0, multipliers, self.multipliers)
        steepest = abs(y * row_sizes(jacobian.starts, jacobian.values)).max()
        unit = max(math.sqrt(2 * self.measure(point)[1]) / self.size, steepest, TINY)
        return stationarity(
            point.x, model.xl, model.xu, point.c, model.cl, model.cu, 0.0, np.zeros_like(g),
            *jacobian, y, np.empty_like(g), unit, 0.0, np.empty_like(g),
        )  # fmt: skip

    def resize(self, taken: float, cut: float, exact: bool) -> None:
        """As in Levenberg and Marquardt's method, a cut step also turns toward the gradient."""
        super().resize(taken, cut, exact)
        stiffer = (1.0 + self.damping) * min(MOST_STIFFENING, STIFFENING / cut)
        self.damping = RELIEF * self.damping if cut == 1.0 else min(MOST_DAMPING, stiffer)
