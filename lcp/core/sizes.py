"""Each variable's size, from its value, its bounds and the derivatives.

In good units the entries of each row of [∇f; J] are alike, and each variable is near 1. So the
logarithms u of the sizes are fitted, with a level r for each row, to

    log |Jᵢⱼ| + uⱼ = rᵢ  for each entry,        uⱼ = log |xⱼ|  where x is not zero,

as in Curtis and Reid's scaling (1972), with less weight on large misfits. A change of units only
shifts the answer. One point is weak evidence, though, and models have few kinds of quantity: sizes
that lie near each other are merged, and units that look natural are kept.
"""

import numpy as np

from lcp.compiler.jit import Indices, Vector, ix, kernel

NO_BOUND = 1e19  # how Ipopt's users write "none"
WIDE = 1e6  # a wider range often stands for none, so it counts only if no derivative is `felt`
CANCELLED = 1e-2  # relative to a row's largest entry: a smaller sum of its entries has cancelled
# Sizes, misfits and spreads below are base-2 logarithms.
SWEEPS = 8  # few, lest a slow drift along a chain of rows be taken for a change of units
SETTLED = 1.0  # stop once the remaining sweeps, at the last one's rate, would move no size this far
OUTLIER = 4.0  # a larger misfit is penalized linearly, not quadratically (Huber)
OWN, ON_BOUND, RANGE = 1.0, 0.25, 0.25  # anchor weights: |x| inside its bounds, on one; their width
ACCIDENT = 13.0  # a term this far below the largest of its row is negligible
CURVATURE = 3.0  # the weight of f's curvature: it bears most directly on the number of steps
NATURAL_SPREAD = 10.0  # sizes that lie within this of each other are all taken as one
# The wider limit where only derivatives imply the spread: a time step alone can cause this much.
INFERRED_SPREAD = 13.0
KIND = 3  # the half-width of the window in which sizes are merged
NATURAL_LEVEL = (-10.0, 14.0)  # a common size in this range is taken as 1
EXTREME = 250  # beyond this, squares of sizes and slopes would overflow


@kernel
def _anchors(
    x: Vector, lower: Vector, upper: Vector, felt: Vector, logs: Vector, weights: Vector
) -> None:
    """Each variable's anchor: the log size that its own value or range suggests, and a weight."""
    for j in range(x.size):
        size, width = abs(x[j]), upper[j] - lower[j]
        weight = OWN if lower[j] < x[j] < upper[j] else ON_BOUND
        if size == 0.0 and 0.0 < width < (WIDE if felt[j] else NO_BOUND):
            size, weight = width, RANGE
        if size > 0.0:
            logs[j], weights[j] = np.log2(min(size, width) if width > 0.0 else size), weight


@kernel
def _excuse_accidents(
    starts: Indices, columns: Indices, logs: Vector, tops: Vector, anchors: Vector, weights: Vector
) -> float:
    """A value whose terms are negligible in all its rows is near zero by accident, and says only
    that the size is no less. Returns the mean of the other anchors, or NaN if there are none.

    `tops` holds the logarithms of the functions' own sizes.
    """
    gaps = np.empty(anchors.size)
    gaps[:] = np.inf
    for i in range(starts.size - 1):
        top = tops[i]
        for k in range(ix(starts[i]), ix(starts[i + 1])):
            if weights[ix(columns[k])] and logs[k] + anchors[ix(columns[k])] > top:
                top = logs[k] + anchors[ix(columns[k])]
        for k in range(ix(starts[i]), ix(starts[i + 1])):
            if top - logs[k] - anchors[ix(columns[k])] < gaps[ix(columns[k])]:
                gaps[ix(columns[k])] = top - logs[k] - anchors[ix(columns[k])]
    total, mass = 0.0, 0.0
    for j in range(anchors.size):
        if gaps[j] <= ACCIDENT:
            total, mass = total + weights[j] * anchors[j], mass + weights[j]
    for j in range(anchors.size):
        if weights[j] and gaps[j] > ACCIDENT:
            common = total / mass if mass else 0.0
            anchors[j] = min(max(common, anchors[j]), anchors[j] + gaps[j])
    for j in range(0 if mass else anchors.size):
        total, mass = total + weights[j] * anchors[j], mass + weights[j]
    return total / mass if mass else np.nan


@kernel
def _trust(misfit: float) -> float:
    """An entry's weight in the fit. A tiny one is more likely an accident than a huge one."""
    weight = OUTLIER / max(OUTLIER, abs(misfit))
    return weight if misfit > 0.0 else weight * weight


@kernel
def _sweep(
    starts: Indices, columns: Indices, logs: Vector, u: Vector, levels: Vector, totals: Vector,
    mass: Vector,
) -> None:  # fmt: skip
    """Fit each row's level, and sum the rows' weighted estimates of each u. NaN marks no entry."""
    totals[:] = 0.0
    mass[:] = 0.0
    for i in range(levels.size):
        total, weights, level = 0.0, 0.0, levels[i]
        for k in range(ix(starts[i]), ix(starts[i + 1])):
            if logs[k] == logs[k]:
                entry = logs[k] + u[ix(columns[k])]
                weight = _trust(entry - level) if level == level else 1.0
                total, weights = total + weight * entry, weights + weight
        level = levels[i] = total / weights if weights else np.nan
        say = CURVATURE if i == levels.size - 1 else 1.0
        for k in range(ix(starts[i]), ix(starts[i + 1])):
            if logs[k] == logs[k]:
                weight = say * _trust(logs[k] + u[ix(columns[k])] - level)
                totals[ix(columns[k])] += weight * (level - logs[k])
                mass[ix(columns[k])] += weight


@kernel
def _stack(
    starts: Indices, columns: Indices, values: Vector, g: Vector, roots: Vector, lower: Vector,
    upper: Vector,
) -> tuple[Indices, Indices, Vector]:  # fmt: skip
    """The logarithms of [J; ∇f; roots], with NaN for entries that say nothing."""
    n, m, count = g.size, starts.size - 1, values.size
    size = count + n + roots.size
    all_starts, all_columns = np.zeros(m + 3, np.int64), np.zeros(size, np.int64)
    logs = np.zeros(size)
    for i in range(m + 3):
        all_starts[i] = starts[i] if i <= m else count + n if i == m + 1 else size
    for k in range(size):
        j = all_columns[k] = (
            columns[k] if k < count else k - count if k < count + n else k - count - n
        )
        entry = abs(values[k] if k < count else g[j] if k < count + n else roots[j])
        logs[k] = np.log2(entry) if 0.0 < entry < np.inf and lower[j] < upper[j] else np.nan
    return all_starts, all_columns, logs


@kernel
def _excuse_steps(starts: Indices, columns: Indices, values: Vector, logs: Vector, n: int) -> None:
    """In a difference quotient the large entries cancel, so the others are small by a power of the
    mesh width, and say nothing of units. Drop the small entries of every row whose largest entry
    belongs to a variable of such a quotient."""
    differenced = np.zeros(n)
    for dropping in range(2):
        for i in range(starts.size - 1):
            total, top, leader = 0.0, 0.0, 0
            for k in range(ix(starts[i]), ix(starts[i + 1])):
                total += values[k]
                if abs(values[k]) > top:
                    top, leader = abs(values[k]), columns[k]
            for k in range(ix(starts[i]), ix(starts[i + 1])):
                if abs(values[k]) < CANCELLED * top:
                    logs[k] = np.nan if dropping and differenced[leader] else logs[k]
                elif abs(total) < CANCELLED * top:
                    differenced[ix(columns[k])] = 1.0


@kernel
def _function_sizes(f: float, c: Vector, lower: Vector, upper: Vector) -> Vector:
    """The logarithms of each row's violation, and of |f|."""
    tops = np.empty(c.size + 1)
    for i in range(tops.size):
        size = abs(f) if i == c.size else max(lower[i] - c[i], c[i] - upper[i])
        tops[i] = np.log2(size) if 0.0 < size < np.inf else -np.inf
    return tops


@kernel
def _level_by_values(tops: Vector, levels: Vector) -> float:
    """Where x is all zero: the shift that lets a unit move change each function by its size."""
    total, count = 0.0, 0
    for i in range(tops.size):
        if abs(tops[i] - levels[i]) < np.inf:
            total, count = total + tops[i] - levels[i], count + 1
    return total / count if count else 0.0


@kernel
def _merge(u: Vector, known: Vector) -> tuple[float, float]:
    """Move each size up the histogram to its peak. Returns the least and the largest peak."""
    counts, peaks = np.zeros(2 * (EXTREME + KIND) + 1), np.zeros(2 * (EXTREME + KIND) + 1)
    shift, least, most = EXTREME + KIND, np.inf, -np.inf
    for j in range(u.size):
        u[j] = min(max(np.rint(u[j]), -EXTREME), EXTREME) + shift
        counts[int(u[j])] += known[j] > 0.0
    for j in range(u.size):
        start = at = int(u[j])
        while peaks[start] == 0.0:
            total, mass = 1e-3 * at, 1e-3
            for k in range(at - KIND, at + KIND + 1):
                total, mass = total + k * counts[k], mass + counts[k]
            if abs(total / mass - at) <= 0.5:
                peaks[start] = at
            at = int(np.rint(total / mass))
        u[j] = peaks[start] - shift
        if known[j] > 0.0:
            least, most = min(least, u[j]), max(most, u[j])
    return least, most


@kernel
def _spread(u: Vector, weights: Vector) -> float:
    """The range of u over the variables that have an anchor."""
    least, most = np.inf, -np.inf
    for j in range(u.size):
        if weights[j] > 0.0:
            least, most = min(least, u[j]), max(most, u[j])
    return most - least


@kernel
def fit_sizes(
    x: Vector, lower: Vector, upper: Vector, f: float, c: Vector, cl: Vector, cu: Vector,
    g: Vector, roots: Vector, starts: Indices, columns: Indices, values: Vector, sizes: Vector,
) -> bool:  # fmt: skip
    """Write the sizes, as powers of two. False, with nothing written, if the units will do.

    `roots` is empty, or the square roots of f's curvatures, which are fitted as one more row.
    """
    n = x.size
    anchors, weights, levels = np.zeros(n), np.zeros(n), np.zeros(c.size + 2)
    u, totals, mass = np.zeros(n), np.zeros(n), np.zeros(n)
    starts, columns, logs = _stack(starts, columns, values, g, roots, lower, upper)
    for k in range(logs.size):
        mass[columns[k]] += logs[k] == logs[k]
    _anchors(x, lower, upper, mass, anchors, weights)
    tops = _function_sizes(f, c, cl, cu)
    mean = _excuse_accidents(starts[:-1], columns, logs, tops, anchors, weights)
    _excuse_steps(starts[:-2], columns, values, logs, n)
    for j in range(n):
        u[j] = anchors[j] if weights[j] else mean if mean == mean else 0.0
    levels[:] = np.nan
    for count in range(SWEEPS):
        _sweep(starts, columns, logs, u, levels, totals, mass)
        moved = 0.0
        for j in range(n):
            own = weights[j] * max(1.0, mass[j])
            if own + mass[j] > 0.0:
                fitted = (totals[j] + own * anchors[j]) / (mass[j] + own)
                u[j], moved = fitted, max(moved, abs(fitted - u[j]))
        if (SWEEPS - 1 - count) * moved < SETTLED:
            break
    total, count, offset = 0.0, 0, 0.0 if mean == mean else _level_by_values(tops, levels)
    for j in range(n):
        u[j] += offset
        if lower[j] < upper[j]:
            u[j] = min(u[j], np.log2(upper[j] - lower[j]))
        mass[j] = mass[j] + weights[j] if lower[j] < upper[j] else 0.0
        if mass[j] > 0.0:
            total, count = total + u[j], count + 1
    least, most = _merge(u, mass)
    level = np.rint(total / count) if count else 0.0
    alike = not most - least > NATURAL_SPREAD
    if not most - least > INFERRED_SPREAD:
        alike |= not _spread(u, weights) > NATURAL_SPREAD
    if alike and NATURAL_LEVEL[0] <= level <= NATURAL_LEVEL[1]:
        return False
    for j in range(n):
        sizes[j] = 2.0 ** (level if alike and lower[j] < upper[j] else u[j])
    return True
