"""How far rounding alone may put each constraint outside its bounds, and φ off its value."""

import numpy as np

from lcp.compiler.jit import ix, kernel
from lcp.descent.state import State

EPSILON = float(np.finfo(float).eps)
ULPS = 4.0 * EPSILON  # the relative error of a few operations
ROUNDING = 100 * EPSILON  # in a value, relatively: a step is not refused for less
MOST_PRICED_ROUNDING = 1e-9  # of the value, however large the multipliers are
ROW_NOISE = 1e-12  # a row may be missed by this much of its terms...
ROW_LEEWAY = 0.01  # ...but by no more than this much of feas_tol...
LEAST_ROW_NOISE = 2 * EPSILON  # ...unless that is beyond its last digit
NEAR_ZERO = 0.01  # a variable at zero still carries the rounding of its steps
BOUND_NOISE, NARROW = 1e-13, 1e-9  # a bound by this much of x's size, or of its own range


@kernel
def _blur_bounds(state: State) -> None:
    point, noise, lower, upper = state.point, state.qp.noise, state.lower, state.upper
    blur = BOUND_NOISE * state.size
    for j in range(state.shift.size):
        noise[j] = ULPS * abs(point[j]) + min(blur, NARROW * (upper[j] - lower[j]))


@kernel
def _blur_rows(state: State) -> float:
    """Returns the size of the rows' terms at their multipliers."""
    normal, point, noise, n = state.qp.face.normal, state.point, state.qp.noise, state.shift.size
    starts, columns, values = normal.starts, normal.columns, normal.values
    leeway, row_sizes, most = state.qp.leeway, state.row_sizes, ROW_LEEWAY * state.goal.feas_tol
    y, priced = state.qp.estimate, 0.0
    for i in range(row_sizes.size):
        terms, size = abs(point[n + i]), 0.0
        for k in range(ix(starts[i]), ix(starts[i + 1])):
            terms += abs(values[k] * point[ix(columns[k])])
            size = max(size, abs(values[k]))
        wanted = min(most, ROW_NOISE * (terms + NEAR_ZERO * size))
        noise[n + i] = max(wanted, LEAST_ROW_NOISE * terms)
        leeway[i] = noise[n + i] + most * min(1.0, size * state.size)
        row_sizes[i] = max(row_sizes[i], size)
        priced += abs(y[i]) * terms
    return priced


@kernel
def estimate_rounding(state: State) -> None:
    _blur_bounds(state)
    priced, level = _blur_rows(state), abs(state.value)
    state.rounding = ROUNDING * level + min(ULPS * priced, MOST_PRICED_ROUNDING * level)
    state.qp.negligible = EPSILON * level
