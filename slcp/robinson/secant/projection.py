"""Second-order corrections: from a trial point to where the linearized rows meant it to be.

They reuse the factors of the step that led there, so they need no new derivatives.
"""

import numpy as np

from lcp.compiler.jit import Vector, kernel
from lcp.descent.deviation import solve_rows
from lcp.descent.state import State
from lcp.linalg.dense import copy, largest
from lcp.qp.quadratic import FREE, SOLVED
from lcp.qp.working_set import settle


@kernel
def _pose(state: State, x: Vector, c: Vector) -> None:
    """Working constraints must get to where the step meant them to be, and the rest must hold."""
    qp, back, point, n, alpha = (state.qp, state.projection, state.point, x.size, state.step_length)
    step, side, lower, upper = qp.step, qp.side, state.lower, state.upper
    back_side, back_lower, back_upper = back.side, back.lower, back.upper
    for k in range(step.size):
        here = x[k] if k < n else c[k - n]
        meant = here if k < n else point[k] + alpha * step[k]
        back_side[k] = side[k]
        back_lower[k] = (min(lower[k], meant) if side[k] == FREE else meant) - here
        back_upper[k] = (max(upper[k], meant) if side[k] == FREE else meant) - here
    copy(qp.noise, back.noise)
    copy(qp.leeway, back.leeway)
    copy(qp.softness, back.softness)
    back.factored, back.damping = qp.factored, qp.damping


@kernel
def correct_by_program(state: State) -> float:
    """Move the oracle's x by the shortest correction in the metric, and return its length.

    That is infinite if there is no correction.
    """
    qp, back, x = state.qp, state.projection, state.oracle.x
    _pose(state, x, state.oracle.c)
    solved = settle(back, 1, 1.0) == SOLVED
    side, back_side, same = qp.side, back.side, back.factored
    for k in range(side.size):
        same &= side[k] == back_side[k]
    qp.factored = same
    if not solved:
        return np.inf
    step, lower, upper = back.step, state.lower, state.upper
    for j in range(x.size):
        x[j] = min(max(x[j] + step[j], lower[j]), upper[j])
    return largest(step[: x.size])


@kernel
def correction_on_face(state: State) -> float:
    """Write to `qp.r` the move from the oracle's point that mends the working rows, on the face as
    it is. Returns the most by which one is off, or 0 if other rows would have to join them."""
    qp, c, n, point = state.qp, state.oracle.c, state.shift.size, state.point
    alpha = state.step_length
    t, side, step, noise, worst = qp.t, qp.side, qp.step, qp.noise, 0.0
    lower, upper = state.lower, state.upper
    for i in range(c.size if qp.factored else 0):
        k = n + i
        meant = point[k] + alpha * step[k]
        t[i] = 0.0 if side[k] == FREE else meant - c[i]
        outside = max(min(lower[k], meant) - c[i], c[i] - max(upper[k], meant))
        if side[k] == FREE and outside > noise[k]:
            return 0.0
        worst = max(worst, abs(t[i]) - noise[k])
    if worst > 0.0:
        solve_rows(qp)
    return worst
