"""What the default method's two phases share: the compiled solver, and the trust region."""

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np

from lcp.compiler.jit import Vector, kernel
from lcp.descent import loop
from lcp.descent.memory import Memory
from lcp.descent.pose import linearize
from lcp.descent.solver import Solver
from lcp.descent.state import State
from lcp.qp.quadratic import INTERRUPTED
from slcp.core.run import Point, Run
from slcp.robinson.phase import Phase

FIRST_RADIUS, LARGEST_RADIUS = 2.0, 10.0  # times the size of x
GROWTH, FAST_GROWTH, MOST_SHRINKING = 2.0, 10.0, 0.1  # of the radius in one iteration


class Step(NamedTuple):
    """The first step d of a subproblem, and the point that it starts from."""

    h: float  # the weighted violation, or 0 if it is all rounding
    objective: float
    slope: float  # gᵀd
    energy: float  # dᵀBd
    length: float  # ‖d‖∞
    price: float  # what the multipliers say that removing the violation will cost
    rounding: float  # in the objective
    relaxed: bool = False  # d brings the linearized rows only as near as they can come


@kernel
def _set_noise(state: State, noise: float) -> None:
    state.noise = noise


class SecantPhase(Phase[Step]):
    def __init__(self, run: Run, point: Point, memory: dict[str, Any] | None = None) -> None:
        super().__init__(run)
        model, options = run.model, run.options
        g, jacobian = run.differentiate(point)
        self.solver = Solver(
            model.channel, jacobian.starts, jacobian.columns,
            np.concatenate([model.xl, model.cl]), np.concatenate([model.xu, model.cu]),
            model.linear, self.weight, options.tol, options.feas_tol, point.x, g,
            Memory.from_stored(memory),
            model.gradient_cost > 0, run.scales.objective, run,
        )  # fmt: skip
        self.state, self.multipliers = self.solver.state, self.solver.multipliers
        self.soft: Vector = self.hard
        self.damping = 0.0
        self.share = 0.0  # of the last step that led to the current point, if one did

    def enter(self) -> None:
        self.share = 0.0

    def allow_for(self, noise: float) -> None:
        super().allow_for(noise)
        _set_noise(self.state, noise)

    @abstractmethod
    def predicted(self, point: Point, step: Step, share: float) -> float:
        """By how much the model says that a share of the step lowers the objective."""

    def linearize(self, point: Point, lenient: bool = False) -> None:
        g, (starts, columns, values) = self.run.differentiate(point)
        if starts is not self.solver.starts:
            self.solver.set_pattern(starts, columns)
        self.size = linearize(
            self.state, point.x, point.f, point.c, g, values, self.share, self.damping, lenient
        )
        self.share = 0.0

    def direct(self) -> int:
        status = self.solver.advance(loop.DIRECT)[0]
        if status == INTERRUPTED:
            self.run.raise_pending()
        return status

    def resize(self, taken: float, cut: float, exact: bool) -> None:
        """After a step of length `taken`, which was `cut` times the first one tried."""
        floor = self.radius if cut == 1.0 else MOST_SHRINKING * self.radius
        growth = FAST_GROWTH if exact and cut == 1.0 else GROWTH
        self.radius = min(max(floor, growth * taken), LARGEST_RADIUS * self.size)
