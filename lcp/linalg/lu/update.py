"""The Forrest-Tomlin update of LU factors, and when to factorize afresh instead.

The new column, solved with L only, replaces the old one in U and moves to the last step with its
row. One row operation then clears that row's entries, which would lie below the diagonal.
"""

from lcp.compiler.jit import ix, kernel
from lcp.linalg.lu.storage import Lines, Lu, reserve
from lcp.linalg.ordering import NONE, widen

PIVOT_AGREEMENT = 1e-8  # a pivot computed by row and by column may differ by this fraction
FRESH_AGREEMENT = 1e-4  # or by this one with fresh factors, which cannot be bettered


@kernel
def _remove(lines: Lines, crossing: Lines, line: int) -> None:
    """Empty a line, and take its entries out of the lines that cross it."""
    start, length, index, value = crossing.start, crossing.length, crossing.index, crossing.value
    others = lines.index
    for k in range(lines.start[line], lines.start[line] + lines.length[line]):
        other = ix(others[ix(k)])
        length[other] -= 1
        place = end = start[other] + length[other]
        while index[ix(place)] != line:
            place -= 1
        index[ix(place)], value[ix(place)] = index[ix(end)], value[ix(end)]
    lines.length[line] = 0


@kernel
def _second_pivot(lu: Lu) -> float:
    spike, eta, scratch = lu.spike, lu.eta, lu.scratch
    places, packed, eta_places, eta_packed = spike.index, spike.value, eta.index, eta.value
    for k in range(spike.count):
        scratch[ix(places[k])] = packed[k]
    total = 0.0
    for k in range(eta.count):
        total += eta_packed[k] * scratch[ix(eta_places[k])]
    for k in range(spike.count):
        scratch[ix(places[k])] = 0.0
    return total


@kernel
def replace(lu: Lu, position: int, pivot: float) -> bool:
    """Put the column of the last `solve_column` at the position of the last `solve_row`.

    `pivot` is the solved column's entry at that position. The update is refused if the solved row
    disagrees about it, which shows lost accuracy, or if there is no room for another.
    """
    check, agreement = _second_pivot(lu), PIVOT_AGREEMENT if lu.updates else FRESH_AGREEMENT
    if lu.updates == lu.eta_rows.size or not abs(check - pivot) < agreement * abs(pivot):
        return False
    rows, columns, etas = lu.upper_rows.lines, lu.upper_columns.lines, lu.etas
    old = lu.diagonal[position]
    _remove(rows, columns, position)
    _remove(columns, rows, position)
    for k in range(lu.spike.count):
        i, value = widen(lu.spike.index[k]), lu.spike.value[k]
        if i != position:
            across, down = reserve(rows, i, 1), reserve(columns, position, 1)
            rows.index[across], rows.value[across] = position, value
            columns.index[down], columns.value[down] = i, value
    place = reserve(etas, lu.updates, lu.eta.count - 1)
    for k in range(lu.eta.count):
        if lu.eta.index[k] != position:
            etas.index[place], etas.value[place] = lu.eta.index[k], -old * lu.eta.value[k]
            place += 1
    order, step, last = lu.upper_rows.order, lu.upper_rows.step, lu.diagonal.size + lu.updates
    order[step[position]], order[last], step[position] = NONE, position, last
    lu.diagonal[position], lu.eta_rows[lu.updates] = old * check, position
    lu.updates += 1
    lu.added += lu.spike.count
    return True


@kernel
def is_stale(lu: Lu) -> bool:
    """Whether the updates have cost as much as a factorization: the mean cost is then least."""
    return lu.updates == lu.eta_rows.size or lu.update_work > lu.build_work
