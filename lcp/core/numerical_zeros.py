"""Which tiny starting values stand for zero, as rounding leaves them or as people type them.

Only a model's constants can make a tiny value a natural one. So such a value counts as a size if a
chain of terms, none negligible in its function, leads from it to a constant. Variables that are not
tiny count as constants, and a function that is homogeneous in the rest has none.
"""

import numpy as np

from lcp.compiler.jit import Indices, Vector, ix, kernel

TINY_VALUE = 1e-4
NEGLIGIBLE = 1e-4  # relative to the largest term of a function, or to a variable's larger bound
DEGREES, HOMOGENEOUS = 30.0, 2e-4  # Euler's identity is tried up to this degree, this accurately


@kernel
def _root(parents: Indices, j: int) -> int:
    while parents[j] != j:
        parents[j] = parents[parents[j]]
        j = parents[j]
    return j


@kernel
def _link(
    x: Vector, tiny: Vector, columns: Indices, values: Vector, level: float, top: float,
    parents: Indices,
) -> None:  # fmt: skip
    """Join the tiny variables that matter in one function. Entry n stands for the constants."""
    total, terms = 0.0, 0.0
    for k in range(values.size):
        term = values[k] * tiny[ix(columns[k])]
        total, terms = total + term, terms + abs(term)
        top = max(top, abs(values[k] * x[ix(columns[k])]))
    degree = min(max(np.rint(total / level), 1.0), DEGREES) if level else 1.0
    homogeneous = abs(degree * level - total) <= HOMOGENEOUS * terms
    first = -1 if homogeneous else x.size
    for k in range(values.size):
        if abs(values[k] * tiny[ix(columns[k])]) > NEGLIGIBLE * top:
            first = columns[k] if first < 0 else first
            parents[_root(parents, columns[k])] = _root(parents, first)


@kernel
def find_numerical_zeros(
    x: Vector, lower: Vector, upper: Vector, f: float, c: Vector, cl: Vector, cu: Vector,
    g: Vector, starts: Indices, columns: Indices, values: Vector, swept: Vector,
) -> int:  # fmt: skip
    """Write x with zero for such values, and return their number. If that is 0, ignore `swept`."""
    n, count = x.size, 0
    parents, every = np.empty(n + 1, np.int64), np.empty(n, np.int64)
    for j in range(n):
        far_end = max(abs(lower[j]), abs(upper[j]))
        tiny = abs(x[j]) < min(TINY_VALUE, NEGLIGIBLE * far_end) and lower[j] < upper[j]
        parents[j], every[j], swept[j] = j if tiny else n, j, x[j] if tiny else 0.0
        count += swept[j] != 0.0
    if count == 0:
        return 0
    parents[n], count = n, 0
    for i in range(c.size):
        bound = cl[i] if abs(c[i] - cl[i]) < abs(c[i] - cu[i]) else cu[i]
        a, b, top = starts[i], starts[i + 1], max(abs(bound), abs(c[i] - bound))
        _link(x, swept, columns[a:b], values[a:b], c[i] - bound, top, parents)
    _link(x, swept, every, g, f, abs(f) / n, parents)
    for j in range(n):
        swept[j] = x[j] if _root(parents, j) == _root(parents, n) else 0.0
        count += swept[j] != x[j]
    return count
