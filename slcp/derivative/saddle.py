"""Sparse factors of [G Aᵀ; A −δ], and the rows of A that are combinations of others."""

import numpy as np
from scipy import linalg, sparse

from lcp.compiler.jit import Vector
from lcp.linalg.dense import irregular_signs
from lcp.linalg.symmetric.indefinite import factors as indefinite
from slcp.derivative.refusal import NoDerivative
from slcp.model.arrays import Array
from slcp.model.sparsity.pattern import rows_of

GOOD_RESIDUAL = 1e-11  # a solve that refinement leaves worse than this calls for stabler pivots
SHIFT = 1e-13  # δ, for rows of length 1: just above the rounding in A Aᵀ
FILTERINGS = 3  # each leaves δ / (δ + σ²) of a vector's part along a singular value σ
DEPENDENT = 1e-8  # a combination of rows this short counts as zero, as in the default method
SURVIVING = 1e-4  # a random vector filtered to less than this has no null component left
BATCH = 32  # dependent rows that one factorization finds
SWEEPS = 8  # of equilibration, each of which halves the spread of the exponents


def rescaled(matrix: sparse.csr_array, left: Vector, right: Vector) -> sparse.csr_array:
    """diag(left) matrix diag(right)"""
    values = matrix.data * left[rows_of(matrix.indptr)] * right[matrix.indices]
    return sparse.csr_array((values, matrix.indices, matrix.indptr), matrix.shape)


def row_lengths(matrix: sparse.csr_array, scale: Vector) -> Vector:
    """The row norms of matrix diag(scale), with 1 for an empty row."""
    squares = (matrix.data * scale[matrix.indices]) ** 2
    lengths = np.sqrt(np.bincount(rows_of(matrix.indptr), squares, matrix.shape[0]))
    return np.where(lengths > 0, lengths, 1.0)


class Saddle:
    """G is the given symmetric matrix, or else the identity. `verdict` is the factorization's."""

    def __init__(
        self, upper: sparse.csr_array | None, rows: sparse.csr_array, shift: float = 0.0
    ) -> None:
        m, self.n = rows.shape
        starts, columns, values = np.zeros(self.n + 1, np.int64), rows.indices[:0], np.zeros(0)
        if upper is not None:
            owners = rows_of(upper.indptr)
            kept = upper.indices <= owners
            starts = owners[kept].searchsorted(np.arange(self.n + 1))
            columns, values = upper.indices[kept], upper.data[kept]
        starts = np.concatenate((starts, rows.indptr[1:] + columns.size), dtype=np.int64)
        columns = np.concatenate((columns, rows.indices), dtype=np.int64)
        diagonal = np.repeat([float(upper is None), -shift], [self.n, m])
        self._entries = np.concatenate((values, rows.data)), diagonal
        self.verdict = indefinite.CORRECT
        if diagonal.size:
            self._factors = indefinite.analyze(starts, columns, self.n)
            self.verdict = indefinite.factorize(self._factors, *self._entries)

    def solve(self, top: Vector, bottom: Vector) -> tuple[Vector, Vector]:
        """The (d, v) with G d + Aᵀv = top and A d − δ v = bottom."""
        while (both := np.concatenate((top, bottom))).any():
            residual = indefinite.solve(self._factors, both)
            if residual <= GOOD_RESIDUAL or not indefinite.tighten(self._factors):
                if residual == np.inf:
                    raise NoDerivative("the KKT system is singular, or its entries are not finite")
                break
            indefinite.factorize(self._factors, *self._entries)
        return both[: self.n], both[self.n :]


def dependent_rows(rows: sparse.csr_array, sizes: Vector) -> tuple[Array, Vector]:
    """Flags rows without which the others are independent, and gives a typical v with Aᵀv = 0."""
    m, n = rows.shape
    spare = np.bincount(rows_of(rows.indptr), rows.data != 0, m) == 0
    combination = irregular_signs(m) * spare
    if m - spare.sum() <= 1:
        return spare, combination
    scale, transposed = sizes.copy(), sparse.csr_array(rows.T)
    for _ in range(SWEEPS):
        scale = 1 / row_lengths(transposed, 1 / row_lengths(rows, scale))
    lengths = row_lengths(rows, scale)
    balanced = rescaled(rows, 1 / lengths, scale)
    while True:
        kept = np.flatnonzero(~spare)
        null = _null_vectors(balanced[kept], n)
        if not (count := null.shape[1]):
            return spare, combination / lengths
        spare[kept[linalg.qr(null.T, mode="r", pivoting=True)[1][:count]]] = True
        mixed = null @ irregular_signs(count)
        combination[kept] += mixed * (abs(mixed) > DEPENDENT)


def _null_vectors(rows: sparse.csr_array, n: int) -> Array:
    """Up to BATCH orthonormal columns v with Aᵀv = 0."""
    saddle, m = Saddle(None, rows, SHIFT), rows.shape[0]
    found = np.zeros((m, 0))
    for seed in range(min(BATCH, m)):
        v = irregular_signs(m, seed)
        for _ in range(FILTERINGS):
            v = -SHIFT * saddle.solve(np.zeros(n), v)[1]
            v -= found @ (v @ found)
            if (length := np.linalg.norm(v)) < SURVIVING:
                return found
        if np.linalg.norm(v @ rows) > DEPENDENT * length:
            break
        found = np.column_stack((found, v / length))
    return found
