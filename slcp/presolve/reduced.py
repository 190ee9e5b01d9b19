"""The model in the variables and rows that an elimination leaves, and its exact inverse."""

import numpy as np
import scipy

from lcp.compiler.jit import Indices, Vector
from lcp.core.evaluator import Evaluator, Sparse
from lcp.core.oracle import PAIRED
from lcp.linalg.sparse import add_transposed, multiply
from lcp.verdict.near.tangent import TOUCHING
from slcp.presolve.elimination import CONSTANT, KEPT, eliminate

SLACK = 0.01  # of feas_tol: by how much a row of constants may be missed


def _sums(places: Indices, terms: Vector, size: int) -> Vector:
    return np.bincount(places, terms, size).astype(np.float64, copy=False)


class Reduced(Evaluator):
    """Made from the rows' values and Jacobian at the start x. It shares the model's counts."""

    def __init__(
        self, model: Evaluator, x: Vector, c: Vector, jacobian: Sparse, feas_tol: float
    ) -> None:
        self._model = model
        n, constant, products = model.n, model.xl == model.xu, np.empty(model.m)
        multiply(*jacobian, x, products)
        parents, self._factors = np.where(constant, CONSTANT, np.arange(n)), 1.0 * ~constant
        self._offsets, bounds = constant * x, np.c_[model.xl, model.xu].ravel()
        self._sources, self._fates = np.repeat(np.arange(n), 2), np.full(model.m, KEPT)
        self._jacobian, self._shifts = jacobian, c - products
        eliminate(
            *jacobian, model.linear, model.cl - self._shifts, model.cu - self._shifts,
            SLACK * feas_tol, parents, self._factors, self._offsets, bounds, self._sources,
            self._fates,
        )  # fmt: skip
        self._kept = kept = np.flatnonzero(parents == np.arange(n))
        self.rows = rows = np.flatnonzero(self._fates == KEPT)
        self._factors[parents == CONSTANT] = 0.0
        self._places = np.searchsorted(kept, parents).clip(max=max(0, kept.size - 1))
        xl, xu = bounds[2 * kept], bounds[2 * kept + 1]
        x0 = x[kept].clip(xl, xu)
        super().__init__(x0, xl, xu, model.cl[rows], model.cu[rows], model.linear[rows])
        self.counts, self._columns = model.counts, jacobian.columns[:0]
        self.channel.scalars[PAIRED] = model.channel.scalars[PAIRED]
        if model.factors is not None:
            given = model.factors
            self.factors = given._replace(variables=given.variables[kept], rows=given.rows[rows])

    def expanded(self, x: Vector) -> Vector:
        """Rounding never takes it outside the bounds."""
        whole = self._factors * x[self._places] + self._offsets
        return whole.clip(self._model.xl, self._model.xu)

    def completed(self, x: Vector, c: Vector) -> tuple[Vector, Vector]:
        """All variables and rows, with no evaluation, since the rows that have gone are linear."""
        x, whole = self.expanded(x), np.empty(self._model.m)
        multiply(*self._jacobian, x, whole)
        whole += self._shifts
        whole[self.rows] = c
        return x, whole

    def _reduced(self, g: Vector) -> Vector:
        return _sums(self._places, np.where(self._factors, self._factors * g, 0.0), self.n)

    def values(self, x: Vector) -> tuple[float, Vector]:
        f, c = self._model.values(self.expanded(x))
        return f, c[self.rows]

    def derivatives(self, x: Vector) -> tuple[Vector, Sparse]:
        g, (starts, columns, values) = self._model.derivatives(self.expanded(x))
        if columns is not self._columns:
            self._take_pattern(starts, columns)
        entries = _sums(self._targets, values[self._used] * self._weights, self._pattern[1].size)
        return self._reduced(g), Sparse(*self._pattern, entries)

    def _take_pattern(self, starts: Indices, columns: Indices) -> None:
        rows = np.repeat(np.arange(self._model.m), np.diff(starts))
        self._used = used = np.flatnonzero(
            (self._fates[rows] == KEPT) & (self._factors[columns] != 0)
        )
        keys = np.searchsorted(self.rows, rows[used]) * self.n + self._places[columns[used]]
        keys, self._targets = np.unique(keys, return_inverse=True)
        self._pattern = np.searchsorted(keys, self.n * np.arange(self.m + 1)), keys % self.n
        self._columns, self._weights = columns, self._factors[columns[used]]

    def lagrangian_gradient(self, x: Vector, weight: float, y: Vector) -> Vector:
        return self._reduced(
            self._model.lagrangian_gradient(self.expanded(x), weight, self.padded(y))
        )

    def padded(self, y: Vector) -> Vector:
        """With zeros for the rows that have gone."""
        whole = np.zeros(self._model.m)
        whole[self.rows] = y
        return whole

    def multipliers(
        self, x: Vector, y: Vector, g: Vector, jacobian: Sparse, sizes: Vector | None = None
    ) -> Vector:
        """Of all rows, from the reduced solution, its padded y, and the whole model's derivatives
        over these `sizes` of its variables.

        The rows that eliminated variables leave those no part of g − Jᵀy. Where a variable that
        stayed is on a bound that another lent it, the lender takes the bound's multiplier.
        """
        from scipy.sparse.linalg import splu  # it takes time to load

        model, y, z = self._model, y.copy(), g.copy()
        add_transposed(*jacobian, -1.0, y, z)
        upper = self._reduced(z if sizes is None else z / sizes) <= 0.0
        rows = np.flatnonzero(self._fates >= 0)
        held = np.where(upper, self.xu - x, x - self.xl) <= TOUCHING * np.maximum(1.0, abs(x))
        lenders = self._sources[2 * self._kept[held] + upper[held]]
        variables = np.setdiff1d(np.r_[self._fates[rows], self._kept[held]], lenders)
        rows = np.r_[rows, lenders[lenders >= model.n] - model.n]
        matrix = scipy.sparse.csr_array(jacobian[::-1], (model.m, model.n))[rows][:, variables]
        if rows.size:
            y[rows] = splu(matrix.T.tocsc()).solve(z[variables])
        return y
