"""One problem in the form that every solver is given: NumPy callbacks and a fixed pattern."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csr_array

import slcp

Function = Callable[[np.ndarray], Any]


class Rows:
    """lower <= values(x) <= upper. `slopes(x)` is the Jacobian at its distinct `places`."""

    def __init__(
        self, values: Function, slopes: Function, places: tuple[Any, Any], lower: Any, upper: Any
    ) -> None:
        self.values, self.slopes = values, slopes
        self.row_of, self.column_of = (np.asarray(part, np.int32) for part in places)
        self.lower, self.upper = (np.array(a, float) for a in np.broadcast_arrays(lower, upper))
        self.m = self.lower.size
        self._order = np.lexsort((self.column_of, self.row_of))
        self._columns = self.column_of[self._order]
        self._starts = np.r_[0, np.cumsum(np.bincount(self.row_of, minlength=self.m))]

    def sparse(self, x: np.ndarray) -> csr_array:
        parts = self.slopes(x)[self._order], self._columns, self._starts.astype(np.int32)
        return csr_array(parts, shape=(self.m, x.size))

    def dense(self, x: np.ndarray) -> np.ndarray:
        matrix = np.zeros((self.m, x.size))
        matrix[self.row_of, self.column_of] = self.slopes(x)
        return matrix


def linear_rows(matrix: Any, lower: Any, upper: Any) -> Rows:
    matrix = csr_array(matrix)
    entries = matrix.tocoo()
    lower = np.broadcast_to(lower, matrix.shape[0])
    return Rows(matrix.dot, lambda x: entries.data, (entries.row, entries.col), lower, upper)


def _nothing(x: np.ndarray) -> np.ndarray:
    return np.zeros(0)


@dataclass
class Case:
    objective: Function
    gradient: Function
    x0: np.ndarray
    lower: Any = -np.inf
    upper: Any = np.inf
    rows: Any = None
    problem: slcp.Problem | None = None  # of a .nl file, which slcp can solve without callbacks
    path: Path | None = None  # of that file

    def __post_init__(self) -> None:
        self.lower, self.upper = (np.full(self.x0.size, a, float) for a in (self.lower, self.upper))
        self.x0 = np.clip(self.x0, self.lower, self.upper)
        self.rows = self.rows or Rows(_nothing, _nothing, ([], []), [], [])


def remembering(function: Function) -> Function:
    """Solvers ask separately for what is computed together."""
    point, answer = None, None

    def remembered(x: np.ndarray) -> Any:
        nonlocal point, answer
        if (key := x.tobytes()) != point:
            point, answer = key, function(x)
        return answer

    return remembered


def from_file(path: Path) -> Case:
    """A .nl model as a minimization, evaluated by slcp's tape."""
    problem = slcp.read_nl(path)
    model = (
        problem._evaluator()
    )  # the public methods would set up afresh for each of a peer's calls
    values, derivatives = remembering(model.values), remembering(model.derivatives)
    starts, columns, _ = derivatives(model.x0)[1]
    places = np.repeat(np.arange(model.m), np.diff(starts)), columns
    rows = Rows(
        lambda x: values(x)[1].copy(), lambda x: derivatives(x)[1][2], places, model.cl, model.cu
    )
    return Case(
        lambda x: values(x)[0], lambda x: derivatives(x)[0].copy(),
        model.x0, model.xl, model.xu, rows, problem, path,
    )  # fmt: skip
