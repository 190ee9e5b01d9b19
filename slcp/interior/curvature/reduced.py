"""A dense quasi-Newton estimate B of ZᵀWZ (3.2.3), and dense Cholesky factors (3.2.4)."""

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from lcp.compiler.jit import Vector
from slcp.interior.curvature.limited_memory import SCALE_RANGE, damp

SR1_ANGLE = 1e-6  # SR1 skips a pair whose error is this near to orthogonal to its step
LEAST_SIZING = 0.5  # BFGS is slow to unlearn large curvature, so B may first shrink this much
SPOILED = 1e-8  # negative curvature in BFGS, relative to its first scale, that calls for a restart
RIDGE = 1e-15  # on the diagonal, relatively: keeps a sum of squares definite through rounding

Dense = np.ndarray


class Cholesky:
    """Of a symmetric matrix; `definite` tells whether it succeeded. If not, solves give 0."""

    _factor: Dense

    def __init__(self, matrix: Dense) -> None:
        ridged = matrix.copy()
        ridged.flat[:: matrix.shape[0] + 1] *= 1 + RIDGE * matrix.shape[0]
        self._factor, failure = dpotrf(ridged) if matrix.size else (matrix, 0)
        self.definite = failure == 0 and bool(np.isfinite(self._factor.trace()))

    def solve(self, rhs: Vector) -> Vector:
        return dpotrs(self._factor, rhs)[0] if rhs.size and self.definite else 0 * rhs


class ReducedHessian:
    """B starts as a multiple of the Gram matrix ZᵀZ, and so does not depend on the basis."""

    def __init__(self, symmetric_rank_one: bool) -> None:
        self.matrix, self._sr1 = np.zeros((0, 0)), symmetric_rank_one
        self.learned, self.scale = False, 1.0

    def change_basis(self, old_coordinates: Dense, gram: Dense) -> None:
        """Row i holds the new null vector i in terms of the old ones."""
        if self.learned and old_coordinates.shape[0] == old_coordinates.shape[1]:
            self.matrix = old_coordinates @ self.matrix @ old_coordinates.T
        else:
            self.matrix = self.scale * gram

    def repair(self, barrier_part: Dense, gram: Dense) -> None:
        """Start again if rounding has cost BFGS its definiteness, which no update would restore."""
        ridge = (SPOILED * self.scale) * gram
        if not (self._sr1 or Cholesky(self.matrix + barrier_part + ridge).definite):
            self.matrix = self.scale * gram

    def learn(self, step: Vector, change: Vector, sized: bool = True) -> None:
        """Make B step = change, as nearly as the formula allows."""
        modelled = self.matrix @ step
        expected, seen = float(step @ modelled), float(step @ change)
        if not np.isfinite(expected + seen) or expected == 0:
            return
        if seen > 0 and expected > 0 and (not self.learned or (sized and not self._sr1)):
            factor = min(max(seen / expected, SCALE_RANGE[0]), SCALE_RANGE[1])
            factor = min(1.0, max(factor, LEAST_SIZING)) if self.learned else factor
            self.scale = self.scale if self.learned else factor
            self.matrix *= factor
            modelled, expected = factor * modelled, factor * expected
        self.learned = True
        if self._sr1:
            error = change - modelled
            if abs(seen - expected) > SR1_ANGLE * np.linalg.norm(error) * np.linalg.norm(step):
                self.matrix += np.outer(error, error / (seen - expected))
        elif expected > 0:
            change = damp(step, change, modelled)
            seen = float(step @ change)
            self.matrix += np.outer(change, change / seen) - np.outer(modelled, modelled / expected)
