"""The vector work of one outer iteration, fused into a few calls."""

import numpy as np

from lcp.descent import deviation, move
from lcp.direction import find_direction
from lcp.face import new_face
from lcp.jit import Flags, Indices, Vector, kernel
from lcp.linalg.dense import copy, dot, largest
from lcp.linalg.sparse import add_transposed
from lcp.line_search import subproblem_value
from lcp.normal import new_normal, set_values
from lcp.oracle import OBJECTIVE
from lcp.quadratic import FREE, SOLVED
from lcp.secant import learn
from lcp.state import State, center, estimate_noise, place
from lcp.working_set import settle


@kernel
def views(state: State):
    qp = state.qp
    return (qp.step, qp.multipliers, qp.estimate, qp.side, qp.softness, qp.face.metric.diagonal,
            state.point, state.prices, qp.stats, qp.knobs, qp.noise, qp.image, state.sizes)


@kernel
def forget(state: State) -> None:
    state.qp.face.metric.count = 0


@kernel
def set_pattern(state: State, starts: Indices, columns: Indices) -> None:
    qp = state.qp
    qp.face = new_face(new_normal(state.shift.size, starts, columns), qp.face.metric)


@kernel
def linearize(
    state: State, x: Vector, f: float, c: Vector, g: Vector, values: Vector, share: float,
    feas_tol: float, damping: float, lenient: bool,
) -> float:  # fmt: skip
    """Start a subproblem at x, learning from the way there if `share` of a step led to it."""
    qp, normal, point, n = state.qp, state.qp.face.normal, state.point, x.size
    set_values(normal, values)
    s, y, old_g, shift, weight = state.secant.s, state.secant.y, qp.g, state.shift, state.weight
    for j in range(n):
        s[j], y[j] = x[j] - point[j], weight * g[j] - old_g[j] + shift[j]
        old_g[j] = weight * g[j]
    if share > 0.0:
        add_transposed(normal.starts, normal.columns, values, -1.0, state.prices, y)
        learn(state.secant, qp.image, share, qp.side)
    copy(x, point)
    copy(c, point[n:])
    state.value = weight * f
    estimate_noise(state, feas_tol)
    state.lenient = lenient
    center(state)
    size = largest(x)
    qp.damping, qp.reach = damping, 1e4 * max(1.0, size)
    return size


@kernel
def first_step(state: State) -> tuple[float, float, float]:
    """Solve the program at the point, and take its multipliers for λ.

    Returns its status, and the step's slope gᵀd, energy dᵀBd and length, and ‖x‖∞.
    """
    qp, normal, n = state.qp, state.qp.face.normal, state.shift.size
    prices, linear, estimate = state.prices, state.linear, qp.estimate
    for i in range(prices.size):
        prices[i] = 0.0 if linear[i] else estimate[i]
    state.shift[:] = 0.0
    add_transposed(normal.starts, normal.columns, normal.values, 1.0, prices, state.shift)
    return dot(qp.g, qp.step), dot(qp.image, qp.step), largest(qp.step[:n])


@kernel
def trial(state: State, share: float, x: Vector) -> None:
    place(state, share, x)


@kernel
def bend(state: State, share: float, x: Vector, f: float, c: Vector) -> tuple[float, float]:
    """φ at a trial point, and its deviation from the rows."""
    copy(x, state.oracle.x)
    state.share = share
    copy(c, state.oracle.c)
    state.oracle.board[OBJECTIVE] = f
    return subproblem_value(state, share), deviation(state, share)


@kernel
def correct(state: State, share: float, x: Vector, c: Vector) -> None:
    """Project x, with rows c, onto where `share` of the step meant to take the rows.

    Returns the length of the correction, or infinity if there is none.
    """
    qp, point, lower, upper, n = state.qp, state.point, state.lower, state.upper, x.size
    path = state.path
    copy(qp.step, path.kept_step)
    copy(qp.multipliers, path.kept_multipliers)
    copy(qp.image, path.kept_image)
    copy(qp.g, path.dual_residual)
    copy(qp.estimate, path.row_residual)
    step, side, step_lower, step_upper, sides = qp.step, qp.side, qp.lower, qp.upper, path.push
    for k in range(step.size):
        here, meant = x[k] if k < n else c[k - n], point[k] + share * step[k]
        sides[k] = side[k]
        if side[k] != FREE:
            step_lower[k] = step_upper[k] = 0.0 if k < n else meant - here
        else:
            step_lower[k] = (lower[k] if k < n else min(lower[k], meant)) - here
            step_upper[k] = (upper[k] if k < n else max(upper[k], meant)) - here
    qp.g[:] = 0.0
    qp.estimate[:] = 0.0


@kernel
def corrected(state: State, x: Vector, out: Vector) -> float:
    qp, path, lower, upper, n = state.qp, state.path, state.lower, state.upper, x.size
    step, side, sides = qp.step, qp.side, path.push
    length = largest(step[:n])
    for j in range(n):
        out[j] = min(max(x[j] + step[j], lower[j]), upper[j])
    for k in range(step.size):
        if side[k] != sides[k]:
            side[k], qp.factored = np.int8(sides[k]), False
    copy(path.kept_step, qp.step)
    copy(path.kept_multipliers, qp.multipliers)
    copy(path.kept_image, qp.image)
    copy(path.dual_residual, qp.g)
    copy(path.row_residual, qp.estimate)
    return length


@kernel
def misses(c: Vector, lower: Vector, upper: Vector, hard: Vector, soft: Vector) -> tuple[float, float]:
    """Σ hard e and ½ Σ soft e², where e is by how much each row misses its bounds."""
    total, squares = 0.0, 0.0
    for i in range(c.size):
        if not abs(c[i]) < np.inf:
            return np.inf, np.inf
        miss = max(0.0, lower[i] - c[i], c[i] - upper[i])
        total += hard[i] * miss
        squares += soft[i] * miss * miss
    return total, 0.5 * squares


@kernel
def last_share(state: State) -> float:
    return state.share
