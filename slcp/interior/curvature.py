"""The Hessian W of the Lagrangian: exact, from products, or by limited-memory BFGS.

It covers the user's free variables, which lead w; all others enter linearly.
"""

from abc import ABC, abstractmethod

import numpy as np

from lcp.jit import Indices, Matrix, Vector
from lcp.linalg.indefinite import symmetric_product
from lcp.linalg.sparse import add_transposed
from slcp.interior.barrier import Iterate
from slcp.interior.form import Form, Rearranged
from slcp.model.evaluator import Sparse
from slcp.run import Run

ASSEMBLY_LIMIT = 200  # up to this many variables, a matrix is built from a product for each
# Relative: about the square root of the error of an exact gradient, and of a differenced one.
DIFFERENCE_STEPS = (1e-7, 1e-4)
MEMORY_RANGE = (6, 20)  # pairs that BFGS keeps: each costs two solves, so small problems get more
MEMORY_BUDGET = 4000  # pairs times variables
DAMPING = 0.2  # Powell's: a pair keeps at least this share of the model's curvature
SCALE_RANGE = (1e-8, 1e8)  # for the multiple of the identity that BFGS starts from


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
        self._drop_columns = Rearranged(place, np.full(self.model.n, -1), [])
        self._seen: Indices | None = None

    def matrix(self, at: Iterate) -> Sparse:
        if at.y is not self._y or at is not self._at:
            starts, columns, values = self._evaluate(at)
            self._at, self._y, self._matrix = at, at.y, Sparse(starts, columns, _finite(values))
        return self._matrix

    def _evaluate(self, at: Iterate) -> Sparse:
        full = self.model.hessian(at.point.x, *self.form.weights(at.y))
        if self.count == self.model.n:
            return full
        starts, columns, values = self._drop_columns(full)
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
        self._triangle: tuple[Indices, Indices, Indices] | None = None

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
        length = (
            DIFFERENCE_STEPS[model.gradient_cost > 0]
            * (1.0 + np.abs(x).max())
            / np.abs(direction).max()
        )
        gradient, jacobian = self.form.run.differentiate(at.point)
        step = length * direction
        fits = (model.xl <= x + step) & (x + step <= model.xu)
        ahead = model.lagrangian_gradient(np.where(fits, x + step, x), weight, y)
        if fits.all():
            behind = weight * gradient
            add_transposed(*jacobian, -1.0, y, behind)
        else:
            back = np.clip(np.where(fits, x, x - step), model.xl, model.xu)
            behind = model.lagrangian_gradient(back, weight, y)
        return (ahead - behind) / length

    def _evaluate(self, at: Iterate) -> Sparse:
        if self._triangle is None:
            rows, columns = np.tril_indices(self.count)
            self._triangle = np.cumsum(np.arange(self.count + 1)), columns.copy(), rows
        starts, columns, rows = self._triangle
        dense = np.array([self.product(at, unit) for unit in np.eye(self.count)], ndmin=2)
        return Sparse(starts, columns, 0.5 * (dense[rows, columns] + dense[columns, rows]))


class LimitedMemory(Curvature):
    """Damped BFGS on the latest steps, learned whenever it is asked about a new point."""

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
        modelled = self.product(new, step)
        expected, seen = float(step @ modelled), float(step @ change)
        if not 0.0 < expected < np.inf:
            return
        scale = float(self._matrix.values[0])
        if seen > 0:
            scale = seen / float(step @ step)
        if seen < DAMPING * expected and (self._pairs or seen <= 0):
            share = (1 - DAMPING) * expected / (expected - seen)
            change = share * change + (1 - share) * modelled
            if seen <= 0:
                scale *= DAMPING
        self._pairs = [*self._pairs, (step, change)][-self._memory :]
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


def check_hessian_option(run: Run, as_matrix: bool, sr1: bool) -> None:
    model, wanted = run.model, run.options.hessian
    if wanted == "sr1" and not sr1:
        raise ValueError("option hessian='sr1' needs method='ipm-reduced'; use 'bfgs' here")
    if wanted == "exact" and not (model.has_hessian or model.has_hessian_product):
        raise ValueError(
            "option hessian='exact' needs second derivatives of the objective and of every "
            "nonlinear constraint: pass hess or hessp, or jac='jax' or 'torch'"
        )
    by_products = wanted == "differences" or (wanted == "exact" and not model.has_hessian)
    if by_products and as_matrix and np.sum(model.xl < model.xu) > ASSEMBLY_LIMIT:
        raise ValueError(
            f"option hessian={wanted!r} gives only products, from which this method builds a "
            f"matrix for at most {ASSEMBLY_LIMIT} variables; use method='ipm-cg', or pass hess"
        )


def choose_curvature(form: Form, as_matrix: bool) -> Curvature:
    """The best source that the `hessian` option allows, for a method that needs a matrix or not."""
    model, wanted = form.run.model, form.run.options.hessian
    exact = wanted in ("auto", "exact")
    if exact and model.has_hessian:
        return Exact(form)
    by_products = wanted == "differences" or (exact and model.has_hessian_product)
    if by_products and (not as_matrix or form.free.size <= ASSEMBLY_LIMIT):
        return Products(form, differenced=not exact)
    return LimitedMemory(form)
