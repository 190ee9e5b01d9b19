"""The first phase of LU: slacks, and rows and columns of one entry, which need no arithmetic."""

from lcp.compiler.jit import Indices, ix, kernel
from lcp.linalg.lu.storage import Elimination, reserve
from lcp.linalg.ordering import NONE, filled, widen


@kernel
def drop_pivoted_columns(active: Elimination, row: int) -> float:
    """Returns the largest magnitude that is left in the row."""
    rows, pivot_row = active.rows, active.pivot_row
    index, value = rows.index, rows.value
    first = end = rows.start[row]
    largest = 0.0
    for k in range(first, first + rows.length[row]):
        if pivot_row[ix(index[ix(k)])] == NONE:
            index[ix(end)], value[ix(end)] = index[ix(k)], value[ix(k)]
            largest = max(largest, abs(value[ix(k)]))
            end += 1
    rows.length[row] = end - first
    return largest


@kernel
def retire(active: Elimination, row: int, column: int, pivot: float) -> None:
    """Make a row the next row of U. The column NONE, with the pivot −1, is the row's slack."""
    active.diagonal[row], active.pivot_column[row] = pivot, column
    active.order[active.done] = row
    active.done += 1
    if column != NONE:
        active.pivot_row[column] = row
    drop_pivoted_columns(active, row)
    rows, counts = active.rows, active.counts
    index = rows.index
    for k in range(rows.start[row], rows.start[row] + rows.length[row]):
        counts[ix(index[ix(k)])] -= 1


@kernel
def peel_slacks(active: Elimination, candidates: Indices, n: int) -> None:
    for slot in range(candidates.size):
        row = candidates[slot] - n
        if row >= 0 and active.diagonal[row] == 0.0:
            retire(active, row, NONE, -1.0)


@kernel
def peel_columns(active: Elimination, threshold: float) -> None:
    """Pivot on each column of one entry, if that is at least `threshold` of its row's largest."""
    rows, columns, counts, diagonal = active.rows, active.columns, active.counts, active.diagonal
    queue, end = filled(counts.size, 0), 0
    for column in range(counts.size):
        if counts[column] == 1:
            queue[end] = column
            end += 1
    floors = active.floors.copy()
    if threshold > 0.0:
        for i in range(floors.size):
            floors[i] = max(floors[i], threshold * drop_pivoted_columns(active, i))
    for turn in range(counts.size):
        if turn == end:
            break
        column = widen(queue[turn])
        if counts[column] != 1:
            continue
        place = columns.start[column]
        while diagonal[columns.index[place]] != 0.0:
            place += 1
        row, pivot = widen(columns.index[place]), columns.value[place]
        if abs(pivot) >= floors[row]:
            retire(active, row, column, pivot)
            for k in range(rows.start[row], rows.start[row] + rows.length[row]):
                if counts[rows.index[k]] == 1:
                    queue[end] = rows.index[k]
                    end += 1


@kernel
def peel_rows(active: Elimination) -> None:
    """Pivot on each row of one entry. This makes no new column of one entry."""
    rows, columns, lower, diagonal = active.rows, active.columns, active.lower, active.diagonal
    queue, left, end = filled(diagonal.size, 0), filled(diagonal.size, 0), 0
    for row in range(diagonal.size):
        left[row] = rows.length[row]
        if diagonal[row] == 0.0 and left[row] == 1:
            queue[end] = row
            end += 1
    for turn in range(diagonal.size):
        if turn == end:
            break
        row = widen(queue[turn])
        if drop_pivoted_columns(active, row) < active.floors[row]:
            continue
        column, pivot = widen(rows.index[rows.start[row]]), rows.value[rows.start[row]]
        retire(active, row, column, pivot)
        place = reserve(lower, row, active.counts[column] - 1)
        for k in range(columns.start[column], columns.start[column] + columns.length[column]):
            other = columns.index[k]
            if diagonal[other] == 0.0:
                lower.index[place], lower.value[place] = other, columns.value[k] / pivot
                place += 1
                left[other] -= 1
                if left[other] == 1:
                    queue[end] = other
                    end += 1
