"""A linearly constrained problem in the course of its solution:

    minimize φ(x) = weight f(x) − λᵀ(c(x) − rows(x))   subject to   lower <= [x; rows(x)] <= upper,

where rows(x) is c linearized at some point, with Jacobian A. This is Robinson's subproblem. When
c is linear, or λ = 0, φ is just the objective.
"""

import numpy as np

from lcp.compiler.jit import Flags, Indices, Vector, kernel, struct
from lcp.core.kkt import STRIDE, stationarity
from lcp.core.oracle import OBJECTIVE, Oracle, new_oracle, new_poller
from lcp.core.progress import new_record
from lcp.descent.secant import Secant, new_secant, restart
from lcp.linalg.dense import copy, largest
from lcp.linalg.normal.equations import new_normal
from lcp.qp.counters import LEAST_ERROR, RULES_OFF
from lcp.qp.face import new_face
from lcp.qp.metric import new_metric
from lcp.qp.path import Path, new_path
from lcp.qp.quadratic import Quadratic, new_quadratic


@struct
class Goal:
    tol: float
    feas_tol: float


@struct
class Moves:
    """See `lcp.descent.moves`."""

    longest: Vector  # the user's limit on each variable's move; empty if there is none
    limited: bool  # whether the ranges limit the moves too
    opening: bool
    poles: Vector  # each variable's distance from its pole, over its range
    last_step: Vector
    doubt: float  # that the opening still suits
    size: float  # of x, at the start
    steps: float  # this and the rest are as of the latest program
    value: float
    on_rows: bool


@struct
class State:
    qp: Quadratic  # qp.g is ∇φ at the point
    projection: Quadratic  # a second program on the same face
    path: Path
    secant: Secant
    oracle: Oracle
    goal: Goal
    moves: Moves
    lower: Vector
    upper: Vector
    linear: Flags  # rows that are known to be linear, whose values the oracle gives
    point: Vector  # x, then rows(x)
    fixed_multipliers: Vector  # λ
    shift: Vector  # Aᵀλ, so that ∇φ = weight ∇f − Jᵀλ + shift
    work: Vector
    kept_c: Vector  # this and the next are the values of a trial, for `recall_values`
    kept_f: float
    weight: float
    value: float  # φ at the point
    size: float  # of x: ‖x‖∞, but no less than 1
    rounding: float  # in φ, that of the rows at their multipliers included
    noise: float  # in φ beyond that, as far as it has been seen
    lenient: bool  # rows need only be missed by no more than they are at the point
    step_length: float  # of the program's step, in the latest trial
    bend: float  # the deviation of that trial
    error: float  # the latest first-order error
    record: Vector  # of progress, since the last linearization


@kernel
def new_state(
    x: Vector, g: Vector, c: Vector, y: Vector, scalars: Vector, wiring: Indices,
    starts: Indices, columns: Indices, lower: Vector, upper: Vector, linear: Flags,
    rough: bool, weight: float, pairs: int, tol: float, feas_tol: float,
) -> State:  # fmt: skip
    """The first six arguments are `Channel.buffers`. `restart_metric` must follow."""
    n, m = x.size, starts.size - 1
    oracle, metric = new_oracle(x, g, c, y, scalars, wiring), new_metric(n, pairs)
    face = new_face(new_normal(n, starts, columns, rough, new_poller(oracle)), metric)
    face.oracle = oracle
    return State(
        new_quadratic(face, oracle), new_quadratic(face, oracle), new_path(n, m),
        new_secant(metric), oracle, Goal(tol, feas_tol),
        Moves(np.empty(0), False, False, np.empty(n), np.empty(n), 0.0, 1.0, 0.0, 0.0, True),
        lower, upper, linear,
        np.zeros(n + m), np.zeros(m), np.zeros(n), np.empty(n), np.empty(m), 0.0,
        weight, 0.0, 1.0, 0.0, 0.0, False, 0.0, 0.0, np.inf, new_record(),
    )  # fmt: skip


@kernel
def restart_metric(state: State, g: Vector, x: Vector, own_sizes: bool) -> None:
    restart(state.secant, g, x, max(1.0, largest(x[: g.size])), own_sizes)
    state.qp.estimate[:] = 0.0


@kernel
def first_order_error(state: State) -> float:
    """Of the subproblem at the point, with the latest multipliers."""
    qp, point, lower, upper, n = state.qp, state.point, state.lower, state.upper, state.shift.size
    normal = qp.face.normal
    state.error = stationarity(
        point[:n], lower[:n], upper[:n], point[n:], lower[n:], upper[n:], state.value, qp.g,
        normal.starts, normal.columns, normal.values, qp.estimate, qp.r, 1.0, STRIDE,
        state.work,
    )  # fmt: skip
    counters = qp.face.metric.counters
    counters[LEAST_ERROR] = min(counters[LEAST_ERROR], state.error)
    return state.error


@kernel
def place(state: State, alpha: float, x: Vector) -> bool:
    """x = point + alpha * step, exactly on each bound that it reaches. False if nothing moves."""
    point, step, lower, upper, moved = state.point, state.qp.step, state.lower, state.upper, 0
    for j in range(x.size):
        move, low, high, here = alpha * step[j], lower[j], upper[j], point[j]
        inside = min(max(here + move, low), high)
        there = low if move <= low - here else high if move >= high - here else inside
        x[j] = there
        moved += abs(there - here) > 0.0
    state.step_length = alpha
    return moved > 0


@kernel
def keep_values(state: State) -> None:
    """Those of the latest trial."""
    copy(state.oracle.c, state.kept_c)
    state.kept_f = state.oracle.scalars[OBJECTIVE]


@kernel
def recall_values(state: State) -> None:
    copy(state.kept_c, state.oracle.c)
    state.oracle.scalars[OBJECTIVE] = state.kept_f


@kernel
def is_on(state: State, rule: int) -> bool:
    """An optional rule of the searches, by its bit. Only an ablation turns one off."""
    return not int(state.secant.metric.counters[RULES_OFF]) & rule
