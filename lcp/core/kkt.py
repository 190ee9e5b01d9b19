"""The two numbers that decide success: the violation and the first-order error."""

import numpy as np

from lcp.compiler.jit import Indices, Vector, ix, kernel
from lcp.linalg.dense import largest

ROW_ROUNDING = 8 * np.finfo(float).eps  # times |c|: no row can be asked to come closer to its bound
TERM_ROUNDING = np.finfo(float).eps  # a further allowance, times a row's terms, which may cancel
STEEP_ROW = 100.0  # the gap of a steeper row is measured as if it had this slope
STRIDE = 1e-4  # a slope matters if moving a variable by this fraction of itself changes f by tol


@kernel
def violation(
    x: Vector, c: Vector, lower: Vector, upper: Vector, starts: Indices, columns: Indices,
    values: Vector,
) -> float:  # fmt: skip
    """The largest amount by which a row misses its bounds, beyond rounding; infinite for NaN.

    The Jacobian gives only the size of each row's terms, so a nearby one will do.
    """
    worst = 0.0
    for i in range(c.size):
        if not abs(c[i]) < np.inf:
            return np.inf
        miss = max(lower[i] - c[i], c[i] - upper[i]) - ROW_ROUNDING * abs(c[i])
        if miss > worst:
            terms = 0.0
            for k in range(ix(starts[i]), ix(starts[i + 1])):
                terms += abs(values[k] * x[ix(columns[k])])
            worst = max(worst, miss - TERM_ROUNDING * terms if terms < np.inf else miss)
    return worst


@kernel
def _sign_error(y: float, reach: float, below: float, above: float, per_f: float) -> float:
    """A multiplier y must be negligible, or its constraint so near that closing the gap is."""
    gap = max(0.0, below if y > 0.0 else above)
    error = min(abs(y) * reach, gap * max(1.0, abs(y) * per_f))
    return error if abs(y) < np.inf else np.inf


@kernel
def stationarity(
    x: Vector, xl: Vector, xu: Vector, c: Vector, cl: Vector, cu: Vector,
    f: float, g: Vector, starts: Indices, columns: Indices, values: Vector,
    y: Vector, z: Vector, unit: float, stride: float, work: Vector,
) -> float:  # fmt: skip
    """The first-order error of x with row multipliers y. Writes z = ∇f − Jᵀy.

    Each entry of z is measured against the terms that it is the sum of, but against no less than
    `unit` and no more than ‖∇f‖∞. In the units of `Scales`, the objective's `unit` is 1. A
    `stride` makes it stricter on variables that have grown huge. `work` is as long as x.
    """
    most, per_f, worst = max(unit, largest(g)), 1.0 / max(unit, abs(f)), 0.0
    stride, per_unit = stride * per_f, 1.0 / unit
    for j in range(x.size):
        z[j], work[j] = g[j], abs(g[j])
    for i in range(c.size):
        if y[i] != 0.0:
            length, terms, multiplier = 1.0, 0.0, y[i]
            for k in range(ix(starts[i]), ix(starts[i + 1])):
                at, value = ix(columns[k]), values[k]
                z[at] -= multiplier * value
                work[at] += abs(multiplier * value)
                length, terms = max(length, abs(value)), terms + abs(value * x[at])
            rounding = ROW_ROUNDING * abs(c[i]) + TERM_ROUNDING * terms
            below, above = c[i] - cl[i] - rounding, cu[i] - c[i] - rounding
            if length > STEEP_ROW:
                scale = length / STEEP_ROW
                multiplier, length, below = multiplier * scale, STEEP_ROW, below / scale
                above = above / scale
            worst = max(worst, _sign_error(multiplier, length * per_unit, below, above, per_f))
    for j in range(x.size):
        reach = max(1.0 / min(max(work[j], unit), most), stride * abs(x[j]))
        below, above, lost = x[j] - xl[j], xu[j] - x[j], TERM_ROUNDING * work[j] / 4
        swallowed = abs(z[j]) < lost  # huge multipliers that cancel have rounded the gradient away
        multiplier, below = lost if swallowed else z[j], max(below, above) if swallowed else below
        work[j] = _sign_error(multiplier, reach, below, above, per_f)
    return max(worst, largest(work))
