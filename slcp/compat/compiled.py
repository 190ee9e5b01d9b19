"""A model whose exact derivatives come from a modelling tool's compiled code, on fixed patterns."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lcp.compiler.jit import Flags, Indices, Vector
from lcp.core.evaluator import Evaluator, Sparse
from lcp.linalg.sparse import add_transposed, multiply
from slcp.model.arrays import key_of
from slcp.model.sparsity.pattern import rows_of
from slcp.options import Options
from slcp.problem import Problem

Ends = tuple[Vector, Vector]


class Functions(NamedTuple):
    """Each returns fresh arrays, in the terms of `Evaluator`."""

    linear: Flags
    values: Callable[[Vector], tuple[float, Vector]]
    derivatives: Callable[[Vector], tuple[Vector, Sparse]]
    lagrangian_gradient: Callable[[Vector, float, Vector], Vector] | None = None
    hessian: Callable[[Vector, float, Vector], Vector] | None = None  # the entries of this pattern
    hessian_pattern: tuple[Indices, Indices] | None = None
    hessian_product: Callable[[Vector, float, Vector, Vector], Vector] | None = None


def wants_hessian(options: Options) -> bool:
    """Tools take long to prepare one, so they are asked only if it may be used."""
    return options.hessian in ("auto", "exact")


class CompiledProblem(Problem):
    """The functions may keep buffers, so it serves one solve at a time."""

    def __init__(self, functions: Functions, x0: Vector, bounds: Ends, rows: Ends) -> None:
        self._parts = functions, np.minimum(np.maximum(x0, bounds[0]), bounds[1]), bounds, rows

    def _evaluator(self) -> Evaluator:
        return _CompiledEvaluator(*self._parts)


class _CompiledEvaluator(Evaluator):
    hessian_is_cheap = True

    def __init__(self, functions: Functions, x0: Vector, bounds: Ends, rows: Ends) -> None:
        super().__init__(x0, *bounds, *rows, functions.linear.copy())
        self._functions = functions
        self.has_hessian = self.has_hessian_product = functions.hessian is not None
        self._values_key = self._derivatives_key = self._counted_key = self._hessian_key = b""

    def values(self, x: Vector) -> tuple[float, Vector]:
        if (key := key_of(x, self._values_key)) != self._values_key:
            self.counts[0] += 1
            self._values, self._values_key = self._functions.values(x), key
        return self._values

    def _count_derivatives(self, x: Vector) -> bytes:
        if (key := key_of(x, self._values_key, self._counted_key)) != self._counted_key:
            self._counted_key = key
            self.counts[1] += 1
        return key

    def derivatives(self, x: Vector) -> tuple[Vector, Sparse]:
        if (key := self._count_derivatives(x)) != self._derivatives_key:
            self._derivatives, self._derivatives_key = self._functions.derivatives(x), key
        return self._derivatives

    def lagrangian_gradient(self, x: Vector, weight: float, y: Vector) -> Vector:
        direct = self._functions.lagrangian_gradient
        if direct is None or self._count_derivatives(x) == self._derivatives_key:
            return super().lagrangian_gradient(x, weight, y)
        return direct(x, weight, y)

    def hessian_pattern(self, most: float) -> tuple[Indices, Indices] | None:
        return self._functions.hessian_pattern

    def hessian(self, x: Vector, weight: float, y: Vector) -> Sparse:
        entries, pattern = self._functions.hessian, self._functions.hessian_pattern
        assert entries is not None and pattern is not None
        if (
            key := self._count_derivatives(x) + np.append(y, weight).tobytes()
        ) != self._hessian_key:
            self._hessian, self._hessian_key = Sparse(*pattern, entries(x, weight, y)), key
        return self._hessian

    def hessian_product(self, x: Vector, weight: float, y: Vector, v: Vector) -> Vector:
        if (direct := self._functions.hessian_product) is not None:
            self._count_derivatives(x)
            return direct(x, weight, y, v)
        (starts, columns, values), product = self.hessian(x, weight, y), np.empty(self.n)
        v, below = np.ascontiguousarray(v), np.where(columns < rows_of(starts), values, 0.0)
        multiply(starts, columns, values, v, product)
        add_transposed(starts, columns, below, 1.0, v, product)
        return product
