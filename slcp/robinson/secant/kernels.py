"""The vector work of posing a subproblem, fused into a few calls."""

import numpy as np

from lcp.compiler.jit import Vector, kernel
from lcp.core.kkt import STRIDE, stationarity, violation
from lcp.descent.pose import fix_multipliers, linearize
from lcp.descent.rounding import ROUNDING
from lcp.descent.state import State, first_order_error
from lcp.linalg.dense import dot, largest
from slcp.robinson.secant.trial import Trial, aim, measure


@kernel
def arrive(
    trial: Trial, x: Vector, f: float, c: Vector, g: Vector, values: Vector, alpha: float,
    damping: float, lenient: bool,
) -> tuple[float, float, float, float, float]:  # fmt: skip
    """`linearize`, leniently only if the point is feasible. Returns the size of x, the violation,
    the filter's pair, and at a feasible point the first-order error.

    That is with the multipliers at hand, or else with none, as a system of equations needs.
    """
    state, n, error = trial.state, x.size, np.inf
    qp, lower, upper, goal = state.qp, state.lower, state.upper, state.goal
    rows = qp.face.normal.starts, qp.face.normal.columns
    missed = violation(x, c, lower[n:], upper[n:], rows[0], rows[1], values)
    feasible = missed <= goal.feas_tol
    size = linearize(state, x, f, c, g, values, alpha, damping, lenient and feasible)
    h, objective = measure(trial, f, c)
    if feasible and state.weight:
        error = first_order_error(state)
    if goal.tol < error < np.inf and c.size:
        qp.y[:] = 0.0
        alone = stationarity(
            x, lower[:n], upper[:n], c, lower[n:], upper[n:], f, g, rows[0], rows[1], values, qp.y,
            qp.r, 1.0, STRIDE, state.work,
        )  # fmt: skip
        if alone <= goal.tol:
            error, qp.estimate[:] = alone, 0.0
    return size, missed, h, objective, error


@kernel
def first_step(
    trial: Trial, h: float, objective: float, most: float
) -> tuple[float, float, float, float, float]:
    """After a subproblem's first program: fix λ, and fill in the `Step`.

    Returns its energy, length and penalty, ‖y‖∞, and the first-order error.
    """
    state, step = trial.state, trial.step
    fix_multipliers(state, most)
    qp, n, penalty = state.qp, state.shift.size, 0.0
    lower, upper, y = qp.lower, qp.upper, qp.estimate
    for i in range(y.size):
        penalty += abs(y[i]) * max(0.0, lower[n + i], -upper[n + i])
    step.h, step.objective, step.penalty = h, objective, state.weight * penalty
    step.slope, step.energy = dot(qp.g, qp.step), dot(qp.image, qp.step)
    step.length = largest(qp.step[:n])
    step.noise = state.rounding + state.noise if state.weight else ROUNDING * objective
    if h == 0.0:  # mending what counts as rounding changes f too
        step.noise += step.penalty
    return step.energy, step.length, penalty, largest(y), first_order_error(state)


@kernel
def promise(trial: Trial) -> float:
    """By how much the model says that the whole step lowers the objective."""
    aim(trial, 1.0)
    return trial.predicted


@kernel
def soften(state: State, fraction: float) -> None:
    """Make each row soft, by this fraction of its squared length."""
    softness, lengths = state.qp.softness, state.qp.face.lengths
    for i in range(softness.size):
        softness[i] = fraction * lengths[i]


@kernel
def relax(state: State) -> None:
    """Make the rows hard again, with bounds that the latest step meets."""
    qp, n = state.qp, state.shift.size
    lower, upper, step = qp.lower, qp.upper, qp.step
    for k in range(n, step.size):
        equal = lower[k] == upper[k]
        lower[k] = step[k] if equal else min(lower[k], step[k])
        upper[k] = step[k] if equal else max(upper[k], step[k])
    qp.softness[:] = 0.0
    qp.estimate[:] = 0.0


@kernel
def lift_bounds(state: State) -> bool:
    """From the program, if its equalities leave no freedom. Returns whether there were any."""
    lower, upper, n, equalities, lifted = state.qp.lower, state.qp.upper, state.shift.size, 0, False
    for k in range(lower.size):
        equalities += lower[k] == upper[k]
    for j in range(n if equalities == n else 0):
        if lower[j] < upper[j]:
            lifted |= min(-lower[j], upper[j]) < np.inf
            lower[j], upper[j] = -np.inf, np.inf
    return lifted


@kernel
def latest_step_length(state: State) -> float:
    return state.step_length
