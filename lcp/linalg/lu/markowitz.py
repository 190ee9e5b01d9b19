"""Markowitz's choice of pivots: few entries in the row and in the column, and so little fill.

A pivot must reach a threshold fraction of the largest entry in its *row*. That bounds U against its
diagonal, and so also serves to choose among more columns than rows.
"""

from lcp.compiler.jit import Indices32, Vector, ix, kernel, struct
from lcp.linalg.lu.storage import Elimination
from lcp.linalg.ordering import NONE, widen

SEARCHED_LINES = 4  # looking further finds hardly better pivots (Zlatev, 1980)
SHELVED_COLUMNS = 8  # after so many columns without a pivot, search only rows: each has one
FREE_SEARCH = 400  # beyond this much work, a search may cost only as much as the pivot found


@struct
class Search:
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
    longest: float  # a longer row is set aside
    waiting: int  # rows that are set aside
    seen: Indices32  # for each column of the pivot row, the last row found to have it


@kernel
def file_line(search: Search, node: int, count: int) -> None:
    """Move a line to the ring of its count, or to none if that is NONE."""
    after, before = search.after, search.before
    after[ix(before[node])], before[ix(after[node])] = after[node], before[node]
    after[node] = before[node] = node
    if count != NONE:
        ring = search.lines + 2 * count + (node >= search.columns)
        after[node], before[node] = after[ring], ring
        before[ix(after[ring])] = node
        after[ring] = node


@kernel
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


@kernel
def find_pivot(active: Elimination, search: Search) -> tuple[int, int, float]:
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
                if (
                    found[0] != NONE
                    and (active.rows.length[row] - 1.0) * (count - 1) > best
                    and not is_row
                ):
                    usable = True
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
                file_line(search, node, NONE)  # until the column next changes
                shelved += 1
            node = following
        if searched > 0 and best < count * (count - 1) + 1:
            break
    return found
