"""Learning the metric from steps s and the changes y that they make in the gradient.

The metric's diagonal is a spectral scale times a *shape*. The learned shape is
sqrt(Σ yⱼ² / Σ sⱼ²) over recent pairs: the diagonal D that minimizes Σ (sᵀDs + yᵀD⁻¹y), exact after
one pair if the Hessian is diagonal. Each new pair first tests it against the prior shape, by the
angle between s and y that each metric sees, and it is used only while it keeps winning.
"""

import numpy as np

from lcp.compiler.jit import Vector, kernel, struct, summing_kernel
from lcp.linalg.dense import EXTREME, TINY, dot
from lcp.qp.counters import CONCAVE, RESTARTS, STEP_LENGTH, STEPS
from lcp.qp.metric import Metric, add_pair

SHAPE_MEMORY = 0.75  # the factor by which the sums decay when a pair is added
SHAPE_FLOOR = 1e-8  # added to the sums, relative to their mean, so that the shape stays finite
SCORE_MEMORY = 0.7  # the factor by which the score decays when a pair is added
LEAST_SIZE = 1e-30  # of a variable relative to the largest, so that the diagonal cannot overflow
WINNING_SCORE = 0.5  # a changing diagonal spoils conjugacy, so a slight advantage is not enough
MANY_ROWS = 0.1  # rows per variable, above which the spectral scale avoids yᵀy
FLAT = 1e-8  # a change this far below the expected one is no curvature at all
FLAT_SHRINK = 0.1  # the factor on the whole diagonal after such a flat step
# A pair whose curvature is below this fraction of the expected one, or whose cosine is, is mixed
# with what was expected until it has DAMPED of that curvature (Powell).
LEAST_CURVATURE = 1e-4
DAMPED = 0.2
# Where that expectation is itself so nearly orthogonal to s, mixing it in would stiffen the metric
# further at every step. The diagonal supplies the curvature instead.
LEAST_COSINE = 1e-3


@struct
class Secant:
    metric: Metric
    s: Vector
    y: Vector
    step_squares: Vector
    change_squares: Vector
    prior: Vector
    shape: Vector
    score: float  # a running mean of log(cos² in the shape / cos² in the prior)
    curvature: float  # sᵀy of the latest pair, before any damping


@kernel
def new_secant(metric: Metric) -> Secant:
    n = metric.diagonal.size
    return Secant(
        metric, np.zeros(n), np.empty(n), np.empty(n), np.empty(n), np.empty(n), np.empty(n),
        0.0, 0.0,
    )  # fmt: skip


@kernel
def restart(secant: Secant, g: Vector, x: Vector, size: float, own_sizes: bool) -> None:
    """Forget all, for a diagonal whose first step moves some variable by `size`.

    With `own_sizes`, each variable that is not zero is measured against its own value instead.
    """
    prior, shape, diagonal, scale = secant.prior, secant.shape, secant.metric.diagonal, 0.0
    for j in range(prior.size):
        unit = max(abs(x[j]), LEAST_SIZE * size) if own_sizes and x[j] != 0.0 else size
        prior[j] = shape[j] = (size / unit) ** 2
        scale = max(scale, abs(g[j]) * unit)
    scale = scale / size**2 if 1.0 / EXTREME < scale < EXTREME else 1.0 / size**2
    for j in range(prior.size):
        diagonal[j] = scale * prior[j]
    secant.step_squares[:] = 0.0
    secant.change_squares[:] = 0.0
    secant.score, secant.metric.count = 0.0, 0
    secant.metric.counters[RESTARTS] += 1.0


@summing_kernel
def norms(s: Vector, y: Vector, shape: Vector) -> tuple[float, float]:
    """sᵀDs and yᵀD⁻¹y, over the variables that moved."""
    ss, yy = 0.0, 0.0
    for j in range(s.size):
        change = y[j] if s[j] != 0.0 else 0.0
        ss += s[j] * s[j] * shape[j]
        yy += change * change / shape[j]
    return ss, yy


@summing_kernel
def _reshape(secant: Secant, weight: float) -> None:
    s, y, steps, changes = secant.s, secant.y, secant.step_squares, secant.change_squares
    prior, shape, step_total, change_total = secant.prior, secant.shape, TINY, TINY
    for j in range(s.size):
        keep, gain = (SHAPE_MEMORY, weight) if s[j] != 0.0 else (1.0, 0.0)
        steps[j] = keep * steps[j] + gain * s[j] * s[j] * prior[j]
        changes[j] = keep * changes[j] + gain * y[j] * y[j] / prior[j]
        step_total += steps[j]
        change_total += changes[j]
    a, b = s.size / change_total, s.size / step_total
    for j in range(s.size):
        ratio = (a * changes[j] + SHAPE_FLOOR) / (b * steps[j] + SHAPE_FLOOR)
        shape[j] = prior[j] * np.sqrt(ratio)


@kernel
def blend(y: Vector, image: Vector, alpha: float, along: float, product: float) -> None:
    """Powell's damping: move y toward alpha * image, until sᵀy has risen from `product` to DAMPED
    of alpha * along, where along = sᵀ image."""
    mix = (DAMPED * alpha * along - product) / (alpha * along - product)
    for j in range(y.size):
        y[j] += mix * (alpha * image[j] - y[j])


@kernel
def _damp(secant: Secant, shape: Vector, image: Vector, alpha: float, product: float) -> None:
    """Raise sᵀy from `product` to DAMPED of what was expected."""
    s, y = secant.s, secant.y
    (ss, images), along = norms(s, image, shape), dot(s, image)
    if along > LEAST_COSINE * np.sqrt(ss * images):
        blend(y, image, alpha, along, product)
    else:
        lack = DAMPED * alpha * along - product
        for j in range(s.size):
            y[j] += lack / ss * shape[j] * s[j]


@kernel
def learn(secant: Secant, image: Vector, alpha: float, rows: int, soft: bool) -> None:
    """Take in the pair (s, y), where the metric expected y = alpha * image. With `soft` rows, the
    diagonal is all that damps a Gauss-Newton step, so it is kept stiffer."""
    s, y, metric, diagonal = secant.s, secant.y, secant.metric, secant.metric.diagonal
    metric.counters[STEPS] += 1.0
    metric.counters[STEP_LENGTH] = alpha
    product, expected = dot(s, y), alpha * dot(s, image)
    ss, yy = norms(s, y, secant.prior)
    secant.curvature = product
    if not (0.0 < ss < np.inf and yy + abs(product) < np.inf):
        return
    if yy * ss <= (FLAT * expected) ** 2:
        metric.count = 0
        for j in range(s.size):
            diagonal[j] = max(FLAT_SHRINK * diagonal[j], 1.0 / EXTREME)
        return
    metric.counters[CONCAVE] += product < 0.0
    shaped_ss, shaped_yy = norms(s, y, secant.shape)
    evidence = np.log(ss / shaped_ss * (yy / shaped_yy))
    secant.score = SCORE_MEMORY * secant.score + (1.0 - SCORE_MEMORY) * evidence
    _reshape(secant, 1.0 / np.sqrt(shaped_ss * shaped_yy))
    shape = secant.shape if secant.score > WINNING_SCORE else secant.prior
    if product <= LEAST_CURVATURE * max(expected, np.sqrt(min(ss * yy, shaped_ss * shaped_yy))):
        if not expected > 0.0:
            return
        if product < DAMPED * expected:
            _damp(secant, shape, image, alpha, product)
            product = DAMPED * expected
    ss, yy = norms(s, y, shape)
    scale = yy / product
    if rows > MANY_ROWS * s.size:  # much of y lies outside the null space, and inflates yᵀy
        scale = np.sqrt(yy / ss) if soft else product / ss
    if 1.0 / EXTREME < scale < EXTREME:
        for j in range(s.size):
            diagonal[j] = scale * shape[j]
        add_pair(metric, s, y, product)
