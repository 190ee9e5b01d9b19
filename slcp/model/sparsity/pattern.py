"""Matrices as users return them, dense or in any sparse format, on one pattern that only grows.

An entry is identified by its place in the flattened matrix, row * width + column, so sorted
places are compressed sparse rows with sorted columns.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lcp.compiler.jit import Indices, Vector
from lcp.core.evaluator import Sparse
from slcp.model.arrays import DOUBLE, Array, key_of, numbers, real

SMALL = 100  # up to this many entries, looking for zeros costs more than carrying them
FULL_FRACTION = 0.5  # a dense matrix with this fraction of nonzeros is taken whole

UNDEFINED: Any = ...  # stands for a matrix of NaN, whose pattern is not known; it pickles

_NONE = np.zeros(0, np.int64)
_NO_LAYOUT = "", b"", b""


class Pattern:
    """Reads one function's matrices. `what` names them in errors."""

    def __init__(self, height: int, width: int, what: str) -> None:
        self.shape, self.what = (height, width), what
        self.starts: Indices = _NONE
        self.columns: Indices = _NONE
        self._full = False
        self._dense_places: Indices | None = None
        self._layout = _NO_LAYOUT  # the format and the indices of the last sparse matrix
        self._slots: Indices | None = None  # where its entries go; None if they are in order

    def read(self, matrix: Any) -> Sparse:
        if matrix is UNDEFINED:
            places = self.places() if self.columns.size else np.zeros(1, np.int64)
            return self.read_entries(places, np.full(places.size, np.nan))
        if type(matrix) is not np.ndarray and hasattr(matrix, "tocoo"):
            values = self._from_sparse(matrix)
        else:
            values = self._from_dense(matrix)
        return Sparse(self.starts, self.columns, values)

    def read_entries(self, places: Indices, data: Vector) -> Sparse:
        """Entries in any order; duplicates add up."""
        if (layout := ("places", key_of(places, self._layout[1]), b"")) != self._layout:
            self._slots = self._include(places)
            self._layout = layout
        return Sparse(self.starts, self.columns, self._scatter(self._slots, data))

    def places(self) -> Indices:
        return places_of(self.starts, self.columns, self.shape[1])

    def _adopt(self, places: Indices) -> None:
        height, width = self.shape
        self.starts = places.searchsorted(np.arange(0, (height + 1) * width, width))
        self.columns = places % width
        self._full = places.size == height * width
        self._layout, self._dense_places = _NO_LAYOUT, None

    def _include(self, places: Indices) -> Indices | None:
        """Grow to hold these places, and tell their slots; None if those are 0, 1, 2, ..."""
        if self.starts is _NONE:
            ordered = bool((places[1:] > places[:-1]).all())
            self._adopt(places if ordered else _distinct(places))
            if ordered:
                return None
        known = self.places()
        slots = known.searchsorted(places)
        if places.size and (not known.size or (known.take(slots, mode="clip") != places).any()):
            self._adopt(known := _distinct(np.concatenate((known, places))))
            slots = known.searchsorted(places)
        return slots

    def _scatter(self, slots: Indices | None, data: Array) -> Vector:
        if slots is None:
            return real(data)
        data = data if data.dtype is DOUBLE else real(data)
        return np.bincount(slots, data, self.columns.size).astype(DOUBLE, copy=False)

    def _from_sparse(self, matrix: Any) -> Vector:
        if matrix.shape != self.shape:
            if matrix.ndim == 2 and 1 not in self.shape:
                raise self._wrong_shape(matrix.shape)
            return self._from_dense(matrix)
        kind = matrix.format
        if kind == "csr" or kind == "csc":
            first, second = matrix.indptr, matrix.indices
        else:
            kind, matrix = "coo", matrix.tocoo()
            first, second = matrix.row, matrix.col
        layout = kind, key_of(first, self._layout[1]), key_of(second, self._layout[2])
        if matrix.data.shape != second.shape:
            raise ValueError(f"{self.what} has {matrix.data.size} values for {second.size} indices")
        if layout != self._layout:
            self._slots = self._include(self._locate(kind, first, second))
            self._layout = layout
        return self._scatter(self._slots, matrix.data)

    def _locate(self, kind: str, first: Array, second: Array) -> Indices:
        """The places of a sparse matrix's entries, checked: kernels trust every index."""
        if kind != "coo":
            first = np.arange(first.size - 1).repeat(first[1:] - first[:-1])
        try:
            coordinates = (second, first) if kind == "csc" else (first, second)
            return np.ravel_multi_index(coordinates, self.shape)
        except ValueError:
            raise ValueError(f"{self.what} has indices outside its shape {self.shape}") from None

    def _from_dense(self, matrix: Any) -> Vector:
        if type(matrix) is not np.ndarray or matrix.dtype is not DOUBLE:
            matrix = real(numbers(matrix, self.what))
        height, width = self.shape
        if matrix.shape != self.shape:
            # Axes of length one may come and go, and rows may keep the shape of their values.
            laid_out = matrix.shape[-1:] == (width,) or 1 in self.shape
            if matrix.size != height * width or not laid_out:
                raise self._wrong_shape(matrix.shape)
        if self._full:
            return matrix.flatten()
        flat = matrix.ravel()
        count = flat.size if flat.size <= SMALL else np.count_nonzero(flat)
        if count >= FULL_FRACTION * flat.size:
            self._adopt(np.arange(flat.size))
            return flat.copy()
        if self._dense_places is not None:
            values = flat.take(self._dense_places)
            if np.count_nonzero(values) == count:
                return values
        self._include(np.flatnonzero(flat))
        self._dense_places = self.places()
        return flat.take(self._dense_places)

    def _wrong_shape(self, shape: tuple[int, ...]) -> ValueError:
        remedy = "transpose it" if shape == self.shape[::-1] else "give a column for each variable"
        return ValueError(f"{self.what} must have shape {self.shape}, not {shape}; {remedy}")


def _distinct(places: Indices) -> Indices:
    ordered = np.sort(places)  # np.unique hashes first, which is many times slower
    return np.concatenate((ordered[:1], ordered[1:][ordered[1:] != ordered[:-1]]))


def rows_of(starts: Indices) -> Indices:
    """The row of each entry."""
    return np.arange(starts.size - 1).repeat(starts[1:] - starts[:-1])


def places_of(starts: Indices, columns: Indices, width: int) -> Indices:
    return rows_of(starts) * width + columns


class Stack:
    """Matrices set one above the other, whose pattern is rebuilt only when one of theirs grew."""

    def __init__(self) -> None:
        self._parts: list[Indices] = []
        self._whole = Sparse(np.zeros(1, np.int64), _NONE, np.zeros(0))

    def join(self, parts: Sequence[Sparse]) -> Sparse:
        if len(parts) <= 1:
            return parts[0] if parts else self._whole
        values = np.concatenate([part.values for part in parts])
        if self._parts and values.size == self._whole.columns.size:  # patterns only grow
            return Sparse(self._whole.starts, self._whole.columns, values)
        self._parts = [part.columns for part in parts]
        starts, offset = [np.zeros(1, np.int64)], 0
        for part in parts:
            starts.append(part.starts[1:] + offset)
            offset += part.columns.size
        self._whole = Sparse(np.concatenate(starts), np.concatenate(self._parts), values)
        return self._whole
