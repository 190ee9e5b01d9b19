"""The KKT conditions, linearized on an active set:

    H dx − Jᵀdy − dz = force,     dx = target on held variables,     J dx = target on held rows,

with dy and dz zero elsewhere. The matrix is symmetric, so one solve serves a derivative and its
transpose. If H is a matrix it is factorized. If not, conjugate gradients run in the null space of
the held rows, on products alone (Gould, Hribar and Nocedal, 2001).

Variables and rows are numbered together, variables first, in `held`, targets and multipliers.
"""

import numpy as np
from scipy import sparse

from lcp.compiler.jit import Vector
from lcp.linalg.dense import dot
from lcp.linalg.symmetric.indefinite.factors import CORRECT
from slcp.derivative.curvature import Hessian
from slcp.derivative.refusal import NOT_ISOLATED, NoDerivative
from slcp.derivative.saddle import Saddle, rescaled, row_lengths
from slcp.model.arrays import EPSILON, Array

ACCURACY = 1e-11  # of conjugate gradients: the residual, relative to the first
FLAT = 1e-13  # curvature this far below the weights cannot be told from none
# Exact arithmetic needs an iteration per dimension at most. Rounding delays it by such a factor.
DELAY, SPARE_ITERATIONS = 10, 100


class TooSlow(NoDerivative):
    """Conjugate gradients ran out of iterations."""


class System:
    """With `hurried`, conjugate gradients give up once they have cost as much as H's columns."""

    def __init__(
        self, hessian: Hessian, jacobian: sparse.csr_array, held: Array, weights: Vector,
        hurried: bool,
    ) -> None:  # fmt: skip
        self.hessian, self.jacobian, self.held, self.n = hessian, jacobian, held, weights.size
        self.free, self.rows = np.flatnonzero(~held[: self.n]), np.flatnonzero(held[self.n :])
        if hessian.unknown[self.free].any():
            raise NoDerivative("the second derivatives at the solution are not finite")
        # Inside, variables are scaled to weight 1 and rows to length 1.
        self._scale = scale = weights[self.free] ** -0.5
        rows = jacobian[self.rows][:, self.free]
        self.lengths = row_lengths(rows, scale)
        self._rows = rescaled(rows, 1 / self.lengths, scale)
        upper = None
        if hessian.matrix is not None:
            upper = rescaled(hessian.matrix[self.free][:, self.free], scale, scale)
        self._saddle = Saddle(upper, self._rows)
        if self._saddle.verdict != CORRECT:
            raise NoDerivative(NOT_ISOLATED)
        self._limit = self.n if hurried else DELAY * self.free.size + SPARE_ITERATIONS

    def solve(
        self, force: Vector, target: Vector, accuracy: float = ACCURACY, guess: Vector | None = None
    ) -> tuple[Vector, Vector]:
        """dx, and (dz, dy). A guess at dx may shorten the work."""
        n, free, product = self.n, self.free, self.hessian.product
        dx = np.where(self.held[:n], target[:n], 0.0)
        top = self._scale * (force - product(dx) if dx.any() else force)[free]
        bottom = (target[n:] - self.jacobian @ dx)[self.rows] / self.lengths
        if not (np.isfinite(top).all() and np.isfinite(bottom).all()):
            raise NoDerivative("the derivatives at the solution are not finite")
        if self.hessian.matrix is not None:
            d, v = self._saddle.solve(top, bottom)
        else:
            start = None if guess is None else guess[free] / self._scale
            d, v = self._iterate(top, bottom, accuracy, start)
        dx[free], dy = self._scale * d, np.zeros(self.held.size - n)
        dy[self.rows] = -v / self.lengths
        dz = np.zeros(n)
        if free.size < n:
            dz = np.where(self.held[:n], product(dx) - dy @ self.jacobian - force, 0.0)
        return dx, np.concatenate((dz, dy))

    def _times(self, d: Vector) -> Vector:
        whole = np.zeros(self.n)
        whole[self.free] = self._scale * d
        return self._scale * self.hessian.product(whole)[self.free]

    def _project(self, residual: Vector, v: Vector) -> Vector:
        """The residual's part in the null space. The rest is Aᵀ of what this adds to v."""
        if not v.size:
            return residual
        projected, more = self._saddle.solve(residual, np.zeros(v.size))
        v += more
        return projected

    def _iterate(
        self, top: Vector, bottom: Vector, accuracy: float, start: Vector | None
    ) -> tuple[Vector, Vector]:
        d, v = self._saddle.solve(np.zeros(top.size), bottom)[0], np.zeros(bottom.size)
        whole = top - self._times(d) if d.any() else top
        residual = self._project(whole, v)
        goal = max(accuracy**2 * dot(residual, residual), EPSILON**2 * dot(whole, whole))
        if self.free.size == self.rows.size:
            return d, v
        if start is not None:
            d, v = self._saddle.solve(start, bottom)[0], np.zeros(bottom.size)
            residual = self._project(top - self._times(d), v)
        direction, size = residual, dot(residual, residual)
        for _ in range(self._limit):
            if size <= goal:
                return d, v
            image = self._times(direction)
            if not (curvature := dot(direction, image)) > FLAT * dot(direction, direction):
                raise NoDerivative(NOT_ISOLATED)
            d += size / curvature * direction
            residual = self._project(residual - size / curvature * image, v)
            previous, size = size, dot(residual, residual)
            direction = residual + size / previous * direction
        raise TooSlow(
            "the reduced Hessian is singular, or too ill-conditioned for conjugate gradients"
        )
