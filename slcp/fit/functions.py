"""The user's `fun` and `jac`, made ready to serve as a block of rows."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lcp.compiler.jit import Vector
from slcp.model.sparsity.pattern import UNDEFINED

# An operator is made a matrix if that takes at most so many products, and so many entries.
MOST_PRODUCTS, MOST_ENTRIES = 200, 10**7


class Checked(NamedTuple):
    """A function with its keyword arguments. It pickles if they do, as workers need."""

    function: Callable[..., Any]
    kwargs: Mapping[str, Any]
    name: str
    dimensions: int  # of its value, at most

    def __call__(self, x: Any, *args: Any) -> Any:
        value = self.function(x, *args, **self.kwargs)
        if getattr(value, "ndim", 0) > self.dimensions:
            shape = "one residual for each observation" if self.dimensions == 1 else "a matrix"
            raise ValueError(
                f"{self.name} must return {shape}, but its value has shape {tuple(value.shape)}; "
                "check how its terms broadcast, or flatten it"
            )
        return value


class Jacobians:
    """Stands in for `jac` during one solve. It notes the form of the answers, so that the result
    can have it too. A large operator counts as an empty matrix, and is kept for its products."""

    def __init__(self, jac: Any, args: tuple[Any, ...]) -> None:
        self._jac, self._args = jac, args
        self.form = "dense"  # or "sparse", "operator" or "large operator"
        self._operator: tuple[bytes, Any] = b"", None

    def __call__(self, x: Vector, *args: Any) -> Any:
        key, found = x.tobytes(), self._jac(x, *args)
        if not hasattr(found, "rmatvec"):
            if found is not UNDEFINED:
                self.form = "sparse" if sparse.issparse(found) else "dense"
            return found
        (m, n), self.form = found.shape, "operator"
        if min(m, n) <= MOST_PRODUCTS and m * n <= MOST_ENTRIES:
            return found @ np.eye(n) if n <= m else (found.T @ np.eye(m)).T
        self.form, self._operator = "large operator", (key, found)
        return sparse.csr_array((m, n))

    def operator(self, x: Vector) -> Any:
        """The large one at x."""
        if self._operator[0] != x.tobytes():
            self(x.copy(), *self._args)
        return self._operator[1]
