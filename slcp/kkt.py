"""The two numbers that decide success, computed from the model's own values and nothing else."""

import numpy as np

from lcp.jit import Indices, Vector, kernel
from lcp.linalg.sparse import add_transposed

ROW_ROUNDING = 8 * np.finfo(float).eps  # no row can come closer to its bound than this, relatively


@kernel
def violation(c: Vector, lower: Vector, upper: Vector) -> float:
    """The largest amount by which a row misses its bounds, beyond rounding; infinite for NaN."""
    worst = 0.0
    for i in range(c.size):
        if not abs(c[i]) < np.inf:
            return np.inf
        worst = max(worst, max(lower[i] - c[i], c[i] - upper[i]) - ROW_ROUNDING * abs(c[i]))
    return worst


@kernel
def _sign_error(
    pull: float, value: float, lower: float, upper: float, scale: float, size: float
) -> float:
    """A multiplier must be negligible, or its constraint so near that closing the gap is."""
    if not abs(pull) < np.inf:
        return np.inf
    gap = max(0.0, value - lower if pull > 0 else upper - value)
    return min(abs(pull) / scale, gap * max(1.0, abs(pull) / size))


@kernel
def stationarity(
    x: Vector, xl: Vector, xu: Vector, c: Vector, cl: Vector, cu: Vector,
    f: float, g: Vector, starts: Indices, columns: Indices, values: Vector,
    y: Vector, z: Vector, unit: float,
) -> float:  # fmt: skip
    """The first-order error of x with row multipliers y. Writes z = ∇f − Jᵀy.

    Multipliers are measured against max(unit, ‖∇f‖∞). The final check has unit = 1; a method
    passes less to be stricter on an objective that is tiny throughout.
    """
    scale, size, worst = unit, max(unit, abs(f)), 0.0
    for j in range(x.size):
        z[j] = g[j]
        scale = max(scale, abs(g[j]))
    add_transposed(starts, columns, values, -1.0, y, z)
    for j in range(x.size):
        worst = max(worst, _sign_error(z[j], x[j], xl[j], xu[j], scale, size))
    for i in range(c.size):
        if y[i] != 0.0:
            worst = max(worst, _sign_error(y[i], c[i], cl[i], cu[i], scale, size))
    return worst
