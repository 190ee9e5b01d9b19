"""The elemental decomposition of A = [C N] (section 5.2.1 of Wächter's thesis).

In block-triangular order, only the diagonal blocks of the basis C need factors: for a collocation
model these are its finite elements. All that lies below them is used as it stands in A.

The result is one list of elementary steps on a vector x that has an entry for each column:

    x[pivot] *= scale;  x[index] -= x[pivot] * value

First come the columns of N, and then for each element those of L and of U, the latter with their
entries in later elements. Let x hold p for N's columns, and b in the `slots` of the rows. Then
`forward` leaves C⁻¹(b − N p) for C's columns, so for b = 0 it gives Z p. `backward` is its
transpose: from a gradient g it leaves Zᵀg for N's columns, and the multipliers C⁻ᵀg in the slots.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, eye_array, hstack

from lcp.compiler.jit import Indices, Indices32, Vector, ix, kernel
from lcp.compiler.lanes import WIDTH, fma, load, splat, store, times
from lcp.linalg.lu.factors import factorize
from lcp.linalg.lu.storage import Lu
from lcp.linalg.triangular import FREE, block_labels, match

ELEMENT = 500  # smaller blocks are joined up to this many rows, which spreads the cost of a call

Columns = tuple[Indices, Indices, Vector]
Steps = tuple[Indices32, Vector, Indices, Indices32, Vector]  # pivots, scales, starts, index, value


class Elements(NamedTuple):
    """Element e has the places starts[e]:starts[e + 1], and its columns touch no earlier one."""

    starts: Indices
    rows: Indices
    columns: Indices  # n + i stands for the artificial column −eᵢ


def _pattern(matrix: Columns, m: int) -> csc_array:
    starts, rows, _ = matrix
    return csc_array((np.ones(rows.size, np.int8), rows, starts), (m, starts.size - 1))


def structural_basis(matrix: Columns, m: int, weights: Vector) -> Indices:
    """A basis by the pattern alone, with as many as it can of the m columns of largest weight."""
    pattern, preferred = _pattern(matrix, m), np.sort(np.argsort(-weights, kind="stable")[:m])
    owned = match(pattern[:, preferred])
    owned[owned != FREE] = preferred[owned[owned != FREE]]
    if (owned == FREE).any():
        owned = match(pattern, owned)
    return np.where(owned == FREE, weights.size + np.arange(m), owned)


def find_elements(matrix: Columns, basis: Indices) -> Elements:
    m = basis.size
    whole = Elements(np.array([0, m]), np.arange(m), basis)
    if m < 2 * ELEMENT:
        return whole
    pattern, basis = _pattern(matrix, m), np.sort(basis)
    square = hstack((pattern, eye_array(m, dtype=np.int8, format="csc")), format="csc")[:, basis]
    if ((owned := match(square)) == FREE).any():
        return whole
    labels = block_labels(square[:, owned].tocsr())
    order, ends, cuts = np.argsort(labels, kind="stable"), np.bincount(labels).cumsum(), [0]
    while cuts[-1] < m:
        cuts.append(ends[ends.searchsorted(min(cuts[-1] + ELEMENT, m))])
    return Elements(np.array(cuts), order, basis[owned[order]])


@kernel
def _row_sizes(rows: Indices, values: Vector, sizes: Vector) -> None:
    for k in range(rows.size):
        sizes[ix(rows[k])] = max(sizes[ix(rows[k])], abs(values[k]))


@kernel
def _diagonal_block(
    matrix: Columns, columns: Indices, places: Indices, first: int, sizes: Vector
) -> tuple[Columns, Indices]:
    """The block and its candidates. A last column holds the `sizes` of the whole rows, against
    which pivots are judged."""
    starts, rows, values = matrix
    n, size, count = starts.size - 1, columns.size, columns.size
    for j in columns:
        count += starts[j + 1] - starts[j] if j < n else 0
    new_starts, candidates = np.empty(size + 2, np.int64), np.empty(size, np.int64)
    new_rows, new_values, count = np.empty(count, np.int64), np.empty(count), 0
    for t in range(size):
        j, new_starts[t] = columns[t], count
        candidates[t] = t if j < n else size + 1 + places[j - n] - first
        for k in range(starts[min(j, n)], starts[min(j + 1, n)]):
            if places[ix(rows[k])] < first + size:
                new_rows[count], new_values[count] = places[ix(rows[k])] - first, values[k]
                count += 1
    for i in range(size):
        new_rows[count + i], new_values[count + i] = i, sizes[i]
    new_starts[size], new_starts[size + 1] = count, count + size
    return (new_starts, new_rows, new_values), candidates


@kernel
def _nonzeros(lu: Lu) -> int:
    return lu.nonzeros


@kernel
def _extend(
    steps: Steps, step: int, matrix: Columns, column: int, places: Indices, first: int
) -> None:
    """Add to the latest step a column's entries from this place on."""
    (starts, rows, values), (_, _, ends, index, value) = matrix, steps
    end = ends[step + 1]
    for k in range(starts[column], starts[column + 1]):
        if places[ix(rows[k])] >= first and values[k] != 0.0:
            index[end], value[end] = rows[k], values[k]
            end += 1
    ends[step + 1] = end


@kernel
def _begin(steps: Steps, matrix: Columns, independent: Indices, places: Indices) -> None:
    pivots, scales, ends, _, _ = steps
    for step in range(independent.size):
        pivots[step], scales[step], ends[step + 1] = independent[step], 1.0, ends[step]
        _extend(steps, step, matrix, independent[step], places, ends[0])


@kernel
def _append(
    steps: Steps, step: int, lu: Lu, matrix: Columns, rows: Indices, basis: Indices,
    places: Indices, after: int,
) -> int:  # fmt: skip
    """Add the steps of the element with these rows, which ends before the place `after`."""
    pivots, scales, ends, index, value = steps
    for turn in range(2 * rows.size):
        upper = turn >= rows.size
        i = lu.lower_columns.order[2 * rows.size - 1 - turn if upper else turn]
        lines = lu.upper_columns.lines if upper else lu.lower_columns.lines
        first, end = lines.start[i], ends[step]
        for k in range(lines.length[i]):
            index[end + k], value[end + k] = rows[lines.index[first + k]], lines.value[first + k]
        pivots[step], scales[step] = rows[i], 1.0 / lu.diagonal[i] if upper else 1.0
        ends[step + 1] = end + lines.length[i]
        if upper and basis[rows[i]] < matrix[0].size - 1:
            _extend(steps, step, matrix, basis[rows[i]], places, after)
        step += ends[step + 1] > end or scales[step] != 1.0
    return step


@kernel
def _rename(rows: Indices32, slots: Indices) -> None:
    for k in range(rows.size):
        rows[k] = slots[ix(rows[k])]


@kernel
def forward(steps: Steps, x: Vector) -> None:
    pivots, scales, starts, index, value = steps
    for step in range(pivots.size):
        known = x[ix(pivots[step])] = x[ix(pivots[step])] * scales[step]
        for k in range(ix(starts[step]), ix(starts[step + 1])):
            x[ix(index[k])] -= known * value[k]


@kernel
def backward(steps: Steps, x: Vector) -> None:
    pivots, scales, starts, index, value = steps
    for turn in range(pivots.size):
        step = pivots.size - 1 - turn
        total = x[ix(pivots[ix(step)])]
        for k in range(ix(starts[ix(step)]), ix(starts[ix(step + 1)])):
            total -= value[k] * x[ix(index[k])]
        x[ix(pivots[ix(step)])] = total * scales[ix(step)]


@kernel
def forward_panel(steps: Steps, x: Vector) -> None:
    """For WIDTH vectors at once, interleaved."""
    pivots, scales, starts, index, value = steps
    for step in range(pivots.size):
        known = times(load(x, WIDTH * pivots[step]), splat(scales[step]))
        store(x, WIDTH * pivots[step], known)
        for k in range(ix(starts[step]), ix(starts[step + 1])):
            store(x, WIDTH * index[k], fma(known, splat(-value[k]), load(x, WIDTH * index[k])))


@kernel
def backward_panel(steps: Steps, x: Vector) -> None:
    pivots, scales, starts, index, value = steps
    for step in range(pivots.size - 1, -1, -1):
        total = load(x, WIDTH * pivots[step])
        for k in range(ix(starts[step]), ix(starts[step + 1])):
            total = fma(load(x, WIDTH * index[k]), splat(-value[k]), total)
        store(x, WIDTH * pivots[step], times(total, splat(scales[step])))


class ElementalLu:
    """`basis` has the column of each row. `slots` is the same, but with the artificial columns
    numbered on from n, and x needs `length` entries."""

    steps: Steps
    slots: Indices
    length: int

    def __init__(self, matrix: Columns, basis: Indices, poll: Callable[[], None]) -> None:
        self.elements, self.basis, self._poll = find_elements(matrix, basis), basis.copy(), poll
        n, m = matrix[0].size - 1, basis.size
        outside = np.ones(n + m, bool)
        outside[basis] = False
        self.independent, self._places = np.flatnonzero(outside[:n]), np.empty(m, np.int64)
        self._places[self.elements.rows] = np.arange(m)
        most = self.independent.size + 2 * m
        self._heads = np.empty(most, np.int32), np.empty(most), np.zeros(most + 1, np.int64)
        self._index, self._value = np.empty(0, np.int32), np.empty(0)

    def factorize(self, matrix: Columns, threshold: float) -> bool:
        """For a matrix of the same pattern. False if the basis is singular: `basis` then has
        artificial columns in place of the dependent ones, and there are no factors."""
        (starts, rows, columns), n = self.elements, matrix[0].size - 1
        sizes, count = np.zeros(rows.size), self.independent.size
        _row_sizes(*matrix[1:], sizes)
        room = matrix[1].size  # enough for all that is copied from A
        _begin(self._storage(0, room), matrix, self.independent, self._places)
        for first, after in pairwise(starts.tolist()):
            self._poll()
            own, names = rows[first:after], columns[first:after]
            block, chosen = _diagonal_block(matrix, names, self._places, first, sizes[own])
            lu = factorize(*block, chosen, chosen, threshold)
            self.basis[own] = np.concatenate((names, [n], n + own))[chosen]
            room += _nonzeros(lu)
            steps = self._storage(count, room)
            count = _append(steps, count, lu, matrix, own, self.basis, self._places, after)
        artificial = np.flatnonzero(self.basis >= n)
        self.slots, self.length = self.basis.copy(), n + artificial.size
        self.slots[artificial] = np.arange(n, self.length)
        pivots, scales, ends = self._heads
        index, value = self._index[: ends[count]], self._value[: ends[count]]
        _rename(pivots[self.independent.size : count], self.slots)
        _rename(index, self.slots)
        self.steps = pivots[:count], scales[:count], ends[: count + 1], index, value
        return self.length - self.independent.size == rows.size

    def _storage(self, count: int, room: int) -> Steps:
        """With this much room for entries, keeping those of the first `count` steps."""
        if room > self._index.size:
            used, index, value = self._heads[2][count], self._index, self._value
            self._index, self._value = np.empty(2 * room, np.int32), np.empty(2 * room)
            self._index[:used], self._value[:used] = index[:used], value[:used]
        return *self._heads, self._index, self._value
