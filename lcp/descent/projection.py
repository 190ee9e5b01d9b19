"""The way back from a trial point to where the linearized rows meant it to be.

All these reuse the factors of the step that led there, so they need no new derivatives.
"""

import numpy as np

from lcp.compiler.jit import Vector, kernel
from lcp.descent.state import State
from lcp.linalg.dense import TINY, copy, dot, largest
from lcp.linalg.normal.equations import project
from lcp.qp.agenda import SPARSE
from lcp.qp.face import solve_face
from lcp.qp.quadratic import FREE, SOLVED, Quadratic
from lcp.qp.working_set import settle


@kernel
def _diagonal_energy(diagonal: Vector, d: Vector) -> float:
    total = 0.0
    for j in range(diagonal.size):
        total += diagonal[j] * d[j] * d[j]
    return total


@kernel
def _mend(qp: Quadratic) -> None:
    """Write to `qp.r` a short move that changes the working rows by `qp.t`."""
    face = qp.face
    if face.metric.agenda[SPARSE]:
        solve_face(face, face.zeros, face.zeros, qp.t, qp.r, qp.y, qp.pull)
    else:
        project(face.normal, face.zeros, face.zeros, qp.t, qp.r, qp.y)


@kernel
def deviation(state: State) -> float:
    """The length of the way back from the oracle's point, beside that of the step to it."""
    qp, c, n, point, share = state.qp, state.oracle.c, state.shift.size, state.point, state.share
    t, side, step, lengths, noise = qp.t, qp.side, qp.step, qp.face.lengths, qp.noise
    lower, upper, linear, distance, bent = state.lower, state.upper, state.linear, 0.0, False
    prices = state.prices
    for i in range(c.size):
        k, t[i] = n + i, 0.0
        if linear[i]:
            continue
        miss = c[i] - point[k] - share * step[k]
        if side[k] == FREE:
            # Such a row matters if it is now violated, or if its bending still counts in φ.
            outside = np.inf if prices[i] else max(lower[k] - c[i], c[i] - upper[k])
            distance += max(0.0, min(abs(miss), outside) - noise[k]) ** 2 / lengths[i]
        elif abs(miss) > noise[k]:
            t[i], bent = miss, True
    metric, plain = qp.face.metric, 0.0
    if bent:
        _mend(qp)
    if bent and metric.agenda[SPARSE]:  # which need not be definite across the rows
        diagonal = metric.diagonal
        plain = _diagonal_energy(diagonal, qp.r) / (_diagonal_energy(diagonal, step) + TINY)
    distance += abs(dot(t, qp.y)) if bent else 0.0
    energy = abs(dot(qp.image, qp.step)) if distance else 1.0
    state.bend = np.sqrt(max(distance / (energy + TINY), plain)) / share
    return state.bend


@kernel
def _pose(state: State, x: Vector, c: Vector) -> None:
    """Working constraints must get to where the step meant them to be, and the rest must hold."""
    qp, back, point, n, share = state.qp, state.projection, state.point, x.size, state.share
    step, side, lower, upper = qp.step, qp.side, state.lower, state.upper
    back_side, back_lower, back_upper = back.side, back.lower, back.upper
    for k in range(step.size):
        here = x[k] if k < n else c[k - n]
        meant = here if k < n else point[k] + share * step[k]
        back_side[k] = side[k]
        back_lower[k] = (min(lower[k], meant) if side[k] == FREE else meant) - here
        back_upper[k] = (max(upper[k], meant) if side[k] == FREE else meant) - here
    copy(qp.noise, back.noise)
    copy(qp.leeway, back.leeway)
    copy(qp.softness, back.softness)
    back.factored, back.damping = qp.factored, qp.damping


@kernel
def project_back(state: State) -> float:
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
def way_back(state: State) -> float:
    """Write to `qp.r` the move from the oracle's point that mends the working rows, on the face as
    it is. Returns the most by which one is off, or 0 if other rows would have to join them."""
    qp, c, n, point, share = state.qp, state.oracle.c, state.shift.size, state.point, state.share
    t, side, step, noise, worst = qp.t, qp.side, qp.step, qp.noise, 0.0
    lower, upper = state.lower, state.upper
    for i in range(c.size if qp.factored else 0):
        k = n + i
        meant = point[k] + share * step[k]
        t[i] = 0.0 if side[k] == FREE else meant - c[i]
        outside = max(min(lower[k], meant) - c[i], c[i] - max(upper[k], meant))
        if side[k] == FREE and outside > noise[k]:
            return 0.0
        worst = max(worst, abs(t[i]) - noise[k])
    if worst > 0.0:
        _mend(qp)
    return worst
