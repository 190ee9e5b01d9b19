"""The line search. A step need only improve on the start of its sweep, and only then is the
gradient asked for."""

import numpy as np

from lcp.compiler.jit import kernel
from lcp.linalg.dense import copy
from lcp.ritz.objective import differentiate, place, value_at
from lcp.ritz.state import Subproblem
from lcp.ritz.sweep import Sweep, discard, next_place

MOST_TRIALS = 30
SHALLOWEST_CUT, DEEPEST_CUT = 0.5, 0.1  # a parabola is a poor guide beyond these factors
ROUNDING = 100 * float(np.finfo(float).eps)  # in φ, relatively: a step is not refused for less


@kernel
def _adopt(state: Subproblem, sweep: Sweep, step: float) -> None:
    """Store the step and the change of the gradient, which becomes the simplex's cost."""
    row = next_place(sweep)
    steps, changes, direction = sweep.steps[row], sweep.changes[row], state.direction
    cost, gradient, curvature = state.lp.cost, state.oracle.g, 0.0
    for j in range(gradient.size):
        steps[j], changes[j] = step * direction[j], gradient[j] - cost[j]
        curvature += steps[j] * changes[j]
    copy(gradient, cost)
    if not curvature > 0.0:  # no Ritz value describes this direction: next, go as far as can be
        discard(sweep)


@kernel
def search(state: Subproblem, sweep: Sweep, step: float, slope: float, second: float) -> float:
    """The step along the direction that was accepted, or 0. The caller moves the simplex.

    If the first trial fails, the next is at most `second`.
    """
    start, oracle = state.value, state.oracle
    bar = state.reference + ROUNDING * abs(start) + state.rounding
    for _ in range(MOST_TRIALS):
        if not place(state, step, oracle.x) or oracle.stopped:
            break
        value, cut = value_at(state, step), DEEPEST_CUT
        if value < bar:
            if differentiate(state):
                _adopt(state, sweep, step)
                state.value = value
                return step
        elif value < np.inf:
            cut = -0.5 * slope * step / (value - start - slope * step)
        step = min(second, step * min(max(cut, DEEPEST_CUT), SHALLOWEST_CUT))
    return 0.0
