"""A point near the central path of the quadratic program, and Newton's step from it.

Each inequality has a gap to its bound and a dual, both positive. The step that makes their
products equal is a solve on a face, with Θ = dual / gap added to the metric's diagonal.
"""

import numpy as np

from lcp.compiler.jit import Matrix, Vector, kernel, struct
from lcp.linalg.dense import TINY, add, copy, dot
from lcp.linalg.sparse import add_transposed
from lcp.qp.face import factor_face, solve_face
from lcp.qp.quadratic import AT_LOWER, AT_UPPER, FREE, Quadratic
from lcp.qp.refinement import refine

LEAST_DISTANCE = 1e-100  # keeps the first gaps and duals positive if g and the violations are zero
REFINEMENTS = 2  # few, since the next Newton step corrects what is left


@struct
class Path:
    """Row 0 of each matrix is for lower bounds, row 1 for upper ones. A side that is not an
    inequality has dual 0. The step and the multipliers are those of the program."""

    gaps: Matrix
    duals: Matrix
    gap_steps: Matrix
    dual_steps: Matrix
    direction: Vector  # of the program's step
    stiffness: Vector  # Θ
    push: Vector  # what the barrier adds to each multiplier, before the direction's own effect
    dual_residual: Vector
    row_residual: Vector
    sides: int  # how many of the lower and upper bounds are inequalities


@kernel
def new_path(n: int, m: int) -> Path:
    """Untouched memory costs nothing, and most solves never come here."""
    size = n + m
    return Path(
        np.empty((2, size)), np.empty((2, size)), np.empty((2, size)), np.empty((2, size)),
        np.empty(size), np.empty(size), np.empty(size), np.empty(n), np.empty(m), 0,
    )  # fmt: skip


@kernel
def _cold_product(qp: Quadratic, unit: Vector) -> tuple[float, float]:
    """A product of gap and dual, and a gap, from the gradient and the violations in the metric."""
    lower, upper, g, softness, n = qp.lower, qp.upper, qp.g, qp.softness, qp.g.size
    distance, force = LEAST_DISTANCE, 0.0
    for k in range(unit.size):
        miss = max(lower[k], -upper[k])
        distance = max(distance, miss / unit[k])
        if k < n and lower[k] < upper[k]:
            force = max(force, abs(g[k]) * unit[k])
            distance = max(distance, min(abs(g[k]) * unit[k], (upper[k] - lower[k]) / unit[k]))
        elif k >= n and softness[k - n] > 0.0:
            force = max(force, miss / softness[k - n] * unit[k])
    return distance * max(force, distance), distance


@kernel
def _warm_product(qp: Quadratic, unit: Vector) -> tuple[float, float]:
    """As `_cold_product`, but from the violations and the decrease that the last multipliers still
    promise. Writes those multipliers, and the ones that they imply for the bounds."""
    normal, lower, upper, z, n = qp.face.normal, qp.lower, qp.upper, qp.multipliers, qp.g.size
    copy(qp.g, z)
    copy(qp.estimate, z[n:])
    add_transposed(normal.starts, normal.columns, normal.values, -1.0, qp.estimate, z)
    most = total = LEAST_DISTANCE**2
    for k in range(unit.size):
        miss, force = max(0.0, lower[k], -upper[k]) / unit[k], abs(z[k]) * unit[k]
        room = max(0.0, -lower[k] if z[k] > 0.0 else upper[k]) / unit[k]
        stake = max(miss * miss, force * min(force, room))
        most, total = max(most, stake), total + stake
    product = np.sqrt(most) * np.sqrt(total / unit.size)
    return product, np.sqrt(product)


@kernel
def start(path: Path, qp: Quadratic, margin: float, warm: bool) -> float:
    """A centred start, `margin` times as far from the bounds as the solution seems to be.

    Returns the sum of the products.
    """
    lower, upper, step, z, n = qp.lower, qp.upper, qp.step, qp.multipliers, qp.g.size
    diagonal, lengths, softness = qp.face.metric.diagonal, qp.face.lengths, qp.softness
    gaps, duals, unit = path.gaps, path.duals, path.push
    for k in range(step.size):
        unit[k] = np.sqrt(1.0 / diagonal[k] if k < n else lengths[k - n] + softness[k - n])
        z[k] = 0.0
    product, distance = _warm_product(qp, unit) if warm else _cold_product(qp, unit)
    product, distance, path.sides = margin * margin * product, margin * distance, 0
    for k in range(step.size):
        step[k] = lower[k] if lower[k] == upper[k] and k >= n else 0.0
        for side in range(2):
            room, force = (upper[k], -z[k]) if side else (-lower[k], z[k])
            gaps[side, k], duals[side, k] = 1.0, 0.0
            if room < np.inf and lower[k] < upper[k]:
                gap = min(distance * unit[k], product / force if force > 0.0 else np.inf)
                gaps[side, k] = max(room, gap)
                duals[side, k] = product / gaps[side, k]
                path.sides += 1
        if k < n or lower[k] < upper[k]:
            z[k] = duals[0, k] - duals[1, k]
    qp.image[:] = 0.0
    return product * path.sides


@kernel
def factor_path(path: Path, qp: Quadratic) -> bool:
    normal, diagonal, n = qp.face.normal, qp.face.metric.diagonal, qp.g.size
    gaps, duals, stiffness, lower, upper = path.gaps, path.duals, path.stiffness, qp.lower, qp.upper
    for k in range(stiffness.size):
        barrier = duals[0, k] / gaps[0, k] + duals[1, k] / gaps[1, k]
        stiffness[k] = barrier if lower[k] < upper[k] else np.inf
    weight, slack, softness, damped = normal.weight, normal.slack, qp.softness, 1.0 + qp.damping
    for j in range(n):
        weight[j] = 1.0 / (damped * diagonal[j] + stiffness[j])
    for i in range(slack.size):
        slack[i] = softness[i] + 1.0 / stiffness[n + i]
    return factor_face(qp.face)


@kernel
def _aim(path: Path, qp: Quadratic, target: float, second_order: float) -> None:
    """The parts of the gaps' and duals' steps that do not depend on the direction."""
    step, push = qp.step, path.push
    push[:] = 0.0
    for side in range(2):
        sign, bounds = 1.0 - 2.0 * side, qp.upper if side else qp.lower
        gap, dual = path.gaps[side], path.duals[side]
        gap_step, dual_step = path.gap_steps[side], path.dual_steps[side]
        for k in range(push.size):
            wanted = target - second_order * gap_step[k] * dual_step[k] if second_order else 0.0
            miss = sign * (step[k] - bounds[k]) - gap[k] if dual[k] > 0.0 else 0.0
            change = (wanted - dual[k] * miss) / gap[k] - dual[k] if dual[k] > 0.0 else 0.0
            gap_step[k], dual_step[k] = miss, change
            push[k] += sign * change


@kernel
def newton(path: Path, qp: Quadratic, target: float, second_order: float) -> tuple[float, float]:
    """The step toward gap * dual = target, allowing for `second_order` times the products of
    the last step. Returns the longest step lengths that keep the gaps, and the duals, positive."""
    _aim(path, qp, target, second_order)
    lower, upper, step, n = qp.lower, qp.upper, qp.step, qp.g.size
    push, stiffness, direction = path.push, path.stiffness, path.direction
    base, r, t, y, duals, rows = qp.base, qp.r, qp.t, qp.y, path.dual_residual, path.row_residual
    for j in range(n):
        base[j] = lower[j] - step[j] if lower[j] == upper[j] else 0.0
        r[j] = duals[j] + push[j]
    for i in range(t.size):
        t[i] = rows[i] + (push[n + i] / stiffness[n + i] if stiffness[n + i] > 0.0 else 0.0)
    solve_face(qp.face, base, r, t, direction, y, qp.low_rank)
    if second_order and t.size:
        refine(qp.face, t, direction, y, qp.low_rank, qp.noise[n:], qp.leeway, REFINEMENTS)
    for i in range(t.size):
        k = n + i
        direction[k] = (push[k] - y[i]) / stiffness[k] if stiffness[k] > 0.0 else 0.0
    closing = fading = TINY
    for side in range(2):
        sign, gap, dual = 1.0 - 2.0 * side, path.gaps[side], path.duals[side]
        gap_step, dual_step = path.gap_steps[side], path.dual_steps[side]
        for k in range(push.size):
            if dual[k] > 0.0:
                gap_step[k] += sign * direction[k]
                dual_step[k] -= sign * direction[k] * dual[k] / gap[k]
                if -gap_step[k] > closing * gap[k]:
                    closing = -gap_step[k] / gap[k]
                if -dual_step[k] > fading * dual[k]:
                    fading = -dual_step[k] / dual[k]
    return 1.0 / closing, 1.0 / fading


@kernel
def products_after(path: Path, length: float, dual_length: float) -> float:
    total = 0.0
    for side in range(2):
        gap, dual = path.gaps[side], path.duals[side]
        gap_step, dual_step = path.gap_steps[side], path.dual_steps[side]
        total += dot(gap, dual) + dual_length * dot(gap, dual_step) + length * dot(gap_step, dual)
        total += length * dual_length * dot(gap_step, dual_step)
    return 0.0 if total < 0.0 else total


@kernel
def advance_path(path: Path, qp: Quadratic, length: float, dual_length: float) -> None:
    """Take the step, and guess the working set from which of gap and dual shrinks faster."""
    gaps, duals, gap_steps, dual_steps = path.gaps, path.duals, path.gap_steps, path.dual_steps
    z, y, image, low_rank, sides = qp.multipliers, qp.y, qp.image, qp.low_rank, qp.side
    n = qp.g.size
    direction, diagonal, damped = path.direction, qp.face.metric.diagonal, 1.0 + qp.damping
    lower, upper = qp.lower, qp.upper
    add(length, direction, qp.step)
    for j in range(n):
        image[j] += length * (damped * diagonal[j] * direction[j] - low_rank[j])
    for k in range(z.size):
        sides[k] = FREE if lower[k] < upper[k] else AT_LOWER
        for side in range(2):
            if duals[side, k] > 0.0:
                closing = gap_steps[side, k] * duals[side, k] < dual_steps[side, k] * gaps[side, k]
                if closing and duals[side, k] >= duals[1 - side, k]:
                    sides[k] = AT_UPPER if side else AT_LOWER
                gaps[side, k] += length * gap_steps[side, k]
                duals[side, k] += dual_length * dual_steps[side, k]
        if k >= n and lower[k] == upper[k]:
            z[k] += dual_length * y[k - n]
        else:
            z[k] = duals[0, k] - duals[1, k]
