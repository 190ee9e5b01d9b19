"""Steps of zero length, resolved as in Wolfe's method (1963).

A basic variable that sits on a bound gets a virtual offset from it, into its own piece. While the
point cannot move, the ratio test runs on the offsets alone, and each step lowers their objective:
no basis returns. The offsets are random, so that they do not tie and one level of them is enough.
No real bound moves. The first real step makes all offsets void.
"""

from lcp.compiler.jit import ix, kernel
from lcp.linalg.lu.select import scatter_value
from lcp.simplex.state import Simplex

ON_BOUND = 0.01  # of the tolerance: a step across a smaller gap is no progress
OFFSET_TOLERANCE = 1e-7  # offsets are near 1, and may be overrun by this much for a better pivot


@kernel
def is_on_bound(lp: Simplex, point: int, direction: int) -> bool:
    position, near = lp.breakpoints.position[point], ON_BOUND * lp.tolerance
    gap = lp.breakpoints.bound[point] - lp.value[lp.basis[position]]
    return (gap if direction * lp.column.value[position] < 0.0 else -gap) <= near


@kernel
def list_virtual_breakpoints(lp: Simplex, direction: int) -> None:
    """Keep the breakpoints at zero distance, and put them at the distance of their offsets."""
    points, column, listed, basis = lp.breakpoints, lp.column.value, lp.column.index, lp.basis
    lower, upper, value, side = lp.lower, lp.upper, lp.value, lp.side
    offset, offset_point, near = lp.offset, lp.offset_point, ON_BOUND * lp.tolerance
    for k in range(lp.column.count):
        j = basis[ix(listed[k])]
        if offset_point[j] != lp.point:
            # An equality that holds has no inside: it blocks at once, and only ever leaves.
            inward = int(upper[j] - value[j] > near) - int(value[j] - lower[j] > near)
            offset[j] = (side[j] or inward) * (1.0 + scatter_value(j + lp.iterations))
            offset_point[j] = lp.point
    position, bound, step, relaxed = points.position, points.bound, points.step, points.relaxed
    count = 0
    for k in range(points.count):
        rate, j = -direction * column[ix(position[k])], ix(basis[ix(position[k])])
        if (bound[k] - value[j] if rate > 0.0 else value[j] - bound[k]) <= near:
            position[count], bound[count] = position[k], bound[k]
            points.rate[count], points.bend[count] = points.rate[k], points.bend[k]
            step[count] = max(-offset[j] / rate, 0.0)
            relaxed[count] = step[count] + OFFSET_TOLERANCE / abs(rate)
            count += 1
    points.count = count
