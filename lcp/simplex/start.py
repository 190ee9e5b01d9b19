"""Phase 0: the scaled matrix, and a first basis."""

import math

from lcp.compiler.jit import Vector, ix, kernel
from lcp.linalg.lu.select import select_basis
from lcp.linalg.lu.storage import zeros
from lcp.simplex.state import Simplex

NO_SIZE = 1e-150  # a smaller row or column is left as it is
ON_BOUND_WEIGHT = 1e-2  # a crash basis prefers variables with room to move both ways


@kernel
def _power_of_two(largest: float) -> float:
    """The factor that brings `largest` to [1, 2), and causes no rounding."""
    return math.ldexp(2.0, -math.frexp(largest)[1]) if largest > NO_SIZE else 1.0


@kernel
def load(lp: Simplex, values: Vector, most: float) -> None:
    """Take the entries of A. Rows are scaled to entries near 1, then columns by up to `most`."""
    row_starts, row_values, starts, source = lp.row_starts, lp.row_values, lp.starts, lp.source
    scale, by_columns, n = lp.scale, lp.values, lp.starts.size - 1
    for i in range(row_starts.size - 1):
        largest = 0.0
        for k in range(ix(row_starts[i]), ix(row_starts[i + 1])):
            largest = max(largest, abs(values[k]))
        factor = _power_of_two(largest)
        scale[n + i] = 1.0 / factor
        for k in range(ix(row_starts[i]), ix(row_starts[i + 1])):
            row_values[k] = factor * values[k]
    for j in range(n):
        largest = 0.0
        for k in range(ix(starts[j]), ix(starts[j + 1])):
            by_columns[k] = row_values[ix(source[k])]
            largest = max(largest, abs(by_columns[k]))
        scale[j] = min(_power_of_two(largest), most) if most > 1.0 else 1.0
        if scale[j] != 1.0:
            for k in range(ix(starts[j]), ix(starts[j + 1])):
                row_values[ix(source[k])] = by_columns[k] = scale[j] * by_columns[k]


@kernel
def crash(lp: Simplex) -> None:
    """Choose a well-conditioned basis that has the equality rows in the working set."""
    lower, upper, value, basis, n = lp.lower, lp.upper, lp.value, lp.basis, lp.starts.size - 1
    weights, equalities = zeros(value.size), False
    for j in range(value.size):
        if lower[j] < upper[j]:
            weights[j] = 1.0 if j >= n or lower[j] < value[j] < upper[j] else ON_BOUND_WEIGHT
        elif j >= n:
            equalities = True
    count = 0
    for j in range(value.size):
        if weights[j] > 0.0:
            if count < basis.size:
                basis[count] = j
            count += 1
    if count == basis.size:  # there is no choice, and `factorize` repairs a singular basis
        return
    for i in range(basis.size):
        basis[i] = n + i
    if equalities:
        select_basis(lp.starts, lp.rows, lp.values, weights, basis)
