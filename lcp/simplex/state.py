"""The state of the active-set method, over z = [x; A x] with [A  −I] z = 0.

Every phase minimizes Σ cost·z + penalty·(distance of z from its bounds), which is piecewise
linear; an infinite penalty makes the bounds hard. The m *basic* variables follow from the others.
Those others lie within their bounds: on one, in the working set, or else free.
"""

import numpy as np

from lcp.compiler.jit import Flags, Indices, Indices32, Vector, kernel, struct
from lcp.linalg.lu.factors import THRESHOLD
from lcp.linalg.lu.storage import Lu, SparseVector, new_sparse_vector, zeros
from lcp.linalg.ordering import NONE, filled

Compressed = tuple[Indices, Indices, Vector]

OPTIMALITY = 1e-10  # a reduced cost below this, with costs of at most 1, is rounding error
BLOCK_BITS = 6  # pricing keeps the best score of each 64 variables


@struct
class Breakpoints:
    """Where basic variables meet their bounds along an edge."""

    position: Indices32  # in the basis
    bound: Vector
    step: Vector  # at which the bound is met
    relaxed: Vector  # at which it is overrun by the tolerance
    count: int
    heap: Indices32  # ends with the breakpoints that were passed, the first of them last
    passed: int


@struct
class Simplex:
    """Python shares the arrays from `lower` to `basis`, and may change them before `restart`."""

    row_starts: Indices
    row_columns: Indices
    row_values: Vector
    starts: Indices  # A again, by columns
    rows: Indices
    values: Vector
    lower: Vector
    upper: Vector
    cost: Vector
    penalty: Vector
    value: Vector
    side: Flags  # the piece that a basic variable is on: −1 below its bounds, 0 within, 1 above
    reduced: Vector  # reduced costs; 0 for basic variables
    basis: Indices
    position: Indices32  # in the basis, or NONE
    lu: Lu
    threshold: float  # of the LU, raised when it proves inaccurate
    tolerance: float  # by which a variable may overrun its piece
    overrun: float  # what the ratio test may use of that tolerance
    elastic: bool  # rows may leave the working set to their violated side
    fresh: bool  # nothing has moved since values and reduced costs were computed anew
    iterations: int
    work: float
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
    by_rows: Compressed, by_columns: Compressed, table: Vector, side: Flags, basis: Indices, lu: Lu
) -> Simplex:
    """`table` holds lower, upper, cost, penalty, value and reduced, one after the other."""
    size, m = side.size, basis.size
    starts, rows, values = by_columns
    breakpoints = Breakpoints(
        filled(2 * m, 0), zeros(2 * m), zeros(2 * m), zeros(2 * m), 0, filled(2 * m, 0), 0
    )
    return Simplex(
        by_rows[0],
        by_rows[1],
        by_rows[2],
        starts,
        rows,
        values,
        table[:size],
        table[size : 2 * size],
        table[2 * size : 3 * size],
        table[3 * size : 4 * size],
        table[4 * size : 5 * size],
        side,
        table[5 * size :],
        basis,
        filled(size, NONE),
        lu,
        THRESHOLD,
        0.0,
        0.0,
        False,
        False,
        0,
        0.0,
        zeros(size),
        filled(size, 0),
        zeros(size),
        zeros((size >> BLOCK_BITS) + 1),
        0.0,
        0.0,
        0,
        -np.inf,
        zeros(size),
        filled(size, NONE),
        0,
        new_sparse_vector(m),
        new_sparse_vector(m),
        new_sparse_vector(m),
        new_sparse_vector(size + 1),
        breakpoints,
    )
