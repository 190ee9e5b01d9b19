"""Robinson's method: alternate the phases, with either subproblem solver."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from lcp.core.ending import Reason
from slcp.core.run import Ending, Point, Run
from slcp.robinson.alternation import Alternation
from slcp.robinson.phase import MainPhase, is_usable
from slcp.robinson.secant.optimality import Optimality

Builder = Callable[[Run, Point, dict[str, Any] | None], MainPhase[Any]]

DEGENERATE = 6  # iterations of growing multipliers that mark a point where rows only touch


def minimize(run: Run, main: Builder = Optimality) -> Ending:
    """`main` builds the main phase, and so chooses the subproblem solver."""
    point = run.evaluate(run.model.x0)
    if math.isfinite(point.f) and run.violation(point) < math.inf and is_usable(run, point):
        memory = None if run.attempt.warm_start is None else run.attempt.warm_start.state
        with run.serving():
            phase = main(run, point, memory)
            run.checkpoints.memory = phase.memory
            try:
                ending = Alternation(phase).alternate(point)
            finally:
                run.checkpoints.memory = None  # it would keep the phase's arrays alive
            toward = phase.last_step().copy() if phase.growth >= DEGENERATE else None
            return phase.completed(ending._replace(toward=toward, state=phase.memory()))
    return Ending(Reason.UNDEFINED, point, np.zeros(run.model.m))
