"""Secant pairs on top of a sparse metric B₀, which they keep current between estimates.

Each BFGS update adds two terms of rank one, so B = B₀ + Σ ±uuᵀ with alternating signs. On a face
they enter one at a time, by the Sherman-Morrison formula, whose divisor also tells whether B is
still definite there. What was solved for each u is kept for as long as the factors stay.
"""

import numpy as np

from lcp.compiler.jit import Matrix, Vector, kernel, struct
from lcp.curvature.augmented import System, multiply_system, solve_system
from lcp.linalg.dense import TINY, add, copy, dot
from lcp.linalg.symmetric.indefinite.factors import symmetric_product

DEFINITE = 1e-10  # a smaller divisor may be all rounding


@struct
class Pairs:
    system: System
    terms: Matrix  # a row for each u
    signs: Vector
    solutions: Matrix
    weights: Vector  # sign / divisor
    count: int  # rows of `terms` in use
    solved: int  # how many of them have their solutions


@kernel
def new_pairs(system: System, terms: Matrix, signs: Vector) -> Pairs:
    solutions = np.empty((signs.size, system.solution.size))
    return Pairs(system, terms, signs, solutions, np.zeros(signs.size), 0, 0)


@kernel
def use_terms(pairs: Pairs, count: int) -> None:
    """The caller has written so many pairs of terms, with their signs."""
    pairs.count, pairs.solved = 2 * count, 0


@kernel
def _multiply(pairs: Pairs, d: Vector, out: Vector) -> None:
    multiply_system(pairs.system, d, out)
    for k in range(pairs.count):
        add(pairs.signs[k] * dot(pairs.terms[k], d), pairs.terms[k], out)


@kernel
def learn_pair(pairs: Pairs, s: Vector, y: Vector, kept: int) -> tuple[int, float, float]:
    """Add (s, y) to the first `kept` pairs, if there is room and its curvature is positive.

    Returns how many there are now, and the errors of H s and of B s relative to y.
    """
    system, n = pairs.system, s.size
    pairs.count = count = min(pairs.count, 2 * kept)
    pairs.solved = min(pairs.solved, count)
    scale, image = system.scale, system.solution[:n]
    plain, whole, size = 0.0, 0.0, TINY
    for j in range(n):
        image[j] = -y[j]
    symmetric_product(system.starts[: n + 1], system.columns, system.values, s, image)
    for j in range(n):
        plain += image[j] ** 2 / scale[j] if s[j] else 0.0
        size += y[j] ** 2 / scale[j] if s[j] else 0.0
    _multiply(pairs, s, image)
    for j in range(n):
        whole += (image[j] - y[j]) ** 2 / scale[j] if s[j] else 0.0
    product, expected = dot(s, y), dot(s, image)
    if count < pairs.weights.size and product > 0.0 and expected > 0.0:
        first, second = pairs.terms[count], pairs.terms[count + 1]
        a, b = 1.0 / np.sqrt(product), 1.0 / np.sqrt(expected)
        for j in range(n):
            first[j], second[j] = a * y[j], b * image[j]
        pairs.signs[count], pairs.signs[count + 1] = 1.0, -1.0
        pairs.count += 2
    return pairs.count // 2, np.sqrt(plain / size), np.sqrt(whole / size)


@kernel
def _solve(pairs: Pairs, base: Vector, r: Vector, t: Vector, refined: bool) -> float:
    residual, solution = solve_system(pairs.system, base, r, t, refined), pairs.system.solution
    for k in range(pairs.solved):
        add(-pairs.weights[k] * dot(pairs.terms[k], solution), pairs.solutions[k], solution)
    return residual


@kernel
def solve_in_place(pairs: Pairs, operands: Vector, kept: int, anew: bool, good: float) -> bool:
    """Answer a SOLVE_FACE with the first `kept` pairs. `anew` says that the factors have changed.

    False, with the operands untouched, if the residual is not as small as `good`.
    """
    scale, solution, none = pairs.system.scale, pairs.system.solution, operands[:0]
    n, pairs.count = scale.size, min(pairs.count, 2 * kept)
    pairs.solved = 0 if anew else min(pairs.solved, pairs.count)
    while pairs.solved < pairs.count:
        k = pairs.solved
        _solve(pairs, none, pairs.terms[k], none, False)
        copy(solution, pairs.solutions[k])
        sign = pairs.signs[k]
        divisor = 1.0 + sign * dot(pairs.terms[k], solution)
        pairs.weights[k], pairs.solved = sign / divisor, k + 1
        if not DEFINITE < divisor < np.inf:
            pairs.solved = pairs.count = k - k % 2
    residual = _solve(pairs, operands[:n], operands[n : 2 * n], operands[2 * n :], True)
    if residual > good:
        return False
    copy(solution, operands[n:])
    _multiply(pairs, solution, operands[:n])
    for j in range(n):
        operands[j] = scale[j] * solution[j] - operands[j] if residual < np.inf else np.nan
    return True
