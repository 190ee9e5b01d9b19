"""Make the rows of a face hold, by the conjugate residual method.

Its steps undo the factors' regularization and rounding, even where squaring A has cost all the
digits of a few directions. Rows that contradict each other keep a residual, and get large
multipliers whose signs say which of them should go.
"""

from lcp.compiler.jit import Vector, ix, kernel
from lcp.linalg.dense import TINY, add, dot
from lcp.qp.face import KEPT_MOVES, Face, solve_face

# Refinement stops at residuals below ACCURATE relative to the rows' terms, or once each is below
# SMALL_PART of its right-hand side plus OF_NOISE of the rounding that its row is allowed.
ACCURATE = 1e-13
SMALL_PART = 1e-9
OF_NOISE = 0.1
ROUGH = 1e-7  # a smaller relative residual may be all error, if A comes from differences
LEAST_GAIN = 0.01  # a round that removes less of the squared residual is fitting noise
LONG_MOVE = 100.0  # a longer step inflates the multipliers, which a tolerable residual is not worth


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
    face: Face, t: Vector, d: Vector, y: Vector, low_rank: Vector, noise: Vector, leeway: Vector,
    rounds: int,
) -> None:  # fmt: skip
    """Improve what `solve_face` left in d, y and low_rank, in at most `rounds` steps."""
    residual, units, rhs, zeros = face.residual, face.units, face.unscaled, face.zeros
    size = _row_products(face, d, y, residual)
    for i in range(y.size):
        target = t[i] * units[i] if units[i] != 0.0 else 0.0
        residual[i] = target - residual[i]
        size += target * target
    error, moves, n, m = dot(residual, residual), face.moves, low_rank.size, y.size
    for count in range(rounds):
        if not error > ACCURATE**2 * size:
            break
        exact, tolerable = True, True
        for i in range(m):
            rhs[i] = residual[i] / units[i] if units[i] != 0.0 else 0.0
            exact &= abs(rhs[i]) <= OF_NOISE * noise[i] + SMALL_PART * abs(t[i]) or rhs[i] == 0.0
            tolerable &= abs(rhs[i]) <= leeway[i]
        if exact:
            break
        tolerable |= face.normal.rough and error < ROUGH**2 * size
        move = moves[count % KEPT_MOVES]  # its effect on the rows, then y, d and low_rank
        effect, move_y, move_d, move_low_rank = move[:m], move[m:], move[2 * m :], move[2 * m + n :]
        solve_face(face, zeros, zeros, rhs, move_d[:n], move_y[:m], move_low_rank)
        _row_products(face, move_d, move_y, effect)
        for other in range(min(count, KEPT_MOVES)):
            if other != count % KEPT_MOVES:
                earlier = moves[other]
                add(-dot(effect, earlier) / dot(earlier[:m], earlier), earlier, move)
        overlap = dot(effect, residual)
        length = overlap / (dot(effect, effect) + TINY)
        if not length * overlap > LEAST_GAIN * error or (tolerable and abs(length) > LONG_MOVE):
            break
        add(length, move_d[:n], d)
        add(length, move_y, y)
        add(length, move_low_rank, low_rank)
        add(-length, effect, residual)
        error = dot(residual, residual)
