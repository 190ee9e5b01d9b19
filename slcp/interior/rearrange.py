"""From the model's sparse matrices to a barrier problem's, by a map that is built once."""

import numpy as np

from lcp.compiler.jit import Indices, Vector, kernel
from lcp.core.evaluator import Sparse


@kernel
def _rearrange(
    starts: Indices, columns: Indices, place: Indices, extra: Indices, copies: int
) -> tuple[Indices, Indices, Indices, Indices]:
    """Rename column j to place[j], or drop it if that is negative, and give row i the `copies`
    columns from extra[i] on, unless that is negative. Returns the pattern, and for each entry its
    row and its source: an old entry, or for a new one the old count plus its copy number."""
    m, old = starts.size - 1, starts[starts.size - 1]
    new_starts, count = np.zeros(m + 1, np.int64), 0
    new_columns = np.zeros(old + copies * m, np.int64)
    rows, source = new_columns.copy(), new_columns.copy()
    for i in range(m):
        for k in range(starts[i], starts[i + 1]):
            if place[columns[k]] >= 0:
                new_columns[count], rows[count], source[count] = place[columns[k]], i, k
                count += 1
        for copy in range(copies if extra[i] >= 0 else 0):
            new_columns[count], rows[count], source[count] = extra[i] + copy, i, old + copy
            count += 1
        new_starts[i + 1] = count
    return new_starts, new_columns[:count], rows[:count], source[:count]


class Rearranged:
    """Gives matrices renamed columns, scaled rows and columns, and added constant entries."""

    def __init__(
        self, place: Indices, extra: Indices, constants: list[float],
        scale: tuple[Vector, Vector] | None = None,
    ) -> None:  # fmt: skip
        self._recipe = place, extra, len(constants)
        self._constants, self._scale = np.array(constants), scale
        self._seen: Indices | None = None

    def __call__(self, matrix: Sparse) -> Sparse:
        if matrix.columns is not self._seen:
            self._seen = matrix.columns
            self._starts, self._columns, rows, self._source = _rearrange(
                matrix.starts, matrix.columns, *self._recipe
            )
            if self._scale is not None:
                old = self._source < matrix.values.size
                self._factors = np.where(old, self._scale[0][rows], 1.0)
                self._factors[old] *= self._scale[1][matrix.columns[self._source[old]]]
        values = np.concatenate((matrix.values, self._constants))[self._source]
        if self._scale is not None:
            values *= self._factors
        return Sparse(self._starts, self._columns, values)
