"""The assembly tree of a multifrontal factorization, and the storage that goes with it.

Nodes are numbered in a postorder of the minimum degree order. A *front* is a dense matrix on the
rows of one supernode. It eliminates what it stably can, and leaves the rest to its parent: an
update to the later rows, and any *delayed* nodes, whose pivots were too small.
"""

from typing import TypeVar

import numpy as np

from lcp.compiler.jit import Indices, Indices32, Vector, kernel, struct
from lcp.linalg.ordering import NONE, adjacency, filled, minimum_degree
from lcp.linalg.symmetric.symbolic import elimination_tree, find_supernodes, postorder

Array = TypeVar("Array", Vector, Indices32)


@struct
class Tree:
    order: Indices32  # the caller's node at each step
    first_column: Indices32  # of each front, and then n
    parent: Indices32  # of each front; the number of fronts for a root
    row_starts: Indices
    rows: Indices32  # of each front without delays: its own nodes, then later ones, ascending
    # The matrix below its diagonal, by columns: each entry's row, and its place with the caller.
    entry_starts: Indices
    entry_rows: Indices32
    sources: Indices32


@kernel
def _list_entries(tree: Tree, first: Indices, neighbours: Indices32, entries: Indices32) -> None:
    """Fill in the entries and the rows. Row i lies in the fronts between its entries and itself."""
    order, first_column, parent, rows = tree.order, tree.first_column, tree.parent, tree.rows
    n, fronts = order.size, parent.size
    step, owner, length = filled(n, 0), filled(n, 0), filled(fronts, 0)
    for front in range(fronts):
        for i in range(first_column[front], first_column[front + 1]):
            step[order[i]], owner[i] = i, front
    count = 0
    for i in range(n):
        rows[tree.row_starts[owner[i]] + length[owner[i]]] = i
        length[owner[i]] += 1
        for k in range(first[order[i]], first[order[i] + 1]):
            j = step[neighbours[k]]
            if j > i:
                tree.entry_rows[count], tree.sources[count] = j, entries[k]
                count += 1
                continue
            front = owner[j]
            while rows[tree.row_starts[front] + length[front] - 1] != i:
                rows[tree.row_starts[front] + length[front]] = i
                length[front] += 1
                front = parent[front]
        tree.entry_starts[i + 1] = count


@kernel
def build_tree(starts: Indices, columns: Indices) -> Tree:
    """From the pattern of a lower triangle in compressed rows; diagonal entries may be absent."""
    n = starts.size - 1
    first, neighbours, entries = adjacency(starts, columns)
    given = minimum_degree(first, neighbours, 0)
    given_parent, given_counts = elimination_tree(first, neighbours, given)
    step, _ = postorder(given_parent, filled(n, 0), 0)
    order, column_parent, counts = filled(n, 0), filled(n, 0), filled(n, 0)
    for j in range(n):
        order[step[j]], counts[step[j]] = given[j], given_counts[j]
        column_parent[step[j]] = step[given_parent[j]]
    first_column, owner = find_supernodes(column_parent, counts, 0)
    fronts = first_column.size - 1
    parent, row_starts = filled(fronts, 0), np.zeros(fronts + 1, np.int64)
    for front in range(fronts):
        last = first_column[front + 1] - 1
        parent[front] = min(owner[column_parent[last]], fronts)
        row_starts[front + 1] = row_starts[front] + last - first_column[front] + counts[last]
    below = neighbours.size // 2
    tree = Tree(
        order, first_column, parent, row_starts, filled(row_starts[fronts], NONE),
        np.zeros(n + 1, np.int64), filled(below, 0), filled(below, 0),
    )  # fmt: skip
    _list_entries(tree, first, neighbours, entries)
    return tree


@kernel
def with_room(array: Array, size: int) -> Array:
    """The array, or a longer copy if it is too short for `size` entries."""
    if size <= array.size:
        return array
    longer = np.empty(size + size // 2, array.dtype)
    for k in range(array.size):
        longer[k] = array[k]
    return longer
