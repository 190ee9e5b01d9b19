"""The outer loop, for either phase: linearize, step, let the filter judge, and go on."""

import math

from lcp.descent.loop import GAIN
from lcp.linalg.dense import TINY
from slcp.core.run import Point
from slcp.result import Status
from slcp.robinson.phase import Exit, Phase, Step
from slcp.robinson.search import search
from slcp.robinson.subproblem import Arrival, go_on

SHORT, MOST_SHORT = 0.02, 8  # so many h-type steps in a row, each cut to this share, are a crawl
NOISE = 1e-11  # relative noise in the objective that is allowed for once a search has failed
STALLED_SUBPROBLEM = 60  # counts as this many iterations without progress


class _Progress:
    """Notices when a phase has stopped getting anywhere."""

    def __init__(self, phase: Phase) -> None:
        self.phase = phase
        self.error = self.objective = self.h = math.inf  # the best so far
        self.idle = self.short = 0

    def has_ended(self, step: Step) -> bool:
        phase = self.phase
        feasible = phase.violation <= phase.run.options.feas_tol
        lower = step.objective < self.objective - phase.level * abs(step.objective)
        if lower or phase.error < GAIN * self.error or (step.h < GAIN * self.h and not feasible):
            self.error, self.h = min(self.error, phase.error), min(self.h, step.h)
            self.objective, self.idle = min(self.objective, step.objective), 0
        self.idle += 1
        return self.idle > phase.patience or self.short >= MOST_SHORT


def iterate(phase: Phase, point: Point) -> tuple[Status | Exit, Point]:
    """Run a phase from a point, until the solve ends or the other phase must take over."""
    run, progress, arrival = phase.run, _Progress(phase), Arrival(point, 0, 0.0, "")
    phase.share = 0.0
    while True:
        point, steps, length, note, stop, _ = arrival
        if stop is not None:
            return stop, point
        step = phase.examine(point)
        if steps:
            y, error = phase.multipliers, phase.error
            stop = run.record(point, y, error, length, note, steps)
        if stop is Status.STOPPED or (stop is not None and step is not Status.OPTIMAL):
            return stop, point
        if not isinstance(step, Step):
            return step, point
        if run.nit >= run.options.maxiter:  # the solve was resumed on its last iteration
            return Status.ITERATION_LIMIT, point
        if progress.has_ended(step):
            return Exit.STUCK, point
        found = search(phase, point, step)
        if found is None:
            if phase.noise or step.h > 0.0 or not phase.weight:
                return Exit.STUCK, point
            phase.noise, arrival = NOISE * abs(point.f) + TINY, Arrival(point, 0, 0.0, "")
        elif found.straight and not step.relaxed:
            arrival = go_on(phase, point, found, step.length)
            progress.short = 0
            progress.idle += STALLED_SUBPROBLEM * arrival.stalled
        else:
            arrival = Arrival(found.point, 1, found.share * step.length, found.kind)
            phase.share = found.share
            crawling = found.share < SHORT and found.kind.startswith("h")
            progress.short = progress.short + 1 if crawling else 0
