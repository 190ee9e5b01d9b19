"""A dense estimate B of ZᵀWZ (3.2.3), and Cholesky factors on the null space (3.2.4)."""

from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import dgemm, dtrsv
from scipy.linalg.lapack import dpotrf

from lcp.compiler.jit import Vector
from slcp.interior.curvature.limited_memory import DAMPED_COSINE, SCALE_RANGE, SOFTENING, damp

SR1_ANGLE = 1e-6  # SR1 skips a pair whose error is this near to orthogonal to its step
# SR1 starts at this fraction of the first curvature. From below the truth its updates are positive,
# and from exactly that curvature its first update would divide by zero.
SR1_START = 0.5
LEAST_SIZING = 0.5  # BFGS is slow to unlearn large curvature, so B may first shrink this much
SPOILED = 1e-8  # negative curvature in BFGS, relative to its first scale, that calls for a restart
RIDGE = 1e-15  # on the diagonal, relatively: keeps a sum of squares definite through rounding

Dense = np.ndarray
Symmetric = np.ndarray  # a vector stands for a diagonal matrix


def summed(first: Symmetric, *others: Symmetric) -> Symmetric:
    """In a new array."""
    first, *rest = sorted((first, *others), key=np.ndim, reverse=True)
    total = first.copy()
    for part in rest:
        if part.ndim == total.ndim:
            total += part
        else:
            total.flat[:: part.size + 1] += part
    return total


def times(matrix: Symmetric, v: Vector) -> Vector:
    return matrix * v if matrix.ndim == 1 else matrix @ v


class Cholesky:
    """Of a sum; `definite` tells whether it succeeded. If not, solves give 0."""

    def __init__(self, *parts: Symmetric) -> None:
        self._factor, failure = summed(*parts), 0
        size, dense = len(self._factor), self._factor.ndim == 2
        if dense and size:
            self._factor.flat[:: size + 1] *= 1 + RIDGE * size
            self._factor, failure = dpotrf(self._factor.T, lower=1, clean=0, overwrite_a=1)
        pivots = self._factor.diagonal() if dense else self._factor
        self.definite = failure == 0 and pivots.min(initial=1.0) > 0 and pivots.sum() < np.inf

    def solve(self, rhs: Vector) -> Vector:
        if not (rhs.size and self.definite):
            return 0 * rhs
        if self._factor.ndim == 1:
            return rhs / self._factor
        return dtrsv(self._factor, dtrsv(self._factor, rhs, lower=1), lower=1, trans=1)


class ReducedHessian:
    """B starts as a multiple of the Gram matrix. If that is ZᵀZ, B does not depend on the basis."""

    def __init__(self, symmetric_rank_one: bool) -> None:
        self.matrix, self._sr1 = np.zeros((0, 0)), symmetric_rank_one
        self.learned, self.scale = False, 1.0

    def restart(self, gram: Symmetric) -> None:
        self.matrix = self.scale * (np.diag(gram) if gram.ndim == 1 else gram)

    def change_basis(self, old_coordinates: Dense) -> None:
        """Column i holds the new null vector i in terms of the old ones."""
        self.matrix = old_coordinates.T @ self.matrix @ old_coordinates

    def measure(self, product: Callable[[Vector], Vector]) -> None:
        """Take B column by column from its products (3.15)."""
        for i, row in enumerate(self.matrix):
            row[:] = product(np.eye(1, row.size, i)[0])
        self.matrix = (self.matrix + self.matrix.T) / 2

    def repair(self, barrier_part: Symmetric, gram: Symmetric) -> bool:
        """Start again if rounding has cost BFGS its definiteness, which no update would restore."""
        ridge = (SPOILED * self.scale) * gram
        if spoiled := not (self._sr1 or Cholesky(self.matrix, barrier_part, ridge).definite):
            self.restart(gram)
        return spoiled

    def _add(self, vectors: list[Vector], divisors: list[float]) -> None:
        """B += Σ v vᵀ / divisor, in one pass and in place."""
        terms = np.array(vectors).T
        self.matrix = dgemm(1.0, terms, terms / divisors, 1.0, self.matrix.T, 0, 1, 1).T

    def learn(self, step: Vector, change: Vector, sized: bool = True) -> None:
        """Make B step = change, as nearly as the formula allows."""
        modelled = self.matrix @ step
        expected, seen = float(step @ modelled), float(step @ change)
        if not np.isfinite(expected + seen) or expected == 0:
            return
        if not self.learned and seen and expected > 0:  # of either sign, it shows the order of ZᵀWZ
            factor = abs(seen) / expected * (SR1_START if self._sr1 else 1.0)
            factor = min(max(factor, SCALE_RANGE[0]), SCALE_RANGE[1])
            self.scale *= factor
        elif sized and not self._sr1 and 0 < seen < expected:
            factor = max(seen / expected, LEAST_SIZING)
        else:
            factor = 1.0
        if factor != 1.0:
            self.matrix *= factor
            modelled, expected = factor * modelled, factor * expected
        self.learned = True
        if self._sr1:
            error = change - modelled
            if abs(seen - expected) > SR1_ANGLE * np.linalg.norm(error) * np.linalg.norm(step):
                self._add([error], [seen - expected])
        elif expected > 0:
            change = damp(step, change, modelled)
            if seen > 0 or step @ change > DAMPED_COSINE * np.sqrt(step @ step * (change @ change)):
                self._add([change, modelled], [float(step @ change), -expected])
            else:  # as in `limited_memory`: repeated damping would ruin the condition of B
                self.matrix *= SOFTENING
