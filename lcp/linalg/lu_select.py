"""A well-conditioned basis B among the columns of a rectangular matrix [B  N].

Pivoting by rows keeps each entry of U below its diagonal, but along a chain of rows, such as an
unstable recurrence, B⁻¹N can still grow exponentially. So random probes then look for its large
entries. Exchanging the two columns of such an entry multiplies |det B| by the entry.
"""

import numpy as np

from lcp.jit import Indices, Vector, ix, kernel
from lcp.linalg.inner import inner
from lcp.linalg.lu import factorize
from lcp.linalg.lu_solve import solve, solve_row
from lcp.linalg.lu_storage import Lu, SparseVector, new_sparse_vector, zeros

SELECTION_THRESHOLD = 0.9  # nearly partial pivoting, with some choice left to limit fill
LARGE_ENTRY = 1e3  # of B⁻¹N: below this an exchange is not worth a factorization
SAFE_ENTRY = 1e100  # the largest that a probe aims at, so that its row does not overflow
EXCHANGES = 40  # each costs a factorization; one usually turns a whole recurrence round


@inner
def scatter_value(seed: int) -> float:
    """A number in [0, 1) that looks random, and depends on the seed alone."""
    mixed = (seed & 0x7FFFFFFF) * 0x2C1B3C6D & 0x7FFFFFFF
    mixed = (mixed ^ mixed >> 15) * 0x297A2D39 & 0x7FFFFFFF
    return (mixed ^ mixed >> 14) / 2.0**31


@inner
def _probe(
    lu: Lu, matrix: tuple[Indices, Indices, Vector], outside: Vector, seed: int, out: Vector
) -> None:
    """out = B⁻¹ N times a random vector."""
    starts, rows, values = matrix
    for i in range(out.size):
        out[i] = 0.0
    for j in range(outside.size):
        factor = outside[j] * (2.0 * scatter_value(seed + j) - 1.0)
        for k in range(starts[j], starts[j + 1]):
            out[ix(rows[k])] += factor * values[k]
    solve(lu, out)


@inner
def _largest_in_row(
    matrix: tuple[Indices, Indices, Vector], outside: Vector, row: SparseVector
) -> tuple[int, float]:
    starts, rows, values = matrix
    column, largest, y = 0, 0.0, row.value
    for j in range(outside.size):
        if outside[j] != 0.0:
            total = 0.0
            for k in range(starts[j], starts[j + 1]):
                total += y[ix(rows[k])] * values[k]
            if abs(total) > largest:
                column, largest = j, abs(total)
    return column, largest


@kernel
def select_basis(
    starts: Indices, rows: Indices, values: Vector, weights: Vector, basis: Indices
) -> None:
    """Write to `basis` m columns of [A  −I], in the convention of `lcp.linalg.lu`.

    `weights` has n or n + m entries. Column j of A counts as if scaled by weights[j], so large
    weights are preferred and 0 is never taken; they should span less than 1e8. A row takes its
    slack if that has a positive weight, or if the row depends on the others. Pass the result to
    `factorize` for the factors of the unscaled columns.
    """
    m, n = basis.size, starts.size - 1
    scaled, outside, probe, row = zeros(values.size), zeros(n), zeros(m), new_sparse_vector(m)
    candidates, count = np.empty(weights.size, np.int64), 0
    for j in range(weights.size):
        if weights[j] > 0.0:
            candidates[count] = j
            count += 1
    for j in range(n):
        for k in range(starts[j], starts[j + 1]):
            scaled[k] = weights[j] * values[k]
    matrix, candidates = (starts, rows, scaled), candidates[:count]
    for turn in range(EXCHANGES):
        lu = factorize(starts, rows, scaled, candidates, basis, SELECTION_THRESHOLD)
        for j in range(n):
            outside[j] = weights[j] > 0.0
        for i in range(m):
            if basis[i] < n:
                outside[basis[i]] = 0.0
        _probe(lu, matrix, outside, turn * n, probe)
        position, largest = 0, 0.0
        for i in range(m):
            if basis[i] < n and largest < abs(probe[i]) < SAFE_ENTRY:
                position, largest = i, abs(probe[i])
        if largest < LARGE_ENTRY:
            return
        solve_row(lu, position, row)
        column, entry = _largest_in_row(matrix, outside, row)
        if entry < LARGE_ENTRY:
            return
        basis[position], candidates = column, basis
