"""Panels: eight vectors stored side by side, entry j of all eight in one cache line.

One pass over a panel then does the work of eight, whatever the sparsity of what it meets.
"""

import numpy as np

from lcp.compiler.jit import Matrix, Vector, ix, kernel
from lcp.compiler.lanes import WIDTH, fma, load, splat, store, times, total


@kernel
def new_panels(count: int, length: int) -> Matrix:
    """One zeroed panel per row, for vectors of the given length."""
    size = count * length * WIDTH
    memory = np.zeros(size + WIDTH)
    skip = -(np.int64(memory.ctypes.data) // memory.itemsize) % WIDTH  # to a cache line's start
    return memory[skip : skip + size].reshape((count, length * WIDTH))


@kernel
def panel_dots(panel: Vector, v: Vector, out: Vector, at: int) -> None:
    """out[at : at + 8] = panelᵀ v"""
    length = panel.size // WIDTH
    even, odd = splat(0.0), splat(0.0)
    for pair in range(length // 2):
        j = 2 * pair
        even = fma(load(panel, WIDTH * j), splat(v[ix(j)]), even)
        odd = fma(load(panel, WIDTH * j + WIDTH), splat(v[ix(j + 1)]), odd)
    if length % 2:
        even = fma(load(panel, WIDTH * (length - 1)), splat(v[length - 1]), even)
    store(out, at, fma(even, splat(1.0), odd))


@kernel
def add_combination(
    first: Vector, scale: Vector, second: Vector, weights: Vector, at: int, out: Vector
) -> None:
    """out += scale ∘ (first a) + second b, where [a, b] = weights[at : at + 16]"""
    a, b = load(weights, at), load(weights, at + WIDTH)
    for j in range(out.size):
        scaled = times(load(first, WIDTH * j), times(a, splat(scale[j])))
        out[j] += total(fma(load(second, WIDTH * j), b, scaled))


@kernel
def add_gram(
    left: Vector, weight: Vector, right: Vector, out: Vector, at: int, stride: int
) -> None:
    """Add leftᵀ diag(weight) right to the 8 × 8 block of a flat matrix that starts at `at`."""
    r0, r1 = load(out, at), load(out, at + stride)
    r2, r3 = load(out, at + 2 * stride), load(out, at + 3 * stride)
    r4, r5 = load(out, at + 4 * stride), load(out, at + 5 * stride)
    r6, r7 = load(out, at + 6 * stride), load(out, at + 7 * stride)
    for j in range(weight.size):
        if weight[j] != 0.0:
            k = WIDTH * j
            v = times(load(right, k), splat(weight[j]))
            r0, r1 = fma(splat(left[ix(k)]), v, r0), fma(splat(left[ix(k + 1)]), v, r1)
            r2, r3 = fma(splat(left[ix(k + 2)]), v, r2), fma(splat(left[ix(k + 3)]), v, r3)
            r4, r5 = fma(splat(left[ix(k + 4)]), v, r4), fma(splat(left[ix(k + 5)]), v, r5)
            r6, r7 = fma(splat(left[ix(k + 6)]), v, r6), fma(splat(left[ix(k + 7)]), v, r7)
    store(out, at, r0)
    store(out, at + stride, r1)
    store(out, at + 2 * stride, r2)
    store(out, at + 3 * stride, r3)
    store(out, at + 4 * stride, r4)
    store(out, at + 5 * stride, r5)
    store(out, at + 6 * stride, r6)
    store(out, at + 7 * stride, r7)


@kernel
def fill_lanes(
    first: Vector, second: Vector, lane: int, scale: float, u: Vector, v: Vector
) -> None:
    """One vector of each panel becomes scale × u, and scale × v."""
    for j in range(u.size):
        first[ix(WIDTH * j + lane)], second[ix(WIDTH * j + lane)] = scale * u[j], scale * v[j]
