"""The assembly tree of a multifrontal factorization, and the storage that goes with it.

Nodes are numbered in a postorder of the minimum degree order. A *front* is a dense matrix on the
rows of one supernode. It eliminates what it stably can, and leaves the rest to its parent: an
update to the later rows, and any *delayed* nodes, whose pivots were too small.

Updates wait until their parent's turn, and dense rows of A give one parent an update from every
variable. Such a parent gets a chain of *collectors*: fronts that each sum a batch of its children.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from lcp.compiler.jit import Indices, Indices32, Vector, kernel, struct
from lcp.linalg.ordering import NONE, adjacency, filled, minimum_degree
from lcp.linalg.polling import no_poller
from lcp.linalg.symmetric.symbolic import elimination_tree, find_supernodes, postorder

Array = TypeVar("Array", Vector, Indices32)

BATCH = 4.0  # the updates that one front waits for may take this many times its own storage
SMALL_FRONT = 32  # rows; a smaller update takes less than 16 times its column of L
# A child with this fraction of its parent's rows is eliminated in the collector, with others up to
# COLLECTOR_WIDTH columns: arithmetic on the zeros costs less than moving its update would.
TALL_CHILD, COLLECTOR_WIDTH = 0.2, 64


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


class Fronts(NamedTuple):
    """The start of a `Tree`, and for each front a bound on the rows of its update."""

    order: Indices32
    first_column: Indices32
    parent: Indices32
    below: Indices32


@kernel
def _supernodes(
    first: Indices, neighbours: Indices32, given: Indices
) -> tuple[Indices32, Indices32, Indices32, Indices32]:
    """The `Fronts` of an elimination order."""
    n = given.size
    given_parent, given_counts = elimination_tree(first, neighbours, given, no_poller())
    step = _postorder(given_parent)
    order, column_parent, counts = filled(n, 0), filled(n, 0), filled(n, 0)
    for j in range(n):
        order[step[j]], counts[step[j]] = given[j], given_counts[j]
        column_parent[step[j]] = step[given_parent[j]]
    first_column, owner = find_supernodes(column_parent, counts, 0)
    fronts = first_column.size - 1
    parent, below = filled(fronts, 0), filled(fronts, 0)
    for front in range(fronts):
        last = first_column[front + 1] - 1
        parent[front], below[front] = min(owner[column_parent[last]], fronts), counts[last] - 1
    return order, first_column, parent, below


@kernel
def _postorder(parent: Indices32) -> Indices32:
    return postorder(parent, filled(parent.size, 0), 0)[0]


def _with_collectors(fronts: Fronts) -> Fronts:
    order, first_column, parent, below = fronts
    if below.max(initial=0) < SMALL_FRONT:
        return fronts
    count, width = parent.size, np.diff(first_column)
    height, storage = np.append(width + below, 0.0), below.astype(float) ** 2
    waiting = np.bincount(parent, storage, count + 1)
    crowded = (waiting > 2 * BATCH * height**2) & (height >= SMALL_FRONT)
    children = np.flatnonzero(crowded[parent])
    if not children.size:
        return fronts
    children = children[np.argsort(parent[children], kind="stable")]
    above = parent[children]
    tall = below[children] >= TALL_CHILD * height[above]
    merged = tall & (2 * width[children] <= COLLECTOR_WIDTH)
    load = np.where(merged, waiting[children], storage[children]) / BATCH / height[above] ** 2
    load = np.maximum(load, merged * width[children] / COLLECTOR_WIDTH)
    opens = (np.diff(np.floor(load.cumsum()), prepend=-1) > 0) | (np.diff(above, prepend=-1) > 0)
    # Collectors are numbered from count + 1 on: count stands for the parent of the roots.
    collector, served = count + opens.cumsum(), above[opens]
    chained = np.append(served[1:] == served[:-1], False)
    onward = np.where(chained, count + 2 + np.arange(served.size), served)
    parent = np.concatenate((parent, [count], onward))
    parent[children] = collector
    host = np.arange(parent.size)
    host[children[merged]] = collector[merged]
    # Just after its batch: the next collector's other children are then not yet on the stack.
    place = np.concatenate((np.arange(count + 1), children[np.roll(opens, -1)] + 0.5))
    kept = np.flatnonzero(host == np.arange(host.size))
    kept = kept[np.argsort(place[kept], kind="stable")]
    bounds = np.concatenate((below, [0], height[served].astype(int)))
    return _renumbered(order, np.repeat(host[:count], width), host[parent], bounds, kept)


def _renumbered(
    order: Indices32, owner: Indices, parent: Indices, below: Indices, kept: Indices
) -> Fronts:
    """In a postorder. `kept` lists children before parents, and ends with the roots' parent."""
    number = np.zeros(parent.size, np.int32)
    number[kept] = np.arange(kept.size)
    number[kept] = _postorder(number[parent[kept[:-1]]])
    fronts, steps = kept[np.argsort(number[kept])][:-1], number[owner]
    columns = np.argsort(steps, kind="stable")
    first_column = np.searchsorted(steps[columns], np.arange(kept.size)).astype(np.int32)
    return Fronts(
        order[columns], first_column, number[parent[fronts]], below[fronts].astype(np.int32)
    )


@kernel
def _list_entries(tree: Tree, first: Indices, neighbours: Indices32, entries: Indices32) -> None:
    """Fill in the entries and the rows. Row i lies in the fronts between its entries and itself."""
    order, first_column, parent, rows = tree.order, tree.first_column, tree.parent, tree.rows
    n, fronts, row_starts = order.size, parent.size, tree.row_starts
    step, owner, length, latest = (
        filled(n, 0),
        filled(n, 0),
        filled(fronts, 0),
        filled(fronts, NONE),
    )
    for front in range(fronts):
        for i in range(first_column[front], first_column[front + 1]):
            step[order[i]], owner[i] = i, front
    count = 0
    for i in range(n):
        rows[row_starts[owner[i]] + length[owner[i]]] = latest[owner[i]] = i
        length[owner[i]] += 1
        for k in range(first[order[i]], first[order[i] + 1]):
            j = step[neighbours[k]]
            if j > i:
                tree.entry_rows[count], tree.sources[count] = j, entries[k]
                count += 1
                continue
            front = owner[j]
            while latest[front] != i:
                rows[row_starts[front] + length[front]] = latest[front] = i
                length[front] += 1
                front = parent[front]
        tree.entry_starts[i + 1] = count
    count = 0
    for front in range(fronts):  # a collector may need fewer rows than it had room for
        for k in range(length[front]):
            rows[count + k] = rows[row_starts[front] + k]
        row_starts[front], count = count, count + length[front]
    row_starts[fronts] = count


@kernel
def _new_tree(
    order: Indices32, first_column: Indices32, parent: Indices32, below: Indices32,
    first: Indices, neighbours: Indices32, entries: Indices32,
) -> Tree:  # fmt: skip
    row_starts, count = np.zeros(parent.size + 1, np.int64), neighbours.size // 2
    for front in range(parent.size):
        width = first_column[front + 1] - first_column[front]
        row_starts[front + 1] = row_starts[front] + width + below[front]
    tree = Tree(
        order, first_column, parent, row_starts, filled(row_starts[parent.size], NONE),
        np.zeros(order.size + 1, np.int64), filled(count, 0), filled(count, 0),
    )  # fmt: skip
    _list_entries(tree, first, neighbours, entries)
    return tree


def build_tree(starts: Indices, columns: Indices, poll: Callable[[], object]) -> Tree:
    """From the pattern of a lower triangle in compressed rows; diagonal entries may be absent."""
    first, neighbours, entries = adjacency(starts, columns)
    poll()
    given = minimum_degree(first, neighbours, 0, no_poller())
    poll()
    fronts = _with_collectors(Fronts(*_supernodes(first, neighbours, given)))
    poll()
    return _new_tree(*fronts, first, neighbours, entries)


@kernel
def with_room(array: Array, size: int) -> Array:
    """The array, or a longer copy if it is too short for `size` entries."""
    if size <= array.size:
        return array
    longer = np.empty(size + size // 2, array.dtype)
    for k in range(array.size):
        longer[k] = array[k]
    return longer
