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
# All the rest is in binary digits.
SWEEPS = 8  # few, lest a slow drift along a chain of rows be taken for a change of units
OUTLIER = 4.0  # a larger misfit counts only in proportion
OWN, ON_BOUND, RANGE = 1.0, 0.25, 0.25  # the weight of a value, of one on a bound, and of a range
NATURAL_SPREAD = 10.0  # sizes that lie within this of each other are all taken as one
KIND = 3  # the half-width of the window in which sizes are merged
NATURAL_LEVEL = (-10.0, 14.0)  # a common size in this range is taken as 1
EXTREME = 250  # beyond this, squares of sizes and slopes would overflow


@kernel
def _anchors(x: Vector, lower: Vector, upper: Vector, logs: Vector, weights: Vector) -> float:
    """What each variable says of itself. Returns the mean, or NaN if none says anything."""
    total, mass = 0.0, 0.0
    for j in range(x.size):
        size, width = abs(x[j]), upper[j] - lower[j]
        weight = OWN if lower[j] < x[j] < upper[j] else ON_BOUND
        if size == 0.0 and 0.0 < width < NO_BOUND:
            size, weight = width, RANGE
        if size > 0.0:
            logs[j], weights[j] = np.log2(min(size, width) if width > 0.0 else size), weight
            total, mass = total + weight * logs[j], mass + weight
    return total / mass


@kernel
def _pull_row(
    columns: Indices, logs: Vector, u: Vector, level: float, pull: Vector, mass: Vector
) -> float:
    """Fit one row's level, and add its say on each of its variables. Absent entries are NaN."""
    total, weights = 0.0, 0.0
    for k in range(logs.size):
        if logs[k] == logs[k]:
            entry = logs[k] + u[ix(columns[k])]
            weight = OUTLIER / max(OUTLIER, abs(entry - level)) if level == level else 1.0
            total, weights = total + weight * entry, weights + weight
    level = total / weights
    for k in range(logs.size):
        if logs[k] == logs[k]:
            j = ix(columns[k])
            weight = OUTLIER / max(OUTLIER, abs(logs[k] + u[j] - level))
            pull[j] += weight * (level - logs[k])
            mass[j] += weight
    return level


@kernel
def _log_entries(values: Vector, columns: Indices, lower: Vector, upper: Vector) -> Vector:
    logs = np.empty(values.size)
    for k in range(values.size):
        counts = 0.0 < abs(values[k]) < np.inf and lower[ix(columns[k])] < upper[ix(columns[k])]
        logs[k] = np.log2(abs(values[k])) if counts else np.nan
    return logs


@kernel
def _level_by_values(f: float, c: Vector, lower: Vector, upper: Vector, levels: Vector) -> float:
    """Where x is all zero: the shift that lets a unit move change each function by its size."""
    total, count = 0.0, 0
    for i in range(levels.size):
        size = abs(f) if i == c.size else min(abs(c[i] - lower[i]), abs(c[i] - upper[i]))
        if 0.0 < size < np.inf and levels[i] == levels[i]:
            total, count = total + np.log2(size) - levels[i], count + 1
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
def fit_sizes(
    x: Vector, lower: Vector, upper: Vector, f: float, c: Vector, cl: Vector, cu: Vector,
    g: Vector, starts: Indices, columns: Indices, values: Vector, sizes: Vector,
) -> bool:  # fmt: skip
    """Write the sizes, as powers of two. False, with nothing written, if the units will do."""
    n, m = x.size, starts.size - 1
    anchors, weights, every = np.zeros(n), np.zeros(n), np.zeros(n, np.int64)
    u, pull, mass, levels = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(m + 1)
    mean = _anchors(x, lower, upper, anchors, weights)
    for j in range(n):
        every[j], u[j] = j, anchors[j] if weights[j] else mean if mean == mean else 0.0
    levels[:] = np.nan
    slopes, entries = (
        _log_entries(g, every, lower, upper),
        _log_entries(values, columns, lower, upper),
    )
    for _ in range(SWEEPS):
        pull[:] = 0.0
        mass[:] = 0.0
        levels[m] = _pull_row(every, slopes, u, levels[m], pull, mass)
        for i in range(m):
            first, last = starts[i], starts[i + 1]
            levels[i] = _pull_row(
                columns[first:last], entries[first:last], u, levels[i], pull, mass
            )
        for j in range(n):
            own = weights[j] * max(1.0, mass[j])
            if own + mass[j] > 0.0:
                u[j] = (pull[j] + own * anchors[j]) / (mass[j] + own)
    total, count, offset = 0.0, 0, 0.0 if mean == mean else _level_by_values(f, c, cl, cu, levels)
    for j in range(n):
        u[j] += offset
        mass[j] = mass[j] + weights[j] if lower[j] < upper[j] else 0.0
        if mass[j] > 0.0:
            total, count = total + u[j], count + 1
    least, most = _merge(u, mass)
    level = np.rint(total / count) if count else 0.0
    alike = not most - least > NATURAL_SPREAD
    if alike and NATURAL_LEVEL[0] <= level <= NATURAL_LEVEL[1]:
        return False
    for j in range(n):
        sizes[j] = 2.0 ** (level if alike and lower[j] < upper[j] else u[j])
    return True
