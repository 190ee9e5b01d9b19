"""Columns that share no row can be perturbed together (Curtis, Powell and Reid)."""

import itertools

import numpy as np

from lcp.compiler.jit import Indices, kernel
from lcp.linalg.sparse import transpose


@kernel
def _first_fit(
    starts: Indices, columns: Indices, column_starts: Indices, rows: Indices, wanted: Indices
) -> Indices:
    n = column_starts.size - 1
    group, barred_for = np.zeros(n, np.int64), np.zeros(n + 1, np.int64)
    for j in range(n):
        group[j] = barred_for[j] = -1
    barred_for[n] = -1
    for turn in range(wanted.size):
        j = wanted[turn]
        for place in range(column_starts[j], column_starts[j + 1]):
            for k in range(starts[rows[place]], starts[rows[place] + 1]):
                if group[columns[k]] >= 0:
                    barred_for[group[columns[k]]] = j
        if column_starts[j + 1] > column_starts[j]:
            group[j] = 0
            while barred_for[group[j]] == j:
                group[j] += 1
    return group


def group_columns(starts: Indices, columns: Indices, n: int, wanted: Indices) -> Indices:
    """A group for each wanted column that has entries, and -1 for the others."""
    if starts.size > 1 and (starts[1:] - starts[:-1]).max() == n:  # a full row: spare the n² work
        group = np.full(n, -1)
        group[wanted] = np.arange(wanted.size)
        return group
    column_starts, rows, _ = transpose(starts, columns, n)
    return _first_fit(starts, columns, column_starts, rows, wanted)


def colour_symmetric(rows: Indices, columns: Indices, n: int) -> Indices:
    """`group_columns` for all columns, given every entry of a symmetric pattern in any order."""
    starts = np.zeros(n + 1, np.int64)
    np.cumsum(np.bincount(rows, minlength=n), out=starts[1:])
    columns = columns[np.argsort(rows, kind="stable")]
    return _first_fit(starts, columns, starts, columns, np.arange(n))


def by_colour(colours: Indices, count: int) -> list[Indices]:
    """The places at which each colour stands."""
    order = np.argsort(colours, kind="stable")
    ends = colours[order].searchsorted(np.arange(count + 1)).tolist()
    return [order[a:b] for a, b in itertools.pairwise(ends)]


def longest_rows(lengths: Indices, cost: int) -> tuple[Indices, int]:
    """The *hubs*: rows so long that each is best given a probe of its own, if the other rows need
    `cost` probes per entry of the longest among them. Also returns the total number of probes."""
    order = np.argsort(-lengths, kind="stable")
    totals = np.arange(order.size + 1) + cost * np.append(lengths[order], 0)
    filled = np.count_nonzero(lengths)
    count = int(totals.argmin()) if 2 * totals.min() < filled else filled
    return order[:count], int(totals[count])
