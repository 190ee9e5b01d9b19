"""The two numbers that decide success: the violation and the first-order error."""

import numpy as np

from lcp.jit import Indices, Vector, kernel
from lcp.linalg.dense import copy, largest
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
    pulls: Vector, values: Vector, lower: Vector, upper: Vector, scale: float, size: float,
    work: Vector,
) -> float:  # fmt: skip
    """Each multiplier must be negligible, or its constraint so near that closing the gap is."""
    per_scale, per_size = 1.0 / scale, 1.0 / size
    for k in range(pulls.size):
        pull, below, above = abs(pulls[k]), values[k] - lower[k], upper[k] - values[k]
        gap = max(0.0, below if pulls[k] > 0.0 else above)
        error = min(pull * per_scale, gap * max(1.0, pull * per_size))
        work[k] = error if pull < np.inf else np.inf
    return largest(work[: pulls.size])


@kernel
def stationarity(
    x: Vector, xl: Vector, xu: Vector, c: Vector, cl: Vector, cu: Vector,
    f: float, g: Vector, starts: Indices, columns: Indices, values: Vector,
    y: Vector, z: Vector, unit: float, work: Vector,
) -> float:  # fmt: skip
    """The first-order error of x with row multipliers y. Writes z = ∇f − Jᵀy.

    Multipliers are measured against max(unit, ‖∇f‖∞). The final check has unit = 1; a method
    passes less to be stricter on an objective that is tiny throughout. `work` has room for
    both x and c.
    """
    scale, size = max(unit, largest(g)), max(unit, abs(f))
    copy(g, z)
    add_transposed(starts, columns, values, -1.0, y, z)
    return max(
        _sign_error(z, x, xl, xu, scale, size, work), _sign_error(y, c, cl, cu, scale, size, work)
    )
