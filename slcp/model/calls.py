"""Calls to the user's functions during one solve: each gets its own x, and its answer is copied."""

from typing import Any

import numpy as np

from lcp.jit import Vector
from lcp.linalg.sparse import multiply
from slcp.model.arrays import DOUBLE, EPSILON, numbers, precision, real, vector
from slcp.model.bounds import read_range
from slcp.model.evaluator import Sparse
from slcp.model.pattern import Pattern
from slcp.model.statement import Function, Linear


class Caller:
    """One function, with what has been learnt about it."""

    def __init__(self, function: Function) -> None:
        self.function = function
        self.fun, self.jac, self.args = function.fun, function.jac, function.args
        self.size = 1
        self.precision = EPSILON  # of the type that it returns
        self.paired: Any = None  # the derivative that came with the latest value, if jac is True

    def _split(self, pair: Any) -> Any:
        if not (isinstance(pair, tuple | list) and len(pair) == 2):
            name = self.function.prefix + "fun"
            raise ValueError(f"with jac=True, {name} must return a pair (value, derivative)")
        self.paired = self.read_derivative(pair[1])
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

    def derivative(self, x: Vector) -> Any:
        """From `jac`. If that is True, x must be the point of the latest value."""
        if self.jac is True:
            return self.paired
        return self.read_derivative(self.jac(x.copy(), *self.args))


class Objective(Caller):
    def __init__(self, function: Function, n: int) -> None:
        super().__init__(function)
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

    def __init__(self, function: Function, x0: Vector, offset: int) -> None:
        super().__init__(function)
        name = function.prefix[:-1]
        first = self.fun(x0.copy(), *self.args)
        paired = self.jac is True and isinstance(first, tuple | list) and len(first) == 2
        array = numbers(first[0] if paired else first, f"the value of {name}.fun")
        self.size, self.precision = array.size, precision(array)
        self.shape, self.span = (array.size,), slice(offset, offset + array.size)
        self.lower, self.upper = read_range(function.lower, function.upper, self.size, name, "row")
        self.pattern = Pattern(self.size, x0.size, f"the Jacobian from {name}.jac")
        self.first = real(array).reshape(self.size)
        if self.jac is True:
            self._split(first)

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


class LinearRows:
    """A block of linear rows, with the same methods."""

    def __init__(self, linear: Linear, x0: Vector, offset: int) -> None:
        self.function, self.matrix = linear, linear.matrix
        self.lower, self.upper, self.size = linear.lower, linear.upper, linear.lower.size
        self.span = slice(offset, offset + self.size)
        self.first = np.empty(self.size)
        multiply(*self.matrix, x0, self.first)

    def write(self, x: Vector, c: Vector) -> None:
        multiply(*self.matrix, x, c[self.span])

    def derivative(self, x: Vector) -> Sparse:
        return self.matrix
