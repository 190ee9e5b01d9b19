"""Sparse LDLᵀ with a static order and diagonal pivots, for definite and quasi-definite matrices.

`analyze` a pattern once, then `factorize` and `solve` any number of times without allocation.
The pattern is the lower triangle in compressed rows, with every diagonal entry and no duplicates;
the columns of a row need not be sorted. `lcp.linalg.symmetric.symbolic` describes the storage.
"""

import numpy as np

from lcp.compiler.jit import Indices, Vector, ix, kernel
from lcp.compiler.lanes import WIDTH, fma, load, splat, store, times, total
from lcp.linalg.ordering import adjacency, filled, minimum_degree, widen
from lcp.linalg.polling import Poller, goes_on
from lcp.linalg.symmetric.blocks import factorize_block, is_refused, update_block
from lcp.linalg.symmetric.symbolic import Ldl, elimination_tree, lay_out

__all__ = ["Ldl", "analyze", "backward", "factorize", "forward", "forward_panel", "solve"]

CLEARED_AT_ONCE = 1 << 20  # entries between polls, since fresh memory is slow to touch
WORK_PER_FLOP = 0.2  # for pacing polls: dense arithmetic is vectorized


@kernel
def analyze(starts: Indices, columns: Indices, last: int, poller: Poller) -> Ldl:
    """Order by minimum degree, with the final `last` nodes after all the others.

    If the poller stops that, the factors have room for a diagonal only.
    """
    graph, n = adjacency(starts, columns), starts.size - 1
    order = minimum_degree(graph[0], graph[1], last, poller)
    tree = elimination_tree(graph[0], graph[1], order, poller)
    if poller.stopped:
        starts = np.empty(n + 1, np.int64)
        for i in range(n + 1):
            starts[i] = i
        columns = order = starts[:n]
        graph, tree = adjacency(starts, columns), (filled(n, n), filled(n, 1))
    return lay_out(starts, columns, graph, order, tree, last)


@kernel
def _factorize_thin(ldl: Ldl, floors: Vector, boosts: Vector) -> int:
    values, rows, starts, position = ldl.values, ldl.rows, ldl.row_starts, ldl.position
    pivots, order, update_starts, updates = ldl.pivots, ldl.order, ldl.thin_starts, ldl.thin_updates
    replaced, guards = 0, ldl.guards
    for j in range(ldl.thin):
        top, end = starts[ix(j)], starts[ix(j + 1)]
        for place in range(top + 1, end):
            position[ix(rows[ix(place)])] = place
        pivot = values[ix(top)]
        for u in range(update_starts[ix(j)], update_starts[ix(j + 1)], 2):
            k, entry = updates[ix(u)], updates[ix(u + 1)]
            if values[ix(entry)] != 0.0:
                factor = values[ix(entry)] * pivots[ix(k)]
                pivot -= factor * values[ix(entry)]
                for place in range(entry + 1, starts[ix(k + 1)]):
                    values[ix(position[ix(rows[ix(place)])])] -= factor * values[ix(place)]
        node, least = ix(order[ix(j)]), 0.0
        for place in range(top + 1, end if guards.size and boosts[node] > 0.0 else 0):
            least += guards[ix(rows[ix(place)])] * values[ix(place)] ** 2
        if is_refused(pivot, floors[node] + least, boosts[node]):
            pivot = max(boosts[node], least) if least else boosts[node]
            replaced += 1
        pivots[ix(j)] = pivot
        inverse = 1.0 / pivot
        for place in range(top + 1, end):
            values[ix(place)] *= inverse
    return replaced


@kernel
def _gather_updates(ldl: Ldl, block: int, poller: Poller) -> None:
    """Subtract from a block what all the columns to its left contribute."""
    values, rows, starts, position = ldl.values, ldl.rows, ldl.row_starts, ldl.position
    pivots, first_column, updates = ldl.pivots, ldl.first_column, ldl.thin_updates
    first, stop = first_column[block], first_column[block + 1]
    height = starts[block + 1] - starts[block]
    for i in range(height):
        position[ix(rows[ix(starts[block] + i)])] = i
    for j in range(first, stop):
        column = ldl.value_starts[block] + (j - first) * ((height + WIDTH - 1) & -WIDTH)
        for u in range(ldl.thin_starts[j], ldl.thin_starts[j + 1], 2):
            k, entry = updates[ix(u)], updates[ix(u + 1)]
            if values[ix(entry)] != 0.0:
                factor = values[ix(entry)] * pivots[ix(k)]
                for place in range(entry, starts[ix(k + 1)]):
                    values[ix(column + position[ix(rows[ix(place)])])] -= factor * values[ix(place)]
    for u in range(ldl.block_starts[block - ldl.thin], ldl.block_starts[block - ldl.thin + 1], 2):
        source, top = widen(ldl.block_updates[u]), widen(ldl.block_updates[u + 1])
        end = top + 1
        while starts[source] + end < starts[source + 1] and rows[ix(starts[source] + end)] < stop:
            end += 1
        width = first_column[source + 1] - first_column[source]
        update_block(ldl, block, source, width, top, end)
        flops = 2.0 * width * (end - top) * (starts[source + 1] - starts[source] - top)
        if not goes_on(poller, WORK_PER_FLOP * flops):
            break


@kernel
def factorize(ldl: Ldl, values: Vector, floors: Vector, boosts: Vector, poller: Poller) -> int:
    """Factorize the matrix with these values, and return the number of replaced pivots.

    Node i's pivot becomes boosts[i] unless pivot · sign(boosts[i]) ≥ floors[i]. Where boosts[i]
    is 0 the pivot is always kept. With `ldl.guards`, a positive pivot must also be at least
    Σ guards[k] a², over the entries a that its column has by then, fill included. So it adds no
    more than 1 / guards[k] to pivot k (Gill and Murray's bound on growth).
    """
    factor, places = ldl.values, ldl.places
    for first in range(0, factor.size, CLEARED_AT_ONCE):
        end = min(first + CLEARED_AT_ONCE, factor.size)
        if not goes_on(poller, float(end - first)):
            return 0
        for k in range(ix(first), ix(end)):
            factor[k] = 0.0
    for k in range(places.size):
        factor[ix(places[k])] = values[k]
    replaced = _factorize_thin(ldl, floors, boosts)
    for block in range(ldl.thin, ldl.first_column.size - 1):
        _gather_updates(ldl, block, poller)
        if poller.stopped:
            break
        replaced += factorize_block(ldl, block, floors, boosts)
    return replaced


@kernel
def forward(ldl: Ldl, rhs: Vector) -> None:
    """The first half of a solve: `ldl.work` = L⁻¹ P rhs."""
    values, rows, starts, work, dense = ldl.values, ldl.rows, ldl.row_starts, ldl.work, ldl.dense
    first_column, value_starts, order = ldl.first_column, ldl.value_starts, ldl.order
    for j in range(order.size):
        work[j] = rhs[ix(order[j])]
    for j in range(ldl.thin):
        value = work[ix(j)]
        for place in range(starts[ix(j)] + 1, starts[ix(j + 1)]):
            work[ix(rows[ix(place)])] -= value * values[ix(place)]
    for block in range(ldl.thin, first_column.size - 1):
        top, height = starts[block], starts[block + 1] - starts[block]
        stride = (height + WIDTH - 1) & -WIDTH
        store(dense, stride - WIDTH, splat(0.0))
        for i in range(height):
            dense[ix(i)] = work[ix(rows[ix(top + i)])]
        for j in range(first_column[block + 1] - first_column[block]):
            if dense[ix(j)] != 0.0:
                factor, column = splat(-dense[ix(j)]), value_starts[block] + j * stride
                for i in range(j & -WIDTH, stride, WIDTH):
                    store(dense, i, fma(factor, load(values, column + i), load(dense, i)))
        for i in range(height):
            work[ix(rows[ix(top + i)])] = dense[ix(i)]


@kernel
def backward(ldl: Ldl, out: Vector) -> None:
    """The second half: out = Pᵀ L⁻ᵀ D⁻¹ `ldl.work`."""
    values, rows, starts, work, dense = ldl.values, ldl.rows, ldl.row_starts, ldl.work, ldl.dense
    first_column, value_starts, pivots = ldl.first_column, ldl.value_starts, ldl.pivots
    order, thin = ldl.order, ldl.thin
    for block in range(first_column.size - 2, thin - 1, -1):
        top, height = starts[block], starts[block + 1] - starts[block]
        first, width = first_column[block], first_column[block + 1] - first_column[block]
        stride = (height + WIDTH - 1) & -WIDTH
        store(dense, stride - WIDTH, splat(0.0))
        for i in range(height):
            dense[ix(i)] = work[ix(rows[ix(top + i)])]
        for j in range(width - 1, -1, -1):
            column, near = value_starts[block] + j * stride, min((j | WIDTH - 1) + 1, stride)
            sums = splat(0.0)
            for i in range(near, stride, WIDTH):
                sums = fma(load(values, column + i), load(dense, i), sums)
            value = dense[ix(j)] / pivots[ix(first + j)] - total(sums)
            # Scalar, newest last: a vector load would wait for the entries just stored.
            for i in range(near - 1, j, -1):
                value -= values[ix(column + i)] * dense[ix(i)]
            dense[ix(j)] = work[ix(first + j)] = value
    for j in range(thin - 1, -1, -1):
        value = work[ix(j)] / pivots[ix(j)]
        for place in range(starts[ix(j + 1)] - 1, starts[ix(j)], -1):
            value -= values[ix(place)] * work[ix(rows[ix(place)])]
        work[ix(j)] = out[ix(order[ix(j)])] = value
    for j in range(thin, order.size):
        out[ix(order[ix(j)])] = work[ix(j)]


@kernel
def solve(ldl: Ldl, rhs: Vector) -> None:
    """Overwrite rhs with K⁻¹ rhs."""
    forward(ldl, rhs)
    backward(ldl, rhs)


@kernel
def forward_panel(ldl: Ldl, panel: Vector, out: Vector) -> None:
    """out = L⁻¹ P panel, for eight right-hand sides: node i's values are panel[8i : 8i + 8]."""
    values, rows, starts, order = ldl.values, ldl.rows, ldl.row_starts, ldl.order
    first_column, value_starts, minus = ldl.first_column, ldl.value_starts, splat(-1.0)
    for j in range(order.size):
        store(out, WIDTH * j, load(panel, WIDTH * order[j]))
    for j in range(ldl.thin):
        known = times(minus, load(out, WIDTH * j))
        for place in range(starts[ix(j)] + 1, starts[ix(j + 1)]):
            row = WIDTH * rows[ix(place)]
            store(out, row, fma(splat(values[ix(place)]), known, load(out, row)))
    for s in range(ldl.thin, first_column.size - 1):
        top, height = starts[s], starts[s + 1] - starts[s]
        first, width = first_column[s], first_column[s + 1] - first_column[s]
        stride = (height + WIDTH - 1) & -WIDTH
        for j in range(width):
            # Whole groups of four columns update the rows below the group in one pass.
            column, grouped = value_starts[s] + j * stride, j | 3 < width
            x3 = times(minus, load(out, WIDTH * (first + j)))
            for i in range(j + 1, (j | 3) + 1 if grouped else height):
                row = WIDTH * rows[ix(top + i)]
                store(out, row, fma(splat(values[ix(column + i)]), x3, load(out, row)))
            if j & 3 == 3:
                x0 = times(minus, load(out, WIDTH * (first + j - 3)))
                x1 = times(minus, load(out, WIDTH * (first + j - 2)))
                x2 = times(minus, load(out, WIDTH * (first + j - 1)))
                for i in range(j + 1, height):
                    row, place = WIDTH * rows[ix(top + i)], column + i
                    sums = fma(splat(values[ix(place - 3 * stride)]), x0, load(out, row))
                    sums = fma(splat(values[ix(place - 2 * stride)]), x1, sums)
                    sums = fma(splat(values[ix(place - stride)]), x2, sums)
                    store(out, row, fma(splat(values[ix(place)]), x3, sums))
