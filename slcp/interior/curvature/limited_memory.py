"""Limited-memory BFGS for the Hessian of the Lagrangian, as a diagonal plus terms of rank one.

`lcp.qp.metric` holds the same matrix in compact form, for normal equations and a learned diagonal.
Here the updates are unrolled, because a barrier method adds them to indefinite factors one term at
a time and needs products with the matrix itself. The two share their damping.
"""

import numpy as np

from lcp.compiler.jit import Vector
from lcp.core.evaluator import Sparse
from lcp.descent.secant import DAMPED, blend
from slcp.interior.barrier import Iterate
from slcp.interior.bounds import length
from slcp.interior.curvature.sources import Curvature
from slcp.interior.form import Form

# A pair whose cosine is below LEAST_COSINE is damped. Repeated damping multiplies the condition
# number, so if the damped pair's cosine is below DAMPED_COSINE, B is scaled by SOFTENING instead.
LEAST_COSINE, DAMPED_COSINE, SOFTENING = 1e-6, 1e-2, 0.5
MEMORY_RANGE = (6, 20)  # pairs that BFGS keeps: each costs two solves, so small problems get more
MEMORY_BUDGET = 4000  # pairs times variables
SCALE_RANGE = (1e-14, 1e8)  # for the multiple of the identity that BFGS starts from


def damp(step: Vector, change: Vector, modelled: Vector) -> Vector:
    """Powell's blend of a change in the gradient with the one that the model predicts."""
    expected, seen = float(step @ modelled), float(step @ change)
    if expected > 0 and seen < DAMPED * expected:
        change = change.copy()
        blend(change, modelled[: change.size], 1.0, expected, seen)
    return change


class LimitedMemory(Curvature):
    """BFGS on the latest steps, learned whenever it is asked about a new point."""

    def __init__(self, form: Form) -> None:
        super().__init__(form)
        self._memory = int(np.clip(MEMORY_BUDGET // max(1, self.count), *MEMORY_RANGE))
        self._pairs: list[tuple[Vector, Vector]] = []
        self._at: Iterate | None = None
        pattern = np.arange(self.count + 1), np.arange(self.count)
        self._matrix = Sparse(*pattern, np.ones(self.count))

    def matrix(self, at: Iterate) -> Sparse:
        old, self._at = self._at, at
        if old is not None and old is not at:
            self._learn(old, at)
        return self._matrix

    def forget(self) -> bool:
        known, self._pairs, self.terms = bool(self._pairs), [], None
        self._matrix = self._matrix._replace(values=np.ones(self.count))
        return known

    def _learn(self, old: Iterate, new: Iterate) -> None:
        step = (new.w - old.w)[: self.count]
        change = (new.dual - old.minus_transposed(old.g, new.y))[: self.count]
        if not step @ step > 0.0:
            return
        seen, scale = float(step @ change), float(self._matrix.values[0])
        if seen > LEAST_COSINE * length(step) * length(change):
            self._pairs = [*self._pairs, (step, change)][-self._memory :]
            scale = seen / float(step @ step)
        else:
            damped = damp(step, change, self.product(new, step))
            if damped @ step > DAMPED_COSINE * length(step) * length(damped):
                self._pairs = [*self._pairs, (step, damped)][-self._memory :]
            else:
                self._pairs = [(s, SOFTENING * y) for s, y in self._pairs]
            scale *= SOFTENING
        self._rebuild(min(max(scale, SCALE_RANGE[0]), SCALE_RANGE[1]))

    def _rebuild(self, scale: float) -> None:
        """Apply each update B + yyᵀ/sᵀy − BssᵀB/sᵀBs in turn to scale × I."""
        terms = np.zeros((2 * len(self._pairs), self.count))
        signs = np.tile([1.0, -1.0], len(self._pairs))
        for k, (step, change) in enumerate(self._pairs):
            modelled = scale * step + (signs * (terms @ step)) @ terms
            expected, seen = step @ modelled, step @ change
            if expected > 0 and seen > 0:
                terms[2 * k], terms[2 * k + 1] = change / seen**0.5, modelled / expected**0.5
        self.terms, self.signs = terms, signs
        self._matrix = self._matrix._replace(values=np.full(self.count, scale))
