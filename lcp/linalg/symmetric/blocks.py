"""The dense part of the LDLᵀ factorization: one block of columns at a time, left-looking."""

from lcp.compiler.jit import Indices32, Vector, ix, kernel
from lcp.compiler.lanes import WIDTH, fma, load, splat, store, times
from lcp.linalg.symmetric.symbolic import BLOCK_WIDTH, TILE_COLUMNS, TILE_ROWS, Ldl

_TILE = TILE_ROWS * TILE_COLUMNS  # `Ldl.dense` holds one tile, and then the multipliers


@kernel
def multiply_tile(
    values: Vector, top: int, offsets: Indices32, depth: int, dense: Vector, multipliers: int
) -> None:
    """The tile = 16 rows of `depth` columns of L, times depth × 4 multipliers."""
    a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = splat(0.0)
    for k in range(depth):
        place = top + offsets[ix(k)]
        upper, lower = load(values, place), load(values, place + WIDTH)
        factor = splat(dense[ix(multipliers + k)])
        a0, b0 = fma(upper, factor, a0), fma(lower, factor, b0)
        factor = splat(dense[ix(multipliers + depth + k)])
        a1, b1 = fma(upper, factor, a1), fma(lower, factor, b1)
        factor = splat(dense[ix(multipliers + 2 * depth + k)])
        a2, b2 = fma(upper, factor, a2), fma(lower, factor, b2)
        factor = splat(dense[ix(multipliers + 3 * depth + k)])
        a3, b3 = fma(upper, factor, a3), fma(lower, factor, b3)
    store(dense, 0, a0)
    store(dense, WIDTH, b0)
    store(dense, 2 * WIDTH, a1)
    store(dense, 3 * WIDTH, b1)
    store(dense, 4 * WIDTH, a2)
    store(dense, 5 * WIDTH, b2)
    store(dense, 6 * WIDTH, a3)
    store(dense, 7 * WIDTH, b3)


@kernel
def update_block(ldl: Ldl, target: int, source: int, width: int, top: int, end: int) -> None:
    """Subtract the product of the source's first `width` columns from the target's columns.

    Those columns are the source's rows from `top` to `end`. `ldl.position` locates the target's
    rows. Columns of either block that contribute only zeros are left out.
    """
    values, rows, dense, pivots = ldl.values, ldl.rows, ldl.dense, ldl.pivots
    position, relative, live = ldl.position, ldl.relative, ldl.live
    base, first_row = ldl.value_starts[source], ldl.row_starts[source]
    height = ldl.row_starts[source + 1] - first_row
    stride, first_pivot = (height + WIDTH - 1) & -WIDTH, ldl.first_column[source]
    target_base = ldl.value_starts[target]
    target_stride = (ldl.row_starts[target + 1] - ldl.row_starts[target] + WIDTH - 1) & -WIDTH
    depth = count = 0
    for k in range(width):
        for i in range(base + k * stride + top, base + k * stride + end):
            if values[ix(i)] != 0.0:
                live[ix(depth)], relative[ix(depth)] = k * stride, first_pivot + k
                depth += 1
                break
    for i in range(top, end):
        nonzero = False
        for k in range(depth):
            value = values[ix(base + live[ix(k)] + i)]
            dense[ix(_TILE + count * depth + k)] = -value * pivots[ix(relative[ix(k)])]
            nonzero |= value != 0.0
        live[ix(BLOCK_WIDTH + count)] = position[ix(rows[ix(first_row + i)])] * target_stride
        count += nonzero
    if count == 0:
        return
    for k in range(count * depth, (count + -count % TILE_COLUMNS) * depth):
        dense[ix(_TILE + k)] = 0.0
    for i in range(top, height):
        relative[ix(i)] = position[ix(rows[ix(first_row + i)])]
    one = splat(1.0)
    for tile_top in range(top, height, TILE_ROWS):
        for group in range(0, count, TILE_COLUMNS):
            multiply_tile(values, base + tile_top, live, depth, dense, _TILE + group * depth)
            for i in range(tile_top, min(tile_top + TILE_ROWS, height), WIDTH):
                size = min(WIDTH, height - i)
                run = size == WIDTH and relative[ix(i + WIDTH - 1)] - relative[ix(i)] == WIDTH - 1
                for j in range(min(TILE_COLUMNS, count - group)):
                    column = target_base + live[ix(BLOCK_WIDTH + group + j)]
                    part = j * TILE_ROWS + i - tile_top
                    if run:
                        place = column + relative[ix(i)]
                        store(values, place, fma(one, load(dense, part), load(values, place)))
                    else:
                        for k in range(size):
                            values[ix(column + relative[ix(i + k)])] += dense[ix(part + k)]


@kernel
def factorize_block(ldl: Ldl, block: int, floors: Vector, boosts: Vector) -> int:
    """Factorize a block that has had all its updates. Returns the number of replaced pivots."""
    values, pivots, order, rows, guards = ldl.values, ldl.pivots, ldl.order, ldl.rows, ldl.guards
    base, first = ldl.value_starts[block], ldl.first_column[block]
    width = ldl.first_column[block + 1] - first
    top, height = ldl.row_starts[block], ldl.row_starts[block + 1] - ldl.row_starts[block]
    stride, replaced = (height + WIDTH - 1) & -WIDTH, 0
    for j in range(width):
        strip, column = j & -WIDTH, base + j * stride
        if j == strip and j > 0:
            update_block(ldl, block, block, j, j, min(j + WIDTH, width))
        for k in range(strip, j):
            earlier = base + k * stride
            if values[ix(earlier + j)] != 0.0:
                factor = splat(-values[ix(earlier + j)] * pivots[ix(first + k)])
                for i in range(strip, stride, WIDTH):
                    updated = fma(factor, load(values, earlier + i), load(values, column + i))
                    store(values, column + i, updated)
        pivot, node = values[ix(column + j)], ix(order[ix(first + j)])
        least = 0.0
        for i in range(j + 1, height if guards.size and boosts[node] > 0.0 else 0):
            least += guards[ix(rows[ix(top + i)])] * values[ix(column + i)] ** 2
        if is_refused(pivot, floors[node] + least, boosts[node]):
            pivot = max(boosts[node], least) if least else boosts[node]
            replaced += 1
        pivots[ix(first + j)] = pivot
        factor = splat(1.0 / pivot)
        for i in range(strip, stride, WIDTH):
            store(values, column + i, times(factor, load(values, column + i)))
        for i in range(strip, j + 1):
            values[ix(column + i)] = 0.0
    return replaced


@kernel
def is_refused(pivot: float, floor: float, boost: float) -> bool:
    return boost != 0.0 and not (pivot if boost > 0.0 else -pivot) >= floor
