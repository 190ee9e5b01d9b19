"""Small dense matrices and plain vector loops."""

import numpy as np

from lcp.compiler.jit import Indices, Matrix, Vector, ix, kernel, summing_kernel
from lcp.compiler.lanes import WIDTH, highest, larger, load, splat

TINY = 1e-300  # added to a divisor that may be zero
EXTREME = 1e150  # a number beyond this, or below its reciprocal, cannot be squared


def irregular(n: int, variant: int = 0) -> Vector:
    """Entries between −1 and 1 that no symmetry of a model will cancel. Always the same ones."""
    return np.cos(max(1, variant) * (np.arange(n) + (variant > 0.0)) ** 2.0)


def irregular_signs(n: int, variant: int = 0) -> Vector:
    """The same, moved away from zero: between ½ and 1 in size."""
    entries = irregular(n, variant)
    return (entries + np.copysign(1.0, entries)) / 2


@summing_kernel
def dot(a: Vector, b: Vector) -> float:
    """Over the length of a; b may be longer."""
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@kernel
def largest(a: Vector) -> float:
    """‖a‖∞, ignoring NaN."""
    whole, tops, top = a.size // WIDTH * WIDTH, splat(0.0), 0.0
    for i in range(a.size // WIDTH):
        tops = larger(tops, load(a, WIDTH * i))
    for i in range(ix(whole), ix(a.size)):
        top = max(top, abs(a[i]))
    return max(top, highest(tops))


@kernel
def copy(source: Vector, target: Vector) -> None:
    """Over the length of the shorter."""
    for i in range(min(source.size, target.size)):
        target[i] = source[i]


@kernel
def add(scale: float, source: Vector, target: Vector) -> None:
    """target += scale * source, over the length of the shorter."""
    for i in range(min(source.size, target.size)):
        target[i] += scale * source[i]


@kernel
def factor_dense(a: Matrix, size: int, swaps: Indices) -> bool:
    """LU of the leading block with row pivoting, in place. False if it is singular."""
    for k in range(size):
        best = k
        for i in range(k + 1, size):
            if abs(a[ix(i), ix(k)]) > abs(a[ix(best), ix(k)]):
                best = i
        swaps[k] = best
        if not 0.0 < abs(a[best, k]) < np.inf:
            return False
        if best != k:
            for j in range(size):
                a[ix(k), j], a[ix(best), j] = a[ix(best), j], a[ix(k), j]
        inverse = 1.0 / a[k, k]
        for i in range(ix(k + 1), ix(size)):
            factor = a[i, ix(k)] = a[i, ix(k)] * inverse
            if factor != 0.0:
                for j in range(ix(k + 1), ix(size)):
                    a[i, j] -= factor * a[ix(k), j]
    return True


@summing_kernel
def solve_dense(a: Matrix, size: int, swaps: Indices, x: Vector) -> None:
    """Solve in place with the factors from `factor_dense`."""
    for k in range(size):
        value = x[swaps[k]]
        x[swaps[k]] = x[k]
        for j in range(k):
            value -= a[k, j] * x[j]
        x[k] = value
    for k in range(size - 1, -1, -1):
        value = x[k]
        for j in range(ix(k + 1), ix(size)):
            value -= a[ix(k), j] * x[j]
        x[k] = value / a[k, k]
