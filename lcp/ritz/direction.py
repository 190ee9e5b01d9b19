"""Which way to go: reduced steepest descent, or the steepest edge off one constraint."""

import numpy as np

from lcp.compiler.jit import ix, kernel
from lcp.linalg.lu.solve import solve
from lcp.linalg.lu.storage import clear
from lcp.linalg.ordering import NONE
from lcp.linalg.sparse import multiply
from lcp.ritz.state import Subproblem

LONGEST_MOVE = 10.0  # times the size of x: keeps trial points from overflowing the functions
RELEASE = 0.1  # bounds are released once wrong multipliers' squares exceed this much of ‖Zᵀg‖²
OVERSHOOT = 2.0  # with no curvature, a step aims this far beyond the bounds on average


@kernel
def choose(state: Subproblem) -> tuple[int, bool, float]:
    """The edge to follow or NONE, whether to release bounds, and the norm of the reduced gradient.

    Simple bounds whose multipliers have the wrong sign leave together, once those rival the
    reduced gradient. Sets `state.error` and `state.speed`.
    """
    lp, n = state.lp, state.trial.size
    reduced, value, lower, upper, weight = lp.reduced, lp.value, lp.lower, lp.upper, lp.weight
    shape = state.shape
    free = held = steepest = error = speed = 0.0
    edge = NONE
    for j in range(value.size):
        slope = reduced[j]
        fits = value[j] <= lower[j] if slope > 0.0 else value[j] >= upper[j]
        if slope == 0.0 or fits or lower[j] == upper[j]:
            continue
        move = abs(slope) * shape[j] if j < n else abs(slope)
        error, speed, square = max(error, abs(slope)), max(speed, move), move * abs(slope)
        if j < n and lower[j] < value[j] < upper[j]:
            free += square
        elif j < n and not state.jammed:
            held += square
        elif square > steepest * max(weight[j], 1.0):
            steepest, edge = square / max(weight[j], 1.0), j
    state.error, state.speed = error, speed
    release = held > RELEASE * free
    if release:
        free += held
    return edge if steepest > free else NONE, release, free**0.5


@kernel
def _moves(state: Subproblem, j: int, release: bool) -> bool:
    lp = state.lp
    return lp.reduced[j] != 0.0 and (release or lp.lower[j] < lp.value[j] < lp.upper[j])


@kernel
def longest_step(state: Subproblem, release: bool) -> float:
    """The multiple of the reduced gradient to try when no curvature is known."""
    lp, most = state.lp, LONGEST_MOVE * state.size
    reduced, value, lower, upper = lp.reduced, lp.value, lp.lower, lp.upper
    gain = squares = 0.0
    for j in range(state.trial.size):
        room = value[j] - lower[j] if reduced[j] > 0.0 else upper[j] - value[j]
        if room > 0.0 and _moves(state, j, release):
            gain += min(OVERSHOOT * room, most) * abs(reduced[j])
            squares += state.shape[j] * reduced[j] * reduced[j]
    return gain / squares


@kernel
def aim(state: Subproblem, length: float, release: bool) -> tuple[float, float]:
    """Aim at `length` times the negative reduced gradient, with each free variable stopping at its
    bounds. The direction's largest free entry is 1. Returns the step and its slope."""
    lp, direction, n = state.lp, state.direction, state.trial.size
    reduced, value, lower, upper = lp.reduced, lp.value, lp.lower, lp.upper
    shape, most, step, slope = state.shape, LONGEST_MOVE * state.size, 0.0, 0.0
    for j in range(n):
        move = 0.0
        if _moves(state, j, release):
            down, up = min(lower[j] - value[j], 0.0), max(upper[j] - value[j], 0.0)
            move = min(max(-length * shape[j] * reduced[j], down), up)
        direction[j], step, slope = move, max(step, abs(move)), slope + move * reduced[j]
    if not 0.0 < step < np.inf:
        return 0.0, 0.0
    for j in range(n):
        direction[j] /= step
    clear(lp.column)
    rates, listed, basis, count = lp.column.value, lp.column.index, lp.basis, 0
    multiply(lp.row_starts, lp.row_columns, lp.row_values, direction, rates)
    solve(lp.lu, rates)
    direction[n:] = 0.0
    for i in range(basis.size):
        direction[ix(basis[i])], listed[ix(count)] = -rates[i], i
        count += rates[i] != 0.0
    lp.column.count = count
    return min(step, most), slope / step


@kernel
def spread_edge(state: Subproblem, entering: int) -> float:
    """Make the edge in `lp.column` the direction. Returns its largest entry in x."""
    lp, direction, n = state.lp, state.direction, state.trial.size
    rates, listed, basis = lp.column.value, lp.column.index, lp.basis
    direction[:] = 0.0
    sign = direction[entering] = 1.0 if lp.reduced[entering] < 0.0 else -1.0
    largest = 1.0 if entering < n else 0.0
    for k in range(lp.column.count):
        j, rate = basis[ix(listed[k])], rates[ix(listed[k])]
        direction[j] = -sign * rate
        if j < n:
            largest = max(largest, abs(rate))
    return largest
