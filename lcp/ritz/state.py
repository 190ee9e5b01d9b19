"""The state of one subproblem. In the displacement d = x − xₖ, with r = cₖ + A d, it is

    minimize  φ = weight f(x) + row_costs · (r − cₖ) − λᵀ(c(x) − r)
    subject to  lower <= [x; r] <= upper,  ‖d‖∞ <= radius.

The simplex holds [d; A d], the basis and its factors, and ∇φ as its cost. Outside the basis, a
variable on a bound is in the working set and any other is *free*: the free variables are the
coordinates of the null space, and their reduced costs are the reduced gradient.
"""

import numpy as np

from lcp.compiler.jit import Flags, Indices, Vector, kernel, struct
from lcp.core.oracle import Buffers, Oracle, new_oracle
from lcp.linalg.lu.storage import zeros
from lcp.ritz.sweep import Sweep, new_sweep
from lcp.simplex.state import TABLE_ROWS, Simplex, new_simplex

SHARED_ROWS = TABLE_ROWS + 3  # of n + m entries: the simplex's, then lower, upper and origin


@struct
class Subproblem:
    lp: Simplex
    oracle: Oracle
    sweep: Sweep
    distance_sweep: Sweep  # for projections, so that they do not spoil the Ritz values of φ
    # Shared with Python. The first three hold the variables and then the rows, in their own units.
    lower: Vector
    upper: Vector
    origin: Vector  # [xₖ; cₖ]
    multipliers: Vector  # y, with ∇φ less its row costs equal to z + Aᵀy
    fixed_multipliers: Vector  # λ
    row_costs: Vector
    weights: Vector  # of the rows' violations; infinite for a row that must hold
    sides: Flags  # −1 or 1 for each row that the L1 solution leaves below or above its bounds
    corner: Flags  # −1 or 1 for each variable that phase 1 or the L1 solution pressed to the box
    linear: Flags  # 1 for each row known to be linear; empty if the oracle has no rows
    shape: Vector  # steepest descent moves each variable by this multiple of its slope
    weight: float
    # Of the subproblem.
    gradient: Vector  # weight ∇f(xₖ)
    first_value: float  # φ(0)
    radius: float
    size: float  # of x
    rounding: float  # in φ, from the rows that have multipliers
    projecting: bool  # φ is ½ ‖d‖² instead
    start: Vector  # the first feasible [d; A d], and its basis
    start_basis: Indices
    growth: float  # the least growth of B⁻¹N seen since the basis was last chosen afresh
    at_vertex: bool  # the linear program has moved from `start` to its solution
    # Of the descent.
    value: float  # φ
    reference: float  # φ at the start of the sweep
    slope: float  # the norm of the reduced gradient before the last step
    error: float  # the largest reduced gradient or wrong multiplier
    first_error: float
    speed: float  # as `error`, but with each variable's entry multiplied by its `shape`
    deviation: float  # of the true rows from the linear ones, as a distance
    first_deviation: float
    jammed: bool  # at this point, bounds can only be released one at a time
    direction: Vector  # of [d; A d]
    trial: Vector  # d


@kernel
def new_subproblem(
    buffers: Buffers, starts: Indices, columns: Indices, table: Vector, rows: Vector, flags: Flags,
    basis: Indices, ritz: Vector, linear: Flags, shape: Vector, weight: float,
) -> Subproblem:  # fmt: skip
    """Each of `table`, `rows`, `flags` and `ritz` holds several arrays, one after the other."""
    m = basis.size
    size = flags.size // 2
    n, rest = size - m, table[TABLE_ROWS * size :]
    oracle, distance_sweep = new_oracle(*buffers), new_sweep(n if m else 0, zeros(ritz.size))
    return Subproblem(
        new_simplex(starts, columns, table[: TABLE_ROWS * size], flags[:size], basis),
        oracle, new_sweep(n, ritz), distance_sweep,
        rest[:size], rest[size : 2 * size], rest[2 * size :],
        rows[:m], rows[m : 2 * m], rows[2 * m : 3 * m], rows[3 * m :],
        flags[size + n :], flags[size : size + n], linear, shape, weight,
        zeros(n), 0.0, np.inf, 1.0, 0.0, False, zeros(size), basis.copy(), np.inf, False,
        0.0, 0.0, np.inf, np.inf, np.inf, 0.0, 0.0, 0.0, False, zeros(size), zeros(n),
    )  # fmt: skip
