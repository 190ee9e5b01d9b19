"""The best step on one face of the polyhedron, in the full metric B:

    ((B + Θ) d − Aᵀy)ⱼ = rⱼ  for variables that are not held,     (A d)ᵢ + δᵢ yᵢ = tᵢ.

The diagonal part of B + Θ goes into the normal equations. The secant pairs enter through the
Woodbury formula, with one small dense matrix of two rows per pair.
"""

import numpy as np

from lcp.jit import Indices, Matrix, Vector, ix, kernel, struct
from lcp.lanes import WIDTH
from lcp.linalg.dense import factor_dense, solve_dense
from lcp.linalg.panels import add_combination, add_gram, new_panels, panel_dots
from lcp.metric import Metric
from lcp.normal import Normal, factor, project, reduce_panel

KEPT_MOVES = 4  # by refinement


@struct
class Face:
    normal: Normal
    metric: Metric
    lengths: Vector  # aᵢᵀ D⁻¹ aᵢ: each row's squared length in the metric
    pairs: int  # how many the factors hold
    reduced: Matrix  # panels, a step panel and its change panel in turn
    gram: Vector  # flat and square, in the same order
    middle: Matrix  # factors of N − [DS Y]ᵀ P [DS Y], without the empty slots
    swaps: Indices
    coefficients: Vector  # in the order of `gram`
    packed: Vector  # in the order of `middle`
    inverse_pivots: Vector
    zeros: Vector
    ones: Vector
    work: Vector
    residual: Vector  # this and the rest are for refinement
    units: Vector  # one over each present row's length
    unscaled: Vector
    moves: Matrix


@kernel
def new_face(normal: Normal, metric: Metric) -> Face:
    n, m, nodes = normal.weight.size, normal.slack.size, normal.rhs.size
    panels = 2 * metric.steps.shape[0]
    size, refined = WIDTH * panels, n if m else 0
    ones = np.zeros(refined)
    ones[:] = 1.0
    return Face(
        normal, metric, np.zeros(m), 0, new_panels(panels, nodes), np.zeros(size * size),
        np.zeros((size, size)), np.zeros(size, np.int64), np.zeros(size), np.zeros(size),
        np.zeros(nodes), np.zeros(refined), ones, np.zeros(n), np.zeros(m), np.zeros(m),
        np.zeros(m), np.empty((KEPT_MOVES, 2 * (m + refined))),
    )  # fmt: skip


@kernel
def measure_rows(face: Face) -> None:
    """Bring `lengths` up to date with the rows and the diagonal."""
    starts, columns, values = face.normal.starts, face.normal.columns, face.normal.values
    diagonal, lengths = face.metric.diagonal, face.lengths
    for i in range(lengths.size):
        length = 0.0
        for k in range(ix(starts[i]), ix(starts[i + 1])):
            length += values[k] * values[k] / diagonal[ix(columns[k])]
        lengths[i] = length if length > 1e-200 else 1.0


@kernel
def _add_block(face: Face, a: int, b: int) -> None:
    """Add the product of panels a and b, weighted by `work`, to the lower triangle of `gram`."""
    steps, changes, stride = face.metric.steps, face.metric.changes, face.coefficients.size
    a, b = max(a, b), min(a, b)
    left, right = (changes if a % 2 else steps)[a // 2], (changes if b % 2 else steps)[b // 2]
    add_gram(left, face.work, right, face.gram, WIDTH * (a * stride + b), stride)


@kernel
def _add_variables(face: Face, panels: int) -> None:
    """Each variable's share of the middle matrix. A free one adds to the YᵀY block only."""
    diagonal, weight, work, held = face.metric.diagonal, face.normal.weight, face.work, 0
    for j in range(work.size):
        work[j] = -weight[j]
    for a in range(panels):
        for b in range(a + 1):
            _add_block(face, 2 * a + 1, 2 * b + 1)
    for j in range(work.size):
        share = 1.0 - diagonal[j] * weight[j]
        work[j] = share if share > 4e-16 else 0.0
        held += share > 4e-16
    if held == 0:
        return
    for a in range(panels):
        for b in range(panels):
            _add_block(face, 2 * a + 1, 2 * b)
    for j in range(work.size):
        work[j] *= diagonal[j]
    for a in range(panels):
        for b in range(a + 1):
            _add_block(face, 2 * a, 2 * b)


@kernel
def _add_rows(face: Face, panels: int) -> None:
    metric, reduced, stride = face.metric, face.reduced, face.coefficients.size
    inverse, pivots = face.inverse_pivots, face.normal.ldl.pivots
    for k in range(inverse.size):
        inverse[k] = 1.0 / pivots[k]
    for a in range(2 * panels):
        panel = metric.changes[a // 2] if a % 2 else metric.steps[a // 2]
        reduce_panel(face.normal, panel, face.ones if a % 2 else metric.diagonal, reduced[a])
        for b in range(a + 1):
            add_gram(reduced[a], inverse, reduced[b], face.gram, WIDTH * (a * stride + b), stride)


@kernel
def factor_face(face: Face) -> None:
    """Factorize, once the caller has set the normal equations' weights 1 / (D + Θ) and slacks."""
    metric, rows = face.metric, face.lengths.size > 0
    if rows:
        factor(face.normal, face.lengths)
        units, lengths, slack = face.units, face.lengths, face.normal.slack
        for i in range(units.size):
            units[i] = 1.0 / np.sqrt(lengths[i] + slack[i])
    face.pairs = pairs = min(metric.count, metric.capacity)
    if pairs == 0:
        return
    gram, middle, older, stride = face.gram, face.middle, metric.older, face.coefficients.size
    panels = (pairs + WIDTH - 1) // WIDTH
    gram[: 2 * panels * WIDTH * stride] = 0.0
    _add_variables(face, panels)
    if rows:
        _add_rows(face, panels)
    for i in range(pairs):
        si = i + i // WIDTH * WIDTH  # where step i lies; its change is one panel further on
        for j in range(pairs):
            sj = j + j // WIDTH * WIDTH
            high, low, yi = max(si, sj), min(si, sj), si + WIDTH
            middle[i, j] = gram[ix(high * stride + low)]
            middle[pairs + i, pairs + j] = gram[ix((high + WIDTH) * stride + low + WIDTH)]
            mixed = gram[ix(max(yi, sj) * stride + min(yi, sj))] - older[i, j]
            middle[pairs + i, j] = middle[j, pairs + i] = mixed
        middle[pairs + i, pairs + i] -= 1.0
    if not factor_dense(middle, 2 * pairs, face.swaps):
        face.pairs = metric.count = 0


@kernel
def solve_face(
    face: Face, base: Vector, r: Vector, t: Vector, d: Vector, y: Vector, pull: Vector
) -> None:
    """Solve the system, with held variables at `base`. Also writes pull = (D − B) d."""
    project(face.normal, base, r, t, d, y)
    pull[:] = 0.0
    pairs, metric, work = face.pairs, face.metric, face.work
    if pairs == 0:
        return
    panels, diagonal = (pairs + WIDTH - 1) // WIDTH, metric.diagonal
    coefficients, packed = face.coefficients, face.packed
    for j in range(work.size):
        work[j] = diagonal[j] * d[j]
    for a in range(panels):
        panel_dots(metric.steps[a], work, coefficients, 2 * WIDTH * a)
        panel_dots(metric.changes[a], d, coefficients, 2 * WIDTH * a + WIDTH)
    for i in range(pairs):
        at = i + i // WIDTH * WIDTH
        packed[i], packed[pairs + i] = coefficients[at], coefficients[at + WIDTH]
    solve_dense(face.middle, 2 * pairs, face.swaps, packed)
    coefficients[:] = 0.0
    for i in range(pairs):
        at = i + i // WIDTH * WIDTH
        coefficients[at], coefficients[at + WIDTH] = packed[i], packed[pairs + i]
    for a in range(panels):
        add_combination(
            metric.steps[a], diagonal, metric.changes[a], coefficients, 2 * WIDTH * a, pull
        )
    for j in range(work.size):
        work[j] = r[j] + pull[j]
    project(face.normal, base, work, t, d, y)
