"""A linearly constrained problem in the course of its solution:

    minimize φ(x) = weight f(x) − λᵀ(c(x) − rows(x))   subject to   lower <= [x; rows(x)] <= upper,

where rows(x) is c linearized at some point, with Jacobian A. This is Robinson's subproblem. When
c is linear, or λ = 0, φ is just the objective.
"""

import numpy as np

from lcp.face import new_face
from lcp.jit import Flags, Indices, Vector, ix, kernel, struct
from lcp.kkt import stationarity
from lcp.linalg.dense import copy, largest
from lcp.linalg.sparse import add_transposed
from lcp.metric import new_metric
from lcp.normal import new_normal, set_values
from lcp.oracle import Oracle, new_oracle
from lcp.path import Path, new_path
from lcp.quadratic import Quadratic, new_quadratic
from lcp.secant import Secant, learn, new_secant, restart

EPSILON = float(np.finfo(float).eps)
ROUNDING = 100 * EPSILON  # in a value, relatively: a step is not refused for less
MOST_PRICED_ROUNDING = 1e-9  # of the value, however large the multipliers are
ROW_NOISE = 1e-12  # a row may be missed by this much of its terms...
ROW_LEEWAY = 0.01  # ...but by no more than this much of feas_tol
BOUND_NOISE, NARROW = 1e-13, 1e-9  # a bound by this much of x's size, or of its own range
REACH = 1e4  # times the size of x: no step so long can be of use


@struct
class Goal:
    tol: float
    feas_tol: float
    unit: float  # see `stationarity`
    typical: float  # the size of x is ‖x‖∞, but no less than this


@struct
class State:
    qp: Quadratic  # qp.g is ∇φ at the point
    projection: Quadratic  # a second program on the same face
    path: Path
    secant: Secant
    oracle: Oracle
    goal: Goal
    lower: Vector
    upper: Vector
    linear: Flags  # rows that are known to be linear, whose values the oracle gives
    point: Vector  # x, then rows(x)
    prices: Vector  # λ
    shift: Vector  # Aᵀλ, so that ∇φ = weight ∇f − Jᵀλ + shift
    row_sizes: Vector  # the largest entry that each row has ever had
    work: Vector
    weight: float
    value: float  # φ at the point
    size: float  # of x
    rounding: float  # in φ, that of the rows at their multipliers included
    noise: float  # in φ beyond that, as far as it has been seen
    lenient: bool  # rows need only be missed by no more than they are at the point
    share: float  # of the program's step, in the latest trial
    bend: float  # the deviation of that trial
    error: float  # the latest first-order error
    best_value: float  # since the last linearization
    best_error: float
    idle: int  # steps since either improved


@kernel
def new_state(
    x: Vector, g: Vector, c: Vector, y: Vector, board: Vector, wiring: Indices,
    starts: Indices, columns: Indices, lower: Vector, upper: Vector, linear: Flags,
    rough: bool, weight: float, pairs: int, tol: float, feas_tol: float, unit: float,
    typical: float,
) -> State:  # fmt: skip
    """The first six arguments are `Channel.buffers`. `restart_metric` must follow."""
    n, m = x.size, starts.size - 1
    oracle, metric = new_oracle(x, g, c, y, board, wiring), new_metric(n, pairs)
    face = new_face(new_normal(n, starts, columns, rough), metric)
    return State(
        new_quadratic(face, oracle), new_quadratic(face, oracle), new_path(n, m),
        new_secant(metric), oracle, Goal(tol, feas_tol, unit, typical), lower, upper, linear,
        np.zeros(n + m), np.zeros(m), np.zeros(n), np.zeros(m), np.empty(n),
        weight, 0.0, typical, 0.0, 0.0, False, 0.0, 0.0, np.inf, np.inf, np.inf, 0,
    )  # fmt: skip


@kernel
def restart_metric(state: State, g: Vector, x: Vector, own_sizes: bool) -> None:
    restart(state.secant, g, x, max(state.goal.typical, largest(x[: g.size])), own_sizes)
    state.qp.estimate[:] = 0.0


@kernel
def _estimate_noise(state: State) -> None:
    """How far rounding alone may put each constraint outside its bounds, and φ off its value."""
    normal, point, noise, n = state.qp.face.normal, state.point, state.qp.noise, state.shift.size
    starts, columns, values = normal.starts, normal.columns, normal.values
    leeway, row_sizes, most = state.qp.leeway, state.row_sizes, ROW_LEEWAY * state.goal.feas_tol
    near_zero, y, priced = 0.01 * state.goal.typical, state.qp.estimate, 0.0
    lower, upper, blur = state.lower, state.upper, BOUND_NOISE * state.size
    for j in range(n):
        noise[j] = 4.0 * EPSILON * abs(point[j]) + min(blur, NARROW * (upper[j] - lower[j]))
    for i in range(row_sizes.size):
        terms, size = abs(point[n + i]), 0.0
        for k in range(ix(starts[i]), ix(starts[i + 1])):
            terms += abs(values[k] * point[ix(columns[k])])
            size = max(size, abs(values[k]))
        noise[n + i] = max(min(most, ROW_NOISE * (terms + near_zero * size)), 2 * EPSILON * terms)
        leeway[i] = noise[n + i] + most * min(1.0, size * state.size)
        row_sizes[i] = max(row_sizes[i], size)
        priced += abs(y[i]) * terms
    level = abs(state.value)
    state.rounding = ROUNDING * level + min(4.0 * EPSILON * priced, MOST_PRICED_ROUNDING * level)
    state.qp.negligible = EPSILON * level


@kernel
def center(state: State) -> None:
    """Pose the quadratic program at the point: its bounds become limits on a step."""
    qp, point, lower, upper, n = state.qp, state.point, state.lower, state.upper, state.shift.size
    step_lower, step_upper = qp.lower, qp.upper
    for k in range(point.size):
        step_lower[k], step_upper[k] = lower[k] - point[k], upper[k] - point[k]
    state.size = max(state.goal.typical, largest(point[:n]))
    qp.reach = REACH * state.size
    _estimate_noise(state)
    for k in range(n, point.size if state.lenient else 0):
        step_lower[k] = 0.0 if lower[k] == upper[k] else min(step_lower[k], 0.0)
        step_upper[k] = 0.0 if lower[k] == upper[k] else max(step_upper[k], 0.0)


@kernel
def linearize(
    state: State, x: Vector, f: float, c: Vector, g: Vector, values: Vector, share: float,
    damping: float, lenient: bool,
) -> float:  # fmt: skip
    """Start a subproblem at x, and return the size of x.

    If `share` is not 0, that much of the program's step led here, and the metric learns from it.
    """
    qp, normal, point, n = state.qp, state.qp.face.normal, state.point, x.size
    set_values(normal, values)
    s, y, old_g, shift, weight = state.secant.s, state.secant.y, qp.g, state.shift, state.weight
    for j in range(n):
        s[j], y[j] = x[j] - point[j], weight * g[j] - old_g[j] + shift[j]
        old_g[j] = weight * g[j]
    if share > 0.0:
        add_transposed(normal.starts, normal.columns, values, -1.0, state.prices, y)
        learn(state.secant, qp.image, share, c.size)
    copy(x, point)
    copy(c, point[n:])
    state.value, state.lenient, qp.damping = weight * f, lenient, damping
    state.best_value, state.best_error, state.idle = np.inf, np.inf, 0
    center(state)
    return state.size


@kernel
def set_prices(state: State, most: float) -> None:
    """Take the program's multipliers for λ. At the point of linearization ∇φ does not depend on
    λ, so the first program of a subproblem can supply it.

    λ is scaled down in proportion where ‖B d‖ exceeds `most` times ‖∇φ‖.
    """
    normal, prices, linear = state.qp.face.normal, state.prices, state.linear
    estimate, share = state.qp.estimate, 1.0
    if largest(state.qp.image) > most * largest(state.qp.g):
        share = most * largest(state.qp.g) / largest(state.qp.image)
    for i in range(linear.size):
        prices[i] = 0.0 if linear[i] else share * estimate[i]
    state.shift[:] = 0.0
    add_transposed(normal.starts, normal.columns, normal.values, 1.0, prices, state.shift)


@kernel
def first_order_error(state: State) -> float:
    """Of the subproblem at the point, with the latest multipliers."""
    qp, point, lower, upper, n = state.qp, state.point, state.lower, state.upper, state.shift.size
    normal = qp.face.normal
    state.error = stationarity(
        point[:n], lower[:n], upper[:n], point[n:], lower[n:], upper[n:], state.value, qp.g,
        normal.starts, normal.columns, normal.values, qp.estimate, qp.r, state.goal.unit, True,
        state.work,
    )  # fmt: skip
    return state.error


@kernel
def place(state: State, share: float, x: Vector) -> bool:
    """x = point + share * step, exactly on each bound that it reaches. False if nothing moves."""
    point, step, lower, upper, moved = state.point, state.qp.step, state.lower, state.upper, 0
    for j in range(x.size):
        move, low, high, here = share * step[j], lower[j], upper[j], point[j]
        inside = min(max(here + move, low), high)
        there = low if move <= low - here else high if move >= high - here else inside
        x[j] = there
        moved += abs(there - here) > 0.0
    state.share = share
    return moved > 0
