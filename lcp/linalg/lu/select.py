"""A well-conditioned basis B among the columns of a rectangular matrix [B  N].

Pivoting by rows keeps each entry of U below its diagonal, but along a chain of rows, such as an
unstable recurrence, B⁻¹N can still grow exponentially. So random probes then look for its large
entries. Exchanging the two columns of such an entry multiplies |det B| by the entry. The slacks
count as very small columns of N, and so enter where B⁻¹ itself is huge.
"""

import numpy as np

from lcp.compiler.jit import Indices, Vector, ix, kernel
from lcp.linalg.lu.factors import DEPENDENT, factorize
from lcp.linalg.lu.solve import solve, solve_row
from lcp.linalg.lu.storage import Lu, SparseVector, new_sparse_vector, zeros

SELECTION_THRESHOLD = 0.9  # nearly partial pivoting, with some choice left to limit fill
LARGE_ENTRY = 1e3  # of B⁻¹N: below this an exchange is not worth a factorization
SLACK_SIZE = DEPENDENT * LARGE_ENTRY  # relative to its row: it enters only if B is singular
SAFE_ENTRY = 1e100  # the largest that a probe aims at, so that its row does not overflow
EXCHANGES = 200  # each costs a factorization, and can gain a factor of up to SAFE_ENTRY


@kernel
def scatter_value(seed: int) -> float:
    """A number in [0, 1) that looks random, and depends on the seed alone."""
    mixed = (seed & 0x7FFFFFFF) * 0x2C1B3C6D & 0x7FFFFFFF
    mixed = (mixed ^ mixed >> 15) * 0x297A2D39 & 0x7FFFFFFF
    return (mixed ^ mixed >> 14) / 2.0**31


@kernel
def _probe(
    lu: Lu, matrix: tuple[Indices, Indices, Vector], outside: Vector, seed: int, out: Vector
) -> None:
    """out = B⁻¹ N times a random vector."""
    starts, rows, values = matrix
    n = starts.size - 1
    for i in range(out.size):
        out[i] = outside[n + i] * (2.0 * scatter_value(seed + n + i) - 1.0)
    for j in range(n):
        factor = outside[j] * (2.0 * scatter_value(seed + j) - 1.0)
        for k in range(starts[j], starts[j + 1]):
            out[ix(rows[k])] += factor * values[k]
    solve(lu, out)


@kernel
def _largest_in_row(
    matrix: tuple[Indices, Indices, Vector], outside: Vector, row: SparseVector
) -> tuple[int, float]:
    starts, rows, values = matrix
    column, largest, y, n = 0, 0.0, row.value, starts.size - 1
    for j in range(outside.size):
        if outside[j] != 0.0:
            total = 0.0
            if j >= n:
                total = outside[j] * y[j - n]
            else:
                for k in range(starts[j], starts[j + 1]):
                    total += y[ix(rows[k])] * values[k]
            if abs(total) > largest:
                column, largest = j, abs(total)
    return column, largest


@kernel
def select_basis(
    starts: Indices, rows: Indices, values: Vector, weights: Vector, basis: Indices
) -> None:
    """Write to `basis` m columns of [A  −I], in the convention of `lcp.linalg.lu.factors`.

    `weights` has n or n + m entries. Column j of A counts as if scaled by weights[j], so large
    weights are preferred and 0 is never taken; they should span less than 1e8. A row takes its
    slack if that has a positive weight, or if the row depends on the others. Pass the result to
    `factorize` for the factors of the unscaled columns.
    """
    m, n = basis.size, starts.size - 1
    scaled, probe, row = zeros(values.size), zeros(m), new_sparse_vector(m)
    sizes, outside = zeros(n + m), zeros(n + m)
    candidates, count = np.empty(weights.size, np.int64), 0
    for j in range(weights.size):
        if weights[j] > 0.0:
            candidates[count] = j
            count += 1
    for j in range(n):
        sizes[j] = weights[j] > 0.0
        for k in range(starts[j], starts[j + 1]):
            scaled[k] = weights[j] * values[k]
            sizes[n + rows[k]] = max(sizes[n + rows[k]], SLACK_SIZE * abs(scaled[k]))
    matrix, candidates = (starts, rows, scaled), candidates[:count]
    for turn in range(EXCHANGES):
        lu = factorize(starts, rows, scaled, candidates, basis, SELECTION_THRESHOLD)
        for j in range(n + m):
            outside[j] = sizes[j]
        for i in range(m):
            outside[basis[i]] = 0.0
        _probe(lu, matrix, outside, turn * (n + m), probe)
        position, largest, overflow = 0, 0.0, False
        for i in range(m):
            overflow |= not abs(probe[i]) < SAFE_ENTRY
            if basis[i] < n and largest < abs(probe[i]) < SAFE_ENTRY:
                position, largest = i, abs(probe[i])
        column, entry, candidates = 0, 0.0, basis
        if largest >= LARGE_ENTRY:
            solve_row(lu, position, row)
            column, entry = _largest_in_row(matrix, outside, row)
        if LARGE_ENTRY <= entry < np.inf:
            basis[position] = column
        elif not overflow:  # after an overflow, the next order of pivots may show where it starts
            return
