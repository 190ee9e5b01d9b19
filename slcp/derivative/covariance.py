"""The covariance of a fit's parameters, from the model that is linear at the solution.

With ψ the slope of a residual's term, and Z the moves that the active constraints allow, it is

    Σψ² / (observations − free parameters) / mean ψ′  ×  Z (Zᵀ Jᵀ diag(ψ′) J Z)⁻¹ Zᵀ.

That is Huber's estimate (Robust Statistics, 1981, section 7.6), and for plain squares s² (JᵀJ)⁻¹.
"""

import math

import numpy as np

from lcp.compiler.jit import Vector
from lcp.core.evaluator import Evaluator, Sparse
from lcp.curvature.gram import Gram
from slcp.derivative.curvature import as_array
from slcp.derivative.refusal import NoDerivative
from slcp.derivative.solution import Solution
from slcp.fit.evaluator import FitEvaluator


class Linearized(Evaluator):
    """A fit whose residuals and rows are linearized at x. It evaluates nothing after that."""

    has_hessian_product = True

    def __init__(self, fit: FitEvaluator, x: Vector) -> None:
        super().__init__(fit.x0, fit.xl, fit.xu, fit.cl, fit.cu, np.ones(fit.m, np.int8))
        if fit.gradient_cost:
            fit.derivatives(x)
            fit.sharpen()
        self._fit, self._x, self._rows = fit, x, fit.derivatives(x)[1]
        if not fit.has_residuals:
            raise NoDerivative("jac returns a large operator; return a matrix for standard errors")
        self._entries, self._sample = fit.residual_slopes(x)[0], fit.sample(x)
        self._jacobian, self._gram = as_array(self._entries, fit.n), Gram(self._entries, fit.n)
        self.has_hessian = not self._gram.long_rows.size

    def values(self, x: Vector) -> tuple[float, Vector]:
        terms, change = self._sample.terms, self._jacobian @ (x - self._x)
        rise = change @ (terms.slopes + 0.5 * terms.curvatures * change)
        return terms.cost + rise, self._sample.c + as_array(self._rows, self.n) @ (x - self._x)

    def derivatives(self, x: Vector) -> tuple[Vector, Sparse]:
        terms, change = self._sample.terms, self._jacobian @ (x - self._x)
        return (terms.slopes + terms.curvatures * change) @ self._jacobian, self._rows

    def hessian(self, x: Vector, weight: float, y: Vector) -> Sparse:
        weights = weight * self._sample.terms.curvatures
        return Sparse(*self._gram.pattern, self._gram.values(self._entries.values, weights))

    def hessian_product(self, x: Vector, weight: float, y: Vector, v: Vector) -> Vector:
        return (weight * self._sample.terms.curvatures * (self._jacobian @ v)) @ self._jacobian

    def row_name(self, i: int) -> str:
        return self._fit.row_name(i)

    def variance(self, solution: Solution) -> float:
        """The factor on the inverse Hessian. NaN if no observation is left over to estimate it."""
        terms = self._sample.terms
        spare, mean = terms.slopes.size - self.n + solution.held.sum(), terms.curvatures.mean()
        return float(terms.slopes @ terms.slopes / spare / mean) if spare > 0 < mean else math.nan
