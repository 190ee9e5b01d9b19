"""How far to move along an edge: Harris's ratio test, with long steps over breakpoints.

Passing a bound with a finite penalty only bends the objective, so the step goes on while the
slope stays negative. Among the breakpoints within the tolerance of its end, the largest pivot wins.
"""

import numpy as np

from lcp.compiler.jit import Indices32, Vector, ix, kernel
from lcp.linalg.ordering import NONE
from lcp.simplex.state import OPTIMALITY, Breakpoints, Simplex

SMALLEST_RATE = 1e-9  # in a scaled matrix, a smaller pivot would make the basis singular
POOR_PIVOT = 1e-3  # below this fraction of a pivot that was passed, a shorter step is better


@kernel
def list_breakpoints(lp: Simplex, direction: int, reach: float) -> None:
    """The bounds that basic variables meet before the step exceeds `reach` or a hard bound."""
    points, column, listed, basis = lp.breakpoints, lp.column.value, lp.column.index, lp.basis
    lower, upper, value, side, penalty = lp.lower, lp.upper, lp.value, lp.side, lp.penalty
    position, bounds, step, relaxed = points.position, points.bound, points.step, points.relaxed
    rate, bend, count, overrun = points.rate, points.bend, 0, lp.overrun
    for k in range(lp.column.count):
        size, j = abs(column[ix(listed[k])]), ix(basis[ix(listed[k])])
        if size < SMALLEST_RATE:
            continue
        sign = 1 if direction * column[ix(listed[k])] < 0.0 else -1
        for piece in range(sign * side[j], 1):  # −1: it re-enters its bounds; 0: it leaves them
            bound = upper[j] if (sign > 0) == (piece == 0) else lower[j]
            gap = sign * (bound - value[j])
            if gap <= reach * size and gap < np.inf:
                position[ix(count)], bounds[ix(count)] = listed[k], bound
                rate[ix(count)], bend[ix(count)] = size, size * penalty[j]
                step[ix(count)] = max(gap, 0.0) / size
                relaxed[ix(count)] = max(gap + overrun, 0.0) / size
                if penalty[j] == np.inf:
                    reach = min(reach, relaxed[ix(count)])
                count += 1
    points.count = count


@kernel
def _sift(heap: Indices32, keys: Vector, node: int, size: int) -> None:
    item = heap[node]
    while 2 * node + 1 < size:
        child = 2 * node + 1
        if child + 1 < size and keys[ix(heap[ix(child + 1)])] < keys[ix(heap[ix(child)])]:
            child += 1
        if keys[ix(heap[ix(child)])] >= keys[ix(item)]:
            break
        heap[ix(node)], node = heap[ix(child)], child
    heap[ix(node)] = item


@kernel
def choose_breakpoint(points: Breakpoints, slope: float, reach: float) -> int:
    """The breakpoint that ends the step, or NONE if it goes all the way to `reach`."""
    rates, step, relaxed, heap = points.rate, points.step, points.relaxed, points.heap
    count = size = points.count
    for k in range(count):
        heap[k] = k
    for node in range(count // 2 - 1, -1, -1):
        _sift(heap, step, node, size)
    steepest = 0.0
    while size > 0:
        rate = rates[heap[0]]
        slope += points.bend[heap[0]]
        if slope >= -OPTIMALITY:
            break
        size -= 1
        heap[0], heap[size] = heap[size], heap[0]
        if size > 0:
            _sift(heap, step, 0, size)
        steepest = max(steepest, rate)
    limit, chosen, pivot = np.inf, NONE, 0.0
    for k in range(size):
        limit = min(limit, relaxed[ix(heap[k])])
    if reach > limit:  # otherwise the entering variable's own bound ends the step, with no pivot
        for k in range(size):
            rate = rates[ix(heap[k])]
            if step[ix(heap[k])] <= limit and rate > pivot:
                chosen, pivot = heap[k], rate
        while pivot < POOR_PIVOT * steepest:
            chosen, pivot = heap[size], rates[heap[size]]
            size += 1
    points.passed = count - size
    return chosen
