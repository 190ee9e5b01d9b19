"""A sum of squares at one point, r(x + d) ≈ r + J d, in the units that methods use."""

import numpy as np

from lcp.compiler.jit import Vector
from lcp.core.context import Context
from lcp.linalg.sparse import add_transposed, multiply

ULPS = 4.0 * float(np.finfo(float).eps)  # the relative error of a residual's terms


class Linearization:
    def __init__(self, context: Context, x: Vector) -> None:
        scales, self.x = context.scales, x.copy()
        jacobian, slopes, weights = context.original.residual_slopes(scales.outward(self.x))
        if scales.variables is not None:
            sizes = scales.variables[jacobian.columns]
            jacobian = jacobian._replace(values=jacobian.values * sizes)
        self.residuals = context.original.residuals(scales.outward(self.x))
        self.jacobian = jacobian
        self.slopes, self.weights = scales.objective * slopes, scales.objective * weights

    def change(self, d: Vector) -> Vector:
        """J d"""
        out = np.empty(self.weights.size)
        multiply(*self.jacobian, d, out)
        return out

    def bend(self, before: "Linearization", d: Vector, part: float) -> Vector:
        """½ r″[d, d], from the change in J along the step s that led here. With d = part s + e, it
        lacks only the term in e²."""
        v = part * d - 0.5 * part**2 * (self.x - before.x)
        return self.change(v) - before.change(v)

    def gradient(self) -> Vector:
        return self._pulled(self.slopes)

    def force(self, change: Vector) -> Vector:
        """What a change of the residuals adds to the gradient, while J stays."""
        return self._pulled(self.weights * change)

    def rise(self, change: Vector) -> float:
        """What it adds to the sum."""
        return float(change @ (self.slopes + 0.5 * self.weights * change))

    def _pulled(self, factors: Vector) -> Vector:
        out = np.zeros(self.x.size)
        add_transposed(*self.jacobian, 1.0, factors, out)
        return out

    def diagonal(self) -> Vector:
        """Of the Gauss-Newton matrix."""
        starts, columns, values = self.jacobian
        out = np.zeros(self.x.size)
        add_transposed(starts, columns, values * values, 1.0, self.weights, out)
        return out

    def rounding(self) -> float:
        """In the sum. A residual is a small difference of large terms, which |J| |x| measures."""
        (starts, columns, values), terms = self.jacobian, np.empty(self.weights.size)
        multiply(starts, columns, abs(values), abs(self.x), terms)
        errors = self.slopes * terms
        return ULPS * float(np.sqrt(errors @ errors))
