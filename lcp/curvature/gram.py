"""The Gauss-Newton matrix Jᵀ diag(w) J, for one pattern of J.

A single long row would fill the whole matrix. Where there is no room for that, such rows are kept
apart, each as a term uuᵀ of rank one.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from lcp.compiler.jit import Indices, Matrix, Vector, ix, kernel
from lcp.core.evaluator import Sparse
from lcp.curvature.source import Pattern
from lcp.linalg.sparse import transpose

# A row is long if its square exceeds FILL times the entries of J, and ALWAYS_ROOM.
FILL, ALWAYS_ROOM = 10.0, 1e5
DENSE_SPEED = 20.0  # of a product of dense matrices, relative to a sparse one


@kernel
def _multiply(
    starts: Indices, columns: Indices, values: Vector, weights: Vector, column_starts: Indices,
    rows: Indices, places: Indices, lower_starts: Indices, lower_columns: Indices, row: Vector,
    out: Vector,
) -> None:  # fmt: skip
    """J's columns must be sorted within each row. `row` is zero before and after."""
    for j in range(row.size):
        for entry in range(ix(column_starts[j]), ix(column_starts[j + 1])):
            i, place = ix(rows[entry]), places[entry]
            if weights[i] != 0.0:
                factor = weights[i] * values[ix(place)]
                for k in range(ix(starts[i]), ix(place + 1)):
                    row[ix(columns[k])] += factor * values[k]
        for entry in range(ix(lower_starts[j]), ix(lower_starts[j + 1])):
            out[entry] = row[ix(lower_columns[entry])]
            row[ix(lower_columns[entry])] = 0.0


class Gram:
    """`work` is the arithmetic of one matrix."""

    def __init__(self, jacobian: Sparse, n: int) -> None:
        self.starts, self.columns, self._n = jacobian.starts, jacobian.columns, n
        self._lengths = np.diff(self.starts)
        squares = self._lengths.astype(float) ** 2
        self._kept = squares <= max(FILL * self.columns.size, ALWAYS_ROOM)
        self.long_rows, self.is_empty = np.flatnonzero(~self._kept), not squares @ self._kept
        sparse_work, dense_work = squares @ self._kept, squares.size * n * n / DENSE_SPEED
        self._dense = not self.long_rows.size and dense_work + n * n < sparse_work
        self.work = float(dense_work if self._dense else sparse_work)

    @cached_property
    def pattern(self) -> Pattern:
        """The lower triangle."""
        n = self._n
        if self._dense:
            return np.cumsum(np.arange(n + 1)), np.tril_indices(n)[1].astype(np.int64)
        present, shape = np.repeat(self._kept, self._lengths), (self._lengths.size, n)
        matrix = sparse.csr_array((present, self.columns, self.starts), shape, copy=True)
        matrix.eliminate_zeros()
        product = sparse.csr_array(matrix.T @ matrix)
        product.sort_indices()
        lower = np.flatnonzero(product.indices <= np.repeat(np.arange(n), np.diff(product.indptr)))
        return lower.searchsorted(product.indptr), product.indices[lower].astype(np.int64)

    @cached_property
    def rows(self) -> Indices:
        """Of each entry of the pattern."""
        return np.repeat(np.arange(self._n), np.diff(self.pattern[0]))

    @cached_property
    def _transposed(self) -> tuple[Indices, Indices, Indices]:
        return transpose(self.starts, self.columns, self._n)

    def terms(self, entries: Vector, weights: Vector) -> Matrix:
        """The u of each long row."""
        terms = np.zeros((self.long_rows.size, self._n))
        for term, i in zip(terms, self.long_rows, strict=True):
            span = slice(self.starts[i], self.starts[i + 1])
            term[self.columns[span]] = np.sqrt(weights[i]) * entries[span]
        return terms

    def values(self, entries: Vector, weights: Vector) -> Vector:
        """On the pattern, for these entries of J."""
        n, m, (starts, columns) = self._n, weights.size, self.pattern
        if not self._dense:
            out, known = np.empty(columns.size), (self.starts, self.columns, entries)
            kept = weights * self._kept
            _multiply(*known, kept, *self._transposed, starts, columns, np.zeros(n), out)
            return out
        if entries.size == m * n:
            matrix = entries.reshape(m, n)
        else:
            matrix = sparse.csr_array((entries, self.columns, self.starts), (m, n)).toarray()
        return ((matrix.T * weights) @ matrix)[self.rows, columns]
