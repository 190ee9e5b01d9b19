"""From an object with Ipopt's callbacks to the functions of a `slcp.Problem`."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from lcp.compiler.jit import Vector
from slcp.model.arrays import Array, numbers, vector


class CyIpoptEvaluationError(ArithmeticError):
    """Raised by a callback at a point where it has no value. The solver steps back."""


def guarded(callback: Callable[..., Any], size: int, name: str) -> Callable[..., Vector]:
    def call(*arguments: Any) -> Vector:
        try:
            return vector(callback(*arguments), size, f"the value of {name}")
        except CyIpoptEvaluationError:
            return np.full(size, np.nan)

    return call


class Callbacks:
    """The callbacks that `owner` has at this moment. Structures are read anew for each solve."""

    def __init__(self, owner: Any, n: int, m: int) -> None:
        self.n, self.m = n, m
        needed = ["objective", "gradient"] + ["constraints", "jacobian"] * (m > 0)
        names = [*needed, "jacobianstructure", "hessian", "hessianstructure", "intermediate"]
        self.given: dict[str, Any] = {name: getattr(owner, name, None) for name in names}
        if missing := [name for name in needed if self.given[name] is None]:
            raise ValueError(f"the problem object must define {' and '.join(missing)}")
        self.objective = guarded(self.given["objective"], 1, "objective")
        self.gradient = guarded(self.given["gradient"], n, "gradient")
        self.constraints = guarded(
            self.given.get("constraints") or (lambda x: ()), m, "constraints"
        )

    def jacobian_pattern(self) -> Any:
        """Ones in the structure's order, repeated entries included; None if it is dense."""
        if not self.m or self.given["jacobianstructure"] is None:
            return None
        places = self._structure("jacobianstructure", (self.m, self.n))
        return sparse.coo_array((np.ones(places[0].size), places), (self.m, self.n))

    def jacobian(self) -> Callable[[Vector], Any]:
        """A function whose answer is good until its next call."""
        shape = self.m, self.n
        if not self.m:
            return lambda x: np.zeros(shape)
        if (matrix := self.jacobian_pattern()) is None:
            dense = guarded(self.given["jacobian"], self.m * self.n, "jacobian")
            return lambda x: dense(x).reshape(shape)
        values = guarded(self.given["jacobian"], matrix.data.size, "jacobian")

        def filled(x: Vector) -> Any:
            matrix.data = values(x)
            return matrix

        return filled

    def hessian(self) -> Any:
        """The whole symmetric matrix, from the callback's triangle. As a rule it is never called,
        so its structure is read only when it is."""
        if self.given["hessian"] is None:
            return None
        places: list[Array] = []

        def whole(x: Vector, weights: Vector, factor: float) -> Any:
            if not places:
                dense = self.given["hessianstructure"] is None
                shape = self.n, self.n
                places.extend(
                    np.tril_indices(self.n) if dense else self._structure("hessianstructure", shape)
                )
                if (places[0] < places[1]).any():
                    raise ValueError("hessianstructure must lie in the lower triangle")
            rows, columns = places
            values = guarded(self.given["hessian"], rows.size, "hessian")(x, weights, factor)
            off = rows != columns
            both = np.append(rows, columns[off]), np.append(columns, rows[off])
            return sparse.coo_array((np.append(values, values[off]), both), (self.n, self.n))

        return whole

    def _structure(self, name: str, shape: tuple[int, int]) -> tuple[Array, Array]:
        given = self.given[name]()
        if not hasattr(given, "__len__") or len(given) != 2:
            raise ValueError(f"{name} must return two arrays: the rows and the columns")
        rows, columns = (numbers(part, name).ravel().astype(np.int64) for part in given)
        if rows.size != columns.size:
            raise ValueError(f"{name} has {rows.size} row indices but {columns.size} columns")
        for indices, size, kind in zip((rows, columns), shape, ("row", "column"), strict=True):
            for index in indices[(indices < 0) | (indices >= size)][:1]:
                raise ValueError(
                    f"{name} has the {kind} index {index}, but they run from 0 to {size - 1}"
                )
        return rows, columns
