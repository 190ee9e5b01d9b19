"""Robinson's subproblem beyond its first step.

While the linearized rows still fit, steps go on in compiled code, with the same matrix and only
the Lagrangian's gradient. With linear rows alone, that is the whole solve.
"""

from lcp.core.oracle import OBJECTIVE
from lcp.descent import loop
from lcp.descent.line_search import STEP_BACK
from slcp.core.run import Point
from slcp.robinson.phase import Arrival
from slcp.robinson.secant import kernels
from slcp.robinson.secant.phase import SecantPhase, Step
from slcp.robinson.secant.search import Accepted, search

STEPS_PER_RECORD = 100  # when no callback is watching
SHORT = 0.02  # an h-type step that is cut to this share is part of a crawl


def take_step(phase: SecantPhase, point: Point, step: Step) -> Arrival | None:
    """Search along the first step, and if all of it is accepted, go on with the subproblem."""
    found = search(phase, point, step)
    if found is None:
        return None
    if found.straight and not step.relaxed:
        return go_on(phase, point, found, step.length)
    phase.share, crawled = found.share, found.share < SHORT and found.kind.startswith("h")
    return Arrival(found.point, 1, found.share * step.length, found.kind, crawled=crawled)


def go_on(phase: SecantPhase, start: Point, first: Accepted, length: float) -> Arrival:
    """From the accepted first step, which is the latest trial in the channel."""
    run, channel, task, taken = phase.run, phase.run.model.channel, loop.ADOPT, 0
    while True:
        budget = 1 if run.watched else min(STEPS_PER_RECORD, run.options.maxiter - run.nit)
        outcome, steps, error, last = phase.solver.advance(task, budget)
        task, taken, length = loop.DESCEND, taken + steps, last or length
        if outcome != loop.PAUSED:
            break
        point = Point(channel.x.copy(), float(channel.board[OBJECTIVE]), channel.c.copy())
        stop = run.record(point, phase.multipliers, error, length, "subproblem", steps)
        if stop is not None:
            return Arrival(point, 0, length, "", stop)
    run.raise_pending()
    if taken == 0:  # the gradient there is not finite, or a limit was reached
        phase.radius = STEP_BACK * length
        return Arrival(start, 0, 0.0, "", run.limit())
    note = first.kind if taken == 1 and outcome != loop.DEVIATED else "subproblem"
    if outcome == loop.DEVIATED:
        point = Point(channel.x.copy(), float(channel.board[OBJECTIVE]), channel.c.copy())
        if _is_acceptable(phase, point) and phase.is_usable(point):
            phase.share = kernels.latest_share(phase.state)
            return Arrival(point, steps + 1, length, note)
    point = first.point if taken == 1 else _current(phase)
    if taken > 1 and not _is_acceptable(phase, point):
        point = first.point
    return Arrival(point, steps, length, note, None, outcome == loop.STALLED)


def _current(phase: SecantPhase) -> Point:
    return phase.run.evaluate(phase.solver.point[: phase.run.model.n].copy())


def _is_acceptable(phase: SecantPhase, point: Point) -> bool:
    h, f = phase.measure(point)
    return h == 0.0 or phase.filter.accepts(h, f)
