"""The checks on what users pass to `lcp`."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lcp.compiler.jit import Indices, Vector


class Polyhedron(NamedTuple):
    """lower <= [x; A x] <= upper, with A in compressed rows."""

    starts: Indices
    columns: Indices
    values: Vector
    lower: Vector
    upper: Vector


def reals(given: Any, name: str) -> Any:
    """A copy as an array of doubles."""
    try:
        array = np.asarray(given)
        if array.dtype.kind in "cSUV":
            raise TypeError(f"it holds {array.dtype}")
        return np.array(array, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be made of real numbers: {error}") from None


def finite_vector(given: Any, name: str, size: int | None = None) -> Vector:
    vector = np.atleast_1d(reals(given, name))
    if vector.ndim != 1 or (vector.size == 0 if size is None else vector.size != size):
        wanted = "at least one entry" if size is None else f"{size} entries"
        raise ValueError(f"{name} must be a vector with {wanted}, not of shape {vector.shape}")
    if not np.isfinite(vector).all():
        at = int(np.argmin(np.isfinite(vector)))
        raise ValueError(f"{name}[{at}] is {vector[at]}; give a finite number")
    return vector


def positive(given: Any, name: str) -> float:
    if isinstance(given, bool) or not isinstance(given, int | float | np.integer | np.floating):
        raise TypeError(f"{name} must be a number, not a {type(given).__name__}")
    if not given > 0:
        raise ValueError(f"{name} must be positive, not {given}")
    return float(given)


def limit(given: Any, name: str) -> float:
    """None means no limit."""
    return math.inf if given is None else positive(given, name)


def _matrix(given: Any, n: int) -> Any:
    if given is None:
        return sparse.csr_array((0, n))
    if sparse.issparse(given):
        reals(given.dtype.type(0), "A")
    else:
        given = reals(given, "A")
    if given.shape == (0,):
        return sparse.csr_array((0, n))
    if given.ndim > 2 or given.shape[-1:] != (n,):
        raise ValueError(
            f"A must have one column for each of {n} variables, not shape {given.shape}"
        )
    matrix = sparse.csr_array(given.reshape(-1, n), dtype=float, copy=True)
    matrix.check_format(full_check=True)
    matrix.sum_duplicates()
    if not np.isfinite(matrix.data).all():
        at = int(np.argmin(np.isfinite(matrix.data)))
        row = np.searchsorted(matrix.indptr, at, "right") - 1
        raise ValueError(
            f"A[{row}, {matrix.indices[at]}] is {matrix.data[at]}; give a finite number"
        )
    return matrix


def _side(given: Any, name: str, missing: float, n: int, m: int) -> Vector:
    if isinstance(given, list | tuple):
        given = [missing if entry is None else entry for entry in given]
    side = reals(missing if given is None else given, name)
    if side.shape not in ((), (n + m,)):
        raise ValueError(
            f"{name} must have {n + m} entries, for {n} variables and then {m} rows, "
            f"not shape {side.shape}"
        )
    side = np.broadcast_to(side, n + m).copy()
    bad = np.isnan(side) | (side == -missing)
    if bad.any():
        at = int(np.argmax(bad))
        raise ValueError(f"{name}[{at}] is {side[at]}; for no bound, give {missing} or None")
    return side


def polyhedron(matrix: Any, lower: Any, upper: Any, n: int) -> Polyhedron:
    rows = _matrix(matrix, n)
    m = rows.shape[0]
    low, high = _side(lower, "lower", -math.inf, n, m), _side(upper, "upper", math.inf, n, m)
    if (low > high).any():
        at = int(np.argmax(low > high))
        which = f"variable {at}" if at < n else f"row {at - n}"
        raise ValueError(f"lower[{at}] = {low[at]} exceeds upper[{at}] = {high[at]}, for {which}")
    starts, columns = rows.indptr.astype(np.int64), rows.indices.astype(np.int64)
    return Polyhedron(starts, columns, rows.data, low, high)
