"""The start and the bounds of variables and rows, checked."""

from typing import Any

import numpy as np

from lcp.compiler.jit import Vector, kernel
from slcp.model.arrays import DOUBLE, numbers


class CrossedBounds(ValueError):
    """A lower bound exceeds its upper bound. Some interfaces make a status of this."""


@kernel
def _first_empty(lower: Vector, upper: Vector) -> int:
    """The first interval that holds no finite number, or -1."""
    for j in range(lower.size):
        if not (lower[j] <= upper[j] and lower[j] < np.inf and upper[j] > -np.inf):
            return j
    return -1


def read_point(given: Any, what: str, size: int | None = None) -> Vector:
    """A finite point, as a fresh array."""
    array = numbers(given, what)
    if array.dtype.kind == "c":
        raise TypeError(f"{what} must be real; split complex variables into their two parts")
    if array.ndim > 1 and array.size != max(array.shape):
        raise ValueError(f"{what} must be one-dimensional, not of shape {array.shape}; flatten it")
    point = array.astype(DOUBLE).reshape(array.size)
    if point.size == 0 and size is None:
        raise ValueError(f"{what} is empty; give a starting value for each variable")
    if size is not None and point.size != size:
        raise ValueError(f"{what} has {point.size} entries, but the problem has {size} variables")
    if (j := _first_empty(point, point)) >= 0:
        raise ValueError(f"{what}[{j}] is {point[j]}; every entry must be a finite number")
    return point


def read_bounds(bounds: Any, n: int) -> tuple[Vector, Vector]:
    """From None, a `Bounds`, a (lower, upper) pair for each variable, or one pair for all."""
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        return read_range(bounds.lb, bounds.ub, n, "bounds", "variable")
    if bounds is None:
        return read_range(-np.inf, np.inf, n, "bounds", "variable")
    if hasattr(bounds, "__array__"):
        pairs = np.asarray(bounds)
        if pairs.shape == (n, 2):
            return read_range(pairs[:, 0], pairs[:, 1], n, "bounds", "variable")
    try:
        items = list(bounds)
    except TypeError:
        raise TypeError(f"bounds must be Bounds or (lower, upper) pairs, not {bounds!r}") from None
    if len(items) == 2 and all(item is None or np.isscalar(item) for item in items):
        items = [items]
    if not items:
        return read_bounds(None, n)
    if len(items) not in (1, n):
        raise ValueError(
            f"bounds has {len(items)} entries, but x0 has {n}; give one (lower, upper) pair for "
            "each variable, or Bounds(lower, upper)"
        )
    try:
        lower, upper = zip(*items, strict=True)
    except (TypeError, ValueError):
        j = next((j for j, item in enumerate(items) if np.shape(item)[:1] != (2,)), 0)
        raise ValueError(
            f"bounds[{j}] must be a (lower, upper) pair, not {items[j]!r}; use None for no bound"
        ) from None
    return read_range(lower, upper, n, "bounds", "variable")


def read_range(lower: Any, upper: Any, size: int, what: str, item: str) -> tuple[Vector, Vector]:
    """Both ends for `size` variables or rows; a scalar serves all, and None means no bound."""
    low, high = _side(lower, -np.inf, size, what, item), _side(upper, np.inf, size, what, item)
    if (j := _first_empty(low, high)) >= 0:
        remedy = "the lower bound must not exceed the upper; use None or inf for no bound"
        error = CrossedBounds if low[j] > high[j] else ValueError
        raise error(f"{what}: no value of {item} {j} lies in [{low[j]}, {high[j]}]; {remedy}")
    return low, high


def _side(given: Any, missing: float, size: int, what: str, item: str) -> Vector:
    side = np.empty(size)
    if isinstance(given, float | int) or given is None:
        side.fill(missing if given is None else given)
        return side
    if isinstance(given, np.ndarray) and given.dtype.kind == "O":
        given = given.ravel().tolist()
    if isinstance(given, list | tuple):
        given = [missing if end is None else end for end in given]
    array = numbers(given, f"each bound in {what}")
    if array.size not in (1, size):
        raise ValueError(
            f"{what} has {array.size} {'lower' if missing < 0 else 'upper'} bounds for {size} "
            f"{item}s; give one for each, or one for all"
        )
    side[:] = array.ravel()
    return side
