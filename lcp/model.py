"""The user's function on a polyhedron, as an `Evaluator`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lcp.compiler.jit import Vector
from lcp.core.evaluator import Evaluator, Sparse
from lcp.core.oracle import PAIRED
from lcp.inputs import Polyhedron, reals
from lcp.linalg.sparse import multiply


class LinearModel(Evaluator):
    """`fun` returns the value and the gradient. It may be called only where all rows hold."""

    def __init__(self, fun: Callable[[Vector], Any], region: Polyhedron, x0: Vector) -> None:
        n, lower, upper = x0.size, region.lower, region.upper
        linear = np.ones(lower.size - n, np.int8)
        super().__init__(x0, lower[:n], upper[:n], lower[n:], upper[n:], linear)
        self.keep_feasible, self.matrix = linear, Sparse(*region[:3])
        self._fun, self._key, self.channel.scalars[PAIRED] = fun, b"", True

    def rows(self, x: Vector) -> Vector:
        rows = np.empty(self.m)
        multiply(*self.matrix, x, rows)
        return rows

    def values(self, x: Vector) -> tuple[float, Vector]:
        self._move(x)
        return self._f, self.rows(x)

    def derivatives(self, x: Vector) -> tuple[Vector, Sparse]:
        self._move(x)
        return self._g, self.matrix

    def _move(self, x: Vector) -> None:
        if (key := x.tobytes()) == self._key:
            return
        self.counts += 1
        answer = self._fun(x.copy())
        if not (isinstance(answer, tuple | list) and len(answer) == 2):
            raise TypeError("fun must return a pair: the value and the gradient")
        f, g = reals(answer[0], "fun's value"), reals(answer[1], "fun's gradient").ravel()
        if f.size != 1 or g.size != self.n:
            raise ValueError(
                f"fun must return one value and a gradient of {self.n} entries, "
                f"not {f.size} and {g.size}"
            )
        self._key, self._f, self._g = key, float(f.item()), g
