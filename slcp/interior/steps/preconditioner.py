"""A sparse metric for conjugate gradients that have proved slow: P = W + Σ + δM on the rows.

As in the default method's metric, the Hessian W is shifted until the factors show it to be definite
on the null space. The shift here is in the trust region's own metric M, and at least ‖g‖ / radius.
So the first direction is about as long as the radius allows, and P tends to the true Hessian as the
gradient g vanishes. Conjugate gradients still work on W itself, and find its negative curvature.
"""

from lcp.compiler.jit import Vector
from lcp.linalg.symmetric.indefinite.factors import CORRECT
from slcp.interior.barrier import Barrier
from slcp.interior.curvature.sources import Curvature, Exact
from slcp.interior.steps.system import SHIFT_GROWTH, SHIFT_RANGE, Saddle

PATIENCE = 10  # products in one step that cost about what a sparse factorization does
DENSE_COST = 1 / 3  # a dense one costs this many products for each entry in a row of the triangle
LEAST_SHIFT = 1e-12


class Preconditioner:
    def __init__(self, barrier: Barrier, curvature: Curvature) -> None:
        self.barrier, self.curvature = barrier, curvature
        self.is_on = False
        self._saddle, self.shift = Saddle(barrier.form), 0.0  # δ of the latest factors

    def turns_on(self, products: int) -> bool:
        """For good, once a step has taken so many products. Only a stored Hessian can serve."""
        if self.is_on or products < PATIENCE or type(self.curvature) is not Exact:
            return False
        entries = self.curvature.matrix(self.barrier.current).values.size
        self.is_on = products * self.curvature.count >= DENSE_COST * entries
        return self.is_on

    def factors(
        self, diagonal: Vector, metric: Vector, least: float, dual_shift: float
    ) -> Saddle | None:
        """Of P, with Σ in `diagonal` and δ >= `least`. None if no δ makes it definite."""
        current = self.barrier.current
        self._saddle.load(self.curvature.matrix(current), current.jacobian)
        shift, self.shift = max(LEAST_SHIFT, self.shift / SHIFT_GROWTH, least), 0.0
        while shift <= SHIFT_RANGE[1]:
            if self._saddle.factorize(diagonal + shift * metric, dual_shift) == CORRECT:
                self.shift = shift
                return self._saddle
            shift *= SHIFT_GROWTH
        return None
