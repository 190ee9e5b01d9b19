"""Calls to the user's functions during one solve: each gets its own x, and its answer is copied."""

from typing import Any

import numpy as np

from lcp.compiler.jit import Vector
from lcp.core.evaluator import Sparse
from lcp.linalg.sparse import multiply
from slcp.model.arrays import DOUBLE, EPSILON, numbers, precision, real, vector
from slcp.model.bounds import read_range
from slcp.model.sparsity.groups import read_sparsity
from slcp.model.sparsity.pattern import Pattern, places_of, rows_of
from slcp.model.sparsity.recovery import Recovery
from slcp.model.statement import Function, Linear

# Autodiff gives a whole dense Jacobian in one call. With more rows and entries than these,
# products that follow its sparsity cost less.
FEW_ROWS, FEW_ENTRIES = 32, 20_000


class Caller:
    """One function, with what has been learnt about it."""

    def __init__(self, function: Function, scheme: str) -> None:
        self.function, self.fun, self.args = function, function.fun, function.args
        # A function, True, a scheme of differences, or None if products serve in its place.
        self.jac = scheme if function.jac is None and function.vjp is None else function.jac
        self.size = 1
        self.precision = EPSILON  # of the type that it returns
        self.delivered: Any = None  # the derivative, if it comes with the value or by differences

    def _split(self, pair: Any) -> Any:
        if not (isinstance(pair, tuple | list) and len(pair) == 2):
            name = self.function.prefix + "fun"
            raise ValueError(f"with jac=True, {name} must return a pair (value, derivative)")
        self.delivered = self.read_derivative(pair[1])
        return pair[0]

    def read(self, value: Any) -> Vector:
        what = f"the value of {self.function.prefix}fun"
        if type(value) is tuple and len(value) == 2 and self.size == 1:
            raise ValueError(f"{what} is a pair; pass jac=True if it includes the derivative")
        array = numbers(value, what)
        self.precision = max(self.precision, precision(array))
        return vector(array, self.size, what)

    def read_derivative(self, derivative: Any) -> Any:
        raise NotImplementedError

    def renewed(self, derivative: Any) -> Any:
        """An earlier derivative, on the pattern as it is now."""
        return derivative

    def derivative(self, x: Vector) -> Any:
        if callable(self.jac):
            return self.read_derivative(self.jac(x.copy(), *self.args))
        return self.delivered


class Objective(Caller):
    def __init__(self, function: Function, scheme: str, n: int) -> None:
        super().__init__(function, scheme)
        self.n = n

    def value(self, x: Vector) -> float:
        value = self.fun(x.copy(), *self.args)
        if self.jac is True:
            value = self._split(value)
        return float(value if isinstance(value, float) else self.read(value)[0])

    def read_derivative(self, derivative: Any) -> Vector:
        return vector(derivative, self.n, "the gradient from jac")


class Rows(Caller):
    """A block of nonlinear rows. Its first call, at x0, tells how many there are."""

    def __init__(self, function: Function, scheme: str, x0: Vector, offset: int) -> None:
        super().__init__(function, scheme)
        name = function.prefix[:-1]
        first = self.fun(x0.copy(), *self.args)
        paired = self.jac is True and isinstance(first, tuple | list) and len(first) == 2
        array = numbers(first[0] if paired else first, f"the value of {name}.fun")
        if array.dtype.kind == "b":
            raise TypeError(
                f"{name}.fun returns true or false; return the amount by which the row holds, "
                "such as a - b for a >= b"
            )
        self.size, self.precision = array.size, precision(array)
        self.shape, self.span = (array.size,), slice(offset, offset + array.size)
        self.lower, self.upper = read_range(function.lower, function.upper, self.size, name, "row")
        self.pattern = Pattern(self.size, x0.size, f"the Jacobian from {name}.jac")
        self.first = real(array).reshape(self.size)
        if self.jac is True:
            self._split(first)
        self.vjp = function.vjp
        self._recovery: Recovery | None = None
        if function.jvp is not None or self.jac is None:
            self._plan_products(x0.size)

    def _plan_products(self, n: int) -> None:
        function, sparsity = self.function, None
        if self.jac is not None and (self.size <= FEW_ROWS or self.size * n <= FEW_ENTRIES):
            return
        if function.sparsity is not None:
            sparsity = read_sparsity(function.sparsity, self.size, n, function.prefix + "sparsity")
        if function.jvp:
            self._recovery = Recovery(self.size, n, sparsity)
            return
        if sparsity is not None:
            places = np.sort(sparsity[1] * self.size + rows_of(sparsity[0]))
            sparsity = places.searchsorted(np.arange(n + 1) * self.size), places % self.size
        self._recovery = Recovery(n, self.size, sparsity)  # of the transpose

    def write(self, x: Vector, c: Vector) -> None:
        value = self.fun(x.copy(), *self.args)
        if self.jac is True:
            value = self._split(value)
        if type(value) is np.ndarray and value.dtype is DOUBLE and value.shape == self.shape:
            c[self.span] = value
        elif isinstance(value, float) and self.size == 1:
            c[self.span.start] = value
        else:
            c[self.span] = self.read(value)

    def read_derivative(self, derivative: Any) -> Sparse:
        return self.pattern.read(derivative)

    def renewed(self, derivative: Sparse) -> Sparse:
        if derivative.columns is self.pattern.columns:
            return derivative
        places = places_of(derivative.starts, derivative.columns, self.pattern.shape[1])
        return self.pattern.read_entries(places, derivative.values)

    def derivative(self, x: Vector) -> Any:
        if self._recovery is None:
            return super().derivative(x)
        if jvp := self.function.jvp:
            return self._recovery.matrix(lambda v: vector(jvp(x, v), self.size, "a product"))
        starts, rows, values = self._recovery.matrix(lambda y: self.pull_back(x, y))
        return self.pattern.read_entries(rows * x.size + rows_of(starts), values)

    def pull_back(self, x: Vector, weights: Vector) -> Vector:
        """Jᵀ weights, from `vjp`."""
        assert self.vjp is not None
        product = self.vjp(x.copy(), weights.copy(), *self.args)
        return vector(product, x.size, f"the product from {self.function.prefix}vjp")


class LinearRows:
    """A block of linear rows, with the same methods as `Rows`."""

    vjp = None

    def __init__(self, linear: Linear, x0: Vector, offset: int) -> None:
        self.function, self.matrix = linear, linear.matrix
        self.lower, self.upper, self.size = linear.lower, linear.upper, linear.lower.size
        self.span = slice(offset, offset + self.size)
        self.first = np.empty(self.size)
        multiply(*self.matrix, x0, self.first)

    def write(self, x: Vector, c: Vector) -> None:
        multiply(*self.matrix, x, c[self.span])

    def renewed(self, derivative: Sparse) -> Sparse:
        return derivative

    def derivative(self, x: Vector) -> Sparse:
        return self.matrix
