"""Cutting planes: the linearizations of f and of the nonlinear rows, from points near a centre.

Each function is written as v(x), to be minimized or kept below zero. A plane is lowered until it
passes under v at the centre by its *error* there, which grows with its distance too: v need not be
convex (Kiwiel, *Methods of Descent for Nondifferentiable Optimization*, 1985).
"""

import numpy as np
from scipy.sparse import csr_array, vstack

from lcp.compiler.jit import Vector
from lcp.core.ending import Point
from lcp.core.evaluator import Evaluator

LOCALITY = 1e-2  # a plane's error is at least this times its slope and its squared distance


def derivative_rows(point: Point) -> csr_array:
    """The Jacobian, with ∇f as a last row."""
    assert point.derivatives is not None
    g, (starts, columns, values) = point.derivatives
    parts = np.r_[values, g], np.r_[columns, np.arange(g.size)], np.r_[starts, starts[-1] + g.size]
    return csr_array(parts, shape=(starts.size, g.size))


class Cuts:
    """`owners` holds each plane's row, or m for f, and `signs` is −1 for a lower bound."""

    def __init__(self, model: Evaluator) -> None:
        self._upper, self._lower = np.r_[model.cu, 0.0], np.r_[model.cl, -np.inf]
        self.slopes = csr_array((0, model.n))
        self.stretch = np.ones(model.n)  # each variable's unit of distance
        self.owners = np.zeros(0, np.int64)
        self.signs, self._heights, self._distances = np.zeros((3, 0))  # at and from the centre

    def _values(self, point: Point) -> Vector:
        bounds = np.where(self.signs > 0, self._upper[self.owners], self._lower[self.owners])
        return self.signs * (np.r_[point.c, point.f][self.owners] - bounds)

    def add(self, sample: Point, centre: Point, wanted: np.ndarray) -> None:
        """The planes of f and of the `wanted` rows, for each bound that they have."""
        above, below = (np.r_[wanted, True] & np.isfinite(b) for b in (self._upper, self._lower))
        owners = np.r_[np.flatnonzero(above), np.flatnonzero(below)]
        signs = np.repeat([1.0, -1.0], [above.sum(), below.sum()])
        slopes, way = (
            csr_array(derivative_rows(sample)[owners] * signs[:, None]),
            centre.x - sample.x,
        )
        self.slopes = vstack([self.slopes, slopes], format="csr")
        self.owners, self.signs = np.r_[self.owners, owners], np.r_[self.signs, signs]
        self._heights = np.r_[self._heights, self._values(sample)[-owners.size :] + slopes @ way]
        self._distances = np.r_[
            self._distances, np.full(owners.size, abs(way / self.stretch).max())
        ]

    def move(self, step: Vector) -> None:
        """The centre has taken this step."""
        self._heights = self._heights + self.slopes @ step
        self._distances = self._distances + abs(step / self.stretch).max()

    def keep(self, chosen: np.ndarray) -> None:
        self.slopes, self.owners = self.slopes[np.flatnonzero(chosen)], self.owners[chosen]
        self.signs, self._heights = self.signs[chosen], self._heights[chosen]
        self._distances = self._distances[chosen]

    def lengths(self) -> Vector:
        return np.sqrt(self.slopes.multiply(self.slopes).sum(axis=1))

    def levels(self, centre: Point) -> Vector:
        """Of the lowered planes at the centre. Those of f are relative to its value there."""
        values = self._values(centre)
        least = (
            LOCALITY
            * self.lengths()
            * self._distances**2
            / max(1.0, abs(centre.x / self.stretch).max())
        )
        errors = np.maximum(abs(values - self._heights), least)
        return np.where(self.owners < centre.c.size, values, 0.0) - errors
