"""Where the entries of an LDLᵀ factor lie, given the elimination order.

L is cut into *supernodes*: runs of columns that share one sorted list of rows, which starts with
the columns themselves. The first `thin` supernodes are single short columns, whose values lie
parallel to their rows. The others are *blocks*, stored by columns that are padded with zeros to
whole lanes; a block holds zeros on and above the diagonal once it is factorized.
"""

import numpy as np

from lcp.compiler.jit import Indices, Indices32, Vector, kernel, struct
from lcp.compiler.lanes import WIDTH
from lcp.linalg.ordering import NONE, filled
from lcp.linalg.polling import Poller, goes_on

THIN_HEIGHT = 12  # up to this many entries, scalar loops beat the set-up of a block
BLOCK_WIDTH = 48  # the multipliers of one block for another fit the first-level cache
# A block may store this many zeros, plus this fraction of its entries, to become wider.
FREE_ZEROS = 48
ZERO_FRACTION = 0.1
TILE_ROWS, TILE_COLUMNS = 2 * WIDTH, 4  # eight accumulators keep two multiply-add units busy


@struct
class Ldl:
    """P K Pᵀ = L D Lᵀ. Rows and columns are numbered in elimination order."""

    pivots: Vector  # D
    order: Indices  # the caller's node at each step
    nonzeros: int  # of L, with its diagonal
    flops: float  # of one factorization
    thin: int
    first_column: Indices32  # of each supernode, and then n
    row_starts: Indices
    rows: Indices32
    value_starts: Indices
    values: Vector
    places: Indices  # in `values`, of each of the caller's entries
    # The thin columns with an entry in each row: pairs (column, place of the entry).
    thin_starts: Indices
    thin_updates: Indices32
    # The blocks that update each block: pairs (block, its first row there, counted from its top).
    block_starts: Indices
    block_updates: Indices32
    guards: Vector  # see `factorize`; in elimination order, or empty
    # Scratch.
    work: Vector
    dense: Vector
    position: Indices32
    relative: Indices32
    live: Indices32


@kernel
def elimination_tree(
    first: Indices, neighbours: Indices32, order: Indices, poller: Poller
) -> tuple[Indices32, Indices32]:
    """Each column's parent in the elimination tree (n for a root), and its number of entries."""
    n = order.size
    step, parent, counts, seen = filled(n, n), filled(n, n), filled(n, 1), filled(n, NONE)
    entries = 0
    for i in range(n):
        if not goes_on(poller, float(entries)):
            break
        step[order[i]] = seen[i] = i
        entries = 0
        for k in range(first[order[i]], first[order[i] + 1]):
            j = step[neighbours[k]]
            while j < i and seen[j] != i:
                seen[j] = i
                counts[j] += 1
                entries += 1
                parent[j] = min(parent[j], i)
                j = parent[j]
    return parent, counts


@kernel
def postorder(parent: Indices32, counts: Indices32, last: int) -> tuple[Indices32, int]:
    """A new step for each column, with the same fill, and the number of thin columns.

    Subtrees of short columns come first, then the other subtrees; the final `last` stay put.
    """
    n = parent.size
    free = n - last
    wide, size, step = filled(n + 1, 0), filled(n + 1, 1), filled(n + 1, n)
    thin = 0
    for j in range(free):
        if wide[j] or counts[j] > THIN_HEIGHT:
            wide[j] = wide[parent[j]] = 1
        else:
            thin += 1
    for j in range(free):
        if wide[j] == wide[parent[j]]:
            size[parent[j]] += size[j]
    thin_end, wide_end = thin, free
    for j in range(free - 1, -1, -1):  # size[j] turns into the end of the room for j's children
        up = parent[j]
        if up < free and wide[j] == wide[up]:
            step[j] = size[up] - 1
            size[up] -= size[j]
        elif wide[j]:
            step[j], wide_end = wide_end - 1, wide_end - size[j]
        else:
            step[j], thin_end = thin_end - 1, thin_end - size[j]
        size[j] = step[j]
    for j in range(free, n):
        step[j] = j
        if thin == j and counts[j] <= THIN_HEIGHT:
            thin += 1
    return step, thin


@kernel
def find_supernodes(parent: Indices32, counts: Indices32, thin: int) -> tuple[Indices32, Indices32]:
    """The first column of each supernode, and the supernode of each column."""
    n = parent.size
    first_column, owner = filled(n + 1, n), filled(n + 1, n)
    count = width = zeros = 0
    for j in range(n):
        joins = j > thin and parent[j - 1] == j and width < BLOCK_WIDTH
        if joins:
            added = width * (counts[j] + 1 - counts[j - 1])
            zeros += added
            joins = added == 0 or zeros <= FREE_ZEROS + ZERO_FRACTION * width * counts[j]
        if not joins:
            first_column[count] = j
            count += 1
            width = zeros = 0
        width += 1
        owner[j] = count - 1
    return first_column[: count + 1], owner


@kernel
def _allocate(
    order: Indices, counts: Indices32, thin: int, first_column: Indices32, entries: int
) -> Ldl:
    n, supernodes = order.size, first_column.size - 1
    row_starts = np.empty(supernodes + 1, np.int64)
    value_starts = np.empty(supernodes + 1, np.int64)
    rows = values = tallest = nonzeros = 0
    flops = 0.0
    for s in range(supernodes):
        width = first_column[s + 1] - first_column[s]
        height = width - 1 + counts[first_column[s + 1] - 1]
        if s >= thin:
            values += -values % WIDTH
        row_starts[s], value_starts[s] = rows, values
        rows += height
        values += height if s < thin else width * (height + -height % WIDTH)
        tallest = max(tallest, height)
    row_starts[supernodes], value_starts[supernodes] = rows, values
    for j in range(n):
        nonzeros += counts[j]
        flops += float(counts[j]) * counts[j]
    storage = np.empty(values + TILE_ROWS + WIDTH, np.float64)  # a tile may read past the end
    aligned = -np.int64(storage.ctypes.data) // 8 % WIDTH
    scratch = tallest + TILE_ROWS + (BLOCK_WIDTH * (BLOCK_WIDTH + 1) if thin < n else 0)
    return Ldl(
        np.empty(n, np.float64),
        order,
        nonzeros,
        flops,
        thin,
        first_column,
        row_starts,
        filled(rows, 0),
        value_starts,
        storage[aligned:],
        np.empty(entries, np.int64),
        np.empty(n + 1, np.int64),
        filled(2 * (row_starts[thin] - thin), 0),
        np.empty(supernodes - thin + 1, np.int64),
        filled(2 * (rows - row_starts[thin] - (n - thin)), 0),
        np.empty(0, np.float64),
        np.empty(n, np.float64),
        np.empty(scratch + TILE_ROWS * TILE_COLUMNS, np.float64),
        filled(n, 0),
        filled(tallest + TILE_ROWS, 0),
        filled(2 * BLOCK_WIDTH, 0),
    )


@kernel
def _list_rows(
    ldl: Ldl,
    graph: tuple[Indices, Indices32, Indices32],
    diagonal: Indices32,
    parent: Indices32,
    owner: Indices32,
) -> None:
    """Row i of L is the part of the tree between i and its entries in K: walk it, row by row."""
    first, neighbours, entries = graph
    order, thin, first_column, rows = ldl.order, ldl.thin, ldl.first_column, ldl.rows
    row_starts, value_starts, places = ldl.row_starts, ldl.value_starts, ldl.places
    thin_updates, block_updates = ldl.thin_updates, ldl.block_updates
    n = order.size
    step, bottom = filled(n, n), filled(first_column.size, NONE)
    thin_count = block_count = ldl.thin_starts[0] = ldl.block_starts[0] = 0
    for i in range(n):
        node, target = order[i], owner[i]
        step[node] = i
        bottom[target] += 1
        rows[row_starts[target] + bottom[target]] = i
        for k in range(first[node] - 1, first[node + 1]):  # the first turn is the diagonal's
            j, entry = (
                (step[neighbours[k]], entries[k])
                if k >= first[node]
                else (step[node], diagonal[node])
            )
            if j > i:
                continue
            s = owner[j]
            while rows[row_starts[s] + bottom[s]] != i:
                bottom[s] += 1
                place = row_starts[s] + bottom[s]
                rows[place] = i
                if s < thin:
                    thin_updates[thin_count], thin_updates[thin_count + 1] = s, place
                    thin_count += 2
                elif rows[place - 1] < first_column[target]:
                    block_updates[block_count], block_updates[block_count + 1] = s, bottom[s]
                    block_count += 2
                s = owner[parent[first_column[s + 1] - 1]]
            s = owner[j]
            height = row_starts[s + 1] - row_starts[s]
            offset = (j - first_column[s]) * (height + -height % WIDTH)
            places[entry] = value_starts[s] + offset + bottom[s]
        ldl.thin_starts[i + 1] = thin_count
        if target >= thin:
            ldl.block_starts[target - thin + 1] = block_count


@kernel
def lay_out(
    starts: Indices,
    columns: Indices,
    graph: tuple[Indices, Indices32, Indices32],
    given: Indices,
    tree: tuple[Indices32, Indices32],
    last: int,
) -> Ldl:
    """The factor of a lower triangle and its `adjacency`, for a postorder of the `given` order and
    its elimination tree."""
    n, (given_parent, given_counts) = given.size, tree
    step, thin = postorder(given_parent, given_counts, last)
    order, parent, counts = np.empty(n, np.int64), filled(n, 0), filled(n, 0)
    diagonal = filled(n, 0)
    for j in range(n):
        order[step[j]], counts[step[j]] = given[j], given_counts[j]
        parent[step[j]] = step[given_parent[j]]
        for k in range(starts[j], starts[j + 1]):
            if columns[k] == j:
                diagonal[j] = k
    first_column, owner = find_supernodes(parent, counts, thin)
    ldl = _allocate(order, counts, thin, first_column, starts[n])
    _list_rows(ldl, graph, diagonal, parent, owner)
    return ldl
