"""The state of the active-set method, over z = [x; A x] with [A  −I] z = 0.

Every phase minimizes Σ cost·z + penalty·(distance of z from its bounds), which is piecewise
linear; an infinite penalty makes the bounds hard. The m *basic* variables follow from the others.
Those others lie within their bounds: on one, in the working set, or else free.
"""

import numpy as np

from lcp.compiler.jit import Flags, Indices, Indices32, Vector, kernel, struct
from lcp.linalg.lu.factors import THRESHOLD
from lcp.linalg.lu.storage import Lu, SparseVector, new_sparse_vector, no_factors, zeros
from lcp.linalg.ordering import NONE, filled
from lcp.linalg.sparse import transpose

Compressed = tuple[Indices, Indices, Vector]

# Outcomes. INFEASIBLE: a hard bound is violated. INACCURATE: rounding allowed no step or verdict.
OPTIMAL, INFEASIBLE, UNBOUNDED, STOPPED, INACCURATE, PAUSED, MOVED = range(7)

FEASIBILITY = 1e-9  # the tolerance on variables and rows, with the matrix scaled to entries near 1
OPTIMALITY = 1e-10  # a reduced cost below this, with costs of at most 1, is rounding error
TABLE_ROWS = 7  # the arrays of n + m entries that Python shares
BLOCK_BITS = 6  # pricing keeps the best score of each 64 variables


@struct
class Breakpoints:
    """Where basic variables meet their bounds along an edge or, in a dual step, where reduced
    costs change sign."""

    position: Indices32  # in the basis; in a dual step, the variable itself
    bound: Vector
    rate: Vector  # the size of the pivot
    bend: Vector  # by how much the slope rises there
    step: Vector  # at which the bound is met
    relaxed: Vector  # at which it is overrun by the tolerance
    count: int
    heap: Indices32  # ends with the breakpoints that were passed, the first of them last
    passed: int


@struct
class Simplex:
    """Python shares the arrays from `scale` to `basis`, and may change them between solves."""

    row_starts: Indices
    row_columns: Indices
    row_values: Vector
    starts: Indices  # A again, by columns
    rows: Indices
    values: Vector
    source: Indices  # where each of these lies in `row_values`
    scale: Vector  # the kernels work on z divided by this
    lower: Vector
    upper: Vector
    posed_cost: Vector
    posed_penalty: Vector
    value: Vector
    side: Flags  # the piece that a basic variable is on: −1 below its bounds, 0 within, 1 above
    reduced: Vector  # reduced costs; 0 for basic variables
    basis: Indices
    position: Indices32  # in the basis, or NONE
    cost: Vector  # of the current phase
    penalty: Vector
    lu: Lu
    threshold: float  # of the LU, raised when it proves inaccurate
    tolerance: float  # by which a variable may overrun its piece
    overrun: float  # what the ratio test may use of that tolerance
    elastic: bool  # rows may leave the working set to their violated side
    fresh: bool  # nothing has moved since values and reduced costs were computed anew
    iterations: int
    work: float
    most_work: float  # beyond which a solve gives up
    # Pricing.
    weight: Vector
    reference: Indices32  # 1 for the variables whose movement the weights measure
    score: Vector
    block_score: Vector  # negative when out of date
    edge_weight: float  # of the edge in `column`
    forgone: float  # the steepest slope set aside since the last refresh
    bad_weights: int
    reference_work: float  # `work` when the reference set was chosen
    # Degeneracy.
    offset: Vector
    offset_point: Indices32  # the point for which each offset holds
    point: int  # counts the steps that moved
    # Scratch.
    column: SparseVector
    row: SparseVector
    overlap: SparseVector
    tableau: SparseVector
    breakpoints: Breakpoints


@kernel
def new_simplex(
    row_starts: Indices, row_columns: Indices, table: Vector, side: Flags, basis: Indices
) -> Simplex:
    """For a pattern in compressed rows. `table` holds scale, lower, upper, posed cost, posed
    penalty, value and reduced, one after the other."""
    size, m = side.size, basis.size
    starts, rows, source = transpose(row_starts, row_columns, size - m)
    most = max(2 * m, size)
    breakpoints = Breakpoints(
        filled(most, 0), zeros(most), zeros(most), zeros(most), zeros(most), zeros(most), 0,
        filled(most, 0), 0,
    )  # fmt: skip
    return Simplex(
        row_starts, row_columns, zeros(rows.size), starts, rows, zeros(rows.size), source,
        table[:size], table[size : 2 * size], table[2 * size : 3 * size],
        table[3 * size : 4 * size], table[4 * size : 5 * size], table[5 * size : 6 * size], side,
        table[6 * size :], basis, filled(size, NONE), zeros(size), zeros(size), no_factors(),
        THRESHOLD, FEASIBILITY, 0.0, False, False, 0, 0.0, np.inf,
        zeros(size), filled(size, 0), zeros(size), zeros((size >> BLOCK_BITS) + 1), 0.0, 0.0, 0,
        -np.inf,
        zeros(size), filled(size, NONE), 0,
        new_sparse_vector(m), new_sparse_vector(m), new_sparse_vector(m),
        new_sparse_vector(size + 1), breakpoints,
    )  # fmt: skip
