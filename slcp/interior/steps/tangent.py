"""The final check's tangent space in a large model, from a basis of the held rows.

Its usual factors, those of J Jᵀ, take many times the memory of a basis's. Here the metric B counts
only the independent variables, each by its size, so a solve is one product with Zᵀ and one with Z.
The basis is chosen and factorized afresh, from the check's own Jacobian.
"""

import numpy as np
from scipy.sparse import csr_array

from lcp.compiler.jit import Flags, Vector
from lcp.core.evaluator import Sparse
from lcp.verdict.near.tangent import HELD, NEAR, Tangent
from lcp.verdict.near.walk import row_changes
from slcp.interior.steps.basis import Basis


class TangentBasis:
    _places: Flags | None = None

    def solve(
        self, tangent: Tangent, r: Vector, t: Vector | None, base: Vector | None, y: Vector
    ) -> Vector:
        """As `Tangent.solve`. Also writes the y with B d = r + Jᵀy."""
        if self._places is not tangent.places:
            self._hold(tangent)
        basis, rows, free = self._basis, self._rows, self._free
        d = np.zeros(r.size) if base is None else base.copy()
        if t is not None or base is not None:
            missed = row_changes(tangent.jacobian, d) - (0.0 if t is None else t)
            d[free] += basis.particular(missed[rows])
        force, own = basis.reduce(r[free]), free[basis.independent]
        d[free] += basis.expand(force * tangent.sizes[own] ** 2)
        y[:] = 0.0
        y[rows] = -basis.multipliers(r[free])
        r[:] = 0.0
        r[own] = force
        return d

    def _hold(self, tangent: Tangent) -> None:
        model, x, self._places = tangent.context.model, tangent.point.x, tangent.places
        self._free = free = np.flatnonzero(tangent.places[: x.size] != HELD)
        self._rows = np.flatnonzero(tangent.places[x.size :] == HELD)
        held = csr_array(tangent.jacobian[::-1], (model.m, model.n))[self._rows][:, free]
        gaps = np.minimum(x - model.xl, model.xu - x)[free]
        self._basis = Basis(free.size, self._rows.size, lambda: None, large=True)
        pattern = held.indptr.astype(np.int64), held.indices.astype(np.int64)
        self._basis.update(Sparse(*pattern, held.data), 1.0 + 1.0 / (gaps + NEAR))
