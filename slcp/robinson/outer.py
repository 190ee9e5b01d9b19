"""Robinson's method: alternate the phases, and give a doubtful ending a second chance."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from lcp.verdict import check
from lcp.verdict.near.walk import BLUR
from slcp.core.filter import Filter
from slcp.core.run import Ending, Point, Run
from slcp.result import Status
from slcp.robinson.alternation import Alternation
from slcp.robinson.jolts import irregular, jolted
from slcp.robinson.phase import MainPhase, is_usable
from slcp.robinson.secant import kernels, search
from slcp.robinson.secant.optimality import Optimality

Builder = Callable[[Run, Point, dict[str, Any] | None], MainPhase[Any]]

RETREATS, STRAYED = 2, 0.5  # to a point that had at most this share of the final violation
CAUTION = 0.1  # the factor on the radius and on the limit of h after a retreat
LEEWAY = 2.0  # h may still grow by this factor from there, or no step could be taken
DEGENERATE = 6  # iterations of growing multipliers that mark a point where rows only touch
ONWARD = 0.75  # of a jump across such a point follows the last step; the rest breaks symmetry


def prepare() -> None:
    check.prepare(search.advance, kernels.first_step)


def minimize(run: Run, main: Builder = Optimality) -> Ending:
    """`main` builds the main phase, and so chooses the subproblem solver."""
    point = run.evaluate(run.model.x0)
    if math.isfinite(point.f) and run.violation(point) < math.inf and is_usable(run, point):
        memory = None if run.warm_start is None else run.warm_start["state"]
        with run.serving():
            phase = main(run, point, memory)
            if run.noise and not run.model.gradient_cost:
                phase.allow_for(BLUR * run.noise)
            return _solve(Alternation(phase), point)
    return Ending(Status.EVALUATION_ERROR, point, np.zeros(run.model.m))


def _solve(phases: Alternation, point: Point) -> Ending:
    run, main, ending = phases.run, phases.main, phases.alternate(point)
    for _ in range(RETREATS):
        if not _has_strayed(run, ending):
            break
        ending = _retreat(phases, ending)
    if ending.status is Status.INFEASIBLE and main.is_near(run.best):
        ending = ending._replace(status=Status.STALLED)
    if ending.status in (Status.OPTIMAL, Status.STALLED) and main.growth.count >= DEGENERATE:
        ending = _look_beyond(phases, ending)
    return main.with_memory(ending)


def _has_strayed(run: Run, ending: Ending) -> bool:
    """Whether it gave up at a point much further from feasible than one that it had reached."""
    violation = run.violation(ending.point)
    failed = ending.status in (Status.INFEASIBLE, Status.STALLED)
    far = violation > run.options.feas_tol and STRAYED * violation > run.violation(run.best)
    return failed and far and run.limit() is None


def _retreat(phases: Alternation, ending: Ending) -> Ending:
    """Start again from that point, with a limit on h that keeps out of the trap."""
    main, point = phases.main, phases.run.best
    if not main.is_usable(point):
        return ending
    trap = min(main.measure(ending.point)[0], main.filter.limit)
    main.filter = Filter(max(LEEWAY * main.measure(point)[0], CAUTION * trap))
    main.restart(point)
    main.radius *= CAUTION
    phases.traps.forget()
    return phases.alternate(point)


def _look_beyond(phases: Alternation, ending: Ending) -> Ending:
    """Where two constraints only touch, steps halve toward the contact and never cross it,
    though the feasible set may go on. Jump across, and keep the better ending."""
    run, main, point = phases.run, phases.main, ending.point
    step = main.last_step()
    onward = step / (abs(step).max() or 1.0)
    direction = ONWARD * onward + (1 - ONWARD) * irregular(run.model.n, 1)
    across = jolted(main, point, direction)
    if across is point:
        return ending
    main.filter.clear()
    main.restart(across)
    main.growth.count, main.growth.most = 0, DEGENERATE
    other = phases.alternate(across)
    gain = point.f - other.point.f
    better = other.status is Status.OPTIMAL and gain > run.options.tol * max(1.0, abs(point.f))
    return other if better or other.status in (Status.STOPPED, Status.UNBOUNDED) else ending
