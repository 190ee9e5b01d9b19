"""The second phase of LU: Gaussian elimination with Markowitz's choice of pivots.

A pivot must reach a threshold share of the largest entry in its *row*. That bounds U against its
diagonal, and so also serves to choose among more columns than rows.
"""

from lcp.jit import Indices32, Vector, ix, struct
from lcp.linalg.inner import inner
from lcp.linalg.lu_singletons import drop_pivoted_columns, retire
from lcp.linalg.lu_storage import Elimination, reserve, zeros
from lcp.linalg.ordering import DENSE_FACTOR, NONE, filled, widen

SEARCHED_LINES = 4  # looking further finds hardly better pivots (Zlatev, 1980)
SHELVED_COLUMNS = 8  # after so many without a pivot, search rows only: each of those has one
FREE_SEARCH = 400  # beyond this much work, a search may cost only as much as the pivot found


@struct
class _Search:
    """Rings of the lines of equal count. Column j is node j, and row i is node `columns` + i.

    The ring of the columns of count c passes through node `lines` + 2c, and that of the rows
    through the next node. A line in no ring is its own neighbour.
    """

    after: Indices32
    before: Indices32
    columns: int
    lines: int
    threshold: float
    pivot_values: Vector  # the pivot row, scattered
    seen: Indices32  # NONE outside the pivot row, and else the last row found to have the column


@inner
def _file(search: _Search, node: int, count: int) -> None:
    """Move a line to the ring of its count, or to none if that is NONE."""
    after, before = search.after, search.before
    after[ix(before[node])], before[ix(after[node])] = after[node], before[node]
    after[node] = before[node] = node
    if count != NONE:
        ring = search.lines + 2 * count + (node >= search.columns)
        after[node], before[node] = after[ring], ring
        before[ix(after[ring])] = node
        after[ring] = node


@inner
def _best_in_row(
    active: Elimination, threshold: float, row: int, only: int
) -> tuple[float, int, float]:
    """The cost, column and value of the row's best pivot, in the column `only` unless NONE."""
    rows, counts = active.rows, active.counts
    index, value, first, length = rows.index, rows.value, rows.start[row], rows.length[row]
    largest = 0.0
    for k in range(first, first + length):
        largest = max(largest, abs(value[ix(k)]))
    least = max(threshold * largest, active.floors[row])
    best, column, pivot = 0.0, NONE, 0.0
    for k in range(first, first + length):
        j, size = index[ix(k)], abs(value[ix(k)])
        if size >= least and only in (NONE, widen(j)):
            cost = (length - 1.0) * (counts[ix(j)] - 1.0) + 1.0 - size / largest  # size breaks ties
            if column == NONE or cost < best:
                best, column, pivot = cost, j, value[ix(k)]
    active.work += 2 * length
    return best, column, pivot


@inner
def _find_pivot(active: Elimination, search: _Search) -> tuple[int, int, float]:
    """Row, column and value. A row with no entry above its floor gets its slack."""
    after, columns, began = search.after, active.columns, active.work
    best, found, searched, shelved = 0.0, (NONE, NONE, 0.0), 0, 0
    for ring in range(search.lines + 1, after.size):
        count, node = (ring - search.lines) // 2, widen(after[ring])
        while node != ring and (node >= search.columns or shelved < SHELVED_COLUMNS):
            following, is_row, usable = widen(after[node]), node >= search.columns, False
            for k in range(1 if is_row else columns.length[node]):
                if found[0] != NONE and active.work - began > best + FREE_SEARCH:
                    return found
                row = node - search.columns if is_row else columns.index[columns.start[node] + k]
                if after[search.columns + row] == search.columns + row:
                    continue
                only = NONE if is_row else node
                cost, column, pivot = _best_in_row(active, search.threshold, row, only)
                if column != NONE:
                    usable = True
                    if found[0] == NONE or cost < best:
                        best, found = cost, (row, column, pivot)
                elif is_row:
                    return row, NONE, -1.0
            if usable:
                searched += 1
                if searched == SEARCHED_LINES or best < (count - 1) ** 2 + 1:
                    return found
            else:
                _file(search, node, NONE)  # until the column next changes
                shelved += 1
            node = following
        if searched > 0 and best < count * (count - 1) + 1:
            break
    return found


@inner
def _update_row(active: Elimination, search: _Search, row: int, pivot_row: int) -> float:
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
    rows.length[row] -= 1
    missing = widen(rows.length[pivot_row])
    active.work += missing + 2 * rows.length[row]
    if multiplier == 0.0:
        return 0.0
    for k in range(ix(rows.start[row]), ix(end)):
        j = ix(index[k])
        if seen[j] != NONE:
            value[k] -= multiplier * pivot_values[j]
            seen[j] = row
            missing -= 1
    if missing > 0:
        place = reserve(rows, row, missing)
        index, value = rows.index, rows.value
        for k in range(rows.start[pivot_row], rows.start[pivot_row] + rows.length[pivot_row]):
            if seen[index[k]] != row:
                index[place], value[place] = index[k], -multiplier * value[k]
                place += 1
                below = reserve(columns, widen(index[k]), 1)
                columns.index[below] = row
                active.counts[index[k]] += 1
    return multiplier


@inner
def _eliminate(active: Elimination, search: _Search, row: int, column: int, pivot: float) -> None:
    rows, columns, lower, seen = active.rows, active.columns, active.lower, search.seen
    retire(active, row, column, pivot)
    _file(search, search.columns + row, NONE)
    if column != NONE:
        _file(search, column, NONE)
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
                _file(search, node, widen(rows.length[other]))
    for k in range(rows.start[row], rows.start[row] + rows.length[row]):
        j = widen(rows.index[k])
        seen[j] = NONE
        _file(search, j, widen(active.counts[j]))


@inner
def _catch_up(active: Elimination, dense: Vector, row: int, since: int) -> None:
    """Apply to a row that was set aside the pivots from step `since` on. `dense` is scratch."""
    rows, columns, lower = active.rows, active.columns, active.lower
    index, value = rows.index, rows.value
    for j in range(dense.size):
        dense[j] = 0.0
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


@inner
def eliminate_nucleus(active: Elimination, threshold: float) -> None:
    """Finish the elimination. Dense rows wait until last, or every pivot would scan them."""
    rows, columns, counts, diagonal = active.rows, active.columns, active.counts, active.diagonal
    m, n, since = diagonal.size, counts.size, active.done
    after = filled(m + n + 2 * max(m, n) + 2, 0)
    for node in range(after.size):
        after[node] = node
    search = _Search(after, after.copy(), n, m + n, threshold, zeros(n), filled(n, NONE))
    sparse = since
    for row in range(m - 1, -1, -1):
        if diagonal[row] == 0.0:
            drop_pivoted_columns(active, row)
            if widen(rows.length[row]) ** 2 <= DENSE_FACTOR**2 * n:
                _file(search, n + row, widen(rows.length[row]))
                sparse += 1
            else:
                for k in range(rows.start[row], rows.start[row] + rows.length[row]):
                    counts[rows.index[k]] -= 1
    for end in (sparse, m):
        for j in range(n - 1, -1, -1):
            if active.pivot_row[j] == NONE:
                _file(search, j, widen(counts[j]))
        while active.done < end:
            row, column, pivot = _find_pivot(active, search)
            _eliminate(active, search, row, column, pivot)
        if end == m:
            break
        for j in range(n):
            columns.length[j] = 0
        for row in range(m):
            if diagonal[row] == 0.0:
                _catch_up(active, search.pivot_values, row, since)
                _file(search, n + row, widen(rows.length[row]))
