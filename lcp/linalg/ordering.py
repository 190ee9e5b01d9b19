"""Approximate minimum degree (Amestoy, Davis and Duff, 1996): an elimination order with low fill.

Eliminating a node joins its neighbours in a clique. The quotient graph keeps that clique as one
*element*, the list of its members, and so never grows. Nodes not yet eliminated are *variables*;
those with the same neighbours merge into one, whose weight counts them.
"""

from typing import Any

import numpy as np

from lcp.compiler.jit import Indices, Indices32, kernel, struct
from lcp.linalg.polling import Poller, goes_on

# A node with more than DENSE_FACTOR √n neighbours would be scanned at nearly every step.
DENSE_FACTOR = 10.0
WORK_PER_MEMBER = 100.0  # for pacing polls: each member of a new element has its list scanned
NONE = -1
ABSORBED = 0  # the mark of an element that lies within a later one

widen: Any = np.int64  # a 32-bit argument would compile a second copy of the callee


@struct
class _Graph:
    """Node i's list is pool[start[i]:][:length[i]]. A variable's list has its elements first."""

    pool: Indices32
    used: int
    start: Indices
    length: Indices32
    elements: Indices32  # how many of a variable's list are elements
    weight: Indices32  # of a variable; negated while in the new element; 0 for any other node
    degree: Indices32  # a bound on a variable's outer degree, or the weight of an element
    mark: Indices  # minus `stamp`, it is an element's weight outside the new element
    stamp: int
    # Rings of the variables of equal degree; the ring of degree d passes through n + d.
    after: Indices32
    before: Indices32
    bucket: Indices32  # the first variable with each hash; `after` leads on, `before` is the hash
    twin: Indices32  # rings of the nodes that are eliminated together


@kernel
def adjacency(starts: Indices, columns: Indices) -> tuple[Indices, Indices32, Indices32]:
    """From a lower triangle: each node's neighbours, and the entry that joins it to each."""
    n = starts.size - 1
    first = np.empty(n + 2, np.int64)
    for i in range(n + 2):
        first[i] = 0
    for i in range(n):
        for k in range(starts[i], starts[i + 1]):
            if columns[k] != i:
                first[i + 2] += 1
                first[columns[k] + 2] += 1
    for i in range(n):
        first[i + 2] += first[i + 1]
    neighbours, entries = np.empty(first[n + 1], np.int32), np.empty(first[n + 1], np.int32)
    for i in range(n):
        for k in range(starts[i], starts[i + 1]):
            j = columns[k]
            if j != i:
                here, there = first[i + 1], first[j + 1]
                neighbours[here], entries[here] = j, k
                neighbours[there], entries[there] = i, k
                first[i + 1], first[j + 1] = here + 1, there + 1
    return first[: n + 1], neighbours, entries


@kernel
def filled(size: int, value: int) -> Indices32:
    array = np.empty(size, np.int32)
    for i in range(size):
        array[i] = value
    return array


@kernel
def _repack(graph: _Graph, source: Indices32, spare: int) -> None:
    """Copy the live lists to a new pool with room to spare."""
    start, length = graph.start, graph.length
    used = 0
    for i in range(length.size):
        used += length[i]
    pool = np.empty(used + used // 2 + spare, np.int32)
    used = 0
    for i in range(length.size):
        for k in range(length[i]):
            pool[used + k] = source[start[i] + k]
        start[i] = used
        used += length[i]
    graph.pool, graph.used = pool, used


@kernel
def _form_element(graph: _Graph, pivot: int) -> None:
    """Replace the pivot's list by all the variables that it reaches, absorbing its elements."""
    pool, start, length, weight = graph.pool, graph.start, graph.length, graph.weight
    after, before, mark = graph.after, graph.before, graph.mark
    end, elements = graph.used, graph.elements[pivot]
    weight[pivot] = 0
    for k in range(elements + 1):
        node = pool[start[pivot] + k] if k < elements else pivot
        for place in range(start[node], start[node] + length[node]):
            v = pool[place]
            if weight[v] > 0:
                weight[v] = -weight[v]
                pool[end] = v
                end += 1
                after[before[v]], before[after[v]] = after[v], before[v]
        mark[node], length[node] = ABSORBED, 0
    start[pivot], length[pivot], mark[pivot] = graph.used, end - graph.used, 1
    graph.used = end


@kernel
def _update_members(graph: _Graph, pivot: int) -> None:
    """Prune each member's list, bound its degree outside the new element, and hash it."""
    pool, start, length, weight = graph.pool, graph.start, graph.length, graph.weight
    elements, degree, mark, stamp = graph.elements, graph.degree, graph.mark, graph.stamp
    after, before, bucket, twin = graph.after, graph.before, graph.bucket, graph.twin
    for member in range(start[pivot], graph.used):
        v = pool[member]
        for place in range(start[v], start[v] + elements[v]):
            e = pool[place]
            if mark[e] != ABSORBED:
                mark[e] = (mark[e] if mark[e] >= stamp else stamp + degree[e]) + weight[v]
    for member in range(start[pivot], graph.used):
        v = pool[member]
        first = end = start[v]
        outside = digest = 0
        for place in range(first, first + elements[v]):
            e = pool[place]
            if mark[e] > stamp:
                outside += mark[e] - stamp
                digest += e
                pool[end] = e
                end += 1
            else:
                mark[e], length[e] = ABSORBED, 0
        middle = end
        for place in range(first + elements[v], first + length[v]):
            u = pool[place]
            if weight[u] > 0:
                outside += weight[u]
                digest += u
                pool[end] = u
                end += 1
        if end == first:  # no neighbour outside: it goes with the pivot, at no cost in fill
            weight[v], length[v] = 0, 0
            twin[v], twin[pivot] = twin[pivot], twin[v]
            continue
        # There is room, for the list has lost either the pivot or one of the pivot's elements.
        pool[end] = pool[middle]
        pool[middle] = pivot
        elements[v], length[v] = middle - first + 1, end - first + 1
        degree[v] = min(degree[v], outside)
        digest &= bucket.size - 1
        after[v], before[v], bucket[digest] = bucket[digest], digest, v


@kernel
def _merge_twins(graph: _Graph, pivot: int) -> None:
    """Merge the members whose lists are equal."""
    pool, start, length, weight = graph.pool, graph.start, graph.length, graph.weight
    after, before, bucket, twin = graph.after, graph.before, graph.bucket, graph.twin
    mark, stamp = graph.mark, graph.stamp + length.size
    for member in range(start[pivot], graph.used):
        if weight[pool[member]] == 0:
            continue
        digest = before[pool[member]]
        v, bucket[digest] = bucket[digest], NONE
        while v != NONE and after[v] != NONE:
            stamp += 1
            for place in range(start[v], start[v] + length[v]):
                mark[pool[place]] = stamp
            previous, u = v, after[v]
            while u != NONE:
                place, end = start[u], start[u] + length[u]
                while length[u] == length[v] and place < end and mark[pool[place]] == stamp:
                    place += 1
                if place == end:
                    weight[v] += weight[u]
                    weight[u], length[u], after[previous] = 0, 0, after[u]
                    twin[u], twin[v] = twin[v], twin[u]
                else:
                    previous = u
                u = after[u]
            v = after[v]
    graph.stamp = stamp + 1


@kernel
def _requeue_members(graph: _Graph, pivot: int, remaining: int, least: int) -> int:
    """File each member under its new degree. Returns a lower bound on all degrees."""
    pool, weight, degree = graph.pool, graph.weight, graph.degree
    after, before = graph.after, graph.before
    first = end = graph.start[pivot]
    total = 0
    for member in range(first, graph.used):
        v = pool[member]
        if weight[v] != 0:
            weight[v] = -weight[v]
            total += weight[v]
            pool[end] = v
            end += 1
    for member in range(first, end):
        v = pool[member]
        degree[v] = min(degree[v] + total, remaining) - weight[v]
        least = min(least, degree[v])
        ring = weight.size + degree[v]
        after[v], before[v] = after[ring], ring
        before[after[ring]] = v
        after[ring] = v
    degree[pivot], graph.length[pivot], graph.used = total, end - first, end
    return least


@kernel
def _new_graph(first: Indices, neighbours: Indices32, weight: Indices32) -> _Graph:
    """The graph of the nodes of weight 1."""
    n = weight.size
    start, mark = np.empty(n, np.int64), np.empty(n, np.int64)
    length, degree, twin = filled(n, 0), filled(n, 0), filled(n, 0)
    after, before = filled(2 * n, 0), filled(2 * n, 0)
    for i in range(n):
        start[i], mark[i], twin[i], after[n + i], before[n + i] = first[i], 1, i, n + i, n + i
    for v in range(n - 1, -1, -1):
        if weight[v] > 0:
            length[v] = first[v + 1] - first[v]
            for k in range(first[v], first[v + 1]):
                degree[v] += weight[neighbours[k]]
            ring = n + degree[v]
            after[v], before[v] = after[ring], ring
            before[after[ring]] = v
            after[ring] = v
    buckets = 1
    while 2 * buckets <= n:
        buckets *= 2
    bucket, elements = filled(buckets, NONE), filled(n, 0)
    graph = _Graph(
        neighbours, 0, start, length, elements, weight, degree, mark, 2, after, before, bucket, twin
    )
    _repack(graph, neighbours, 2 * n)
    return graph


@kernel
def minimum_degree(first: Indices, neighbours: Indices32, last: int, poller: Poller) -> Indices:
    """An order for an `adjacency`, which ends with the dense nodes and then the final `last`."""
    n = first.size - 1
    order, weight = np.empty(n, np.int64), filled(n, 1)
    sparse = n
    for v in range(n - 1, -1, -1):
        if v >= n - last or (first[v + 1] - first[v]) ** 2 > DENSE_FACTOR**2 * n:
            sparse -= 1
            order[sparse], weight[v] = v, 0
    graph = _new_graph(first, neighbours, weight)
    after, before, twin = graph.after, graph.before, graph.twin
    done = least = 0
    while done < sparse:
        while after[n + least] >= n:
            least += 1
        pivot: int = widen(after[n + least])
        after[n + least], before[after[pivot]] = after[pivot], n + least
        if graph.used + n > graph.pool.size:
            _repack(graph, graph.pool, 2 * n)
        _form_element(graph, pivot)
        _update_members(graph, pivot)
        _merge_twins(graph, pivot)
        v = pivot
        while True:
            order[done], v = v, twin[v]
            done += 1
            if v == pivot:
                break
        least = _requeue_members(graph, pivot, sparse - done, least)
        if not goes_on(poller, WORK_PER_MEMBER * graph.length[pivot]):
            break
    return order
