"""A sparse matrix from its products with vectors, as autodiff and `hessp` supply them.

The first matrix costs a product for each column, unless its pattern is given. Later ones cost a
product for each group of columns, and one more to see that no entry has appeared elsewhere.
"""

from collections.abc import Callable

import numpy as np

from lcp.compiler.jit import Indices, Vector
from lcp.core.evaluator import Sparse
from lcp.curvature.colouring import group_columns
from lcp.linalg.dense import irregular
from lcp.linalg.sparse import multiply
from slcp.model.sparsity.pattern import Pattern, places_of, rows_of

Product = Callable[[Vector], Vector]

MISMATCH = 1e-10  # in the test product, relative to its terms: more than rounding can explain


class Recovery:
    def __init__(self, height: int, width: int, sparsity: tuple[Indices, Indices] | None = None):
        self._pattern = Pattern(height, width, "a matrix")
        self._width = width
        self._groups: list[tuple[Indices, Indices, Indices]] | None = None
        self._test = 1.5 + irregular(width) / 2  # irregular, so errors do not cancel
        if sparsity is not None:
            places = places_of(*sparsity, width)
            self._regroup(self._pattern.read_entries(places, np.zeros(places.size)))

    def matrix(self, times: Product) -> Sparse:
        if self._groups is not None and len(self._groups) < self._width - 1:
            found = self._by_groups(times, self._groups)
            if self._is_whole(found, times):
                return found
        columns = self._pattern.columns
        found = self._by_columns(times)
        if found.columns is not columns:
            self._regroup(found)
        return found

    def _direction(self, members: Indices | int) -> Vector:
        direction = np.zeros(self._width)
        direction[members] = 1.0
        return direction

    def _by_columns(self, times: Product) -> Sparse:
        places, values = [], []
        for j in range(self._width):
            column = times(self._direction(j))
            rows = column.nonzero()[0]
            places.append(rows * self._width + j)
            values.append(column[rows])
        return self._pattern.read_entries(np.concatenate(places), np.concatenate(values))

    def _by_groups(self, times: Product, groups: list[tuple[Indices, Indices, Indices]]) -> Sparse:
        values = np.empty(self._pattern.columns.size)
        for members, entries, rows in groups:
            values[entries] = times(self._direction(members))[rows]
        return Sparse(self._pattern.starts, self._pattern.columns, values)

    def _is_whole(self, found: Sparse, times: Product) -> bool:
        ours, terms = np.empty((2, found.starts.size - 1))
        multiply(*found, self._test, ours)
        multiply(found.starts, found.columns, abs(found.values), self._test, terms)
        theirs = times(self._test.copy())
        with np.errstate(invalid="ignore"):  # NaN passes: the point will be refused anyway
            return not (abs(theirs - ours) > MISMATCH * terms).any()

    def _regroup(self, found: Sparse) -> None:
        group = group_columns(found.starts, found.columns, self._width, np.arange(self._width))
        rows, of_entry = rows_of(found.starts), group[found.columns]
        order = np.argsort(of_entry, kind="stable")
        edges = of_entry[order].searchsorted(np.arange(1, group.max() + 1))
        self._groups = [(found.columns[k], k, rows[k]) for k in np.split(order, edges)]
