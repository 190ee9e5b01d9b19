"""A crash for the working set, when no good guess is at hand or the polyhedron is degenerate.

It follows the central path of the quadratic program (Mehrotra's predictor and corrector), on the
same factors as the active-set method. That costs about a dozen factorizations however many
constraints change, calls no user function, and cannot cycle. Gaps and duals each take their own
step length, and the next step mends the dual residual that this leaves.
"""

import numpy as np

from lcp.compiler.jit import ix, kernel
from lcp.core.oracle import may_continue
from lcp.linalg.dense import TINY, dot, largest
from lcp.linalg.sparse import add_transposed
from lcp.qp.counters import LIKELY_EMPTY
from lcp.qp.path import Path, advance_path, factor_path, newton, products_after, start
from lcp.qp.quadratic import INCONSISTENT, INTERRUPTED, SOLVED, UNSETTLED, Quadratic, proves_empty

MOST_STEPS = 120
GAP = 1e-5  # the final complementarity gap, relative to the size of the model's terms
FINE_GAP, CHEAP = 1e-9, 2e4  # FINE_GAP replaces GAP if a factorization's work is below CHEAP
ROUGH_GAP = 1e-3  # the gap that is accepted if the path can be followed no further
HOPELESS_GAP = 1e-14  # a step that is still infeasible at this gap will stay so
FEASIBLE = 1e-8  # rows' residuals at the end, relative to their terms
FEASIBLE_BOUND = 0.01 * FEASIBLE  # tighter, since the step is clipped to the bounds afterwards
# Regularized factors mend nearly dependent rows very slowly. So where the path ends short of some
# rows, it is enough to be this near them, relative to the whole step.
NEAR_ROWS = 1e-9
NO_STEP = 1e-26  # times the first gap: the size taken for the model's terms if d = 0 is the answer
SHORT_PREDICTOR = 0.1  # a shorter predictor step is unreliable, so its corrector is scaled down
TO_BOUNDARY = 0.995  # the fraction-to-the-boundary parameter
# A start too near the bounds makes for short steps. One too far out costs a step per factor of
# a hundred, so after a few short steps the crash starts again that much further out.
FIRST_MARGIN, WIDENING, LAST_MARGIN = 2.0, 100.0, 1e6
WARM_MARGIN = 1.0  # for a start from the last multipliers; if it stagnates, a cold start follows
# Stagnation with less than this fraction of the first residuals left comes from huge multipliers
# of ill-conditioned rows. It is allowed twice as many steps, and then WIDENING is applied twice.
EARLY = 1e-3
# After STAGNANT steps in a row with a length below SHORT, start again; after HOPELESS, give up.
SHORT, STAGNANT, HOPELESS = 0.2, 3, 15


@kernel
def _residuals(path: Path, qp: Quadratic, distance: float) -> bool:
    """Write the dual and row residuals, and return whether the step is feasible, or within this
    `distance` of each row in the metric."""
    normal, n = qp.face.normal, qp.g.size
    starts, columns, values = normal.starts, normal.columns, normal.values
    lower, upper, step, z, noise = qp.lower, qp.upper, qp.step, qp.multipliers, qp.noise
    dual, rows, g, image = path.dual_residual, path.row_residual, qp.g, qp.image
    feasible, margin = True, FEASIBLE_BOUND * largest(step[:n])
    for j in range(n):
        dual[j] = z[j] - g[j] - image[j]
        feasible &= max(lower[j] - step[j], step[j] - upper[j]) <= noise[j] + margin
    add_transposed(starts, columns, values, 1.0, z[n:], dual)
    softness, leeway, lengths = qp.softness, qp.leeway, qp.face.lengths
    for i in range(rows.size):
        value, terms = softness[i] * z[n + i], 0.0
        for k in range(ix(starts[i]), ix(starts[i + 1])):
            term = values[k] * step[ix(columns[k])]
            value, terms = value + term, terms + abs(term)
        miss = max(lower[n + i] - value, value - upper[n + i])
        if softness[i] == 0.0 and not miss <= leeway[i] + FEASIBLE * terms:
            feasible &= miss * miss <= distance * distance * lengths[i]
        rows[i] = step[n + i] - value
    return feasible


@kernel
def _longest_move(qp: Quadratic) -> float:
    """‖d‖∞ in the metric's diagonal."""
    diagonal, step, most = qp.face.metric.diagonal, qp.step, 0.0
    for j in range(diagonal.size):
        most = max(most, diagonal[j] * step[j] * step[j])
    return np.sqrt(most)


@kernel
def _model_size(qp: Quadratic) -> float:
    size = abs(dot(qp.g, qp.step)) + dot(qp.image, qp.step)
    softness, y = qp.softness, qp.multipliers[qp.g.size :]
    for i in range(y.size):
        size += softness[i] * y[i] * y[i]
    return size


@kernel
def _predict_and_correct(path: Path, qp: Quadratic, gap: float) -> tuple[float, float]:
    """Leave a predictor-corrector direction in `path`, and return its primal and dual lengths."""
    primal, dual = newton(path, qp, 0.0, 0.0)
    primal, dual = min(1.0, primal), min(1.0, dual)
    target = gap * (products_after(path, primal, dual) / (gap + TINY)) ** 3 / max(1, path.sides)
    trust = 1.0 if min(primal, dual) > SHORT_PREDICTOR else min(primal, dual)
    primal, dual = newton(path, qp, target, trust)
    return min(1.0, TO_BOUNDARY * primal), min(1.0, TO_BOUNDARY * dual)


@kernel
def follow_path(path: Path, qp: Quadratic) -> int:
    """Leave a nearly exact solution and a guess of its working set in `qp`."""
    qp.factored = False
    warm, left, short = largest(qp.estimate) > 0.0, 1.0, 0
    first_gap = gap = start(path, qp, WARM_MARGIN if warm else FIRST_MARGIN, warm)
    margin = FIRST_MARGIN / WIDENING if warm else FIRST_MARGIN
    wanted = FINE_GAP if qp.face.normal.work < CHEAP else GAP
    for count in range(MOST_STEPS + 1):
        if short >= (STAGNANT if left > EARLY else 2 * STAGNANT) and margin < LAST_MARGIN:
            if margin >= FIRST_MARGIN and qp.face.metric.counters[LIKELY_EMPTY]:
                return UNSETTLED
            margin, left, short = margin * (WIDENING if left > EARLY else WIDENING**2), 1.0, 0
            first_gap = gap = start(path, qp, margin, False)
        feasible = _residuals(path, qp, 0.0)
        if proves_empty(qp):
            return INCONSISTENT
        size = _model_size(qp) + qp.negligible / wanted + NO_STEP * first_gap
        done = left < EARLY**2 and gap <= (wanted if feasible else HOPELESS_GAP) * size
        if done or count == MOST_STEPS or short == HOPELESS:
            break
        if not (may_continue(qp.oracle, 2.0 * qp.face.normal.work) and factor_path(path, qp)):
            return INTERRUPTED
        primal, dual = _predict_and_correct(path, qp, gap)
        length = min(primal, dual)
        new_gap = products_after(path, primal, dual)
        if not new_gap + dot(path.direction, path.direction) < np.inf:
            break
        advance_path(path, qp, primal, dual)
        gap, left = new_gap, left * (1.0 - length)
        short = short + 1 if length < SHORT else 0
    if done and not feasible:
        feasible = _residuals(path, qp, NEAR_ROWS * _longest_move(qp))
    return SOLVED if feasible and gap <= ROUGH_GAP * size else UNSETTLED
