"""The secant pairs' part of a solve on a face, by the Woodbury formula.

Let P be the face's solution operator for the diagonal alone, and U = [DS Y]. The metric is
D − U N⁻¹ Uᵀ, so the pairs add one more term to the right-hand side. With d the diagonal's solution,

    low_rank = U M⁻¹ Uᵀ d,    M = N − Uᵀ P U.

M is small and dense. Its products are gathered in `gram`, eight columns at a time, where each
panel of steps is followed by its panel of changes. `middle` drops the empty slots, and has all
steps before all changes.
"""

import numpy as np

from lcp.compiler.jit import Indices, Matrix, Vector, ix, kernel, struct
from lcp.compiler.lanes import WIDTH
from lcp.linalg.dense import add, factor_dense, solve_dense
from lcp.linalg.normal.equations import Normal, reduce_panel
from lcp.linalg.panels import add_combination, add_gram, new_panels, panel_dots
from lcp.qp.metric import Metric

UNHELD = 4e-16  # 1 − D w is only rounding for a variable that is free and undamped


@struct
class Woodbury:
    pairs: int  # how many the factors hold
    reduced: Matrix  # the panels of U after `reduce_panel`
    gram: Vector  # flat and square; only its lower triangle is filled
    middle: Matrix  # factors of M
    swaps: Indices
    coefficients: Vector  # in the order of `gram`
    packed: Vector  # in the order of `middle`
    inverse_pivots: Vector
    ones: Vector
    work: Vector


@kernel
def new_woodbury(normal: Normal, metric: Metric) -> Woodbury:
    n, nodes, panels = normal.weight.size, normal.rhs.size, 2 * metric.steps.shape[0]
    size, ones = WIDTH * panels, np.zeros(max(n, nodes) if nodes else 0)
    ones[:] = 1.0
    return Woodbury(
        0, new_panels(panels, nodes), np.zeros(size * size), np.zeros((size, size)),
        np.zeros(size, np.int64), np.zeros(size), np.zeros(size), np.zeros(nodes), ones,
        np.zeros(n),
    )  # fmt: skip


@kernel
def _step_place(pair: int) -> int:
    """The index of a pair's step in `gram`. Its gradient change lies WIDTH further on."""
    return pair + pair // WIDTH * WIDTH


@kernel
def _add_block(woodbury: Woodbury, metric: Metric, a: int, b: int) -> None:
    """Add the product of panels a and b, weighted by `work`. Odd panels hold changes."""
    steps, changes, stride = metric.steps, metric.changes, woodbury.coefficients.size
    a, b = max(a, b), min(a, b)
    left, right = (changes if a % 2 else steps)[a // 2], (changes if b % 2 else steps)[b // 2]
    add_gram(left, woodbury.work, right, woodbury.gram, WIDTH * (a * stride + b), stride)


@kernel
def _add_variables(woodbury: Woodbury, metric: Metric, weight: Vector, panels: int) -> None:
    """M as it would be without rows: −YᵀwY, and for held variables Yᵀ(1 − Dw)S and SᵀD(1 − Dw)S."""
    diagonal, work, held = metric.diagonal, woodbury.work, 0
    for j in range(work.size):
        work[j] = -weight[j]
    for a in range(panels):
        for b in range(a + 1):
            _add_block(woodbury, metric, 2 * a + 1, 2 * b + 1)
    for j in range(work.size):
        fraction = 1.0 - diagonal[j] * weight[j]
        work[j] = fraction if fraction > UNHELD else 0.0
        held += fraction > UNHELD
    if held == 0:
        return
    for a in range(panels):
        for b in range(panels):
            _add_block(woodbury, metric, 2 * a + 1, 2 * b)
    for j in range(work.size):
        work[j] *= diagonal[j]
    for a in range(panels):
        for b in range(a + 1):
            _add_block(woodbury, metric, 2 * a, 2 * b)


@kernel
def _add_rows(woodbury: Woodbury, metric: Metric, normal: Normal, panels: int) -> None:
    """Add the rows' contribution to M: the amount by which they reduce UᵀPU."""
    reduced, gram, stride = woodbury.reduced, woodbury.gram, woodbury.coefficients.size
    inverse, pivots = woodbury.inverse_pivots, normal.ldl.pivots
    for k in range(inverse.size):
        inverse[k] = 1.0 / pivots[k]
    for a in range(2 * panels):
        panel = metric.changes[a // 2] if a % 2 else metric.steps[a // 2]
        reduce_panel(normal, panel, woodbury.ones if a % 2 else metric.diagonal, reduced[a])
        for b in range(a + 1):
            add_gram(reduced[a], inverse, reduced[b], gram, WIDTH * (a * stride + b), stride)


@kernel
def _pack(woodbury: Woodbury, older: Matrix) -> None:
    """Fill `middle` from `gram`, and add the rest of N."""
    gram, middle, stride = woodbury.gram, woodbury.middle, woodbury.coefficients.size
    pairs = woodbury.pairs
    for i in range(pairs):
        step_i = _step_place(i)
        change_i = step_i + WIDTH
        for j in range(pairs):
            step_j = _step_place(j)
            high, low = max(step_i, step_j), min(step_i, step_j)
            middle[i, j] = gram[ix(high * stride + low)]
            middle[pairs + i, pairs + j] = gram[ix((high + WIDTH) * stride + low + WIDTH)]
            mixed = gram[ix(max(change_i, step_j) * stride + min(change_i, step_j))]
            middle[pairs + i, j] = middle[j, pairs + i] = mixed - older[i, j]
        middle[pairs + i, pairs + i] -= 1.0


@kernel
def factor_pairs(woodbury: Woodbury, metric: Metric, normal: Normal) -> None:
    """Factorize M, after the normal equations. If it is singular, all pairs are dropped."""
    woodbury.pairs = pairs = min(metric.count, metric.capacity)
    if pairs == 0:
        return
    panels = (pairs + WIDTH - 1) // WIDTH
    woodbury.gram[: 2 * panels * WIDTH * woodbury.coefficients.size] = 0.0
    _add_variables(woodbury, metric, normal.weight, panels)
    if normal.slack.size:
        _add_rows(woodbury, metric, normal, panels)
    _pack(woodbury, metric.older)
    if not factor_dense(woodbury.middle, 2 * pairs, woodbury.swaps):
        woodbury.pairs = metric.count = 0


@kernel
def add_low_rank(
    woodbury: Woodbury, metric: Metric, normal: Normal, d: Vector, low_rank: Vector
) -> None:
    """Between `begin_projection` and `end_projection`: add U M⁻¹ Uᵀ d to `low_rank`, where d is the
    solution without pairs, and update the half-finished solve for that extra right-hand side."""
    pairs, work, diagonal = woodbury.pairs, woodbury.work, metric.diagonal
    reduced = woodbury.reduced
    coefficients, packed, inverse = woodbury.coefficients, woodbury.packed, woodbury.inverse_pivots
    panels, half, scaled = (pairs + WIDTH - 1) // WIDTH, normal.ldl.work, normal.rhs
    for j in range(work.size):
        work[j] = diagonal[j] * d[j]
    for k in range(half.size):
        scaled[k] = inverse[k] * half[k]
    for a in range(2 * panels):
        panel = metric.changes[a // 2] if a % 2 else metric.steps[a // 2]
        panel_dots(panel, d if a % 2 else work, coefficients, WIDTH * a)
        panel_dots(reduced[a], scaled, packed, WIDTH * a)
    add(1.0, packed[: 2 * panels * WIDTH], coefficients)
    for i in range(pairs):
        at = _step_place(i)
        packed[i], packed[pairs + i] = coefficients[at], coefficients[at + WIDTH]
    solve_dense(woodbury.middle, 2 * pairs, woodbury.swaps, packed)
    coefficients[:] = 0.0
    for i in range(pairs):
        at = _step_place(i)
        coefficients[at], coefficients[at + WIDTH] = packed[i], packed[pairs + i]
    scaled[:] = 0.0
    for a in range(panels):
        at = 2 * WIDTH * a
        add_combination(metric.steps[a], diagonal, metric.changes[a], coefficients, at, low_rank)
        add_combination(reduced[2 * a], woodbury.ones, reduced[2 * a + 1], coefficients, at, scaled)
    add(-1.0, scaled, half)
    weight = normal.weight
    for j in range(low_rank.size):
        d[j] += weight[j] * low_rank[j]
