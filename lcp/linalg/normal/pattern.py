"""The pattern of the normal equations A W Aᵀ, with dense columns kept out of the product.

A column with c entries would put a c × c block into the product. The longest columns are
therefore *deferred*: each becomes a node of its own after the m rows.
"""

import numpy as np

from lcp.compiler.jit import Indices, ix, kernel

# Deferring a column costs accuracy, since a row may then have to pivot on its regularization.
# So it must shrink the estimated factors by this factor, and they must be worth shrinking.
DEFERRAL_GAIN = 3.0
NEGLIGIBLE_ENTRIES = 600.0


@kernel
def longest_kept(column_starts: Indices, m: int) -> int:
    """Columns with more entries than this are deferred."""
    n = column_starts.size - 1
    tally = np.zeros(m + 1, np.int64)
    product = 0.0
    for j in range(n):
        count = column_starts[j + 1] - column_starts[j]
        tally[count] += 1
        product += 0.5 * count * count
    full, nonzeros = 0.5 * m * m, column_starts[n]
    best, best_cost = m, (min(full, product) + nonzeros - NEGLIGIBLE_ENTRIES) / DEFERRAL_GAIN
    deferred = 0
    for count in range(m, 0, -1):
        deferred += tally[count]
        product -= 0.5 * count * count * tally[count]
        # The rows that stay coupled spread a deferred column over all of its row of the factors.
        border = deferred * min(m, product + count)
        cost = min(full, product) + nonzeros + 0.5 * deferred * deferred + border
        if cost < best_cost:
            best, best_cost = count - 1, cost
    return best


@kernel
def normal_pattern(
    starts: Indices, columns: Indices, column_starts: Indices, rows: Indices, deferred: Indices,
    longest: int,
) -> tuple[Indices, Indices]:  # fmt: skip
    """The lower triangle in compressed rows. Each row ends with its diagonal."""
    m = starts.size - 1
    out_starts = np.zeros(m + deferred.size + 1, np.int64)
    out = np.zeros(0, np.int64)
    for filling in range(2):  # count, then fill
        seen, size = np.zeros(m, np.int64), 0
        for i in range(m):
            for k in range(starts[i], starts[i + 1]):
                first, last = column_starts[columns[k]], column_starts[columns[k] + 1]
                if last - first > longest or size - out_starts[i] == i:
                    continue
                for p in range(ix(first), ix(last)):
                    if rows[p] >= i:
                        break
                    if seen[ix(rows[p])] != i:
                        seen[ix(rows[p])] = i
                        if filling:
                            out[size] = rows[p]
                        size += 1
            if filling:
                out[size] = i
            out_starts[i + 1] = size = size + 1
        for node in range(deferred.size):
            for p in range(column_starts[deferred[node]], column_starts[deferred[node] + 1]):
                if filling:
                    out[size] = rows[p]
                size += 1
            if filling:
                out[size] = m + node
            out_starts[m + node + 1] = size = size + 1
        if not filling:
            out = np.zeros(size, np.int64)
    return out_starts, out
