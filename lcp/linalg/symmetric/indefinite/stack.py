"""The stack on which fronts leave their updates, and the assembly of a front from it.

A front's rows are its delayed nodes, then the rows that the tree gives it. A child's rows come in
the same order, so its lower triangle lands in the parent's lower triangle.
"""

import numpy as np

from lcp.compiler.jit import Indices32, Vector, ix, kernel, struct
from lcp.compiler.lanes import WIDTH, splat, store
from lcp.linalg.symmetric.indefinite.front import PANEL, Front
from lcp.linalg.symmetric.indefinite.tree import Tree, with_room
from lcp.linalg.symmetric.symbolic import TILE_ROWS


@struct
class Stack:
    values: Vector  # lower triangles, packed by columns
    rows: Indices32  # for each: its rows, how many of them are delayed, and how many there are
    used_values: int
    used_rows: int
    children: Indices32  # for each front, the updates that wait for it
    delayed: Indices32  # for each front, the delayed nodes in those updates
    position: Indices32  # of each node in the present front


@kernel
def _grow_front(front: Front) -> None:
    front.values = np.empty(front.stride * (front.stride + front.stride // 4) + TILE_ROWS)
    front.products = np.zeros(2 * front.stride * (PANEL + 3))


@kernel
def _grow_stack(stack: Stack) -> None:
    stack.values = with_room(stack.values, stack.used_values)
    stack.rows = with_room(stack.rows, stack.used_rows)


@kernel
def _add_child(front: Front, stack: Stack, placed: int) -> int:
    """Pop an update into the front, with its delayed nodes from row `placed` on. Counts them."""
    rows, values, packed, position = stack.rows, front.values, stack.values, stack.position
    delayed, size = rows[stack.used_rows - 2], rows[stack.used_rows - 1]
    stack.used_rows = top = stack.used_rows - size - 2
    stack.used_values = source = stack.used_values - size * (size + 1) // 2
    for i in range(delayed):
        front.rows[placed + i], position[rows[top + i]] = rows[top + i], placed + i
    for i in range(top, top + size):
        rows[ix(i)] = position[ix(rows[ix(i)])]
    for j in range(top, top + size):
        column = rows[ix(j)] * front.stride
        for i in range(j, top + size):
            values[ix(column + rows[ix(i)])] += packed[ix(source + i - j)]
        source += top + size - j
    return delayed


@kernel
def assemble(
    front: Front, stack: Stack, tree: Tree, s: int, diagonal: Vector, entries: Vector
) -> None:
    """Make `front` the sum of the matrix's columns of supernode s and its children's updates."""
    delayed, first, stop = stack.delayed[s], tree.first_column[s], tree.first_column[s + 1]
    front.size = size = delayed + tree.row_starts[s + 1] - tree.row_starts[s]
    front.stride = stride = (size + WIDTH - 1) & -WIDTH
    front.ready, front.done, front.panel = delayed + stop - first, 0, 0
    if size * stride + TILE_ROWS > front.values.size:  # a tile may read past the end
        _grow_front(front)
    values, position, rows, entry_rows = front.values, stack.position, front.rows, tree.entry_rows
    for j in range(size):
        for i in range(max(0, j - WIDTH) & -WIDTH, stride, WIDTH):
            store(values, j * stride + i, splat(0.0))
    for i in range(delayed, size):
        rows[ix(i)] = tree.rows[ix(tree.row_starts[s] + i - delayed)]
        position[ix(rows[ix(i)])] = i
    for node in range(first, stop):
        j = delayed + node - first
        values[ix(j * stride + j)] = diagonal[ix(node)]
        for k in range(ix(tree.entry_starts[node]), ix(tree.entry_starts[node + 1])):
            values[ix(j * stride + position[ix(entry_rows[k])])] += entries[k]
    placed = 0
    for _ in range(stack.children[s]):
        placed += _add_child(front, stack, placed)


@kernel
def leave(front: Front, stack: Stack, parent: int) -> None:
    """Push what remains of a front, for its parent."""
    size, delayed = front.size - front.done, front.ready - front.done
    end, top = stack.used_values, stack.used_rows
    stack.used_values, stack.used_rows = end + size * (size + 1) // 2, top + size + 2
    if stack.used_values > stack.values.size or stack.used_rows > stack.rows.size:
        _grow_stack(stack)
    values, packed, rows = front.values, stack.values, stack.rows
    for j in range(front.done, front.size):
        rows[ix(top + j - front.done)] = front.rows[ix(j)]
        column = j * front.stride + j
        for i in range(front.size - j):
            packed[ix(end + i)] = values[ix(column + i)]
        end += front.size - j
    rows[top + size], rows[top + size + 1] = delayed, size
    stack.children[parent] += 1
    stack.delayed[parent] += delayed
