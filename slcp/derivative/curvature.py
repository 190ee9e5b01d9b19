"""The Hessian H of the Lagrangian at a point, and the weight that it gives each variable.

Weights are roughly H's diagonal. A move d is measured as √weight d, in any units alike.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from lcp.compiler.jit import Vector
from lcp.core.evaluator import Evaluator, Sparse
from lcp.linalg.dense import irregular_signs
from slcp.derivative.differences import GradientDifferences
from slcp.derivative.refusal import NoDerivative
from slcp.model.arrays import Array
from slcp.model.hessians import FEW_COLUMNS
from slcp.model.sizes import NARROW, least_sizes

SWEEPS, SAMPLES = 12, 8  # of equilibration, and products in each if H is not a matrix
BALANCED = 8.0  # rows whose lengths are within this factor of 1 need no further sweep
# The least weight, relative to the curvature that f's size suggests: harmless to a preconditioner.
LEAST_WEIGHT = 1e-8
OTHER_STEP = 0.6  # every other Hessian has its steps times this, so that their errors differ
ONE_SIDED = 1e-3  # the weight of a one-sided difference when averaged with its mirror entry

Product = Callable[[Vector], Vector]


@dataclass(slots=True, eq=False)
class Hessian:
    product: Product
    matrix: sparse.csr_array | None
    unknown: Array  # variables whose columns of H are missing: a product must not move them
    doubtful: Array  # variables of which only the diagonal entry is missing


def as_array(matrix: Sparse, width: int) -> sparse.csr_array:
    return sparse.csr_array(matrix[::-1], (matrix.starts.size - 1, width), copy=True)


class Curvature:
    """Hessians at points near a solution x. Steps and weights are found once, at x itself."""

    def __init__(self, model: Evaluator, x: Vector, y: Vector, by_products: bool) -> None:
        self.model, self._count = model, 0
        # Products may be all that a large model can afford, even if a matrix can be made of them.
        self.by_products = by_products and model.n > FEW_COLUMNS
        width = model.xu - model.xl
        self.fixed = width <= NARROW * abs(x)
        least = np.maximum(abs(model.x0), least_sizes(model.x0))
        self.sizes = np.maximum(abs(x), np.minimum(least, np.where(self.fixed, np.inf, width)))
        self._steps, self._found = np.zeros(model.n), np.ones(model.n, bool)
        self._exact = model.has_hessian_product
        if not self._exact:
            self._choose_steps(x, y, self.sizes)
        self._first: Hessian | None = self._evaluate(x, y)
        self._weigh(x, _diagonal(self._first, self.sizes))
        if not self._exact and model.n > FEW_COLUMNS:
            self._choose_steps(x, y, np.minimum(self.sizes, np.sqrt(self.energy / self.weights)))
            self._first = None
        self._origin = x, y

    def at(self, x: Vector, y: Vector) -> Hessian:
        first, self._first = self._first, None
        if first is not None and all(map(np.array_equal, (x, y), self._origin)):
            return first
        self._count += 1
        return self._evaluate(x, y)

    def products(self, x: Vector, weight: float, y: Vector) -> Product:
        """With weight ∇²f − Σ yᵢ∇²cᵢ."""
        if self._exact:
            return lambda v: self.model.hessian_product(x, weight, y, v)
        differences, steps = GradientDifferences(self.model, x, weight, y), self._current_steps()
        return lambda v: differences.product(v, steps)

    def _current_steps(self) -> Vector:
        return self._steps * OTHER_STEP ** (self._count % 2)

    def _evaluate(self, x: Vector, y: Vector) -> Hessian:
        model, none = self.model, np.zeros(self.model.n, bool)
        if self._exact and not self.by_products and model.has_hessian:
            return _from_triangle(as_array(model.hessian(x, 1.0, y), model.n))
        if self._exact or model.n > FEW_COLUMNS:
            return Hessian(
                self.products(x, 1.0, y), None, none if self._exact else self.fixed, none
            )
        differences, columns = GradientDifferences(model, x, 1.0, y), np.zeros((model.n, model.n))
        for j in np.flatnonzero(~self.fixed).tolist():
            columns[j] = differences.column(j, self._current_steps())
        central = np.minimum(x - model.xl, model.xu - x) >= self._steps
        trust = np.where(central & self._found, 1.0, ONE_SIDED) * ~self.fixed
        trusted, total = trust[:, None] * columns, np.add.outer(trust, trust)
        hessian = _from_triangle(np.tril((trusted + trusted.T) / np.where(total, total, 1.0)))
        hessian.doubtful = self.fixed | (~self._found & (columns.diagonal() != 0))
        return hessian

    def _choose_steps(self, x: Vector, y: Vector, sizes: Vector) -> None:
        """For each variable if they are few, or else in one proportion for all."""
        differences, n = GradientDifferences(self.model, x, 1.0, y), x.size
        if n > FEW_COLUMNS:
            direction = np.minimum(sizes, differences.room) * irregular_signs(n) * ~self.fixed
            if direction.any():
                self._steps = sizes * differences.search(direction, sizes, 1.0)[0]
            return
        for j in np.flatnonzero(~self.fixed).tolist():
            # A tiny start may have misled: then no shorter step moves the gradient at all.
            stretch = max(1.0, 1 / sizes[j])
            step, self._found[j] = differences.search(sizes * np.eye(1, n, j)[0], sizes, stretch)
            self._steps[j] = step * sizes[j]

    def _weigh(self, x: Vector, diagonal: Vector) -> None:
        """Sets `weights`, and `energy`: how much f changes over the variables' own sizes."""
        slopes = abs(self.model.derivatives(x)[0]) * np.maximum(abs(x), abs(self.model.x0))
        bends = np.sort((diagonal * self.sizes**2)[diagonal > 0])
        middle = bends[(bends.size - 1) // 2] if bends.size else 0.0  # a median: dates are outliers
        self.energy = float(max(slopes.max(), middle)) or 1.0
        self.weights = np.maximum(diagonal, LEAST_WEIGHT * self.energy / self.sizes**2)


def _from_triangle(triangle: Any) -> Hessian:
    """Infinite curvature, as of x^1.5 at zero, does no harm while its variable stays on a bound."""
    lower = sparse.coo_array(triangle)
    rows, columns, values, n = lower.row, lower.col, lower.data, lower.shape[0]
    unknown, finite, off = np.zeros(n, bool), np.isfinite(values), rows != columns
    unknown[rows[~finite & ~off]] = True
    if not (finite | unknown[rows] | unknown[columns]).all():
        raise NoDerivative("the second derivatives at the solution are not finite")
    values = np.where(finite, values, 0.0)
    places = np.concatenate((rows, columns[off])), np.concatenate((columns, rows[off]))
    matrix = sparse.csr_array((np.concatenate((values, values[off])), places), (n, n))
    return Hessian(matrix.__matmul__, matrix, unknown, np.zeros(n, bool))


def _diagonal(hessian: Hessian, sizes: Vector) -> Vector:
    """1 / s², for the s that gives the rows of diag(s) H diag(s) length 1. Zero for empty rows.

    This is Ruiz's equilibration. Without a matrix, random products estimate the lengths.
    """
    scale, known = sizes.copy(), ~hessian.unknown
    if hessian.matrix is not None:
        own, squares = abs(hessian.matrix.diagonal()), hessian.matrix.power(2)
        scale[own > 0] = own[own > 0] ** -0.5
    for sweep in range(SWEEPS):
        if hessian.matrix is not None:
            lengths = scale * np.sqrt(squares @ scale**2)
        else:
            found, given = np.zeros((2, sizes.size))
            for seed in range(sweep * SAMPLES, (sweep + 1) * SAMPLES):
                sample = irregular_signs(sizes.size, seed)
                found += (scale * hessian.product(scale * sample * known)) ** 2
                given += sample**2
            lengths = np.sqrt(found / given)
        curved = (lengths > 0) & (lengths < np.inf)
        scale[curved] /= np.sqrt(lengths[curved])
        if (abs(np.log(lengths[curved])) <= np.log(BALANCED)).all():
            break
    return np.where(curved, scale**-2, 0.0)
