"""A linearly constrained problem in the course of its solution:

    minimize φ(x) = weight f(x) − λᵀ(c(x) − rows(x))    subject to    lower <= [x; rows(x)] <= upper,

where rows(x) is c linearized at some point, with Jacobian A. This is Robinson's subproblem. When
c is linear, or λ = 0, φ is just the objective.
"""

import numpy as np

from lcp.crash import Path, new_path
from lcp.face import new_face
from lcp.jit import Flags, Indices, Vector, ix, kernel, struct
from lcp.metric import new_metric
from lcp.normal import new_normal
from lcp.oracle import Oracle, new_oracle
from lcp.quadratic import Quadratic, new_quadratic
from lcp.secant import Secant, new_secant

EPSILON = float(np.finfo(float).eps)
ROW_NOISE = 1e-12  # a row may be missed by this much of its terms, if that is well within feas_tol


@struct
class State:
    qp: Quadratic  # qp.g is ∇φ at the point
    path: Path
    secant: Secant
    oracle: Oracle
    lower: Vector
    upper: Vector
    linear: Flags  # the rows of c that are known to be linear
    point: Vector  # x, then rows(x)
    prices: Vector  # λ
    shift: Vector  # Aᵀλ, so that ∇φ = weight ∇f − Jᵀλ + shift
    weight: float
    value: float  # φ at the point
    share: float  # of the program's step that was last taken
    noise: float  # in φ, as far as it has been seen
    work: Vector
    sizes: Vector
    lenient: bool  # rows need only be missed no more than at the point


@kernel
def new_state(
    x: Vector, g: Vector, c: Vector, y: Vector, board: Vector, wiring: Indices,
    starts: Indices, columns: Indices, lower: Vector, upper: Vector, linear: Flags,
    weight: float, pairs: int,
) -> State:  # fmt: skip
    """The first six arguments are `Channel.buffers`."""
    n, m = x.size, c.size
    oracle, metric = new_oracle(x, g, c, y, board, wiring), new_metric(n, pairs)
    qp = new_quadratic(new_face(new_normal(n, starts, columns), metric), oracle)
    return State(
        qp, new_path(n, m), new_secant(metric, qp.knobs), oracle, lower, upper, linear, np.zeros(n + m),
        np.zeros(m), np.zeros(n), weight, 0.0, 0.0, 0.0, np.zeros(n + m), np.zeros(m), False,
    )  # fmt: skip


@kernel
def center(state: State) -> None:
    """Express the bounds as limits on a step from the point."""
    point, lower, upper = state.point, state.lower, state.upper
    step_lower, step_upper = state.qp.lower, state.qp.upper
    for k in range(point.size):
        step_lower[k], step_upper[k] = lower[k] - point[k], upper[k] - point[k]
    if state.lenient:
        for k in range(state.shift.size, point.size):
            if lower[k] == upper[k]:
                step_lower[k] = step_upper[k] = 0.0
            step_lower[k], step_upper[k] = min(step_lower[k], 0.0), max(step_upper[k], 0.0)


@kernel
def estimate_noise(state: State, feas_tol: float) -> None:
    """How far rounding alone may put each constraint outside its bounds."""
    normal, point, noise, n = state.qp.face.normal, state.point, state.qp.noise, state.shift.size
    starts, columns, values = normal.starts, normal.columns, normal.values
    leeway, sizes = state.qp.leeway, state.sizes
    for j in range(n):
        noise[j] = 4.0 * EPSILON * abs(point[j])
    for i in range(starts.size - 1):
        terms, size = abs(point[n + i]), 0.0
        for k in range(ix(starts[i]), ix(starts[i + 1])):
            terms += abs(values[k] * point[ix(columns[k])])
            size = max(size, abs(values[k]))
        wanted = min(0.01 * feas_tol, ROW_NOISE * (terms + 0.01 * size))
        noise[n + i] = max(wanted, 2.0 * EPSILON * terms)
        leeway[i] = noise[n + i] + 0.01 * feas_tol * min(1.0, size)
        sizes[i] = max(sizes[i], size)


@kernel
def place(state: State, share: float, x: Vector) -> None:
    """x = point + share * step, exactly on each bound that it reaches."""
    point, step, lower, upper = state.point, state.qp.step, state.lower, state.upper
    for j in range(x.size):
        move, low, high, here = share * step[j], lower[j], upper[j], point[j]
        inside = min(max(here + move, low), high)
        x[j] = low if move <= low - here else high if move >= high - here else inside
