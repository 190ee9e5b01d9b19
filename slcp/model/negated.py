"""A model with the sign of its objective reversed."""

from lcp.compiler.jit import Indices, Vector
from lcp.core.evaluator import Evaluator, Sparse
from lcp.core.oracle import PAIRED


class Negated(Evaluator):
    def __init__(self, model: Evaluator) -> None:
        super().__init__(model.x0, model.xl, model.xu, model.cl, model.cu, model.linear)
        self._model, self.counts, self.factors = model, model.counts, model.factors
        self.keep_feasible, self.hand_written = model.keep_feasible, model.hand_written
        self.has_hessian, self.has_hessian_product = model.has_hessian, model.has_hessian_product
        self.hessian_given, self.hessian_is_cheap = model.hessian_given, model.hessian_is_cheap
        self.hessian_by_products = model.hessian_by_products
        self.gradient_cost, self.smooth = model.gradient_cost, model.smooth
        self.channel.scalars[PAIRED] = model.channel.scalars[PAIRED]
        self.objective_differenced = model.objective_differenced

    def admitted(self, x: Vector) -> Vector:
        return self._model.admitted(x)

    def values(self, x: Vector) -> tuple[float, Vector]:
        f, c = self._model.values(x)
        return -f, c

    def derivatives(self, x: Vector) -> tuple[Vector, Sparse]:
        gradient, jacobian = self._model.derivatives(x)
        return -gradient, jacobian

    def lagrangian_gradient(self, x: Vector, weight: float, y: Vector) -> Vector:
        return self._model.lagrangian_gradient(x, -weight, y)

    def hessian_pattern(self, most: float) -> tuple[Indices, Indices] | float | None:
        return self._model.hessian_pattern(most)

    def hessian(self, x: Vector, weight: float, y: Vector) -> Sparse:
        return self._model.hessian(x, -weight, y)

    def hessian_product(self, x: Vector, weight: float, y: Vector, v: Vector) -> Vector:
        return self._model.hessian_product(x, -weight, y, v)

    def sharpen(self) -> bool:
        sharper = self._model.sharpen()
        self.gradient_cost = self._model.gradient_cost
        return sharper

    def adopt(self, sizes: Vector, level: float) -> None:
        self._model.adopt(sizes, level)

    def allow_for(self, noise: float) -> bool:
        return self._model.allow_for(noise)

    def uncertainty(self, y: Vector) -> Vector | None:
        return self._model.uncertainty(-y)

    def latest_failure(self) -> str:
        return self._model.latest_failure()

    def row_name(self, i: int) -> str:
        return self._model.row_name(i)

    def close(self) -> None:
        self._model.close()
