"""`method="ipm-direct"`: a line search that falls back on the trust-region step (Algorithm 4 of
Nocedal, Öztoprak and Waltz)."""

import math

from slcp.core.run import Ending, Run
from slcp.interior.barrier import Barrier
from slcp.interior.methods.composite import CompositeMethod
from slcp.interior.methods.detection import solve_in_two_modes
from slcp.interior.monitor import drive
from slcp.interior.steps.line_search import LineSearch
from slcp.interior.steps.system import NewtonSteps

SHORTEST = 1e-5  # α_min: a step that the bounds cut to less is a sign of a singular system
BACKTRACKING = 1 / 8  # a step that the merit function cuts below this fraction is another such sign
RADIUS_GROWTH = 2.0  # the radius after a line search, relative to its step


class DirectMethod(CompositeMethod):
    needs_matrix = True

    def __init__(self, barrier: Barrier) -> None:
        super().__init__(barrier)
        self._newton = NewtonSteps(barrier, self.curvature)
        self._search = LineSearch(barrier, self._newton, self.rule)
        if not barrier.current.y.any():
            self._newton.estimate_multipliers()

    def step(self) -> str | None:
        return self._line_search() or super().step()

    def _line_search(self) -> str | None:
        """None if the inertia is wrong or the step would be short."""
        barrier, old = self.barrier, self.barrier.current
        step = self._newton.direction(convexify=False)
        if step is None or barrier.is_negligible(step.d):
            return None
        longest, metric = barrier.longest(step.d), barrier.metric()
        self.propose(longest * step.d)
        if longest < SHORTEST:
            return None
        note = self._search.backtrack(step, BACKTRACKING * longest)
        if note is None:
            self.propose(BACKTRACKING * longest * step.d)
        else:
            moved = barrier.current.w - old.w
            self.radius = RADIUS_GROWTH * math.sqrt(moved @ (metric * moved)) or self.radius
        return note


def minimize(run: Run) -> Ending:
    return drive(run, lambda monitor: solve_in_two_modes(monitor, DirectMethod))
