"""The Lagrangian's Hessian, weight ∇²f − Σ yᵢ∇²cᵢ, from each function's `hess` or `hessp`."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from lcp.compiler.jit import Indices, Vector
from lcp.core.evaluator import Sparse
from slcp.model.arrays import vector
from slcp.model.calls import Caller, Rows
from slcp.model.sparsity.groups import read_sparsity
from slcp.model.sparsity.pattern import Pattern, rows_of
from slcp.model.sparsity.recovery import Recovery

if TYPE_CHECKING:
    from lcp.curvature.source import Source

# A matrix is built from products if it has few columns, or not too many and they are sparse.
FEW_COLUMNS, MANY_COLUMNS, SPARSE_COLUMN = 300, 20_000, 50
SAMPLE_COLUMNS = 5


def given_source(pattern: Any, n: int) -> "Source":
    """From the option `hess_sparsity`."""
    from lcp.curvature.source import Source

    source = Source(n)
    source.take(*read_sparsity(pattern, n, n, "option hess_sparsity"))
    return source


class _Term:
    """One function's term. Rows take their weights as an argument; the objective is scaled."""

    def __init__(self, caller: Caller, n: int) -> None:
        self.caller, self.function, self.n = caller, caller.function, n
        self.what = f"the Hessian from {self.function.prefix}hess"
        self._pattern, self._recovery = Pattern(n, n, self.what), Recovery(n, n)
        self._key = b""
        self._given: Any = None

    def weights(self, weight: float, y: Vector) -> tuple[float, tuple[Vector, ...]]:
        """The factor on this term, and the arguments that follow x."""
        if not isinstance(self.caller, Rows):
            return weight, ()
        return -1.0, (y[self.caller.span],)

    def given(self, x: Vector, extra: tuple[Vector, ...]) -> Any:
        """What `hess` returns, as a `Sparse` or a linear operator; None if there is no `hess`."""
        key = b"".join(array.tobytes() for array in (x, *extra))
        if self.function.hess and key != self._key:
            found = self.function.hess(x.copy(), *map(np.copy, extra), *self.function.args)
            self._given = found if hasattr(found, "matvec") else self._pattern.read(found)
            self._key = key
        return self._given

    def product(self, x: Vector, extra: tuple[Vector, ...]) -> Callable[[Vector], Vector]:
        if hessp := self.function.hessp:
            what, args = f"the product from {self.function.prefix}hessp", self.function.args
            return lambda v: vector(hessp(x.copy(), *extra, v.copy(), *args), self.n, what)
        given = self.given(x, extra)
        if not isinstance(given, Sparse):
            return lambda v: vector(given.matvec(v.copy()), self.n, self.what)
        rows = rows_of(given.starts)
        return lambda v: np.bincount(rows, given.values * v[given.columns], self.n).astype(float)

    def matrix(self, x: Vector, extra: tuple[Vector, ...]) -> Sparse:
        given = self.given(x, extra)
        return given if isinstance(given, Sparse) else self._recovery.matrix(self.product(x, extra))

    def affords_matrix(self, x: Vector, extra: tuple[Vector, ...]) -> bool:
        if self.n <= FEW_COLUMNS or isinstance(self.given(x, extra), Sparse):
            return True
        if self.n > MANY_COLUMNS:
            return False
        sample = np.zeros(self.n)
        sample[self.n // (2 * SAMPLE_COLUMNS) :: self.n // SAMPLE_COLUMNS] = 1.0
        entries = int(np.count_nonzero(self.product(x, extra)(sample)))
        return entries <= SAMPLE_COLUMNS * SPARSE_COLUMN


class Hessians:
    def __init__(self, callers: list[Caller], n: int, m: int) -> None:
        self.n, self.m = n, m
        self._terms = [_Term(caller, n) for caller in callers]
        self._sum = Pattern(n, n, "the Hessian")
        self._patterns: list[Indices] = []  # the terms' patterns, for which the next two hold
        self._lower = self._places = np.zeros(0, np.int64)

    def needs_products(self, x: Vector) -> bool:
        y = np.ones(self.m)
        given = (term.given(x, term.weights(1.0, y)[1]) for term in self._terms)
        return not all(isinstance(matrix, Sparse) for matrix in given)

    def affords_matrix(self, x: Vector) -> bool:
        y = np.ones(self.m)
        return all(term.affords_matrix(x, term.weights(1.0, y)[1]) for term in self._terms)

    def matrix(self, x: Vector, weight: float, y: Vector) -> Sparse:
        parts, values = [], []
        for term in self._terms:
            factor, extra = term.weights(weight, y)
            parts.append(term.matrix(x, extra))
            values.append(factor * parts[-1].values if factor else np.zeros(parts[-1].values.size))
        patterns = [part.columns for part in parts]
        if list(map(id, patterns)) != list(map(id, self._patterns)):
            rows = np.concatenate([rows_of(part.starts) for part in parts])
            columns = np.concatenate(patterns)
            self._patterns, self._lower = patterns, np.flatnonzero(columns <= rows)
            self._places = (rows * self.n + columns)[self._lower]
        return self._sum.read_entries(self._places, np.concatenate(values)[self._lower])

    def product(self, x: Vector, weight: float, y: Vector, v: Vector) -> Vector:
        total = np.zeros(self.n)
        for term in self._terms:
            factor, extra = term.weights(weight, y)
            if factor:
                total += factor * term.product(x, extra)(v)
        return total
