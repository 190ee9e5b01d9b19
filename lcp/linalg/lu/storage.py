"""What an LU factorization stores: sparse lines that can grow, triangles, and the elimination."""

import numpy as np

from lcp.compiler.jit import Flags, Indices, Indices32, Vector, ix, kernel, struct
from lcp.linalg.ordering import filled, widen

SPARE = 4  # places that a line gets beyond its needs, so that most never move
GROUP_BITS = 4  # a sparse solve looks at 16 steps at a time: scanning their marks costs little


@struct
class Lines:
    """Rows or columns. Line i has `length[i]` entries from `start[i]`, and `room[i]` places."""

    start: Indices
    length: Indices32
    room: Indices32
    index: Indices32  # replaced, like `value`, when `reserve` runs out of space
    value: Vector
    used: int


@struct
class Triangle:
    """A triangle without its diagonal. Line i holds the coefficients of unknown i in the others."""

    lines: Lines
    order: Indices32  # the unknown at each step, or NONE where an update has moved it to the end
    step: Indices32  # of each unknown
    marks: Flags  # the groups of steps that the coming solve must visit
    backward: bool


@struct
class SparseVector:
    """`value` is zero except at the first `count` of `index`."""

    value: Vector
    index: Indices32
    count: int


@struct
class Lu:
    """B = L R⁻¹ U, with one row operation in R per update. Column i of B has its pivot in row i."""

    diagonal: Vector  # of U
    lower_columns: Triangle
    lower_rows: Triangle
    upper_columns: Triangle
    upper_rows: Triangle
    etas: Lines  # update k subtracts line k's combination of rows from row eta_rows[k]
    eta_rows: Indices32
    updates: int
    spike: SparseVector  # R L⁻¹ a for the last `solve_column`; its values are packed
    eta: SparseVector  # U⁻ᵀ e for the last `solve_row`; its values are packed
    scratch: Vector  # zero between calls
    nonzeros: int  # when fresh
    added: int  # to U by updates
    build_work: float  # all work is counted in visits to an entry
    update_work: float  # what solves have spent on account of the updates
    work: float  # of all solves


@struct
class Elimination:
    """The matrix that remains to be factorized. Its columns are numbered as in `candidates`."""

    rows: Lines  # a pivot row stays here, as a row of U
    columns: Lines  # may list rows that are done; the values hold only while singletons are peeled
    lower: Lines  # the multipliers of each pivot row
    counts: Indices32  # of each column's rows that are not done
    floors: Vector  # a pivot in each row must exceed this
    diagonal: Vector  # 0 until the row is done
    pivot_column: Indices32  # of each row, or NONE for its slack
    pivot_row: Indices32  # of each column, or NONE
    order: Indices32
    done: int
    work: float


@kernel
def zeros(size: int) -> Vector:
    array = np.empty(size, np.float64)
    for i in range(size):
        array[i] = 0.0
    return array


@kernel
def new_sparse_vector(size: int) -> SparseVector:
    return SparseVector(zeros(size), filled(size, 0), 0)


@kernel
def clear(vector: SparseVector) -> None:
    value, index = vector.value, vector.index
    for k in range(vector.count):
        value[ix(index[k])] = 0.0
    vector.count = 0


@kernel
def new_lines(room: Indices32, spare: int) -> Lines:
    """Empty lines with the given room, and `spare` places after them."""
    start, used = np.empty(room.size, np.int64), 0
    for i in range(room.size):
        start[i] = used
        used += room[i]
    index, value = np.empty(used + spare, np.int32), np.empty(used + spare, np.float64)
    return Lines(start, filled(room.size, 0), room, index, value, used)


@kernel
def no_factors() -> Lu:
    """Stands in a struct until the first factorization."""
    none, indices, vector = zeros(0), filled(0, 0), new_sparse_vector(0)
    lines = new_lines(indices, 0)
    part = Triangle(lines, indices, indices, np.empty(0, np.int8), False)
    return Lu(
        none, part, part, part, part, lines, indices, 0, vector, vector, none, 0, 0, 0.0, 0.0, 0.0
    )


@kernel
def reserve(lines: Lines, line: int, extra: int) -> int:
    """Lengthen a line by `extra` entries, and return the place of the first."""
    length = lines.length[line]
    if length + extra > lines.room[line]:
        # Growing by half each time bounds both the copying and the space left behind.
        _move_to_end(lines, line, length + extra + length // 2 + SPARE)
    lines.length[line] = length + extra
    return lines.start[line] + length


@kernel
def _move_to_end(lines: Lines, line: int, room: int) -> None:
    index, value, used = lines.index, lines.value, lines.used
    if used + room > index.size:
        lines.index = np.empty(2 * (used + room), np.int32)
        lines.value = np.empty(2 * (used + room), np.float64)
        _copy(index, value, 0, lines, 0, used)
    _copy(index, value, lines.start[line], lines, used, widen(lines.length[line]))
    lines.start[line], lines.room[line], lines.used = used, room, used + room


@kernel
def _copy(index: Indices32, value: Vector, source: int, to: Lines, place: int, count: int) -> None:
    new_index, new_value = to.index, to.value
    for k in range(count):
        new_index[ix(place + k)] = index[ix(source + k)]
        new_value[ix(place + k)] = value[ix(source + k)]


@kernel
def transposed(lines: Lines, count: int, spare: int) -> Lines:
    """The same matrix as `count` lines of the other kind, each with `spare` free places."""
    start, length, index, value = lines.start, lines.length, lines.index, lines.value
    room = filled(count, spare)
    for i in range(start.size):
        for k in range(start[i], start[i] + length[i]):
            room[ix(index[ix(k)])] += 1
    other = new_lines(room, count)
    new_start, new_length, new_index = other.start, other.length, other.index
    new_value = other.value
    for i in range(start.size):
        for k in range(start[i], start[i] + length[i]):
            j = ix(index[ix(k)])
            place = ix(new_start[j] + new_length[j])
            new_index[place], new_value[place] = i, value[ix(k)]
            new_length[j] += 1
    return other
