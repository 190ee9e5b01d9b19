"""From whatever holds numbers (lists, pandas, JAX, PyTorch, any precision) to float64 arrays."""

from typing import Any

import numpy as np

from lcp.compiler.jit import Vector

Array = np.ndarray[Any, np.dtype[Any]]

DOUBLE = np.dtype(np.float64)
EPSILON = float(np.finfo(float).eps)
LARGE = 10_000  # entries, from which a fresh copy costs more than a comparison in place


def numbers(value: Any, what: str) -> Array:
    """An array of numbers in their own precision. It may share memory with `value`."""
    try:
        array = np.asarray(_unwrapped(value))
        if array.dtype.kind == "O" and not any(item is None for item in array.flat):
            array = array.astype(float)
    except (TypeError, ValueError, RuntimeError) as error:
        array = _joined(value, what, error)
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{what} must be a number or an array of numbers, not {_brief(value)}")
    return array


def _unwrapped(value: Any) -> Any:
    if type(value) is np.ndarray or type(value) is list:
        return value
    if hasattr(value, "detach"):  # PyTorch
        return value.detach().cpu().numpy()
    if hasattr(value, "toarray"):  # SciPy sparse
        return value.toarray()
    return value.astype(float).filled(np.nan) if hasattr(value, "filled") else value


def _joined(value: Any, what: str, error: Exception) -> Array:
    """A list that mixes numbers with arrays or tensors, laid end to end."""
    if not isinstance(value, list | tuple):
        raise TypeError(f"{what} must be an array of numbers, not {_brief(value)}") from error
    return np.concatenate([numbers(item, what).ravel() for item in value])


def _brief(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= 60 else f"this {type(value).__name__}: {text[:50]}..."


def real(array: Array) -> Array:
    """A float64 copy. A complex number, such as Python's root of a negative, becomes NaN."""
    if array.dtype.kind == "c":
        array = np.where(array.imag == 0, array.real, np.nan)
    return array.astype(DOUBLE, order="C")


def vector(value: Any, size: int, what: str) -> Vector:
    """A float64 copy of `size` numbers, given as a row, a column or a scalar."""
    if type(value) is np.ndarray and value.dtype is DOUBLE and value.shape == (size,):
        return value.copy()
    array = numbers(value, what)
    if array.size != size:
        wanted = "a single number" if size == 1 else f"{size} numbers"
        raise ValueError(f"{what} must be {wanted}, but its shape is {array.shape}")
    return real(array).reshape(size)


def key_of(array: Array, known: bytes, other: bytes = b"") -> bytes:
    """The array's bytes, by which to recognize it. A large one reuses a key that it matches."""
    if array.size >= LARGE and array.flags.c_contiguous:
        for key in known, other:
            if len(key) == array.nbytes and key.startswith(array.data):
                return key
    return array.tobytes()


def precision(array: Array) -> float:
    """The relative rounding error of the array's type."""
    return max(EPSILON, float(np.finfo(array.dtype).eps)) if array.dtype.kind in "fc" else EPSILON
