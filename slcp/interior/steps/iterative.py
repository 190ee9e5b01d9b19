"""Restoration's Newton steps in a large model, with no factors but those of a basis.

The residuals r of `SquaredViolation` follow from the step, as dr = A d + h. That leaves a quadratic
in d alone, with the Hessian W + Σ + damping + ρ AᵀA. Conjugate gradients solve it in the
coordinates (A d, p) of the basis, where the last and largest term is a multiple of the identity.
"""

import math

import numpy as np

from lcp.compiler.jit import Vector
from slcp.interior.barrier import Barrier, Step
from slcp.interior.curvature.choice import choose_curvature
from slcp.interior.elastic import SquaredViolation
from slcp.interior.steps.acceptance import FilterRule
from slcp.interior.steps.basis import Basis
from slcp.interior.steps.line_search import LineSearch

FORCING, MOST_PRODUCTS = 1e-3, 200  # conjugate gradients stop at this fraction, or after so many


class IterativeSteps:
    def __init__(self, barrier: Barrier, basis: Basis) -> None:
        form = barrier.form
        assert isinstance(form, SquaredViolation)
        self.barrier, self._base, self._size = barrier, form.base, form.base.size
        self._basis = basis
        self._curvature = choose_curvature(form, as_matrix=False)

    def direction(self) -> Step | None:
        barrier, current, size = self.barrier, self.barrier.current, self._size
        jacobian = self._base.derivatives(current.w[:size], current.point)[1]
        if not self._basis.update(jacobian, barrier.metric()[:size]):
            return None
        self._diagonal = barrier.sigma + barrier.form.damping(current.w, barrier.mu)
        return self.towards(current.h)

    def towards(self, h: Vector) -> Step:
        barrier, size, diagonal = self.barrier, self._size, self._diagonal
        d = np.concatenate((np.zeros(size), h))
        residual = self._pulled(barrier.gradient + diagonal * d)
        direction, previous, goal = np.zeros(size), math.inf, 0.0
        for _ in range(MOST_PRODUCTS):
            barrier.form.poll()
            preconditioned = self._basis.precondition(residual, diagonal[:size], diagonal[size:])
            if not (error := float(residual @ preconditioned)) > goal:
                break
            direction = (error / previous) * direction - preconditioned
            v = np.concatenate((direction, np.zeros(h.size)))
            v[size:] = barrier.current.times(v)
            product = diagonal * v + self._curvature.product(barrier.current, v)
            if not (curvature := float(v @ product)) > 0:
                d += v if previous == math.inf else 0.0
                break
            d += (error / curvature) * v
            residual += (error / curvature) * self._pulled(product)
            previous, goal = error, goal or FORCING**2 * error
        return Step(d, -(barrier.gradient + diagonal * d)[size:] - barrier.current.y)

    def _pulled(self, gradient: Vector) -> Vector:
        """With respect to d, when r follows it."""
        return self.barrier.current.minus_transposed(gradient, -gradient[self._size :])[
            : self._size
        ]

    def forget(self) -> bool:
        return self._curvature.forget()

    def centred(self, step: Step) -> None:
        """A corrector would cost as much as a step."""

    def arrive(self) -> None:
        """The step has already set y."""

    estimate_multipliers = arrive


def iterative_method(basis: Basis, barrier: Barrier) -> LineSearch:
    """It goes on from the main method's basis."""
    return LineSearch(barrier, IterativeSteps(barrier, basis), FilterRule(barrier))
