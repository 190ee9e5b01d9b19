"""Products with a matrix in compressed sparse rows, held as three flat arrays."""

import numpy as np

from lcp.compiler.jit import Indices, Vector, ix, kernel


@kernel
def multiply(starts: Indices, columns: Indices, values: Vector, x: Vector, out: Vector) -> None:
    """out = A x"""
    for i in range(starts.size - 1):
        total = 0.0
        for k in range(ix(starts[i]), ix(starts[i + 1])):
            total += values[k] * x[ix(columns[k])]
        out[i] = total


@kernel
def add_transposed(
    starts: Indices, columns: Indices, values: Vector, scale: float, y: Vector, out: Vector
) -> None:
    """out += scale Aᵀ y"""
    for i in range(starts.size - 1):
        factor = scale * y[i]
        if factor != 0.0:
            for k in range(ix(starts[i]), ix(starts[i + 1])):
                out[ix(columns[k])] += factor * values[k]


@kernel
def transpose(starts: Indices, columns: Indices, n: int) -> tuple[Indices, Indices, Indices]:
    """The pattern of Aᵀ, with sorted indices, and where in A each of its entries lies."""
    count = starts[starts.size - 1]
    column_starts = np.zeros(n + 2, np.int64)
    for k in range(count):
        column_starts[columns[k] + 2] += 1
    for j in range(n):
        column_starts[j + 2] += column_starts[j + 1]
    rows, source = np.zeros(count, np.int64), np.zeros(count, np.int64)
    for i in range(starts.size - 1):
        for k in range(starts[i], starts[i + 1]):
            place = column_starts[columns[k] + 1]
            column_starts[columns[k] + 1] = place + 1
            rows[place], source[place] = i, k
    return column_starts[: n + 1], rows, source
