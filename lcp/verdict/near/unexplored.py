"""Where to look for curvature that the run has not met.

Descent from a start in general position all but never ends on a saddle point. From a symmetric
start it does, since every step keeps the symmetry. That shows: variables that never moved,
variables that moved equally far, or steps that span only part of the space.
"""

import numpy as np

from lcp.compiler.jit import Flags, Indices, Matrix, Vector, kernel
from lcp.compiler.lanes import WIDTH
from lcp.linalg.dense import TINY, add, dot
from lcp.qp.face import Face
from lcp.verdict.near.tangent import HELD

TIED = 1e-9  # moves this near, relatively, have been kept equal by symmetry
BACKGROUND = 1e-3  # the seed's weight on the other variables, when some show symmetry
INDEPENDENT = 1e-14  # a step is independent of the others if it keeps this much squared length


@kernel
def _break_ties(moves: Vector, order: Indices, marks: Flags, force: Vector) -> int:
    """Mark the variables that moved equally far, and take from `force` the part that would keep
    them so. `order` sorts those that have moved by how far. Returns the number marked."""
    first, count = 0, 0
    for end in range(1, order.size + 1):
        if end < order.size and abs(moves[order[end]]) <= (1 + TIED) * abs(moves[order[first]]):
            continue
        mean = 0.0
        for j in order[first : end if end > first + 1 else 0]:
            mean += force[j] * np.sign(moves[j]) / (end - first)
        for j in order[first : end if end > first + 1 else 0]:
            force[j], marks[j], count = force[j] - mean * np.sign(moves[j]), 1, count + 1
        first = end
    return count


@kernel
def _orthogonalize(basis: Matrix, count: int) -> float:
    """Orthogonalize row `count` to those before. Returns the fraction left of its square."""
    v = basis[count]
    before = dot(v, v)
    for other in range(count):
        add(-dot(v, basis[other]), basis[other], v)
    return dot(v, v) / (before + TINY)


@kernel
def remove_steps(face: Face, d: Vector, force: Vector) -> float:
    """Write to `force` D times the part of d that is D-orthogonal to the stored steps, plus a trace
    of d. Returns that part's fraction of the squared length."""
    metric, n, found = face.metric, d.size, 0
    basis, diagonal = np.empty((n + 1, n)), metric.diagonal
    for k in range(min(metric.count, metric.capacity)):
        v, steps = basis[found], metric.steps[k // WIDTH]
        for j in range(n):
            v[j] = steps[WIDTH * j + k % WIDTH] * np.sqrt(diagonal[j])
        if found < n and _orthogonalize(basis, found) > INDEPENDENT:
            length, found = np.sqrt(dot(v, v)), found + 1
            for j in range(n):
                v[j] /= length
    v = basis[found]
    for j in range(n):
        v[j] = d[j] * np.sqrt(diagonal[j])
    left = _orthogonalize(basis, found)
    for j in range(n):
        force[j] = (v[j] + BACKGROUND * d[j] * np.sqrt(diagonal[j])) * np.sqrt(diagonal[j])
    return left


@kernel
def _last_variation(face: Face, sizes: Vector, variation: Vector) -> None:
    """The gradient's change along the last step, for a move of the variables' sizes."""
    metric = face.metric
    if metric.count == 0:
        return
    slot = (metric.count - 1) % metric.capacity
    steps, changes, length = metric.steps[slot // WIDTH], metric.changes[slot // WIDTH], TINY
    for j in range(sizes.size):
        length = max(length, abs(steps[WIDTH * j + slot % WIDTH]) / sizes[j])
    for j in range(sizes.size):
        variation[j] = abs(changes[WIDTH * j + slot % WIDTH]) / length


@kernel
def seed(
    face: Face, moves: Vector, order: Indices, places: Flags, sizes: Vector, force: Vector,
    variation: Vector,
) -> tuple[int, int]:  # fmt: skip
    """Make a Lanczos seed of the irregular `force`: scaled by √D, and largest where symmetry shows.

    Returns the numbers of unmoved and of tied variables.
    """
    marks, unmoved, diagonal = np.zeros(moves.size, np.int8), 0, face.metric.diagonal
    for j in range(moves.size):
        if places[j] != HELD and moves[j] == 0.0:
            marks[j], unmoved = 1, unmoved + 1
    tied = _break_ties(moves, order, marks, force)
    for j in range(moves.size):
        weight = 1.0 if marks[j] or unmoved + tied == 0 else BACKGROUND
        force[j] = 0.0 if places[j] == HELD else weight * force[j] * np.sqrt(diagonal[j])
    _last_variation(face, sizes, variation)
    return unmoved, tied
