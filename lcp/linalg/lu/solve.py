"""Solves with LU factors, for dense and for sparse right-hand sides.

A sparse solve marks the groups of elimination steps that hold a nonzero, and visits only those.
Its cost follows the size of the answer, so nothing has to predict that size.
"""

from lcp.compiler.jit import Indices, Vector, ix, kernel
from lcp.linalg.lu.storage import GROUP_BITS, Lu, SparseVector, Triangle, clear
from lcp.linalg.ordering import NONE

TINY = 1e-14  # in a sparse solve this is what cancellation leaves, and it would spread


@kernel
def _sweep(lu: Lu, triangle: Triangle, divide: bool, x: Vector) -> None:
    lines, order, diagonal = triangle.lines, triangle.order, lu.diagonal
    start, length, index, value = lines.start, lines.length, lines.index, lines.value
    steps, backward = x.size + (lu.updates if divide else 0), triangle.backward
    for turn in range(steps):
        i = order[ix(steps - 1 - turn if backward else turn)]
        if i != NONE and x[ix(i)] != 0.0:
            known = x[ix(i)] = x[ix(i)] / diagonal[ix(i)] if divide else x[ix(i)]
            for k in range(ix(start[ix(i)]), ix(start[ix(i)] + length[ix(i)])):
                x[ix(index[k])] -= known * value[k]


@kernel
def _sparse_sweep(lu: Lu, triangle: Triangle, divide: bool, vector: SparseVector) -> None:
    """The vector's nonzeros must be in its list or in marked groups."""
    lines, order, step, marks = triangle.lines, triangle.order, triangle.step, triangle.marks
    start, length, index, value = lines.start, lines.length, lines.index, lines.value
    x, listed, diagonal = vector.value, vector.index, lu.diagonal
    for k in range(vector.count):
        marks[ix(step[ix(listed[k])] >> GROUP_BITS)] = 1
    count = work = 0
    flip = (1 << GROUP_BITS) - 1 if triangle.backward else 0
    for turn in range(marks.size):
        group = marks.size - 1 - turn if flip else turn
        crowded = work > x.size  # marking has by now cost as much as visiting every step
        if not (crowded or marks[ix(group)]):
            continue
        for member in range(1 << GROUP_BITS):
            place = (group << GROUP_BITS) + (member ^ flip)
            i = order[ix(place)] if place < order.size else NONE
            if i == NONE or x[ix(i)] == 0.0:
                continue
            if abs(x[ix(i)]) < TINY:
                x[ix(i)] = 0.0
                continue
            known = x[ix(i)] = x[ix(i)] / diagonal[ix(i)] if divide else x[ix(i)]
            listed[ix(count)] = i
            count += 1
            work += length[ix(i)]
            first, last = ix(start[ix(i)]), ix(start[ix(i)] + length[ix(i)])
            for k in range(first, last):
                x[ix(index[k])] -= known * value[k]
            for k in range(last if crowded else first, last):
                marks[ix(step[ix(index[k])] >> GROUP_BITS)] = 1
        marks[ix(group)] = 0
    vector.count = count
    lu.work += work + count + marks.size
    lu.update_work += work * lu.added / (lu.added + lu.nonzeros + 1.0)


@kernel
def _apply_etas(lu: Lu, x: Vector) -> None:
    """x ← R x, marking the changes for a solve with U."""
    etas, eta_rows, step, marks = lu.etas, lu.eta_rows, lu.upper_rows.step, lu.upper_rows.marks
    start, length, index, value = etas.start, etas.length, etas.index, etas.value
    for update in range(lu.updates):
        total = 0.0
        for k in range(ix(start[update]), ix(start[update] + length[update])):
            total += value[k] * x[ix(index[k])]
        if total != 0.0:
            x[ix(eta_rows[update])] -= total
            marks[ix(step[ix(eta_rows[update])] >> GROUP_BITS)] = 1
    lu.work += etas.used
    lu.update_work += etas.used


@kernel
def _apply_etas_transposed(lu: Lu, x: Vector) -> None:
    """x ← Rᵀ x, marking the changes for a solve with Lᵀ."""
    etas, eta_rows, step, marks = lu.etas, lu.eta_rows, lu.lower_rows.step, lu.lower_rows.marks
    start, length, index, value = etas.start, etas.length, etas.index, etas.value
    work = lu.updates
    for update in range(lu.updates - 1, -1, -1):
        known = x[ix(eta_rows[update])]
        if known != 0.0:
            work += length[update]
            first, last = ix(start[update]), ix(start[update] + length[update])
            for k in range(first, last):
                x[ix(index[k])] -= known * value[k]
            for k in range(last if work > x.size else first, last):
                marks[ix(step[ix(index[k])] >> GROUP_BITS)] = 1
    if work > x.size:
        marks[:] = 1
    lu.work += work
    lu.update_work += work


@kernel
def solve(lu: Lu, x: Vector) -> None:
    """x ← B⁻¹ x"""
    _sweep(lu, lu.lower_columns, False, x)
    _apply_etas(lu, x)
    _sweep(lu, lu.upper_columns, True, x)
    lu.update_work += lu.added


@kernel
def solve_transposed(lu: Lu, y: Vector) -> None:
    """y ← B⁻ᵀ y"""
    _sweep(lu, lu.upper_rows, True, y)
    _apply_etas_transposed(lu, y)
    _sweep(lu, lu.lower_rows, False, y)
    lu.update_work += lu.added


@kernel
def solve_column(
    lu: Lu, starts: Indices, rows: Indices, values: Vector, column: int, out: SparseVector
) -> None:
    """out = B⁻¹ times a column of [A  −I]."""
    clear(out)
    x, listed, n = out.value, out.index, starts.size - 1
    if column >= n:
        x[column - n], listed[0], out.count = -1.0, column - n, 1
    else:
        out.count = starts[column + 1] - starts[column]
        for k in range(out.count):
            listed[k] = rows[starts[column] + k]
            x[listed[k]] = values[starts[column] + k]
    _sparse_sweep(lu, lu.lower_columns, False, out)
    _apply_etas(lu, x)
    # The spike has L's nonzeros and those of the updated rows, which are U's last steps.
    spike, order, step, count = lu.spike, lu.upper_rows.order, lu.upper_rows.step, 0
    packed, places = spike.value, spike.index
    for k in range(out.count + lu.updates):
        i = listed[ix(k)] if k < out.count else order[ix(x.size + k - out.count)]
        if i != NONE and (k >= out.count or step[ix(i)] < x.size) and abs(x[ix(i)]) >= TINY:
            packed[ix(count)], places[ix(count)] = x[ix(i)], i
            count += 1
    spike.count = count
    _sparse_sweep(lu, lu.upper_columns, True, out)


@kernel
def solve_sparse(lu: Lu, vector: SparseVector) -> None:
    """vector ← B⁻¹ vector. Its list may hold an index twice."""
    _sparse_sweep(lu, lu.lower_columns, False, vector)
    _apply_etas(lu, vector.value)
    _sparse_sweep(lu, lu.upper_columns, True, vector)


@kernel
def solve_sparse_transposed(lu: Lu, vector: SparseVector) -> None:
    """vector ← B⁻ᵀ vector. Its list may hold an index twice."""
    _sparse_sweep(lu, lu.upper_rows, True, vector)
    x, listed, packed, places = vector.value, vector.index, lu.eta.value, lu.eta.index
    lu.eta.count = vector.count
    for k in range(vector.count):
        packed[k], places[k] = x[ix(listed[k])], listed[k]
    _apply_etas_transposed(lu, x)
    _sparse_sweep(lu, lu.lower_rows, False, vector)


@kernel
def solve_row(lu: Lu, position: int, out: SparseVector) -> None:
    """out = that row of B⁻¹."""
    clear(out)
    out.value[position], out.index[0], out.count = 1.0, position, 1
    solve_sparse_transposed(lu, out)
