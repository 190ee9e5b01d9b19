"""Where to look for curvature that the run has not met.

Descent from a start in general position all but never ends on a saddle point. From a symmetric
start it does, since every step keeps the symmetry. That shows: variables that never moved,
variables with equal values, or steps that span only part of the space.
"""

import numpy as np

from lcp.compiler.jit import Flags, Vector, kernel
from lcp.compiler.lanes import WIDTH
from lcp.linalg.dense import TINY, dot
from lcp.qp.face import Face
from lcp.verdict.tangent import HELD

TIED = 1e-12  # values this near, relatively, have been kept equal by symmetry
BACKGROUND = 1e-3  # the seed's weight on the other variables, when some show symmetry
INDEPENDENT = 1e-14  # a step must keep this much of its squared length beside the others
SMALL = 32  # variables; with more, the few stored steps cannot span much


@kernel
def _irregular(j: int) -> float:
    """A seeded number between ½ and 1 in size, of either sign."""
    mixed = (j + 1) * 2654435761 % 2147483647
    mixed = (mixed * mixed + 12345) % 2147483647 * 48271 % 2147483647
    share = mixed / 2147483647.0
    return share if share >= 0.5 else share - 1.0


@kernel
def _mark_ties(x: Vector, ordered: Vector, places: Flags, marks: Flags) -> int:
    """`ordered` is |x| of the variables that are not held, sorted."""
    count = 0
    for j in range(x.size):
        if places[j] != HELD and not marks[j]:
            low, high, size = 0, ordered.size, abs(x[j])
            while low < high:
                middle = (low + high) // 2
                low, high = (
                    (middle + 1, high) if ordered[middle] < size * (1 - TIED) else (low, middle)
                )
            if low + 1 < ordered.size and ordered[low + 1] <= size * (1 + TIED):
                marks[j], count = 1, count + 1
    return count


@kernel
def _remove_steps(face: Face, u: Vector) -> float:
    """Make u orthogonal to the stored steps, in the diagonal. Returns the share that is left."""
    metric, n = face.metric, u.size
    pairs, found = min(metric.count, metric.capacity), 0
    basis = np.empty((n + 1, n))
    for k in range(pairs + 1):
        if k < pairs and found == n:
            continue
        v = basis[found]
        for j in range(n):
            entry = metric.steps[k // WIDTH, WIDTH * j + k % WIDTH] if k < pairs else 0.0
            v[j] = entry * np.sqrt(metric.diagonal[j]) if k < pairs else u[j]
        before = dot(v, v)
        for other in range(found):
            overlap = dot(v, basis[other])
            for j in range(n):
                v[j] -= overlap * basis[other, j]
        after = dot(v, v)
        if k == pairs:
            for j in range(n):
                u[j] = v[j] + BACKGROUND * u[j]
            return after / (before + TINY)
        if after > INDEPENDENT * before:
            for j in range(n):
                v[j] /= np.sqrt(after)
            found += 1
    return 1.0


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
    face: Face, x: Vector, origin: Vector, ordered: Vector, places: Flags, sizes: Vector,
    force: Vector, variation: Vector,
) -> tuple[int, int, float]:  # fmt: skip
    """Write a force that is random in the metric's diagonal, and strongest where symmetry shows.

    Returns the numbers of unmoved and of tied variables, and the share that no step has explored.
    """
    marks, unmoved, diagonal = np.zeros(x.size, np.int8), 0, face.metric.diagonal
    for j in range(x.size):
        if places[j] != HELD and x[j] == origin[j]:
            marks[j], unmoved = 1, unmoved + 1
    tied = _mark_ties(x, ordered, places, marks)
    for j in range(x.size):
        weight = 1.0 if marks[j] or unmoved + tied == 0 else BACKGROUND
        force[j] = 0.0 if places[j] == HELD else weight * _irregular(j)
    left = _remove_steps(face, force) if x.size <= SMALL else 1.0
    for j in range(x.size):
        force[j] *= np.sqrt(diagonal[j])
    _last_variation(face, sizes, variation)
    return unmoved, tied, left
