"""The second phase of LU: Gaussian elimination on what the singletons leave."""

from lcp.compiler.jit import Vector, ix, kernel
from lcp.linalg.lu.block import NEGLIGIBLE, eliminate_block, has_filled
from lcp.linalg.lu.markowitz import Search, file_line, find_pivot
from lcp.linalg.lu.singletons import drop_pivoted_columns, retire
from lcp.linalg.lu.storage import Elimination, reserve, zeros
from lcp.linalg.ordering import DENSE_FACTOR, NONE, filled, widen


@kernel
def _unlist(active: Elimination, column: int, row: int) -> None:
    columns = active.columns
    columns.length[column] -= 1
    place = end = columns.start[column] + columns.length[column]
    while columns.index[place] != row:
        place -= 1
    columns.index[place] = columns.index[end]
    active.counts[column] -= 1


@kernel
def _update_row(active: Elimination, search: Search, row: int, pivot_row: int) -> float:
    """Eliminate the pivot column from a row, and return the multiplier."""
    rows, columns, seen, pivot_values = (
        active.rows,
        active.columns,
        search.seen,
        search.pivot_values,
    )
    index, value, place = rows.index, rows.value, rows.start[row]
    column, end = active.pivot_column[pivot_row], place + rows.length[row] - 1
    while index[ix(place)] != column:
        place += 1
    multiplier = value[place] / active.diagonal[pivot_row]
    index[place], value[place] = index[end], value[end]
    missing, negligible = widen(rows.length[pivot_row]), NEGLIGIBLE * active.floors[row]
    active.work += missing + 2 * rows.length[row]
    for k in range(end - 1, rows.start[row] - 1, -1):
        j = ix(index[ix(k)])
        shared, updated = pivot_values[j] != 0.0, value[ix(k)] - multiplier * pivot_values[j]
        value[ix(k)], seen[j] = updated, row
        missing -= shared
        if abs(updated) < negligible and shared:
            _unlist(active, widen(j), row)
            end -= 1
            index[k], value[k] = index[end], value[end]
    rows.length[row] = end - rows.start[row]
    if missing > 0:
        place, first = reserve(rows, row, missing), rows.start[pivot_row]
        for k in range(ix(first), ix(first + rows.length[pivot_row])):
            fresh, entry = widen(rows.index[k]), -multiplier * rows.value[k]
            if seen[ix(fresh)] != row and abs(entry) >= negligible:
                rows.index[place], rows.value[place] = fresh, entry
                place += 1
                below = reserve(columns, fresh, 1)
                columns.index[below] = row
                active.counts[fresh] += 1
        rows.length[row] = place - rows.start[row]
    return multiplier


@kernel
def _file_row(active: Elimination, search: Search, row: int) -> None:
    """File a row under its length, or else set it aside as dense."""
    rows = active.rows
    dense = rows.length[row] > search.longest
    file_line(search, search.columns + row, NONE if dense else widen(rows.length[row]))
    if dense:
        search.waiting += 1
        for k in range(rows.start[row], rows.start[row] + rows.length[row]):
            j = widen(rows.index[k])
            active.counts[j] -= 1
            file_line(search, j, widen(active.counts[j]))


@kernel
def _eliminate(active: Elimination, search: Search, row: int, column: int, pivot: float) -> None:
    rows, columns, lower, seen = active.rows, active.columns, active.lower, search.seen
    retire(active, row, column, pivot)
    file_line(search, search.columns + row, NONE)
    if column != NONE:
        file_line(search, column, NONE)
        for k in range(rows.start[row], rows.start[row] + rows.length[row]):
            seen[rows.index[k]], search.pivot_values[rows.index[k]] = row, rows.value[k]
        place = reserve(lower, row, active.counts[column] - 1)
        for k in range(columns.start[column], columns.start[column] + columns.length[column]):
            other = widen(columns.index[k])
            node = search.columns + other
            if search.after[node] != node:
                lower.index[place] = other
                lower.value[place] = _update_row(active, search, other, row)
                place += 1
                _file_row(active, search, other)
    for k in range(rows.start[row], rows.start[row] + rows.length[row]):
        j = widen(rows.index[k])
        search.pivot_values[j] = 0.0
        file_line(search, j, widen(active.counts[j]))


@kernel
def _catch_up(active: Elimination, dense: Vector, row: int, since: int) -> None:
    """Apply to a row that was set aside the pivots from step `since` on. `dense` stays zero."""
    rows, columns, lower = active.rows, active.columns, active.lower
    index, value = rows.index, rows.value
    for k in range(rows.start[row], rows.start[row] + rows.length[row]):
        dense[index[k]] = value[k]
    for step in range(since, active.done):
        other = widen(active.order[step])
        column = active.pivot_column[other]
        if column != NONE and dense[column] != 0.0:
            multiplier, dense[column] = dense[column] / active.diagonal[other], 0.0
            place = reserve(lower, other, 1)
            lower.index[place], lower.value[place] = row, multiplier
            for k in range(rows.start[other], rows.start[other] + rows.length[other]):
                dense[ix(index[ix(k)])] -= multiplier * value[ix(k)]
            active.work += rows.length[other]
    rows.length[row] = 0
    for j in range(dense.size):
        if dense[j] != 0.0:
            place, below = reserve(rows, row, 1), reserve(columns, j, 1)
            rows.index[place], rows.value[place], columns.index[below] = j, dense[j], row
            active.counts[j] += 1
            dense[j] = 0.0


@kernel
def eliminate_nucleus(active: Elimination, threshold: float) -> None:
    """Finish the elimination. Dense rows wait until last, or every pivot would scan them."""
    columns, counts, diagonal = active.columns, active.counts, active.diagonal
    m, n, since = diagonal.size, counts.size, active.done
    after = filled(m + n + 2 * max(m, n) + 2, 0)
    for node in range(after.size):
        after[node] = node
    longest = DENSE_FACTOR * n**0.5
    search = Search(after, after.copy(), n, m + n, threshold, zeros(n), longest, 0, filled(n, NONE))
    for row in range(m - 1, -1, -1):
        if diagonal[row] == 0.0:
            drop_pivoted_columns(active, row)
            _file_row(active, search, row)
    while True:
        for j in range(n - 1, -1, -1):
            if active.pivot_row[j] == NONE:
                file_line(search, j, widen(counts[j]))
        while active.done + search.waiting < m:
            row, column, pivot = find_pivot(active, search)
            if search.waiting == 0 and has_filled(active, row, column):
                eliminate_block(active)
            else:
                _eliminate(active, search, row, column, pivot)
        if active.done == m:
            return
        search.longest, search.waiting = n, 0
        for j in range(n):
            columns.length[j] = 0
        for row in range(m):
            if diagonal[row] == 0.0:
                _catch_up(active, search.pivot_values, row, since)
                _file_row(active, search, row)
