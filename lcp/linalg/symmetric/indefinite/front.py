"""Eliminate within one dense front, by threshold pivoting with 1 × 1 and 2 × 2 pivots.

The front holds its lower triangle by columns. Pivots are taken a panel at a time: a candidate
column is brought up to date in scratch space, so refusing it costs nothing more, and the rest of
the front is updated once for the whole panel.
"""

from lcp.compiler.jit import Indices, Indices32, Vector, ix, kernel, struct
from lcp.compiler.lanes import WIDTH, fma, load, splat, store
from lcp.linalg.symmetric.blocks import multiply_tile
from lcp.linalg.symmetric.symbolic import TILE_COLUMNS, TILE_ROWS

PANEL = 32  # pivots between updates of the whole front
TILE = TILE_ROWS * TILE_COLUMNS
TILED_FROM = 12  # rows; a smaller update is quicker column by column
GOOD_PIVOT = 0.01  # relative to its column: with a pivot this large, no 2 × 2 one is tried


@struct
class Front:
    values: Vector
    rows: Indices32
    size: int
    stride: int  # between columns: whole lanes
    ready: int  # the leading rows that are fully summed, and so may be pivots
    done: int  # pivots taken
    panel: int  # the first pivot whose update the later columns still lack
    products: Vector  # L D for the panel, and room for two candidates
    scratch: Vector  # a tile, and then its multipliers
    offsets: Indices32


@struct
class Factor:
    """L by sparse columns in the order of elimination, and the inverse of D."""

    count: int
    negatives: int
    expected: int  # entries, at most, if no pivot is delayed
    nodes: Indices32
    starts: Indices
    rows: Indices32
    values: Vector
    inverse: Vector  # the diagonal of D⁻¹
    coupling: Vector  # its entry for this pivot and the next; zero unless they are a 2 × 2 block


@kernel
def _bring_up(front: Front, j: int, slot: int) -> tuple[float, float, int]:
    """Write the present column j to `products`. Returns its diagonal, its largest other entry,
    and the fully summed row of the largest entry that has one."""
    values, products, stride, done = front.values, front.products, front.stride, front.done
    out = (done - front.panel + slot) * stride
    for i in range(done & -WIDTH, done):
        products[ix(out + i)] = 0.0
    for i in range(done, j):
        products[ix(out + i)] = values[ix(i * stride + j)]
    for i in range(j, stride):
        products[ix(out + i)] = values[ix(j * stride + i)]
    for k in range(front.panel, done):
        weight = products[ix((k - front.panel) * stride + j)]
        if weight != 0.0:
            factor = splat(-weight)
            for i in range(done & -WIDTH, stride, WIDTH):
                updated = fma(factor, load(values, k * stride + i), load(products, out + i))
                store(products, out + i, updated)
    largest, partner = 0.0, -1
    for i in range(done, front.ready):
        if i != j and abs(products[ix(out + i)]) > largest:
            largest, partner = abs(products[ix(out + i)]), i
    for i in range(front.ready, front.size):
        largest = max(largest, abs(products[ix(out + i)]))
    return products[ix(out + j)], largest, partner


@kernel
def _swap(front: Front, a: int, b: int) -> None:
    """Exchange nodes a < b, in the front, the panel and the candidates."""
    values, products, stride = front.values, front.products, front.stride
    front.rows[a], front.rows[b] = front.rows[b], front.rows[a]
    for k in range(front.done - front.panel + 2):
        p, q = ix(k * stride + a), ix(k * stride + b)
        products[p], products[q] = products[q], products[p]
    for i in range(front.panel, front.size):
        if i < a:
            p, q = ix(i * stride + a), ix(i * stride + b)
        elif i == a:
            p, q = ix(a * stride + a), ix(b * stride + b)
        elif i <= b:
            p, q = ix(a * stride + i), ix(i * stride + b if i < b else a * stride + b)
        else:
            p, q = ix(a * stride + i), ix(b * stride + i)
        values[p], values[q] = values[q], values[p]


@kernel
def _pair_quality(front: Front, j: int, partner: int) -> float:
    """The reciprocal of the largest multiplier that the 2 × 2 pivot on two candidates can give."""
    products, first = front.products, (front.done - front.panel) * front.stride
    second = first + front.stride
    a, b, c = products[first + j], products[first + partner], products[second + partner]
    upper = lower = 0.0
    for i in range(front.done, front.size):
        if i != j and i != partner:
            upper = max(upper, abs(products[ix(first + i)]))
            lower = max(lower, abs(products[ix(second + i)]))
    determinant = abs(a * c - b * b)
    if not determinant > 0.5 * b * b:  # cancellation: the larger diagonal is a pivot by itself
        return 0.0
    growth = max(abs(c) * upper + abs(b) * lower, abs(b) * upper + abs(a) * lower)
    return determinant / max(growth, determinant)


@kernel
def _take(front: Front, factor: Factor, width: int) -> None:
    """Eliminate the next one or two nodes, whose columns are the candidates."""
    values, products, stride, k = front.values, front.products, front.stride, front.done
    rows, factor_rows, factor_values = front.rows, factor.rows, factor.values
    first = (k - front.panel) * stride
    second = first + (width - 1) * stride
    a, b, c = products[first + k], 0.0, 1.0
    if width == 2:
        b, c = products[first + k + 1], products[second + k + 1]
    determinant = a * c - b * b
    factor.negatives += 1 if determinant < 0 else 2 * (a < 0)
    own, other, across = c / determinant, a / determinant, -b / determinant
    for j in range(k, k + width):
        count = factor.count
        end = factor.starts[count]
        for i in range(k & -WIDTH, k + width):
            values[ix(j * stride + i)] = 0.0
        for i in range(k + width, front.size):
            value = own * products[ix(first + i)] + across * products[ix(second + i)]
            values[ix(j * stride + i)] = factor_values[ix(end)] = value
            factor_rows[ix(end)] = rows[ix(i)]
            end += value != 0.0
        factor.nodes[count], factor.starts[count + 1], factor.count = rows[j], end, count + 1
        factor.inverse[count], factor.coupling[count] = own, across if j == k else 0.0
        own, first, second = other, second, first
    front.done = k + width


@kernel
def _update(front: Front) -> None:
    """Subtract the panel's L D Lᵀ from the columns that remain."""
    values, products, scratch, offsets = front.values, front.products, front.scratch, front.offsets
    stride, size, panel, depth = front.stride, front.size, front.panel, front.done - front.panel
    front.panel = front.done
    if size - front.done < TILED_FROM:
        for j in range(front.done, size):
            for i in range(j & -WIDTH, stride, WIDTH):
                sums = load(values, j * stride + i)
                for k in range(depth):
                    weight = splat(-products[ix(k * stride + j)])
                    sums = fma(weight, load(values, (panel + k) * stride + i), sums)
                store(values, j * stride + i, sums)
        return
    for k in range(depth):
        offsets[k] = k * stride
    for group in range(front.done, size, TILE_COLUMNS):
        count, nonzero = min(TILE_COLUMNS, size - group), False
        for j in range(TILE_COLUMNS):
            for k in range(depth):
                weight_value = products[ix(k * stride + group + j)] if j < count else 0.0
                scratch[ix(TILE + j * depth + k)] = weight_value
                nonzero |= weight_value != 0.0
        for top in range(group & -WIDTH, size if nonzero else 0, TILE_ROWS):
            multiply_tile(values, panel * stride + top, offsets, depth, scratch, TILE)
            for j in range(count):
                for i in range(0, min(TILE_ROWS, stride - top), WIDTH):
                    place, part = (group + j) * stride + top + i, load(scratch, j * TILE_ROWS + i)
                    store(values, place, fma(splat(-1.0), part, load(values, place)))


@kernel
def eliminate(front: Front, factor: Factor, start: int, threshold: float, floors: Vector) -> int:
    """Take every pivot that passes the threshold, trying them from row `start` on.

    Returns the node of a column that vanishes to within its floor, or −1.
    """
    j, refused = start, 0
    while front.done + refused < front.ready:
        j = front.done if j >= front.ready else max(j, front.done)
        diagonal, largest, partner = _bring_up(front, j, 0)
        if not max(abs(diagonal), largest) > floors[front.rows[j]]:
            return front.rows[j]
        quality = min(1.0, abs(diagonal) / largest) if diagonal != 0.0 else 0.0
        width = 1
        if quality < GOOD_PIVOT and partner >= 0:
            _bring_up(front, partner, 1)
            paired = _pair_quality(front, j, partner)
            if paired > quality:
                quality, width = paired, 2
        if quality >= threshold:
            if j != front.done:
                _swap(front, front.done, j)
            partner = j if partner == front.done else partner
            if width == 2 and partner != front.done + 1:
                _swap(front, front.done + 1, partner)
            _take(front, factor, width)
            refused = 0
            if front.done - front.panel >= PANEL:
                _update(front)
        else:
            refused += 1
        j += 1
    if front.done > front.panel:
        _update(front)
    return -1
