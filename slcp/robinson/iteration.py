"""The outer loop, for either phase: linearize, step, let the filter judge, and go on."""

import math
from typing import Any

from lcp.core.progress import idle_steps, new_record
from lcp.linalg.dense import TINY
from slcp.core.run import Point
from slcp.result import Status
from slcp.robinson.phase import Arrival, Exit, Phase, Standing

MOST_SHORT = 8  # so many steps in a row that crawl toward the rows end a phase
NOISE = 1e-11  # relative noise in the objective that is allowed for once a search has failed
STALLED_SUBPROBLEM = 60.0  # counts as this many iterations without progress
STEP_IN_SUBPROBLEM = 0.1  # and each step of any other as this many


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
        return idle > phase.patience or self.short >= MOST_SHORT


def iterate(phase: Phase[Any], point: Point) -> tuple[Status | Exit, Point]:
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
        if stop is Status.STOPPED or (stop is not None and step is not Status.OPTIMAL):
            return stop, point
        if isinstance(step, Status | Exit):
            return step, point
        if run.nit >= run.options.maxiter:  # the solve was resumed on its last iteration
            return Status.ITERATION_LIMIT, point
        if progress.has_ended(step, run.nit - before):
            return Exit.STUCK, point
        before, found = run.nit, phase.advance(point, step)
        if found is None:
            if phase.noise or step.h > 0.0 or not phase.weight:
                return Exit.STUCK, point
            phase.noise, arrival = NOISE * abs(point.f) + TINY, Arrival(point, 0, 0.0, "")
        else:
            arrival, progress.short = found, progress.short + 1 if found.crawled else 0
            progress.stalled = found.stalled
