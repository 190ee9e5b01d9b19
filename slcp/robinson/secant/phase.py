"""What the default method's two phases share: the compiled solver, and the trust region."""

from typing import Any, NamedTuple

import numpy as np

from lcp.core.oracle import PAIRED
from lcp.descent import line_search, loop
from lcp.descent.memory import Memory
from lcp.descent.solver import Solver
from lcp.qp.counters import RULES_OFF
from lcp.qp.quadratic import INTERRUPTED
from slcp.core.run import Point, Run
from slcp.robinson.phase import Phase
from slcp.robinson.secant import search
from slcp.robinson.secant.kernels import arrive
from slcp.robinson.secant.trial import measure, new_trial

FIRST_RADIUS, LARGEST_RADIUS = 2.0, 10.0  # times the size of x
GROWTH, FAST_GROWTH, MOST_SHRINKING = 2.0, 10.0, 0.1  # of the radius in one iteration
SEARCH_RULES = {
    "extend": line_search.EXTEND, "sharpen": line_search.SHARPEN, "correct": search.CORRECT,
    "widen radius": search.WIDEN, "follow rows": search.FOLLOW,
    "slide": search.SLIDE, "stretch": search.STRETCH,
}  # fmt: skip


class Posed(NamedTuple):
    """What Python needs of a `Step`."""

    h: float
    objective: float
    energy: float
    length: float
    penalty: float
    relaxed: bool = False  # it ignores the bounds, or brings the rows only as near as it can


class SecantPhase(Phase[Posed]):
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
        self.solver.limit_moves(point.x, run.rules if self.weight else None, model.max_step)
        self.soft = np.zeros(model.m)  # kernels see this and `hard`, so both change in place
        frugal = bool(model.channel.scalars[PAIRED] or model.keeps_rows)
        self.trial = new_trial(self.state, self.hard, self.soft, frugal)
        if off := run.rules.off:
            self.solver.counters[RULES_OFF] = sum(SEARCH_RULES.get(name, 0) for name in off)
        self.damping = 0.0
        self.step_length = 0.0  # of the last step that led to the current point, if one did

    def enter(self) -> None:
        self.step_length = 0.0

    def measure(self, point: Point) -> tuple[float, float]:
        return measure(self.trial, point.f, point.c)

    def perform(
        self, task: int, most_steps: int = 0, first: float = 0.0, alpha: float = 0.0
    ) -> tuple[int, int, float, float]:
        """See `search.advance`."""
        arguments = self.trial, task, most_steps, self.filter.entries, first, alpha
        return self.solver.attend(search.advance, *arguments)

    def linearize(self, point: Point, lenient: bool = False) -> tuple[float, float, float]:
        """Sets `size` and `violation`, and returns the rest of what `arrive` does."""
        g, (starts, columns, values) = self.run.differentiate(point)
        if starts is not self.solver.starts:
            self.solver.set_pattern(starts, columns)
        self.size, self.violation, h, objective, error = arrive(
            self.trial,
            point.x,
            point.f,
            point.c,
            g,
            values,
            self.step_length,
            self.damping,
            lenient,
        )
        self.step_length, point.violation = 0.0, self.violation
        return h, objective, error

    def direct(self) -> int:
        status = self.perform(loop.DIRECT)[0]
        if status == INTERRUPTED:
            self.run.raise_pending()
        return status

    def resize(self, taken: float, cut: float, exact: bool) -> None:
        """After a step of length `taken`, which was `cut` times the first one tried."""
        floor = self.radius if cut == 1.0 else MOST_SHRINKING * self.radius
        growth = FAST_GROWTH if exact and cut == 1.0 else GROWTH
        self.radius = min(max(floor, growth * taken), LARGEST_RADIUS * self.size)
