"""Posing a subproblem at a point, and its quadratic program."""

from lcp.compiler.jit import Vector, kernel
from lcp.core.progress import clear
from lcp.descent.rounding import estimate_rounding
from lcp.descent.secant import learn
from lcp.descent.state import State
from lcp.linalg.dense import copy, largest
from lcp.linalg.normal.equations import set_values
from lcp.linalg.sparse import add_transposed

REACH = 1e4  # times the size of x: no step so long can be of use


@kernel
def center(state: State) -> None:
    """Pose the quadratic program at the point: its bounds become limits on a step."""
    qp, point, lower, upper, n = state.qp, state.point, state.lower, state.upper, state.shift.size
    step_lower, step_upper = qp.lower, qp.upper
    for k in range(point.size):
        step_lower[k], step_upper[k] = lower[k] - point[k], upper[k] - point[k]
    state.size = max(1.0, largest(point[:n]))
    qp.reach = REACH * state.size
    estimate_rounding(state)
    for k in range(n, point.size if state.lenient else 0):
        step_lower[k] = 0.0 if lower[k] == upper[k] else min(step_lower[k], 0.0)
        step_upper[k] = 0.0 if lower[k] == upper[k] else max(step_upper[k], 0.0)


@kernel
def linearize(
    state: State, x: Vector, f: float, c: Vector, g: Vector, values: Vector, alpha: float,
    damping: float, lenient: bool,
) -> float:  # fmt: skip
    """Start a subproblem at x, and return the size of x.

    If `alpha` is not 0, a step of that length led here, and the metric learns from it.
    """
    qp, normal, point, n = state.qp, state.qp.face.normal, state.point, x.size
    set_values(normal, values)
    s, y, old_g, shift, weight = state.secant.s, state.secant.y, qp.g, state.shift, state.weight
    if alpha > 0.0:
        for j in range(n):
            s[j], y[j] = x[j] - point[j], weight * g[j] - old_g[j] + shift[j]
        add_transposed(normal.starts, normal.columns, values, -1.0, state.fixed_multipliers, y)
        learn(state.secant, qp.image, alpha, c.size, not weight)
    for j in range(n):
        old_g[j] = weight * g[j]
    copy(x, point)
    copy(c, point[n:])
    state.value, state.lenient, qp.damping = weight * f, lenient, damping
    clear(state.record)
    center(state)
    return state.size


@kernel
def fix_multipliers(state: State, most: float) -> None:
    """Take the program's multipliers for λ. At the point of linearization ∇φ does not depend on
    λ, so the first program of a subproblem can supply it.

    λ is scaled down in proportion where ‖B d‖ exceeds `most` times ‖∇φ‖.
    """
    normal, fixed_multipliers, linear = state.qp.face.normal, state.fixed_multipliers, state.linear
    estimate, push, allowed = state.qp.estimate, largest(state.qp.image), most * largest(state.qp.g)
    alpha = allowed / push if push > allowed else 1.0
    for i in range(linear.size):
        fixed_multipliers[i] = 0.0 if linear[i] else alpha * estimate[i]
    state.shift[:] = 0.0
    add_transposed(
        normal.starts, normal.columns, normal.values, 1.0, fixed_multipliers, state.shift
    )
