"""How far rounding alone may put each constraint outside its bounds, and φ off its value."""

import numpy as np

from lcp.compiler.jit import ix, kernel
from lcp.descent.state import State

EPSILON = float(np.finfo(float).eps)
ULPS = 4.0 * EPSILON  # the relative error of a few operations
ROUNDING = 100 * EPSILON  # in φ, relative to its value: a step is not refused for a smaller rise
MOST_ROW_ROUNDING = 1e-9  # caps the rows' part of the rounding in φ, relative to its value
ROW_NOISE = 1e-12  # a row may be missed by this much of its terms...
ROW_LEEWAY = 0.01  # ...but by no more than this much of feas_tol...
LEAST_ROW_NOISE = 2 * EPSILON  # ...unless that is beyond its last digit
NEAR_ZERO = 0.01  # the size that x counts as near zero, where it still carries its steps' rounding
# A bound may be missed by BOUND_NOISE times the size of x, but at most NARROW times its range.
BOUND_NOISE, NARROW = 1e-13, 1e-9


@kernel
def _blur_bounds(state: State) -> None:
    point, noise, lower, upper = state.point, state.qp.noise, state.lower, state.upper
    blur = BOUND_NOISE * state.size
    for j in range(state.shift.size):
        noise[j] = ULPS * abs(point[j]) + min(blur, NARROW * (upper[j] - lower[j]))


@kernel
def _blur_rows(state: State) -> float:
    """Set each row's noise and leeway. Returns Σ |yᵢ| times the size of row i's terms."""
    normal, point, noise, n = state.qp.face.normal, state.point, state.qp.noise, state.shift.size
    starts, columns, values = normal.starts, normal.columns, normal.values
    leeway, most = state.qp.leeway, ROW_LEEWAY * state.goal.feas_tol
    y, weighted = state.qp.estimate, 0.0
    for i in range(leeway.size):
        terms, size = abs(point[n + i]), 0.0
        for k in range(ix(starts[i]), ix(starts[i + 1])):
            terms += abs(values[k] * point[ix(columns[k])])
            size = max(size, abs(values[k]))
        wanted = min(most, ROW_NOISE * (terms + NEAR_ZERO * size))
        noise[n + i] = max(wanted, LEAST_ROW_NOISE * terms)
        leeway[i] = noise[n + i] + most * min(1.0, size * state.size)
        weighted += abs(y[i]) * terms
    return weighted


@kernel
def estimate_rounding(state: State) -> None:
    _blur_bounds(state)
    weighted, level = _blur_rows(state), abs(state.value)
    state.rounding = ROUNDING * level + min(ULPS * weighted, MOST_ROW_ROUNDING * level)
    state.qp.negligible = EPSILON * level
