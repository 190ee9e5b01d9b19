"""The outer loop, for either phase: linearize, step, let the filter judge, and go on."""

import math

from lcp.core.progress import idle_steps, new_record
from lcp.linalg.dense import TINY
from slcp.core.run import Point
from slcp.result import Status
from slcp.robinson.phase import Exit, Phase, Step
from slcp.robinson.search import search
from slcp.robinson.subproblem import Arrival, go_on

SHORT, MOST_SHORT = 0.02, 8  # so many h-type steps in a row, each cut to this share, are a crawl
NOISE = 1e-11  # relative noise in the objective that is allowed for once a search has failed
STALLED_SUBPROBLEM = 60.0  # counts as this many iterations without progress


class _Progress:
    """Notices when a phase has stopped getting anywhere."""

    def __init__(self, phase: Phase) -> None:
        self.phase, self._record = phase, new_record()
        self.stalled = False  # the latest subproblem did
        self.short = 0

    def has_ended(self, step: Step) -> bool:
        phase, steps = self.phase, STALLED_SUBPROBLEM if self.stalled else 1.0
        h = step.h if phase.violation > phase.run.options.feas_tol else math.inf
        margin, self.stalled = phase.level * abs(step.objective), False
        idle = idle_steps(self._record, step.objective, margin, phase.error, h, steps)
        return idle > phase.patience or self.short >= MOST_SHORT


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
            progress.short, progress.stalled = 0, arrival.stalled
        else:
            arrival = Arrival(found.point, 1, found.share * step.length, found.kind)
            phase.share = found.share
            crawling = found.share < SHORT and found.kind.startswith("h")
            progress.short = progress.short + 1 if crawling else 0
