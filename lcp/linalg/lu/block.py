"""The last phase of LU: what is left has filled in, and is eliminated as a dense block.

Each row in turn is reduced by the pivot rows before it, and its largest entry is its pivot.
"""

import numpy as np

from lcp.compiler.jit import Indices32, Matrix, Vector, ix, kernel, summing_kernel
from lcp.linalg.lu.singletons import retire
from lcp.linalg.lu.storage import Elimination, reserve
from lcp.linalg.ordering import NONE, filled, widen

NEGLIGIBLE = 1e-7  # this fraction of a row's floor is far below the rounding of its largest entry
# The block begins when even the sparsest row and column are this full, unless it would be tiny.
FULL, SMALLEST = 0.3, 12
WORK_PER_PRODUCT = 0.2  # in visits to a sparse entry


@kernel
def has_filled(active: Elimination, row: int, column: int) -> bool:
    """Whether the rest is dense enough for a block, judged by the sparsest pivot."""
    left = active.diagonal.size - active.done
    if column == NONE or left < SMALLEST or active.counts[column] < FULL * left:
        return False
    return active.rows.length[row] >= FULL * (active.counts.size - active.done)


@summing_kernel
def _reduce(block: Matrix, slots: Indices32, rank: int, line: Vector, negligible: float) -> None:
    """The line's first `rank` entries become its multipliers."""
    for t in range(rank):
        pivots = block[slots[t]]
        multiplier = line[t] = line[t] / pivots[t] if abs(line[t]) >= negligible else 0.0
        if multiplier != 0.0:
            for j in range(ix(t + 1), ix(line.size)):
                line[j] -= multiplier * pivots[j]


@kernel
def _store_upper(active: Elimination, row: int, line: Vector, names: Indices32, first: int) -> None:
    rows, negligible = active.rows, NEGLIGIBLE * active.floors[row]
    rows.length[row] = 0
    place = reserve(rows, row, line.size - first)
    index, value = rows.index, rows.value
    for t in range(first, line.size):
        if abs(line[t]) >= negligible:
            index[ix(place)], value[ix(place)] = names[t], line[t]
            place += 1
    rows.length[row] = place - rows.start[row]


@kernel
def _store_lower(active: Elimination, block: Matrix, slot: int, step: int) -> None:
    lower, order = active.lower, active.order[active.done - len(block) :]
    row = widen(order[slot])
    place = reserve(lower, row, order.size - slot - 1)
    index, value = lower.index, lower.value
    for other in range(slot + 1, order.size):
        if block[other, step] != 0.0:
            index[ix(place)], value[ix(place)] = order[other], block[other, step]
            place += 1
    lower.length[row] = place - lower.start[row]


@kernel
def eliminate_block(active: Elimination) -> None:
    """Finish the elimination. No row may be waiting."""
    rows, m, n = active.rows, active.diagonal.size, active.counts.size
    names, places, width = filled(n, NONE), filled(n, NONE), 0
    for j in range(n):
        if active.pivot_row[j] == NONE:
            names[width], places[j], width = j, width, width + 1
    block, slots = np.empty((m - active.done, width), np.float64), filled(m, NONE)
    slot = rank = 0
    for row in range(m):
        if active.diagonal[row] != 0.0:
            continue
        line = block[slot]
        line[:] = 0.0
        for k in range(rows.start[row], rows.start[row] + rows.length[row]):
            line[places[rows.index[k]]] = rows.value[k]
        _reduce(block, slots, rank, line, NEGLIGIBLE * active.floors[row])
        best, size = NONE, active.floors[row]
        for t in range(rank, width):
            if abs(line[t]) > size:
                best, size = t, abs(line[t])
        column, pivot = NONE, -1.0
        if best != NONE:
            column, pivot, slots[rank] = widen(names[best]), line[best], slot
            for other in range(slot + 1):
                block[other, rank], block[other, best] = block[other, best], block[other, rank]
            names[best], places[names[rank]] = names[rank], best
            names[rank], places[column], rank = column, rank, rank + 1
        _store_upper(active, row, line, names, rank)
        retire(active, row, column, pivot)
        active.work += WORK_PER_PRODUCT * rank * (width - 0.5 * rank)
        slot += 1
    for step in range(rank):
        _store_lower(active, block, widen(slots[step]), step)
