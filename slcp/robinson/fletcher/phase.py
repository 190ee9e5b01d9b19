"""What Fletcher's two phases share: the subproblem solver, and its trust region (section 2)."""

from typing import NamedTuple

import numpy as np

from lcp.compiler.jit import Flags, Vector, kernel
from lcp.core.kkt import ROW_ROUNDING
from lcp.ritz.solver import Solver
from slcp.core.run import Point, Run
from slcp.robinson.phase import Phase


class Posed(NamedTuple):
    """A subproblem whose solver stands at a feasible point of it."""

    h: float
    objective: float
    value: float  # the objective less φ, both at the point of linearization
    penalty: float  # what the multipliers say that removing h will cost
    level: float  # a smaller reduced gradient is as good as none
    reach: float = 0.0  # the length of the way to that point
    projecting: bool = False  # there is no objective, so take the shortest step to the rows


@kernel
def split_violation(
    c: Vector, lower: Vector, upper: Vector, weights: Vector, sides: Flags
) -> tuple[float, float]:
    """The weighted violation of the rows outside J, and of those in it. Infinite for NaN."""
    outside = inside = 0.0
    for i in range(c.size):
        if not abs(c[i]) < np.inf:
            return np.inf, np.inf
        miss = max(0.0, max(lower[i] - c[i], c[i] - upper[i]) - ROW_ROUNDING * abs(c[i]))
        if sides[i]:
            inside += weights[i] * miss
        else:
            outside += weights[i] * miss
    return outside, inside


class BoxPhase(Phase[Posed]):
    def __init__(self, run: Run) -> None:
        model = run.model
        # Steps go anywhere within the trust region, so its whole width must keep to `max_step`.
        self.widest = np.inf if model.max_step is None else float(model.max_step.min()) / 2
        super().__init__(run)
        self.solver = Solver(
            model.channel, np.concatenate([model.xl, model.cl]),
            np.concatenate([model.xu, model.cu]), model.linear, self.weight, run.options.feas_tol,
        )  # fmt: skip
        self.multipliers = np.zeros(model.m)
        self.sides = np.zeros(model.m, np.int8)  # the set J, which is empty in the main phase
        self.nonlinear = 1.0 - model.linear
        self.needs_program = True  # the multipliers at hand are not those of an accepted subproblem
        self.trusting = True  # the radius has not had to be cut
        self.step = np.zeros(model.n)  # the last one accepted

    @property
    def radius(self) -> float:
        return self._radius

    @radius.setter
    def radius(self, radius: float) -> None:
        self._radius = min(radius, self.widest)

    def enter(self) -> None:
        self.needs_program = True

    def linearize(self, point: Point, lenient: bool = False) -> None:
        g, jacobian = self.run.differentiate(point)
        self.size = self.solver.linearize(point.x, point.f, point.c, g, *jacobian)
        self.solver.bound(self.radius, lenient)

    def violations(self, point: Point) -> tuple[float, float]:
        model = self.run.model
        return split_violation(point.c, model.cl, model.cu, self.hard, self.sides)

    def penalty(self, point: Point) -> float:
        model, multipliers = self.run.model, abs(self.multipliers)
        return split_violation(point.c, model.cl, model.cu, multipliers, self.sides)[0]

    def is_allowed(self, point: Point) -> bool:
        """Whatever the filter says."""
        return True
