"""Sparse LU of a basis B: m columns of [A  −I], where A is m × n.

A is given in compressed *columns* (starts, rows, values), without duplicates. Column n + i is
−eᵢ, the slack of row i. These kernels can be called from Python and from other kernels:

    lu = factorize(starts, rows, values, candidates, basis, THRESHOLD)
    solve(lu, x)                # x ← B⁻¹ x; x[i] then belongs to column basis[i]
    solve_transposed(lu, y)     # y ← B⁻ᵀ y; y[i] belonged to column basis[i]

`factorize` writes `basis`, in an order of its own; `candidates` may be the same array. A singular
basis is repaired: dependent columns are left out, and rows with no pivot get their slacks. To
choose a well-conditioned basis among all n columns, see `lcp.linalg.lu.select`.

From kernels only, to put column j at basis[i], with two vectors from `new_sparse_vector(m)`:

    solve_column(lu, starts, rows, values, j, column)    # B⁻¹ a_j
    solve_row(lu, i, row)                                # B⁻ᵀ eᵢ
    accepted = replace(lu, i, column.value[i])           # False leaves the old factors valid

The caller sets basis[i] = j, and factorizes again when `is_stale(lu)` or after a refusal. The
sparse solves drop entries below `solve.TINY`, so they want a matrix with entries near 1.
"""

import numpy as np

from lcp.compiler.jit import Indices, Indices32, Vector, ix, kernel
from lcp.linalg.lu.nucleus import eliminate_nucleus
from lcp.linalg.lu.singletons import peel_columns, peel_rows, peel_slacks
from lcp.linalg.lu.solve import solve, solve_column, solve_row, solve_transposed
from lcp.linalg.lu.storage import (
    GROUP_BITS,
    SPARE,
    Elimination,
    Lines,
    Lu,
    Triangle,
    new_lines,
    new_sparse_vector,
    transposed,
    zeros,
)
from lcp.linalg.lu.update import is_stale, replace
from lcp.linalg.ordering import NONE, filled

__all__ = [
    "THRESHOLD",
    "Lu",
    "factorize",
    "is_stale",
    "new_sparse_vector",
    "replace",
    "solve",
    "solve_column",
    "solve_row",
    "solve_transposed",
]

THRESHOLD = 0.1  # the usual balance of fill and stability; up to 1 is more stable
DEPENDENT = 1e-11  # a pivot below this fraction of its row of A is rounding error
SMALLEST_PIVOT = 1e-150  # its reciprocal can still be squared
# Updates are limited to the first number plus a fraction of m, which bounds the drift of errors.
UPDATES, UPDATES_PER_ROW = 100, 0.05
# The cost of a factorization beyond its arithmetic, in visits to an entry.
WORK_PER_ROW, WORK_PER_ENTRY = 80.0, 15.0


@kernel
def _load(
    starts: Indices, rows: Indices, values: Vector, candidates: Indices, m: int
) -> Elimination:
    n, floors, room = starts.size - 1, zeros(m), filled(candidates.size, 0)
    for k in range(starts[n]):
        floors[ix(rows[k])] = max(floors[ix(rows[k])], abs(values[k]))
    for i in range(m):
        floors[i] = max(DEPENDENT * floors[i], SMALLEST_PIVOT)
    for slot in range(candidates.size):
        if candidates[slot] < n:
            room[slot] = starts[candidates[slot] + 1] - starts[candidates[slot]]
    columns, counts = new_lines(room, m), filled(candidates.size, 0)
    start, length, index, value = columns.start, columns.length, columns.index, columns.value
    for slot in range(candidates.size):
        place = start[slot]
        for k in range(room[slot]):
            entry = ix(starts[candidates[slot]] + k)
            if values[entry] != 0.0:
                index[ix(place)], value[ix(place)] = rows[entry], values[entry]
                place += 1
        counts[slot] = length[slot] = place - start[slot]
    return Elimination(
        transposed(columns, m, SPARE // 2),
        columns,
        new_lines(filled(m, 0), columns.used),
        counts,
        floors,
        zeros(m),
        filled(m, NONE),
        filled(candidates.size, NONE),
        filled(m, NONE),
        0,
        0.0,
    )


@kernel
def _triangles(
    lines: Lines, order: Indices32, steps: int, spare: int
) -> tuple[Triangle, Triangle, int]:
    """The triangle solved in `order`, its transpose, and their number of entries."""
    m, nonzeros = order.size, 0
    padded, step = filled(steps, NONE), filled(m, 0)
    for k in range(m):
        padded[k], step[order[k]] = order[k], k
        nonzeros += lines.length[k]
    marks = np.empty((steps >> GROUP_BITS) + 1, np.int8)
    for k in range(marks.size):
        marks[k] = 0
    forward = Triangle(lines, padded, step, marks, False)
    return forward, Triangle(transposed(lines, m, spare), padded, step, marks, True), nonzeros


@kernel
def _assemble(active: Elimination) -> Lu:
    """Name U's columns by their pivot rows, leaving out those that are not in the basis."""
    upper, pivot_row, m = active.rows, active.pivot_row, active.diagonal.size
    start, length, index, value = upper.start, upper.length, upper.index, upper.value
    for i in range(m):
        end = start[i]
        for k in range(start[i], start[i] + length[i]):
            j = pivot_row[ix(index[ix(k)])]
            if j != NONE and value[ix(k)] != 0.0:
                index[ix(end)], value[ix(end)] = j, value[ix(k)]
                end += 1
        length[i] = end - start[i]
    limit = UPDATES + int(UPDATES_PER_ROW * m)
    lower_columns, lower_rows, below = _triangles(active.lower, active.order, m, 0)
    upper_rows, upper_columns, above = _triangles(upper, active.order, m + limit, 0)
    return Lu(
        active.diagonal,
        lower_columns,
        lower_rows,
        upper_columns,
        upper_rows,
        new_lines(filled(limit, 0), m),
        filled(limit, 0),
        0,
        new_sparse_vector(m),
        new_sparse_vector(m),
        zeros(m),
        m + below + above,
        0,
        active.work + WORK_PER_ROW * m + WORK_PER_ENTRY * (below + above),
        0.0,
        0.0,
    )


@kernel
def factorize(
    starts: Indices,
    rows: Indices,
    values: Vector,
    candidates: Indices,
    basis: Indices,
    threshold: float,
) -> Lu:
    """Factorize m independent columns among the candidates. Slacks among them are always taken."""
    m, n = basis.size, starts.size - 1
    active = _load(starts, rows, values, candidates, m)
    peel_slacks(active, candidates, n)
    # With no columns to spare, a column of one entry has no other pivot, and causes no growth.
    peel_columns(active, threshold if candidates.size > m else 0.0)
    peel_rows(active)
    if active.done < m:
        eliminate_nucleus(active, threshold)
    names = candidates.copy()
    for i in range(m):
        slot = active.pivot_column[i]
        basis[i] = n + i if slot == NONE else names[slot]
    return _assemble(active)
