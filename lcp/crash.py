"""A crash for the working set, when no good guess is at hand or the polyhedron is degenerate.

It follows the central path of the quadratic program (Mehrotra's predictor and corrector), on the
same factors as the active-set method. That costs some fifteen factorizations however many
constraints change, calls no user function, and cannot cycle.
"""

import numpy as np

from lcp.face import factor_face, solve_face
from lcp.jit import Matrix, Vector, kernel, struct
from lcp.linalg.dense import add, copy, dot, largest
from lcp.linalg.sparse import add_transposed, multiply
from lcp.oracle import may_continue
from lcp.quadratic import (
    AT_LOWER,
    AT_UPPER,
    FREE,
    INCONSISTENT,
    INTERRUPTED,
    SOLVED,
    UNSETTLED,
    Quadratic,
    proves_empty,
)

MOST_STEPS = 80
GAP = 1e-9  # complementarity at the end, beside the model's decrease
ROUGH_GAP = 1e-3  # and what will do if the path can be followed no further
TO_BOUNDARY = 0.995


@struct
class Path:
    """Row 0 of each matrix is for lower bounds, row 1 for upper ones. A side that is not an
    inequality has dual 0."""

    gaps: Matrix
    duals: Matrix
    gap_steps: Matrix
    dual_steps: Matrix
    direction: Vector  # of qp.step
    stiffness: Vector  # Θ
    push: Vector  # what the barrier adds to each multiplier, before the step's own effect
    dual_residual: Vector
    row_residual: Vector
    kept_step: Vector  # the path's end, while the active-set method tries to improve on it
    kept_multipliers: Vector
    kept_image: Vector
    sides: int


@kernel
def new_path(n: int, m: int) -> Path:
    size = n + m
    return Path(
        np.zeros((2, size)), np.zeros((2, size)), np.zeros((2, size)), np.zeros((2, size)),
        np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(n), np.zeros(m), np.zeros(size),
        np.zeros(size), np.zeros(n), 0,
    )  # fmt: skip


@kernel
def _start(path: Path, qp: Quadratic, boost: float) -> float:
    """A centred start at the scale of the gradient and the violations. Returns its gap."""
    lower, upper, step, z, g, n = qp.lower, qp.upper, qp.step, qp.multipliers, qp.g, qp.g.size
    diagonal, lengths, softness = qp.face.metric.diagonal, qp.face.lengths, qp.softness
    gaps, duals, unit, scale = path.gaps, path.duals, path.push, 1e-100
    for k in range(step.size):
        unit[k] = np.sqrt(1.0 / diagonal[k] if k < n else lengths[k - n] + softness[k - n])
        scale = max(scale, max(lower[k], -upper[k]) / unit[k])
        if k < n and lower[k] < upper[k]:
            scale = max(scale, min(abs(g[k]) * unit[k], (upper[k] - lower[k]) / unit[k]))
    force = scale
    for j in range(n):
        force = max(force, abs(g[j]) * unit[j] if lower[j] < upper[j] else 0.0)
    for i in range(softness.size):
        if softness[i] > 0.0:
            force = max(force, max(lower[n + i], -upper[n + i]) / softness[i] * unit[n + i])
    scale, force = scale * qp.knobs[19] * boost, force * qp.knobs[20] * boost
    path.sides = 0
    for k in range(step.size):
        step[k] = lower[k] if lower[k] == upper[k] and k >= n else 0.0
        for side in range(2):
            room = upper[k] if side else -lower[k]
            gaps[side, k], duals[side, k] = 1.0, 0.0
            if room < np.inf and lower[k] < upper[k]:
                gaps[side, k] = max(room, scale * unit[k])
                duals[side, k] = scale * force / gaps[side, k]
                path.sides += 1
        z[k] = duals[0, k] - duals[1, k]
    qp.image[:] = 0.0
    return scale * force * path.sides


@kernel
def _factor(path: Path, qp: Quadratic) -> None:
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
    factor_face(qp.face)
    qp.stats[1] += 1


@kernel
def _residuals(path: Path, qp: Quadratic) -> tuple[bool, bool]:
    """Returns whether the step is feasible, and whether the multipliers prove that none is."""
    normal, n = qp.face.normal, qp.g.size
    lower, upper, step, z, noise = qp.lower, qp.upper, qp.step, qp.multipliers, qp.noise
    dual, rows, g, image, softness = path.dual_residual, path.row_residual, qp.g, qp.image, qp.softness
    dual[:] = 0.0
    add_transposed(normal.starts, normal.columns, normal.values, 1.0, z[n:], dual)
    multiply(normal.starts, normal.columns, normal.values, step, rows)
    feasible, size = True, 0.0
    for j in range(n):
        dual[j] += z[j] - g[j] - image[j]
        size = max(size, abs(step[j]))
    for j in range(n):
        feasible &= max(lower[j] - step[j], step[j] - upper[j]) <= noise[j] + 1e-10 * size
    starts, values = normal.starts, normal.values
    for i in range(rows.size):
        k, value, length = n + i, rows[i] + softness[i] * z[n + i], 0.0
        for p in range(starts[i], starts[i + 1]):
            length += abs(values[p] * step[normal.columns[p]])
        miss = max(lower[k] - value, value - upper[k])
        feasible &= softness[i] > 0.0 or miss <= qp.leeway[i] + 1e-8 * (length + abs(value))
        rows[i] = step[k] - value
    return feasible, proves_empty(qp)


@kernel
def _newton(path: Path, qp: Quadratic, target: float, correcting: bool) -> float:
    """The step toward gaps * duals = target. Returns how much of it keeps them positive."""
    gaps, duals, gap_steps, dual_steps = path.gaps, path.duals, path.gap_steps, path.dual_steps
    lower, upper, step, n = qp.lower, qp.upper, qp.step, qp.g.size
    push, stiffness, direction = path.push, path.stiffness, path.direction
    push[:] = 0.0
    for side in range(2):
        sign, bounds = 1.0 - 2.0 * side, upper if side else lower
        gap, dual, gap_step, dual_step = gaps[side], duals[side], gap_steps[side], dual_steps[side]
        for k in range(push.size):
            wanted = target - gap_step[k] * dual_step[k] if correcting else 0.0
            miss = sign * (step[k] - bounds[k]) - gap[k] if dual[k] > 0.0 else 0.0
            change = (wanted - dual[k] * miss) / gap[k] - dual[k] if dual[k] > 0.0 else 0.0
            gap_step[k], dual_step[k] = miss, change
            push[k] += sign * change
    base, r, t, y, dual_residual, rows = qp.base, qp.r, qp.t, qp.y, path.dual_residual, path.row_residual
    for j in range(n):
        base[j] = lower[j] - step[j] if lower[j] == upper[j] else 0.0
        r[j] = dual_residual[j] + push[j]
    for i in range(t.size):
        t[i] = rows[i] + (push[n + i] / stiffness[n + i] if stiffness[n + i] > 0.0 else 0.0)
    solve_face(qp.face, base, r, t, direction, y, qp.pull, 2 if correcting else 0)
    for i in range(t.size):
        k = n + i
        direction[k] = (push[k] - y[i]) / stiffness[k] if stiffness[k] > 0.0 else 0.0
    fastest = 1e-300
    for side in range(2):
        sign = 1.0 - 2.0 * side
        gap, dual, gap_step, dual_step = gaps[side], duals[side], gap_steps[side], dual_steps[side]
        for k in range(push.size):
            if dual[k] > 0.0:
                gap_step[k] += sign * direction[k]
                dual_step[k] -= sign * direction[k] * dual[k] / gap[k]
                if -gap_step[k] > fastest * gap[k]:
                    fastest = -gap_step[k] / gap[k]
                if -dual_step[k] > fastest * dual[k]:
                    fastest = -dual_step[k] / dual[k]
    return 1.0 / fastest


@kernel
def _gap_after(path: Path, length: float) -> float:
    total = 0.0
    for side in range(2):
        gap, dual = path.gaps[side], path.duals[side]
        gap_step, dual_step = path.gap_steps[side], path.dual_steps[side]
        total += dot(gap, dual) + length * (dot(gap, dual_step) + dot(gap_step, dual))
        total += length * length * dot(gap_step, dual_step)
    return max(total, 0.0)


@kernel
def _advance(path: Path, qp: Quadratic, length: float) -> None:
    """Take the step, and guess the working set from which of gap and dual shrank faster."""
    gaps, duals, gap_steps, dual_steps = path.gaps, path.duals, path.gap_steps, path.dual_steps
    z, y, image, pull, sides, n = qp.multipliers, qp.y, qp.image, qp.pull, qp.side, qp.g.size
    direction, diagonal, damped = path.direction, qp.face.metric.diagonal, 1.0 + qp.damping
    lower, upper = qp.lower, qp.upper
    add(length, direction, qp.step)
    for j in range(n):
        image[j] += length * (damped * diagonal[j] * direction[j] - pull[j])
    for k in range(z.size):
        sides[k] = FREE if lower[k] < upper[k] else AT_LOWER
        for side in range(2):
            if duals[side, k] > 0.0:
                closing = gap_steps[side, k] * duals[side, k] < dual_steps[side, k] * gaps[side, k]
                if closing and duals[side, k] >= duals[1 - side, k]:
                    sides[k] = AT_UPPER if side else AT_LOWER
                gaps[side, k] += length * gap_steps[side, k]
                duals[side, k] += length * dual_steps[side, k]
        if k >= n and lower[k] == upper[k]:
            z[k] += length * y[k - n]
        else:
            z[k] = duals[0, k] - duals[1, k]


@kernel
def follow_path(path: Path, qp: Quadratic) -> int:
    """Leave a nearly exact solution and a guess of its working set in `qp`."""
    qp.factored = False
    qp.stats[2] += 1
    first_gap = gap = _start(path, qp, 1.0)
    boost = 1.0
    left, crawling = 1.0, 0  # the share of the first residuals that is left; short steps in a row
    for count in range(MOST_STEPS + 1):
        feasible, empty = _residuals(path, qp)
        if empty:
            return INCONSISTENT
        size = abs(dot(qp.g, qp.step)) + dot(qp.image, qp.step) + 1e-26 * first_gap
        for i in range(qp.softness.size):
            size += qp.softness[i] * qp.multipliers[qp.g.size + i] ** 2
        if left < 1e-6 and gap <= qp.knobs[24] * size and (feasible or gap <= 1e-14 * size):
            break
        if crawling >= qp.knobs[21] and left > 1e-3 and boost < 1e5:
            boost *= qp.knobs[22]
            first_gap = gap = _start(path, qp, boost)
            left, crawling = 1.0, 0
            continue
        if count == MOST_STEPS or crawling == 8:
            break
        if not may_continue(qp.oracle, 2.0 * qp.face.normal.work):
            return INTERRUPTED
        _factor(path, qp)
        length = min(1.0, _newton(path, qp, 0.0, False))
        target = gap * (_gap_after(path, length) / (gap + 1e-300)) ** 3 / max(1, path.sides)
        if length < 0.1:  # so short a predictor says little about the second-order term
            for side in range(2):
                add(length - 1.0, path.gap_steps[side], path.gap_steps[side])
        length = min(1.0, TO_BOUNDARY * _newton(path, qp, target, True))
        gap_after = _gap_after(path, length)
        if not gap_after + abs(dot(path.direction, path.direction)) < np.inf:
            break
        tr = qp.stats[8 + 8 * count :]
        tr[0], tr[1], tr[2], tr[3], tr[4], tr[5], tr[6], tr[7] = gap, size, target * path.sides / gap, length, 1.0 * feasible, largest(path.row_residual), largest(path.dual_residual), largest(qp.step)
        qp.stats[7] = count + 1
        _advance(path, qp, length)
        gap, left = gap_after, left * (1.0 - length)
        crawling = crawling + 1 if length < (qp.knobs[23] if left > 1e-3 else 0.02) else 0
    copy(qp.step, path.kept_step)
    copy(qp.multipliers, path.kept_multipliers)
    copy(qp.image, path.kept_image)
    qp.stats[5] += not feasible or gap > ROUGH_GAP * size
    if not feasible:
        return UNSETTLED
    return SOLVED if gap <= ROUGH_GAP * size else UNSETTLED
