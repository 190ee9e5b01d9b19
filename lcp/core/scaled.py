"""A model in the units of `Scales`. Kernels get the same view through the oracle's `scalars`."""

import numpy as np

from lcp.compiler.jit import Indices, Vector
from lcp.core.evaluator import Evaluator, Sparse
from lcp.core.scales import Scales


class Scaled(Evaluator):
    def __init__(self, model: Evaluator, scales: Scales) -> None:
        """Shares the model's channel and counts, so it makes none of its own."""
        self._model, self._scales, self._factor = model, scales, scales.objective
        self.n, self.m, self.cl, self.cu = model.n, model.m, model.cl, model.cu
        self.x0, self.xl, self.xu = map(scales.inward, (model.x0, model.xl, model.xu))
        self.linear, self.keep_feasible = model.linear, model.keep_feasible
        self.channel, self.counts, self.factors = model.channel, model.counts, model.factors
        self.gradient_cost = model.gradient_cost
        self.max_step = None if model.max_step is None else scales.inward(model.max_step)
        self._columns: Indices | None = None  # the pattern for which `_entries` was gathered
        self._entries = np.zeros(0)

    def values(self, x: Vector) -> tuple[float, Vector]:
        f, c = self._model.values(self._scales.outward(x))
        return self._factor * f, c

    def derivatives(self, x: Vector) -> tuple[Vector, Sparse]:
        return self.converted(*self._model.derivatives(self._scales.outward(x)))

    @np.errstate(over="ignore")
    def converted(self, g: Vector, jacobian: Sparse) -> tuple[Vector, Sparse]:
        """Derivatives that were taken in the user's units."""
        if (sizes := self._scales.variables) is None:
            return self._factor * g, jacobian
        starts, columns, values = jacobian
        if columns is not self._columns:
            self._columns, self._entries = columns, sizes[columns]
        return self._factor * sizes * g, Sparse(starts, columns, values * self._entries)

    def lagrangian_gradient(self, x: Vector, weight: float, y: Vector) -> Vector:
        outward = self._scales.outward
        return outward(self._model.lagrangian_gradient(outward(x), self._factor * weight, y))

    @property
    def has_hessian(self) -> bool:  # type: ignore[override]
        return self._model.has_hessian

    @property
    def has_hessian_product(self) -> bool:  # type: ignore[override]
        return self._model.has_hessian_product

    def hessian(self, x: Vector, weight: float, y: Vector) -> Sparse:
        matrix = self._model.hessian(self._scales.outward(x), self._factor * weight, y)
        if (sizes := self._scales.variables) is None:
            return matrix
        both = np.repeat(sizes, np.diff(matrix.starts)) * sizes[matrix.columns]
        return matrix._replace(values=matrix.values * both)

    def hessian_product(self, x: Vector, weight: float, y: Vector, v: Vector) -> Vector:
        outward = self._scales.outward
        return outward(
            self._model.hessian_product(outward(x), self._factor * weight, y, outward(v))
        )

    def sharpen(self) -> bool:
        return self._model.sharpen()

    def uncertainty(self, y: Vector) -> Vector | None:
        doubt = self._model.uncertainty(y / self._factor)
        return None if doubt is None else self._factor * self._scales.outward(doubt)
