"""Robinson's subproblem beyond its first step.

While the linearized rows still fit, steps go on in compiled code, with the same matrix and only
the Lagrangian's gradient. With linear rows alone, that is the whole solve.
"""

from lcp.core.oracle import OBJECTIVE
from lcp.descent import loop
from lcp.descent.line_search import STEP_BACK
from lcp.linalg.dense import TINY
from slcp.core.run import Point
from slcp.robinson.phase import Arrival
from slcp.robinson.secant import kernels
from slcp.robinson.secant.phase import Posed, SecantPhase
from slcp.robinson.secant.search import NOTHING, PLAIN, SEARCH, SHORTEST_H_STEP, SLID

STEPS_PER_RECORD = 100  # when no callback is watching
SHORT = 0.02  # an h-type step that is cut to this fraction counts as cut short
EXACT = 1e-3  # a deviation below this shows the rows to be as good as linear
KINDS = [(kind, f"{kind}, projected") for kind in ("h-type", "f-type", "restoration")]


def take_step(phase: SecantPhase, point: Point, step: Posed) -> Arrival | None:
    """Search along the first step, and if all of it is accepted, go on with the subproblem."""
    alpha = first = min(1.0, phase.radius / step.length) if step.length > 0.0 else 0.0
    while True:
        found, f_type, alpha, deviation = phase.perform(SEARCH, 0, first, alpha)
        phase.run.raise_pending()
        if found == NOTHING:
            return None
        plain, reached = found == PLAIN, _latest(phase)
        straight = plain and alpha == 1.0 and deviation <= loop.MOST_DEVIATION and not step.relaxed
        if straight or phase.is_usable(reached):
            break
        alpha *= STEP_BACK
        if alpha < (TINY if f_type else SHORTEST_H_STEP) * first:
            return None
    if not f_type:
        phase.filter.add(step.h, step.objective)
    cut, length = 1.0 if found == SLID else min(1.0, alpha / first), alpha * step.length
    phase.resize(length, cut, deviation < EXACT)
    note = KINDS[f_type if phase.weight else 2][not plain]
    if straight:
        return go_on(phase, point, Arrival(reached, 1, length, note))
    phase.step_length = alpha
    return Arrival(reached, 1, length, note, None, False, alpha < SHORT and not f_type)


def go_on(phase: SecantPhase, start: Point, first: Arrival) -> Arrival:
    """From the accepted first step, which is the latest trial in the channel."""
    run, task, taken, length = phase.run, loop.ADOPT, 0, first.length
    while True:
        budget = 1 if run.watched else min(STEPS_PER_RECORD, run.last_iteration - run.nit)
        outcome, steps, error, last = phase.perform(task, budget)
        task, taken, length = loop.DESCEND, taken + steps, last or length
        if outcome != loop.PAUSED:
            break
        point = _latest(phase)
        stop = run.record(point, phase.multipliers, error, length, "subproblem", steps)
        if stop is not None:
            return Arrival(point, 0, length, "", stop)
    run.raise_pending()
    if taken == 0:  # the gradient there is not finite, or a limit was reached
        phase.radius = STEP_BACK * length
        return Arrival(start, 0, 0.0, "", run.limit())
    note = first.note if taken == 1 and outcome != loop.DEVIATED else "subproblem"
    if outcome == loop.DEVIATED:
        point = _latest(phase)
        if _is_acceptable(phase, point) and phase.is_usable(point):
            phase.step_length = kernels.latest_step_length(phase.state)
            return Arrival(point, steps + 1, length, note)
    point = first.point if taken == 1 else _current(phase)
    if taken > 1 and not _is_acceptable(phase, point):
        point = first.point
    return Arrival(point, steps, length, note, None, outcome == loop.STALLED)


def _latest(phase: SecantPhase) -> Point:
    channel = phase.run.model.channel
    return Point(channel.x.copy(), channel.scalars.item(OBJECTIVE), channel.c.copy())


def _current(phase: SecantPhase) -> Point:
    return phase.run.evaluate(phase.solver.point[: phase.run.model.n].copy())


def _is_acceptable(phase: SecantPhase, point: Point) -> bool:
    h, f = phase.measure(point)
    return h == 0.0 or phase.filter.accepts(h, f)
