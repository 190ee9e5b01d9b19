"""The filter's test (section 5), and projection steps for a point that fails it (section 6).

A projection goes to the nearest point of the rows as linearized at the rejected point.
"""

import math

from lcp.ritz import loop
from lcp.ritz.line_search import ROUNDING
from lcp.simplex.state import OPTIMAL
from slcp.core.filter import beats
from slcp.core.run import Point
from slcp.robinson.fletcher.phase import BoxPhase, Posed

SUFFICIENT = 0.1  # σ: the fraction of the predicted decrease that an f-type step must achieve
PROJECTIONS = 10  # in a row, each cutting the violation to PROJECTION_GAIN of what it was
PROJECTION_GAIN = 0.8
PROJECTION_STEPS = 20  # solver steps per projection; it may stop early, as each is on the rows


class Test:
    """`predicted` is Δq, the decrease in φ. A step is f-type if that exceeds the penalty on h."""

    def __init__(self, phase: BoxPhase, posed: Posed, predicted: float) -> None:
        self.phase, self.posed, self.predicted = phase, posed, predicted
        self.noise = ROUNDING * abs(posed.objective)
        self.f_type = predicted > posed.penalty or posed.h == 0.0
        self.kind = ("f-type" if self.f_type else "h-type") if phase.weight else "restoration"

    def is_sufficient(self, objective: float) -> bool:
        return self.posed.objective - objective + self.noise >= SUFFICIENT * self.predicted

    def passes(self, point: Point, h: float, objective: float) -> bool:
        posed, filter, least = self.posed, self.phase.filter, objective - self.noise
        if not (math.isfinite(point.f) and self.phase.is_allowed(point)):
            return False
        if self.f_type:
            return self.is_sufficient(objective) and (h == 0.0 or filter.accepts(h, least))
        return beats(h, objective, posed.h, posed.objective) and filter.accepts(h, least)


def project(test: Test, point: Point) -> Point | None:
    """Project for as long as that promises a point that passes."""
    phase = test.phase
    run, solver, (h, objective) = phase.run, phase.solver, phase.measure(point)
    for _ in range(PROJECTIONS):
        if not math.isfinite(point.f) or run.limit() is not None or not phase.is_usable(point):
            break
        phase.linearize(point)
        if solver.reach().outcome != OPTIMAL:
            break
        solver.advance(loop.PROJECT, PROJECTION_STEPS)
        run.raise_pending()
        point, old_h, old_objective = run.evaluate(solver.x.copy()), h, objective
        h, objective = phase.measure(point)
        if test.passes(point, h, objective):
            return point
        if not 0.0 < h <= PROJECTION_GAIN * old_h:
            break
        if not test.is_sufficient((old_h * objective - h * old_objective) / (old_h - h)):
            break  # the objective, extrapolated to h = 0 from the last two points, is too high
    return None
