"""Limits on each variable's move, and the metric of the opening steps.

A variable between bounds has a range R, over which the function may change its character. Far from
a solution, secant pairs say little about that, so two ideas come from the method of moving
asymptotes (Svanberg, 1987):

- No step moves the variable by more than a fraction of R. The limits are bounds of the quadratic
  program, so the variables that reach theirs do not shorten the others' moves.
- In the *opening*, the diagonal has the shape Gⱼ / Rⱼ, where Gⱼ = |gⱼ| + Σ |yᵢ aᵢⱼ|. That is the
  curvature of a separable model with a pole about R away. Each variable then moves by the
  *relative* imbalance of its forces, so the steps stay long where all the slopes are small. The
  pole comes nearer for a variable that oscillates, and recedes for one that does not.

Both go once a step shows the function to be a quadratic. With many rows, neither is used: the rows
then shape the step, and would seldom hold within the limits.
"""

import numpy as np

from lcp.compiler.jit import Vector, ix, kernel
from lcp.descent.secant import norms
from lcp.descent.state import State
from lcp.linalg.dense import EXTREME, dot, largest
from lcp.qp.counters import RESTARTS, SPARSE, STEP_LENGTH, STEPS

MOVE = 0.2  # of the range: the limit on a move, as in most topology codes
WIDEST = 20.0  # times the size of x: a wider range only stands in for no bounds
FEW_ROWS = 0.2  # the most rows for each free variable
MOSTLY = 0.5  # the fraction of the free variables that must have a range
FIRST_CURVATURE = 4.0  # of G / R, so that the first step is a little beyond the limits
LEAST_FORCE = 1e-3  # of the mean of G, added to each
# Svanberg's factors on a pole's distance, for a variable that keeps its way and one that turns.
RECEDE, APPROACH, POLE_RANGE = 1.2, 0.7, 30.0
RELIEF = (
    0.5  # the opening ends at a second cut or short step; each other step makes up for this much
)
SHORT = 0.05  # of the ranges: once all moves are shorter, the pairs know better than the ranges
QUADRATIC = 1e-3  # the cubic term, relative to the others, that a quadratic stays below


@kernel
def size_if_ranged(state: State, x: Vector) -> float:
    """The size of the start x, or 0 if the rules do not apply."""
    lower, upper, size, free, ranges = state.lower, state.upper, max(1.0, largest(x)), 0, 0
    for j in range(state.shift.size):
        free += lower[j] < upper[j]
        ranges += 0.0 < upper[j] - lower[j] <= WIDEST * size
    return size if ranges > MOSTLY * free and state.linear.size <= FEW_ROWS * free else 0.0


@kernel
def _is_quadratic(state: State) -> bool:
    """Along the last step, by the trapezoidal rule. Nonlinear rows may not yet show in φ."""
    curvature, slope, linear = state.secant.curvature, dot(state.qp.g, state.secant.s), True
    for i in range(state.linear.size):
        linear &= state.linear[i] != 0
    cubic = state.value - state.moves.value - slope + 0.5 * curvature
    return linear and abs(cubic) <= QUADRATIC * (abs(slope) + abs(curvature))


@kernel
def _is_local(state: State) -> bool:
    """Whether the last step was short, or cut. A cut says little of the first step, which is only
    a guess, or of one toward the rows."""
    s, lower, upper, long = state.secant.s, state.lower, state.upper, False
    for j in range(s.size):
        long |= abs(s[j]) > SHORT * min(upper[j] - lower[j], state.moves.size / MOVE)
    counters = state.secant.metric.counters
    cut = counters[STEP_LENGTH] < 1.0 and state.moves.on_rows
    return counters[STEPS] > 1.0 and (cut or not long)


@kernel
def _is_on_rows(state: State) -> bool:
    qp, n, held = state.qp, state.shift.size, True
    for i in range(qp.leeway.size):
        held &= max(qp.lower[n + i], -qp.upper[n + i]) <= state.goal.feas_tol
    return held


@kernel
def _move_poles(state: State) -> None:
    s, last, poles = state.secant.s, state.moves.last_step, state.moves.poles
    for j in range(s.size):
        turn, last[j] = s[j] * last[j], s[j]
        factor = RECEDE if turn > 0.0 else APPROACH if turn < 0.0 else 1.0
        poles[j] = min(max(factor * poles[j], 1.0 / POLE_RANGE), POLE_RANGE)


@kernel
def _set_diagonal(state: State) -> None:
    """Its scale lies midway between the two spectral ones: the limits make a bold one safe."""
    qp, secant, shape, normal, total = state.qp, state.secant, state.work, state.qp.face.normal, 0.0
    for j in range(shape.size):
        shape[j] = abs(qp.g[j])
    for i in range(qp.estimate.size):
        for k in range(ix(normal.starts[i]), ix(normal.starts[i + 1])):
            shape[ix(normal.columns[k])] += abs(qp.estimate[i] * normal.values[k])
    for j in range(shape.size):
        total += shape[j]
    if not 1.0 / EXTREME < total < EXTREME:
        return
    lower, upper, poles = state.lower, state.upper, state.moves.poles
    widest = state.moves.size / MOVE
    for j in range(shape.size):
        reach = min(upper[j] - lower[j], widest) if lower[j] < upper[j] else widest
        shape[j] = (shape[j] + LEAST_FORCE * total / shape.size) / (reach * poles[j])
    scale = FIRST_CURVATURE
    if secant.metric.counters[STEPS] or secant.metric.count:
        ss, yy = norms(secant.s, secant.y, shape)
        scale = np.sqrt(yy / ss) if ss > 0.0 else 0.0
    for j in range(shape.size if 1.0 / EXTREME < scale < EXTREME else 0):
        secant.metric.diagonal[j] = scale * shape[j]


@kernel
def restrict(state: State) -> None:
    """Before each quadratic program."""
    moves, counters = state.moves, state.secant.metric.counters
    if (moves.opening or moves.limited) and counters[STEPS] > moves.steps:
        if moves.steps == 0.0 and _is_quadratic(state):
            moves.opening = moves.limited = False
        if moves.opening:
            moves.doubt = moves.doubt + 1.0 if _is_local(state) else max(0.0, moves.doubt - RELIEF)
            moves.opening = moves.doubt <= 1.0
            _move_poles(state)
    moves.steps, moves.value = counters[STEPS], state.value
    moves.opening = moves.opening and counters[RESTARTS] == 1.0 and not counters[SPARSE]
    if moves.opening:
        moves.on_rows = _is_on_rows(state)
        _set_diagonal(state)
    lower, upper, longest = state.qp.lower, state.qp.upper, moves.longest
    for j in range(state.shift.size if moves.limited else 0):
        width = state.upper[j] - state.lower[j]
        if width <= WIDEST * moves.size:
            lower[j], upper[j] = max(lower[j], -MOVE * width), min(upper[j], MOVE * width)
    for j in range(longest.size):
        lower[j], upper[j] = max(lower[j], -longest[j]), min(upper[j], longest[j])
