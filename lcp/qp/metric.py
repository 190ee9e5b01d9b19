"""The metric B in which steps are taken: a diagonal D, corrected by the latest secant pairs.

With steps S and gradient changes Y, scaled so that each sᵢᵀyᵢ = 1, the BFGS matrix is

    B = D − [DS Y] N⁻¹ [DS Y]ᵀ,    N = [[SᵀDS, L], [Lᵀ, −I]],

where L holds sᵢᵀyⱼ for each pair i that is newer than j (Byrd, Nocedal and Schnabel, 1994).
It lives in the full space, so it outlasts changes of the working set and of the rows.

While `counters[SPARSE]` is set, B comes from `lcp.curvature` instead, and D is only its scale.
"""

import numpy as np

from lcp.compiler.jit import Matrix, Vector, ix, kernel, struct
from lcp.compiler.lanes import WIDTH
from lcp.linalg.panels import fill_lanes, new_panels, panel_dots
from lcp.qp.counters import DUE, LEAST_ERROR, MOST_CONDITION, SLOTS


@struct
class Metric:
    diagonal: Vector
    steps: Matrix  # panels; pair number k lies in slot k modulo the capacity
    changes: Matrix
    older: Matrix  # older[j, i] = sᵢᵀyⱼ if pair i is not newer than j, else 0
    capacity: int
    count: int  # pairs stored since the last reset, overwritten ones included
    counters: Vector


@kernel
def new_metric(n: int, capacity: int) -> Metric:
    panels = (capacity + WIDTH - 1) // WIDTH
    diagonal = np.zeros(n)
    diagonal[:] = 1.0
    older = np.zeros((WIDTH * panels, WIDTH * panels))
    counters = np.zeros(SLOTS)
    counters[DUE] = counters[MOST_CONDITION] = counters[LEAST_ERROR] = np.inf
    steps, changes = new_panels(panels, n), new_panels(panels, n)
    return Metric(diagonal, steps, changes, older, capacity, 0, counters)


@kernel
def add_pair(metric: Metric, s: Vector, y: Vector, product: float) -> None:
    """Store a pair with sᵀy = product > 0, in place of the oldest."""
    slot, scale = metric.count % metric.capacity, 1.0 / np.sqrt(product)
    steps, changes = metric.steps[slot // WIDTH], metric.changes[slot // WIDTH]
    fill_lanes(steps, changes, slot % WIDTH, scale, s, y)
    metric.count += 1
    older, pairs = metric.older, min(metric.count, metric.capacity)
    for panel in range((pairs + WIDTH - 1) // WIDTH):
        panel_dots(metric.steps[panel], y, older[slot], WIDTH * panel)
    for i in range(pairs):
        older[slot, i] *= scale
        older[i, slot] = 0.0
    older[slot, slot] = 1.0


@kernel
def asymmetries(metric: Metric, gaps: Vector) -> int:
    """Write |sᵢᵀyⱼ − sⱼᵀyᵢ| for the latest pairs j, each with the one before. Returns how many."""
    count = max(0, min(gaps.size, metric.count - 1, metric.capacity - 1))
    for k in range(count):
        j, i = (metric.count - 1 - k) % metric.capacity, (metric.count - 2 - k) % metric.capacity
        steps, changes, product = metric.steps[j // WIDTH], metric.changes[i // WIDTH], 0.0
        for at in range(0, steps.size, WIDTH):
            product += steps[ix(at + j % WIDTH)] * changes[ix(at + i % WIDTH)]
        gaps[k] = abs(product - metric.older[j, i])
    return count
