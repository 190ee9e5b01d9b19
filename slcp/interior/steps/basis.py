"""The partition A = [C N] into dependent and independent variables, and the null space it spans.

Z = [−C⁻¹N; I] is never formed: a product with Z or Zᵀ is one pass through the factors of C. Rows of
A that depend on the others get an artificial column in C: steps ignore them, and their multipliers
are zero.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from lcp.compiler.jit import Indices, Matrix, Vector
from lcp.compiler.lanes import WIDTH
from lcp.core.evaluator import Sparse
from lcp.linalg.dense import irregular_signs, largest
from lcp.linalg.lu import elemental
from lcp.linalg.lu.elemental import Columns, ElementalLu, structural_basis
from lcp.linalg.lu.select import select_basis
from lcp.linalg.sparse import add_transposed, transpose
from slcp.interior.curvature.reduced import Symmetric, summed

# A basis is chosen again when Z magnifies a probe, in the variables' weights, by more than both the
# first number and the second times what the last choice left.
LARGE_ENTRY, DECAY = 20.0, 10.0
USABLE_ENTRY = 1e3  # a basis from the pattern is refused if it magnifies by more
# Along a chain of stages a pivot threshold's growth compounds. The second is taken for good once
# A Z misses zero by more than RESIDUAL of its largest term.
THRESHOLDS, RESIDUAL = (0.5, 1.0), 1e-12
WEIGHT_RANGE = (1e-6, 10.0)  # the LU tells weights apart only within a limited range


class Basis:
    """In a `large` model the pattern is asked for a basis first. Choosing by elimination carries
    the independent columns along, and they fill in as Z does."""

    _lu: ElementalLu

    def __init__(self, size: int, m: int, poll: Callable[[], None], large: bool) -> None:
        self._size, self._m, self._poll, self._large = size, m, poll, large
        self._seen: Indices | None = None
        self._threshold = THRESHOLDS[0]
        self._limit, self.independent = 0.0, np.zeros(0, np.int64)

    def update(self, jacobian: Sparse, metric: Vector) -> bool:
        """Factorize at a new point, preferring dependent variables that are small in the metric,
        which are those far from their bounds. False if Z is not finite."""
        if grown := jacobian.columns is not self._seen:
            self._seen, self._pattern = jacobian.columns, transpose(*jacobian[:2], self._size)
        starts, rows, source = self._pattern
        matrix = starts, rows, jacobian.values[source]
        weights = np.clip(metric**-0.5, *WEIGHT_RANGE)
        if self._limit and self._lu.length == self._size:  # no row was left out
            if grown:
                self._lu = ElementalLu(matrix, self._lu.basis, self._poll)
            if self._factorize(matrix, weights) <= self._limit:
                return True
        growth = self._choose(matrix, weights)
        self._limit = max(LARGE_ENTRY, DECAY * growth) if growth < np.inf else 0.0
        return growth < np.inf

    def expand(self, p: Vector) -> Vector:
        """Z p"""
        x = np.zeros(self._lu.length)
        x[self.independent] = p
        elemental.forward(self._lu.steps, x)
        return x[: self._size]

    def reduce(self, v: Vector) -> Vector:
        """Zᵀv"""
        return self._backward(v)[self.independent]

    def particular(self, h: Vector) -> Vector:
        """The q with A q = −h that moves only dependent variables."""
        x = np.zeros(self._lu.length)
        x[self._lu.slots] = -h
        elemental.forward(self._lu.steps, x)
        return x[: self._size]

    def multipliers(self, gradient: Vector) -> Vector:
        """The y that makes gradient − Aᵀy vanish on the dependent variables (3.11)."""
        return self._backward(gradient)[self._lu.slots]

    def precondition(self, v: Vector, diagonal: Vector, row_weights: Vector) -> Vector:
        """M⁻¹v, for M = Aᵀ diag(row_weights) A plus the diagonal on the independent variables."""
        x = self._backward(v)
        x[self.independent] /= diagonal[self.independent]
        x[self._lu.slots] /= row_weights
        x[self._size :] = 0.0
        elemental.forward(self._lu.steps, x)
        return x[: self._size]

    def rows(self, variables: Indices) -> Matrix:
        """These rows of Z."""
        rows = np.zeros((variables.size, self.independent.size))
        _, own, places = np.intersect1d(variables, self.independent, True, return_indices=True)
        rows[own, places] = 1.0
        others = np.delete(np.arange(variables.size), own)
        rows[others] = self._solved_rows(variables[others])
        return rows

    def gram(self, weights: Vector) -> Symmetric:
        """Zᵀ diag(weights) Z, by rows of Z or by columns, whichever takes fewer solves."""
        weights, own = np.append(weights, np.zeros(self._lu.length - self._size)), self.independent
        diagonal, weights[own] = weights[own], 0.0
        dependent = np.flatnonzero(weights)
        if not dependent.size:
            return diagonal
        if dependent.size <= 2 * own.size:
            rows = self._solved_rows(dependent)
            rows *= np.sqrt(weights[dependent])[:, None]
            return summed(rows.T @ rows, diagonal)
        gram = np.empty((own.size, own.size))
        for part, panel in self._panels(own):
            elemental.forward_panel(self._lu.steps, panel.ravel())
            panel *= weights[:, None]
            elemental.backward_panel(self._lu.steps, panel.ravel())
            gram[part] = panel[own, : part.stop - part.start].T
        return summed((gram + gram.T) / 2, diagonal)

    def _solved_rows(self, variables: Indices) -> Matrix:
        rows = np.empty((variables.size, self.independent.size))
        for part, panel in self._panels(variables):
            elemental.backward_panel(self._lu.steps, panel.ravel())
            rows[part] = panel[self.independent, : part.stop - part.start].T
        return rows

    def _panels(self, variables: Indices) -> Iterator[tuple[slice, Matrix]]:
        """The unit vectors of these variables, as the columns of one panel after another."""
        for first in range(0, variables.size, WIDTH):
            self._poll()
            chosen, panel = variables[first : first + WIDTH], np.zeros((self._lu.length, WIDTH))
            panel[chosen, np.arange(chosen.size)] = 1.0
            yield slice(first, first + chosen.size), panel

    def _backward(self, v: Vector) -> Vector:
        x = np.zeros(self._lu.length)
        x[: v.size] = v
        elemental.backward(self._lu.steps, x)
        return x

    def _choose(self, matrix: Columns, weights: Vector) -> float:
        if self._large:
            old, least = self._lu.basis if self._limit else None, max(self._size, self._m)
            growth = self._adopt(matrix, structural_basis(matrix, self._m, weights), weights)
            if growth <= USABLE_ENTRY and self._lu.length == least:
                return growth
            # A basis whose only fault is a dependent variable near its bound can go on.
            if old is not None:
                growth = self._adopt(matrix, old, np.ones(self._size))
                if growth <= USABLE_ENTRY and self._lu.length == least:
                    return self._factorize(matrix, weights)
        self._poll()
        select_basis(*matrix, weights, basis := np.zeros(self._m, np.int64))
        return self._adopt(matrix, basis, weights)

    def _adopt(self, matrix: Columns, basis: Indices, weights: Vector) -> float:
        while True:  # each repair takes columns out, so this ends
            self._lu = ElementalLu(matrix, basis, self._poll)
            self.independent, basis = self._lu.independent, self._lu.basis
            self._probe = irregular_signs(self.independent.size)
            if not math.isnan(growth := self._factorize(matrix, weights)):
                return growth

    def _factorize(self, matrix: Columns, weights: Vector) -> float:
        """An estimate of the largest weighted entry of Z. NaN if the basis was singular."""
        if not self._lu.factorize(matrix, self._threshold):
            return math.nan
        probe, residual = self.expand(self._probe * weights[self.independent]), np.zeros(self._m)
        add_transposed(*matrix, 1.0, probe, residual)
        residual[self._lu.basis >= self._size] = 0.0
        unstable = largest(residual) > RESIDUAL * largest(matrix[2]) * largest(probe)
        if unstable and self._threshold < THRESHOLDS[1]:
            self._threshold = THRESHOLDS[1]
            return self._factorize(matrix, weights)
        growth = float(abs(probe / weights).max(initial=0.0))
        return growth if growth < np.inf else np.inf
