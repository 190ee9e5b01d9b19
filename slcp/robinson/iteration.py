"""The outer loop, for either phase: linearize, step, let the filter judge, and go on."""

import math
from typing import Any

from lcp.core.ending import Reason
from lcp.core.progress import idle_steps, new_record
from slcp.core.run import Point
from slcp.robinson.phase import Arrival, Exit, Phase, Standing

MOST_SHORT = 8  # so many steps in a row toward the rows, each cut very short, end a phase
STALLED_SUBPROBLEM = 60.0  # counts as this many iterations without progress
STEP_IN_SUBPROBLEM = 0.1  # and each step of any other as this many
OVERRIDING = Reason.STOPPED, Reason.DRIFTING, Reason.KINK  # any other yields to convergence


class _Progress:
    """Notices when a phase has stopped getting anywhere."""

    def __init__(self, phase: Phase[Any]) -> None:
        self.phase, self._record = phase, new_record()
        self.stalled = False  # the latest subproblem did
        self.short = 0

    def has_ended(self, step: Standing, taken: int) -> bool:
        """After a subproblem that has taken so many steps."""
        phase, steps = self.phase, min(max(1.0, STEP_IN_SUBPROBLEM * taken), STALLED_SUBPROBLEM)
        steps = STALLED_SUBPROBLEM if self.stalled else steps
        h = step.h if phase.violation > phase.run.options.feas_tol else math.inf
        margin, self.stalled = phase.level * abs(step.objective), False
        idle = idle_steps(self._record, step.objective, margin, phase.error, h, steps)
        short = self.short >= MOST_SHORT and phase.run.rules.allow("short steps")
        return idle > phase.patience or short


def iterate(phase: Phase[Any], point: Point) -> tuple[Reason | Exit, Point]:
    """Run a phase from a point, until the solve ends or the other phase must take over."""
    run, progress, arrival = phase.run, _Progress(phase), Arrival(point, 0, 0.0, "")
    phase.enter()
    before = run.nit
    while True:
        point, steps, length, note, stop = arrival[:5]
        if stop is not None:
            return stop, point
        step = phase.examine(point)
        if steps:
            y, error = phase.multipliers, phase.error
            stop = run.record(point, y, error, length, note, steps)
        if stop is not None and (stop in OVERRIDING or step is not Reason.CONVERGED):
            return stop, point
        if isinstance(step, Reason | Exit):
            return step, point
        if run.nit >= run.last_iteration:  # the phase began on the last iteration
            return run.exhausted() or Exit.STUCK, point
        if progress.has_ended(step, run.nit - before):
            return Exit.STUCK, point
        before, found = run.nit, phase.advance(point, step)
        if found is None:
            return Exit.STUCK, point
        arrival, progress.stalled = found, found.stalled
        progress.short = progress.short + 1 if found.cut_short else 0
