"""Robinson's subproblem beyond its first step.

While the linearized rows still fit, steps go on in compiled code, with the same matrix and only
the Lagrangian's gradient. With linear rows alone, that is the whole solve.
"""

from typing import NamedTuple

from lcp.core.oracle import OBJECTIVE
from lcp.descent import loop
from lcp.descent.line_search import STEP_BACK
from slcp.core.run import Point
from slcp.result import Status
from slcp.robinson import kernels
from slcp.robinson.phase import Phase
from slcp.robinson.search import Accepted

STEPS_PER_RECORD = 100  # when no callback is watching


class Arrival(NamedTuple):
    """Where an iteration ended, and what has not been recorded of it."""

    point: Point
    steps: int
    length: float
    note: str
    stop: Status | None = None
    stalled: bool = False


def go_on(phase: Phase, start: Point, first: Accepted, length: float) -> Arrival:
    """From the accepted first step, which is the latest trial in the channel."""
    run, channel, task, taken = phase.run, phase.run.model.channel, loop.ADOPT, 0
    while True:
        budget = 1 if run.watched else min(STEPS_PER_RECORD, run.options.maxiter - run.nit)
        outcome, steps, error, last = loop.advance(phase.state, task, budget)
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


def _current(phase: Phase) -> Point:
    return phase.run.evaluate(phase.solver.point[: phase.run.model.n].copy())


def _is_acceptable(phase: Phase, point: Point) -> bool:
    h, f = phase.measure(point)
    return h == 0.0 or phase.filter.accepts(h, f)
