"""One damped Newton iteration for F(x) = 0 inside bounds (Deuflhard, *Newton Methods for Nonlinear
Problems*, 2004, section 3.3).

With the correction d = −J⁻¹F(x), a trial x + λd is accepted if the *simplified correction*
−J⁻¹F(x + λd) is shorter than d. That test of natural monotonicity is the same in any units of the
rows. Lengths are measured relative to each variable's size, max(|x|, 1).

J may have more columns than rows, or be singular. Its LU factors then choose a basis: the other
variables stay put, and dependent rows are left out. A variable that its bound blocks leaves it.

The caller evaluates: `linearize`, and then `place` and `judge` for as long as that asks for one.
"""

import numpy as np

from lcp.compiler.jit import Flags, Indices, Matrix, Vector, ix, kernel, struct
from lcp.linalg.dense import TINY, add, copy, dot
from lcp.linalg.lu.factors import THRESHOLD, factorize
from lcp.linalg.lu.solve import solve, solve_transposed
from lcp.linalg.lu.storage import Lu
from lcp.linalg.sparse import transpose

# What `judge` asks for next.
TRIAL, JACOBIAN, FAILED = range(3)

MOST_ITERATIONS = 50
LEFT_OUT = 0.1  # of feas_tol: by how much a row may be missed so that a variable keeps its bound
DECREASE = 0.25  # of λ: the fraction by which the correction must shrink
GROWTH, DEEPEST_CUT, SHALLOWEST_CUT = 4.0, 0.1, 0.5  # of λ, between iterations and between trials
SMALLEST_DAMPING = 1e-4  # below it, the Newton path has run into a singular point or a bound
TO_BOUNDARY = 0.99  # of its gap that a variable may close: models are often singular on a bound
BLOCKED = 0.02  # a variable that can take less of its correction is exchanged for another
EXCHANGES, LEAST_PIVOT = 40, 1e-3  # each costs a factorization, and must keep the basis sound
FAST = 0.5  # while corrections shrink by this factor, Broyden's steps go on with the old factors
SMALL, NEAR_ZERO = 1e-8, 1e-6  # a negligible correction is SMALL (|x| + NEAR_ZERO × size)


@struct
class Newton:
    starts: Indices  # J by columns, with each entry's place among the caller's values
    rows: Indices
    sources: Indices
    scaled: Vector  # diag(row_scales) J diag(sizes), whose rows have a largest entry of 1
    row_scales: Vector
    sizes: Vector
    lower: Vector
    upper: Vector
    x: Vector
    trial: Vector
    residual: Vector  # this and the next two are scaled, and in the order of the basis
    correction: Vector
    simplified: Vector
    basis: Indices
    lu: Lu
    tolerance: float  # by which a row may be missed
    damping: float  # λ
    steps: Matrix  # the earlier corrections on these factors
    reuses: int  # how many it can hold
    count: int  # and how many it does
    settled: bool  # the correction at x is negligible for every variable


@kernel
def new_newton(
    starts: Indices, columns: Indices, x: Vector, lower: Vector, upper: Vector,
    feas_tol: float, reuses: int,
) -> Newton:  # fmt: skip
    """For a Jacobian with this pattern of rows. It works in x itself."""
    n, m = x.size, starts.size - 1
    column_starts, rows, sources = transpose(starts, columns, n)
    none = rows[:0]
    return Newton(
        column_starts, rows, sources, np.zeros(rows.size), np.zeros(m), np.zeros(n),
        lower, upper, x, np.zeros(n), np.zeros(m), np.zeros(m), np.zeros(m), np.zeros(m, np.int64),
        factorize(column_starts[:1], none, x[:0], none, none, THRESHOLD),
        LEFT_OUT * feas_tol, 1.0, np.empty((reuses, m)), reuses, 0, False,
    )  # fmt: skip


@kernel
def _correct(newton: Newton, values: Vector, out: Vector) -> float:
    """out = −J⁻¹F. Returns the squared norm of the scaled F."""
    scales, basis, n = newton.row_scales, newton.basis, newton.x.size
    for i in range(out.size):
        out[i] = -scales[i] * values[i]
    squares = dot(out, out)
    solve(newton.lu, out)
    for i in range(out.size):
        out[i] = out[i] if basis[i] < n else 0.0
    return squares


@kernel
def _blocked(newton: Newton) -> int:
    """The basis place of a variable whose bound leaves it little of its correction, or −1."""
    x, basis, d = newton.x, newton.basis, newton.correction
    for i in range(basis.size):
        j = basis[i]
        if j < x.size:
            gap = newton.upper[j] - x[j] if d[i] > 0.0 else x[j] - newton.lower[j]
            if gap < BLOCKED * abs(d[i]) * newton.sizes[j]:
                return i
    return -1


@kernel
def _entering(newton: Newton, place: int, spare: Flags) -> int:
    """The column to take a place in the basis, or −1: the `spare` variable with the largest pivot,
    or else a row's slack, if leaving that row out would miss it by less than the tolerance."""
    starts, rows, scaled, row = newton.starts, newton.rows, newton.scaled, newton.simplified
    row[:] = 0.0
    row[place] = 1.0
    solve_transposed(newton.lu, row)
    best, pivot = -1, LEAST_PIVOT
    for j in range(spare.size):
        total = 0.0
        for k in range(starts[j], starts[j + 1] if spare[j] else 0):
            total += row[rows[k]] * scaled[k]
        if abs(total) > pivot:
            best, pivot = j, abs(total)
    pivot = abs(newton.correction[place]) / newton.tolerance
    for i in range(row.size if best < 0 else 0):
        if abs(row[i]) * newton.row_scales[i] > pivot:
            best, pivot = spare.size + i, abs(row[i]) * newton.row_scales[i]
    return best


@kernel
def _choose_basis(newton: Newton, values: Vector) -> None:
    """Factorize and find the correction, exchanging variables that their bounds block."""
    basis, n, count = newton.basis, newton.x.size, 0
    candidates, spare = np.empty(max(n, basis.size), np.int64), np.zeros(n, np.int8)
    for j in range(n):
        if newton.lower[j] < newton.upper[j]:
            candidates[count], spare[j], count = j, 1, count + 1
    for _ in range(EXCHANGES):
        matrix = newton.starts, newton.rows, newton.scaled
        newton.lu = factorize(*matrix, candidates[:count], basis, THRESHOLD)
        _correct(newton, values, newton.correction)
        for i in range(basis.size):
            candidates[i] = basis[i]
            if basis[i] < n:
                spare[basis[i]] = 0
        place, count = _blocked(newton), basis.size
        entering = -1 if place < 0 else _entering(newton, place, spare)
        if entering < 0:
            break
        candidates[place] = entering


@kernel
def linearize(newton: Newton, entries: Vector, values: Vector) -> bool:
    """At x, with the Jacobian's entries and F. False if they give no finite correction."""
    starts, rows, scaled, scales = newton.starts, newton.rows, newton.scaled, newton.row_scales
    x, sizes, sources = newton.x, newton.sizes, newton.sources
    scales[:] = 0.0
    for j in range(x.size):
        sizes[j] = max(abs(x[j]), 1.0)
        if newton.lower[j] < newton.upper[j]:
            for k in range(ix(starts[j]), ix(starts[j + 1])):
                scaled[k] = sizes[j] * entries[ix(sources[k])]
                scales[ix(rows[k])] = max(scales[ix(rows[k])], abs(scaled[k]))
    for i in range(scales.size):
        scales[i] = 1.0 / scales[i] if scales[i] > TINY else 0.0
    for k in range(scaled.size):
        scaled[k] *= scales[ix(rows[k])]
    if not dot(scaled, scaled) < np.inf:
        return False
    _choose_basis(newton, values)
    copy(values, newton.residual)
    newton.damping, newton.count = min(1.0, GROWTH * newton.damping), 0
    return 0.0 < dot(newton.correction, newton.correction) < np.inf


@kernel
def place(newton: Newton) -> Vector:
    """The next trial point."""
    x, trial, basis, d = newton.x, newton.trial, newton.basis, newton.correction
    copy(x, trial)
    for i in range(basis.size):
        j = basis[i]
        if j < x.size:
            move = newton.damping * newton.sizes[j] * d[i]
            least, most = newton.lower[j] - x[j], newton.upper[j] - x[j]
            trial[j] = x[j] + min(max(move, TO_BOUNDARY * least), TO_BOUNDARY * most)
    return trial


@kernel
def _is_negligible(newton: Newton, d: Vector) -> bool:
    x, sizes, basis, small = newton.x, newton.sizes, newton.basis, True
    for i in range(basis.size):
        j = basis[i]
        if j < x.size:
            small &= abs(d[i]) <= SMALL * (abs(x[j]) / sizes[j] + NEAR_ZERO)
    return small


@kernel
def _update(newton: Newton, v: Vector) -> None:
    """Apply Broyden's updates for the steps on these factors, bar the last, to a correction."""
    steps = newton.steps
    for k in range(1, newton.count):
        add(dot(v, steps[k - 1]) / dot(steps[k - 1], steps[k - 1]), steps[k], v)
    if newton.count:
        last = steps[newton.count - 1]
        add(dot(v, last) / dot(last, last), newton.correction, v)


@kernel
def _accept(newton: Newton, values: Vector, contraction: float) -> int:
    """Move to the trial. After a whole step that contracts well, the next is Broyden's."""
    d, v = newton.correction, newton.simplified
    copy(newton.trial, newton.x)
    copy(values, newton.residual)
    newton.settled = _is_negligible(newton, v)
    if not (newton.damping == 1.0 and 0.0 < contraction <= FAST and newton.count < newton.reuses):
        return JACOBIAN
    copy(d, newton.steps[newton.count])
    newton.count, factor = newton.count + 1, 1.0 / (1.0 - dot(v, d) / dot(d, d))
    for i in range(d.size):
        d[i] = factor * v[i]
    return TRIAL


@kernel
def judge(newton: Newton, values: Vector) -> tuple[bool, int]:
    """From F at the trial: whether x has moved there, and what is needed next.

    Where J is nearly singular the corrections say little, so a fall of the scaled F will do too.
    """
    d, simplified, damping = newton.correction, newton.simplified, newton.damping
    squares, before, deviation = _correct(newton, values, simplified), TINY, TINY
    _update(newton, simplified)
    for i in range(d.size):
        before += (newton.row_scales[i] * newton.residual[i]) ** 2
        deviation += (simplified[i] - (1.0 - damping) * d[i]) ** 2
    contraction = np.sqrt(dot(simplified, simplified) / (dot(d, d) + TINY))
    wanted = 1.0 - DECREASE * damping
    if squares < np.inf and (contraction <= wanted or squares < wanted * wanted * before):
        return True, _accept(newton, values, contraction)
    if newton.count:
        return False, JACOBIAN
    # The simplified correction's deviation from its linear model estimates the best λ.
    best = 0.5 * damping * np.sqrt(dot(d, d) / deviation) if squares < np.inf else SHALLOWEST_CUT
    newton.damping *= min(max(best, DEEPEST_CUT), SHALLOWEST_CUT)
    return False, TRIAL if newton.damping >= SMALLEST_DAMPING else FAILED


@kernel
def is_settled(newton: Newton) -> bool:
    return newton.settled


@kernel
def step_length(newton: Newton) -> float:
    return newton.damping
