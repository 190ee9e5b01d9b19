"""The Hessian W of the Lagrangian: as a sparse matrix, or through products.

It covers the user's free variables, which lead w; all others enter linearly.
"""

from abc import ABC, abstractmethod

import numpy as np

from lcp.compiler.jit import Indices, Matrix, Vector
from lcp.core.evaluator import Sparse
from lcp.linalg.sparse import add_transposed
from lcp.linalg.symmetric.indefinite.factors import symmetric_product
from slcp.interior.barrier import Iterate
from slcp.interior.bounds import relative_size
from slcp.interior.form import Form
from slcp.interior.rearrange import Rearranged

# Relative: about the square root of the error of an exact gradient, and of a differenced one.
DIFFERENCE_STEPS = (1e-7, 1e-4)


class Curvature(ABC):
    """W = matrix + Σ signs[k] uₖuₖᵀ, over the rows uₖ of `terms`."""

    terms: Matrix | None = None
    signs: Vector

    def __init__(self, form: Form) -> None:
        self.form, self.model, self.count = form, form.run.model, form.free.size

    @abstractmethod
    def matrix(self, at: Iterate) -> Sparse:
        """A lower triangle."""

    def product(self, at: Iterate, v: Vector) -> Vector:
        result = np.zeros(v.size)
        symmetric_product(*self.matrix(at), v, result)
        if self.terms is not None:
            result[: self.count] += (self.signs * (self.terms @ v[: self.count])) @ self.terms
        return result

    def forget(self) -> bool:
        """Drop what has been learned from earlier points; False if there is nothing."""
        return False


def _finite(values: Vector) -> Vector:
    """A function can be smooth enough to minimize where its second derivatives blow up."""
    return values if np.isfinite(values).all() else np.where(np.isfinite(values), values, 0.0)


class Exact(Curvature):
    def __init__(self, form: Form) -> None:
        super().__init__(form)
        self._at: Iterate | None = None
        self._y: Vector | None = None  # each change of y has its own array
        place = np.full(self.model.n, -1)
        place[form.free] = np.arange(self.count)
        ones = np.ones(self.model.n)
        self._rearranged = Rearranged(place, np.full(self.model.n, -1), [], (ones, ones))
        self._seen: Indices | None = None

    def matrix(self, at: Iterate) -> Sparse:
        if at.y is not self._y or at is not self._at:
            starts, columns, values = self._evaluate(at)
            self._at, self._y, self._matrix = at, at.y, Sparse(starts, columns, _finite(values))
        return self._matrix

    def _whole(self, at: Iterate) -> Sparse:
        return self.model.hessian(at.point.x, *self.form.weights(at.y))

    def _evaluate(self, at: Iterate) -> Sparse:
        full = self._whole(at)
        if self.count == self.model.n:
            return full
        starts, columns, values = self._rearranged(full)
        if columns is not self._seen:
            lengths = np.diff(starts)
            self._kept = np.flatnonzero(np.repeat(self.model.xl < self.model.xu, lengths))
            self._pattern = np.append(0, np.cumsum(lengths[self.form.free])), columns[self._kept]
            self._seen = columns
        return Sparse(*self._pattern, values[self._kept])


class Products(Exact):
    """From the model's products or, failing those, from differences of gradients (3.12)."""

    def __init__(self, form: Form, differenced: bool) -> None:
        super().__init__(form)
        self._differenced = differenced

    def product(self, at: Iterate, v: Vector) -> Vector:
        direction, result = np.zeros(self.model.n), np.zeros(v.size)
        direction[self.form.free] = v[: self.count]
        if direction.any():
            multiply = self._difference if self._differenced else self._exact
            result[: self.count] = _finite(multiply(at, direction)[self.form.free])
        return result

    def _exact(self, at: Iterate, direction: Vector) -> Vector:
        return self.model.hessian_product(at.point.x, *self.form.weights(at.y), direction)

    def _difference(self, at: Iterate, direction: Vector) -> Vector:
        """Components without room to step forward step backward, from the same point."""
        model, x, (weight, y) = self.model, at.point.x, self.form.weights(at.y)
        size = relative_size(direction, x)
        t = DIFFERENCE_STEPS[model.gradient_cost > 0] / max(size, 1e-300)
        gradient, jacobian = self.form.run.differentiate(at.point)
        step = t * direction
        fits = (model.xl <= x + step) & (x + step <= model.xu)
        ahead = model.lagrangian_gradient(np.where(fits, x + step, x), weight, y)
        if fits.all():
            behind = weight * gradient
            add_transposed(*jacobian, -1.0, y, behind)
        else:
            back = np.clip(np.where(fits, x, x - step), model.xl, model.xu)
            behind = model.lagrangian_gradient(back, weight, y)
        return (ahead - behind) / t

    def _whole(self, at: Iterate) -> Sparse:
        """From probes along a colouring of the pattern."""
        from lcp.curvature.probes import Probes
        from lcp.curvature.source import Source

        run, point = self.form.run, at.point
        run.curvature = run.curvature or Source(self.model.n)
        rows, sizes = (point.c, run.differentiate(point)[1]), np.maximum(abs(point.x), 1.0)
        probes = Probes(run, point.x, *self.form.weights(at.y), sizes, not self._differenced, rows)
        if (matrix := run.curvature.at_any_cost(run.original, probes)) is None:
            raise ValueError(
                f"option hessian={run.hessian!r} leads to a matrix that is too dense to "
                "store; use method='ipm-cg', which needs only products"
            )
        return matrix
