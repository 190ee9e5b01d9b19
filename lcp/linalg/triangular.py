"""Block-triangular order: a matching gives each row a column, and the blocks are the strong
components of the graph in which a row points to the owners of its other columns."""

import numpy as np
import scipy

from lcp.compiler.jit import Indices, ix, kernel

FREE = -1


def block_labels(graph: "scipy.sparse.csr_array") -> Indices:
    """The block of each row of a matrix whose diagonal is a matching. A block depends only on those
    with lower labels, since components are numbered as the search finishes them."""
    from scipy.sparse import csgraph  # few solves need it, and it takes time to load

    return csgraph.connected_components(graph, connection="strong")[1]


@kernel
def _measure(
    starts: Indices, columns: Indices, owned: Indices, owners: Indices, distances: Indices,
    queue: Indices,
) -> None:  # fmt: skip
    """For each row, the length of its shortest alternating path from a column with no owner."""
    end = 0
    for i in range(owned.size):
        distances[i] = owned.size
    for j in range(owners.size):
        if owners[j] == FREE:
            queue[end] = j
            end += 1
    for turn in range(owners.size):
        if turn == end:
            break
        j = queue[turn]
        distance = 0 if owners[j] == FREE else distances[owners[j]] + 1
        for k in range(starts[j], starts[j + 1]):
            i = ix(columns[k])
            if distances[i] == owned.size:
                distances[i] = distance
                if owned[i] != FREE:
                    queue[end] = owned[i]
                    end += 1


@kernel
def _push(
    starts: Indices, columns: Indices, column_starts: Indices, rows: Indices, owned: Indices,
    owners: Indices, waiting: Indices, distances: Indices, queue: Indices,
) -> None:  # fmt: skip
    """Push and relabel (Goldberg and Tarjan): a waiting row takes the column whose owner is nearest
    to a free one, and that owner waits. A search in phases would cross a long chain of stages once
    for each length of path."""
    m = owned.size
    count, pushes = waiting.size, 0
    while count:
        left = 0
        for turn in range(count):
            if pushes > m:  # the distances are only lower bounds by now
                _measure(column_starts, rows, owned, owners, distances, queue)
                pushes = 0
            i, best, least, second = waiting[turn], FREE, m, m
            for k in range(starts[i], starts[i + 1]):
                owner = owners[ix(columns[k])]
                distance = 0 if owner == FREE else distances[ix(owner)] + 1
                second = min(second, max(least, distance))
                if distance < least:
                    best, least = columns[k], distance
            if best != FREE:
                if owners[best] != FREE:
                    owned[owners[best]], waiting[left] = FREE, owners[best]
                    left += 1
                owned[i], owners[best], distances[i] = best, i, second
                pushes += 1
        count = left


def match(pattern: "scipy.sparse.csc_array", earlier: Indices | None = None) -> Indices:
    """A largest matching: each row's column, or FREE. It uses all columns of an `earlier` one."""
    (m, n), by_rows = pattern.shape, pattern.tocsr()
    lines = by_rows.indptr, by_rows.indices, pattern.indptr, pattern.indices
    owned, owners = np.full(m, FREE) if earlier is None else earlier.copy(), np.full(n, FREE)
    owners[owned[owned != FREE]] = np.flatnonzero(owned != FREE)
    work = np.flatnonzero(owned == FREE), np.zeros(m, np.int64), np.empty(n, np.int64)
    starts, columns, column_starts, rows = (part.astype(np.int64) for part in lines)
    _push(starts, columns, column_starts, rows, owned, owners, *work)
    return owned
