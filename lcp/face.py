"""The best step on one face of the polyhedron, in the full metric B:

    ((B + Θ) d − Aᵀy)ⱼ = rⱼ  for variables that are not held,     (A d)ᵢ + δᵢ yᵢ = tᵢ.

The diagonal part of B + Θ goes into the normal equations. The secant pairs enter through the
Woodbury formula, with one small dense matrix of two rows per pair.
"""

import numpy as np

from lcp.jit import Indices, Matrix, Vector, ix, kernel, struct
from lcp.lanes import WIDTH
from lcp.linalg.dense import add, dot, factor_dense, solve_dense
from lcp.linalg.panels import add_combination, add_gram, new_panels, panel_dots
from lcp.metric import Metric
from lcp.normal import Normal, factor, project, reduce_panel

ACCURATE = 1e-13  # row residuals, relative to their terms, that refinement need not improve
SMALL_PART = 1e-9  # nor residuals that are this much of their rows' targets
ROUGH = 1e-7  # and those that may be all error, if A comes from differences
LEAST_GAIN = 0.01  # a round that removes less of the squared residual is fitting noise
LONG_MOVE = 100.0  # a longer one inflates the multipliers, which a tolerable residual is not worth
KEPT_MOVES = 4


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
    residual: Vector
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
def _add_variables(face: Face, panels: int) -> None:
    """Each variable's share of the middle matrix. A free one adds to the YᵀY block only."""
    steps, changes, diagonal = face.metric.steps, face.metric.changes, face.metric.diagonal
    weight, work, gram, stride = face.normal.weight, face.work, face.gram, face.coefficients.size
    for block in range(3):  # SᵀS, YᵀS, YᵀY
        busy = 0
        for j in range(weight.size):
            held = 1.0 - diagonal[j] * weight[j]
            held = held if held > 4e-16 else 0.0
            work[j] = -weight[j] if block == 2 else held if block == 1 else held * diagonal[j]
            busy += work[j] != 0.0
        left, right = changes if block else steps, changes if block == 2 else steps
        for a in range(panels if busy else 0):
            for b in range(panels if block == 1 else a + 1):
                row, column = 2 * a + (block > 0), 2 * b + (block == 2)
                if row > column or block != 1:
                    add_gram(left[a], work, right[b], gram, WIDTH * (row * stride + column), stride)
                else:  # only the lower triangle is kept
                    add_gram(right[b], work, left[a], gram, WIDTH * (column * stride + row), stride)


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


@kernel
def _row_products(face: Face, d: Vector, y: Vector, out: Vector) -> float:
    """out = A d + δ y in units of the rows' lengths; returns the squared size of its terms."""
    normal, units = face.normal, face.units
    starts, columns, values, slack = normal.starts, normal.columns, normal.values, normal.slack
    size = 0.0
    for i in range(units.size):
        value, terms = 0.0, 0.0
        if units[i] != 0.0:
            value = slack[i] * y[i]
            for k in range(ix(starts[i]), ix(starts[i + 1])):
                term = values[k] * d[ix(columns[k])]
                value, terms = value + term, terms + abs(term)
        out[i] = value * units[i]
        size += (terms * units[i]) ** 2
    return size


@kernel
def refine(
    face: Face, t: Vector, d: Vector, y: Vector, pull: Vector, noise: Vector, leeway: Vector,
    rounds: int,
) -> None:  # fmt: skip
    """Make the rows hold, by up to `rounds` steps of the conjugate residual method.

    These undo the factors' regularization and rounding, even where squaring A has cost all the
    digits of a few directions. Rows that contradict each other keep a residual, and get large
    multipliers whose signs say which of them should go.
    """
    residual, units, rhs, zeros = face.residual, face.units, face.unscaled, face.zeros
    size = _row_products(face, d, y, residual)
    for i in range(y.size):
        target = t[i] * units[i] if units[i] != 0.0 else 0.0
        residual[i] = target - residual[i]
        size += target * target
    error, moves, n, m = dot(residual, residual), face.moves, pull.size, y.size
    for count in range(rounds):
        if not error > ACCURATE**2 * size:
            break
        exact, tolerable = True, True
        for i in range(m):
            rhs[i] = residual[i] / units[i] if units[i] != 0.0 else 0.0
            exact &= abs(rhs[i]) <= 0.1 * noise[i] + SMALL_PART * abs(t[i]) or rhs[i] == 0.0
            tolerable &= abs(rhs[i]) <= leeway[i]
        if exact:
            break
        tolerable |= face.normal.rough and error < ROUGH**2 * size
        move = moves[count % KEPT_MOVES]  # its effect on the rows, then y, d and pull
        effect, move_y, move_d, move_pull = move[:m], move[m:], move[2 * m :], move[2 * m + n :]
        solve_face(face, zeros, zeros, rhs, move_d[:n], move_y[:m], move_pull)
        _row_products(face, move_d, move_y, effect)
        for other in range(min(count, KEPT_MOVES)):
            if other != count % KEPT_MOVES:
                earlier = moves[other]
                add(-dot(effect, earlier) / dot(earlier[:m], earlier), earlier, move)
        overlap = dot(effect, residual)
        length = overlap / (dot(effect, effect) + 1e-300)
        if not length * overlap > LEAST_GAIN * error or (tolerable and abs(length) > LONG_MOVE):
            break
        add(length, move_d[:n], d)
        add(length, move_y, y)
        add(length, move_pull, pull)
        add(-length, effect, residual)
        error = dot(residual, residual)
