"""The active-set method for the quadratic program, with many changes per factorization.

Each round solves on the working set, then adds every constraint that the step breaks and releases
every one whose multiplier has the wrong sign (block principal pivoting). From a good guess that
takes a round or two at any size. It may cycle, so it gives up when it stops improving.
"""

import numpy as np

from lcp.compiler.jit import ix, kernel
from lcp.core.oracle import may_continue
from lcp.linalg.dense import add, dot, largest
from lcp.linalg.sparse import add_transposed
from lcp.qp.face import factor_face, solve_face
from lcp.qp.quadratic import (
    AT_LOWER,
    AT_UPPER,
    FREE,
    INCONSISTENT,
    INTERRUPTED,
    SOLVED,
    UNSETTLED,
    Quadratic,
)
from lcp.qp.refinement import refine

REFINEMENTS = 12
BROKEN = 1e-11  # a constraint is broken when missed by this much of the step's terms
UNMET = 1e-7  # a working row that is missed by this much of its terms contradicts the others
DESCENT = 0.5  # of dᵀBd: the slope that a step must keep after it is clipped to the bounds
MOST_ROUNDS = 40
# With rows, more than MANY changes do not settle if they come from an inconsistent face, whose
# multipliers are arbitrary, or if they are more than DIVERGING times as many as before.
MANY, DIVERGING = 20, 2


@kernel
def _hold(qp: Quadratic) -> None:
    """Turn the working set into the face's weights and right-hand sides."""
    normal, diagonal, n = qp.face.normal, qp.face.metric.diagonal, qp.g.size
    side, lower, upper, g, r, base = qp.side, qp.lower, qp.upper, qp.g, qp.r, qp.base
    for j in range(n):
        base[j] = 0.0 if side[j] == FREE else lower[j] if side[j] == AT_LOWER else upper[j]
        r[j] = -g[j]
    softness, estimate, t, y = qp.softness, qp.estimate, qp.t, qp.multipliers[n:]
    for i in range(t.size):
        k = ix(n + i)
        y[i] = 0.0 if side[k] == FREE else estimate[i]
        t[i] = (lower[k] if side[k] == AT_LOWER else upper[k]) - softness[i] * y[i]
    add_transposed(normal.starts, normal.columns, normal.values, 1.0, y, r)
    if not qp.factored:
        weight, slack, ease = normal.weight, normal.slack, 1.0 / (1.0 + qp.damping)
        for j in range(n):
            weight[j] = ease / diagonal[j] if side[j] == FREE else 0.0
        for i in range(t.size):
            slack[i] = np.inf if side[ix(n + i)] == FREE else softness[i]
        qp.factored = factor_face(qp.face)


@kernel
def _solve_on_working_set(qp: Quadratic) -> None:
    normal, diagonal, n = qp.face.normal, qp.face.metric.diagonal, qp.g.size
    step, z, image, r, low_rank = qp.step, qp.multipliers, qp.image, qp.r, qp.low_rank
    side = qp.side
    solve_face(qp.face, qp.base, r, qp.t, step, qp.y, low_rank)
    if qp.t.size:
        refine(qp.face, qp.t, step, qp.y, low_rank, qp.noise[n:], qp.leeway, REFINEMENTS)
    add(1.0, qp.y, z[n:])
    add_transposed(normal.starts, normal.columns, normal.values, 1.0, qp.y, r)
    stiffness = 1.0 + qp.damping
    for j in range(n):
        image[j] = stiffness * diagonal[j] * step[j] - low_rank[j]
        z[j] = 0.0 if side[j] == FREE else image[j] - r[j]


@kernel
def _review_variables(qp: Quadratic, may_clip: bool) -> tuple[int, int, float]:
    """Update the bounds' part of the working set.

    Returns the numbers of broken bounds and of wrong signs, and what those could change in the
    model's value. With `may_clip`, a broken bound is mended in the step.
    """
    side, lower, upper, noise, step = qp.side, qp.lower, qp.upper, qp.noise, qp.step
    z, diagonal, n = qp.multipliers, qp.face.metric.diagonal, qp.g.size
    broken, wrong, stake, margin = 0, 0, 0.0, BROKEN * largest(step[:n])
    for j in range(n):
        miss = max(lower[j] - step[j], step[j] - upper[j])
        if miss > 0.0:
            if may_clip or miss > margin + noise[j]:
                side[j] = AT_LOWER if step[j] < lower[j] else AT_UPPER
                broken += 1
                stake += diagonal[j] * miss * miss
            if may_clip:
                step[j] = min(max(step[j], lower[j]), upper[j])
        elif z[j] * side[j] > 0.0 and lower[j] < upper[j]:
            side[j] = FREE
            wrong += 1
            stake += z[j] * z[j] / diagonal[j] + max(0.0, z[j] * step[j])
    return broken, wrong, stake


@kernel
def _review_rows(qp: Quadratic) -> tuple[int, int, float, bool]:
    """As `_review_variables`, for the rows. Writes A d; also says if the working rows all hold."""
    normal, lengths, n = qp.face.normal, qp.face.lengths, qp.g.size
    starts, columns, values = normal.starts, normal.columns, normal.values
    side, lower, upper, noise, step = qp.side, qp.lower, qp.upper, qp.noise, qp.step
    z, softness, leeway = qp.multipliers, qp.softness, qp.leeway
    broken, wrong, stake, consistent = 0, 0, 0.0, True
    for i in range(lengths.size):
        row, value, terms = ix(n + i), 0.0, 0.0
        for k in range(ix(starts[i]), ix(starts[i + 1])):
            term = values[k] * step[ix(columns[k])]
            value, terms = value + term, terms + abs(term)
        step[row] = value
        if side[row] == FREE:
            if max(lower[row] - value, value - upper[row]) > BROKEN * terms + noise[row]:
                side[row] = AT_LOWER if value < lower[row] else AT_UPPER
                broken += 1
            continue
        bound = lower[row] if side[row] == AT_LOWER else upper[row]
        miss = abs(value + softness[i] * z[row] - bound)
        if softness[i] == 0.0 and not miss <= UNMET * (terms + abs(bound)) + leeway[i]:
            consistent = False
        if z[row] * side[row] > 0.0 and lower[row] < upper[row]:
            side[row] = FREE
            wrong += 1
            stake += z[row] * z[row] * (lengths[i] + softness[i]) + max(0.0, z[row] * bound)
    return broken, wrong, stake, consistent


@kernel
def settle(qp: Quadratic, patience: int, laxity: float) -> int:
    """Find the solution's working set, allowing `patience` rounds that do not improve.

    A feasible step is good enough once the changes still due are worth less than `laxity` times
    dᵀBd. They are made all the same, for the next program to start from.
    """
    fewest, may_clip = qp.side.size + 1, qp.t.size == 0
    for _ in range(MOST_ROUNDS):
        if not may_continue(qp.oracle, qp.face.normal.work):
            return INTERRUPTED
        _hold(qp)
        if not qp.factored:
            return INTERRUPTED
        _solve_on_working_set(qp)
        energy = dot(qp.image, qp.step)
        if not abs(energy) < np.inf:
            return UNSETTLED
        broken_rows, wrong_rows, row_stake, consistent = _review_rows(qp)
        broken, wrong, stake = _review_variables(qp, may_clip)
        changes = broken + wrong + broken_rows + wrong_rows
        if changes == 0:
            return SOLVED if consistent else INCONSISTENT
        qp.factored = False
        feasible = consistent and broken_rows == 0 and (may_clip or broken == 0)
        close = feasible and stake + row_stake <= laxity * energy
        if close and (not may_clip or dot(qp.g, qp.step) < -DESCENT * energy):
            return SOLVED
        if changes > MANY and not may_clip and (changes > DIVERGING * fewest or not consistent):
            break
        if changes >= fewest:
            patience -= 1
            if patience < 0:
                break
        fewest = min(fewest, changes)
    return UNSETTLED
