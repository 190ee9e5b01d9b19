"""The partition A = [C N] into dependent and independent variables, and the null space it spans.

Z = [−C⁻¹N; I] is held as dense rows, one for each independent variable. Rows of A that depend on
the others get an artificial column in C: steps ignore them, and their multipliers are zero.
"""

from collections.abc import Callable

import numpy as np

from lcp.compiler.jit import Indices, Matrix, Vector, ix, kernel
from lcp.core.evaluator import Sparse
from lcp.linalg.lu import factors as lu
from lcp.linalg.lu.select import select_basis
from lcp.linalg.lu.storage import Lu
from lcp.linalg.sparse import transpose

# A basis is chosen again when an entry of Z, in the variables' weights, passes both the first
# number and the second times the largest entry that the last choice left.
LARGE_ENTRY, DECAY = 1e2, 10.0
WEIGHT_RANGE = (1e-6, 10.0)  # the LU tells weights apart only within a limited range
POLL_SOLVES, POLL_COLUMNS = 16, 2048  # between polls: a tenth of a second for the largest Z


@kernel
def _span(
    factors: Lu, starts: Indices, rows: Indices, values: Vector,
    basis: Indices, independent: Indices, weights: Vector, null: Matrix,
) -> float:  # fmt: skip
    """Write Z. Returns its largest weighted entry, or infinity if one is not finite."""
    column, largest = np.zeros(basis.size), 0.0
    for k in range(independent.size):
        j, vector = independent[k], null[k]
        for place in range(starts[j], starts[j + 1]):
            column[rows[place]] = -values[place]
        lu.solve(factors, column)
        vector[j], total = 1.0, 0.0
        for i in range(basis.size):
            if basis[i] < vector.size:
                vector[ix(basis[i])] = column[i]
                largest = max(largest, abs(column[i]) * weights[j] / weights[ix(basis[i])])
                total += column[i]
            column[i] = 0.0
        if not abs(total) < np.inf:
            return np.inf
    return largest


class Basis:
    null: Matrix  # Zᵀ

    def __init__(self, size: int, m: int, poll: Callable[[], None]) -> None:
        self._size, self._basis, self._poll = size, np.zeros(m, np.int64), poll
        self._seen: Indices | None = None
        self._limit, self.independent = 0.0, np.zeros(0, np.int64)

    def update(self, jacobian: Sparse, metric: Vector) -> bool:
        """Factorize at a new point, preferring dependent variables that are small in the metric,
        which are those far from their bounds. False if Z is not finite."""
        if jacobian.columns is not self._seen:
            self._seen, self._pattern = jacobian.columns, transpose(*jacobian[:2], self._size)
        starts, rows, source = self._pattern
        matrix = starts, rows, jacobian.values[source]
        weights = np.clip(metric**-0.5, *WEIGHT_RANGE)
        if self._limit and self._factorize(matrix, weights, repairs=False) <= self._limit:
            return True
        self._poll()
        select_basis(*matrix, weights, self._basis)
        largest = self._factorize(matrix, weights, repairs=True)
        self._limit = max(LARGE_ENTRY, DECAY * largest) if largest < np.inf else 0.0
        return largest < np.inf

    def gram(self, columns: Indices, weights: Vector) -> Matrix:
        """Zᵀ diag(weights) Z, on these variables."""
        total = np.zeros((self.independent.size,) * 2)
        for first in range(0, columns.size, POLL_COLUMNS):
            self._poll()
            part = self.null[:, columns[first : first + POLL_COLUMNS]]
            part *= np.sqrt(weights[first : first + POLL_COLUMNS])
            total += part @ part.T
        return total

    def particular(self, h: Vector) -> Vector:
        """The q with A q = −h that moves only dependent variables."""
        solution, step = -h, np.zeros(self._size + h.size)
        lu.solve(self._factors, solution)
        step[self._basis] = solution
        return step[: self._size]

    def multipliers(self, gradient: Vector) -> Vector:
        """The y that makes gradient − Aᵀy vanish on the dependent variables (3.11)."""
        y = np.concatenate((gradient, np.zeros(self._basis.size)))[self._basis]
        lu.solve_transposed(self._factors, y)
        return y

    def _factorize(
        self, matrix: tuple[Indices, Indices, Vector], weights: Vector, repairs: bool
    ) -> float:
        self._poll()
        self._factors = lu.factorize(*matrix, self._basis, self._basis, lu.THRESHOLD)
        dependent = self._basis[self._basis < self._size]
        if dependent.size < self._basis.size and not repairs:
            return np.inf
        outside = np.ones(self._size, bool)
        outside[dependent] = False
        self.independent = np.flatnonzero(outside)
        self.null = np.zeros((self.independent.size, self._size))
        largest = 0.0
        for first in range(0, self.independent.size, POLL_SOLVES):
            self._poll()
            part = slice(first, first + POLL_SOLVES)
            free, null = self.independent[part], self.null[part]
            largest = max(largest, _span(self._factors, *matrix, self._basis, free, weights, null))
        return largest
