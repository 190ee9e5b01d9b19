"""Learning the metric from steps s and the changes y that they make in the gradient."""

import numpy as np

from lcp.jit import Flags, Vector, kernel, struct, summing_kernel
from lcp.linalg.dense import dot
from lcp.metric import Metric, add_pair


@struct
class Secant:
    metric: Metric
    s: Vector
    y: Vector
    step_squares: Vector
    change_squares: Vector
    shape: Vector
    score: float
    seen: int
    scale: float
    knobs: Vector


@kernel
def new_secant(metric: Metric, knobs: Vector) -> Secant:
    n = metric.diagonal.size
    shape = np.zeros(n)
    shape[:] = 1.0
    return Secant(metric, np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n), shape, 0.0, 0, 1.0, knobs)


@summing_kernel
def _norms(s: Vector, y: Vector, shape: Vector, side: Flags) -> tuple[float, float, float, float]:
    ss, yy, shaped_ss, shaped_yy = 0.0, 0.0, 0.0, 0.0
    for j in range(s.size):
        change = y[j] if s[j] != 0.0 else 0.0
        ss += s[j] * s[j]
        yy += change * change
        shaped_ss += s[j] * s[j] * shape[j]
        shaped_yy += change * change / shape[j]
    return ss, yy, shaped_ss, shaped_yy


@summing_kernel
def _reshape(secant: Secant, weight: float) -> None:
    s, y, steps, changes = secant.s, secant.y, secant.step_squares, secant.change_squares
    keep, step_total, change_total = secant.knobs[2], 1e-300, 1e-300
    for j in range(s.size):
        if s[j] != 0.0:
            steps[j] = keep * steps[j] + weight * s[j] * s[j]
            changes[j] = keep * changes[j] + weight * y[j] * y[j]
        step_total += steps[j]
        change_total += changes[j]
    a, b = s.size / change_total, s.size / step_total
    floor, shape = secant.knobs[3], secant.shape
    for j in range(s.size):
        shape[j] = np.sqrt((a * changes[j] + floor) / (b * steps[j] + floor))


@kernel
def learn(secant: Secant, image: Vector, share: float, side: Flags) -> None:
    """Take in the pair (s, y), where the metric expected y = share * image."""
    s, y, metric, knobs = secant.s, secant.y, secant.metric, secant.knobs
    product, expected = dot(s, y), share * dot(s, image)
    ss, yy, shaped_ss, shaped_yy = _norms(s, y, secant.shape, side)
    if not (0.0 < ss < np.inf and dot(y, y) < np.inf):
        return
    diagonal, shape = metric.diagonal, secant.shape
    curved = yy > 1e-16 * expected * expected / ss
    if curved:
        if secant.seen > 0:
            evidence = np.log(ss / shaped_ss * (yy / shaped_yy))
            secant.score = knobs[4] * secant.score + (1.0 - knobs[4]) * evidence
        _reshape(secant, 1.0 / np.sqrt(shaped_ss * shaped_yy))
        secant.seen += 1
    shaped = secant.score > knobs[5] or (secant.seen == 1 and knobs[6] > 0)
    least = knobs[7] * expected
    damped = product <= max(least, knobs[8] * np.sqrt(min(ss * yy, shaped_ss * shaped_yy)))
    if damped:
        if knobs[12] > 0 and curved and product < 0 and (knobs[12] == 1 or secant.seen == 1):
            return
        if not expected > 0.0:
            return
        if product < knobs[9] * expected:
            mix = (1.0 - knobs[9]) * expected / (expected - product)
            for j in range(s.size):
                y[j] = mix * y[j] + (1.0 - mix) * share * image[j]
            product = knobs[9] * expected
    ss, yy, shaped_ss, shaped_yy = _norms(s, y, shape, side)
    if shaped:
        ss, yy = shaped_ss, shaped_yy
    power = knobs[10] if side.size == s.size else knobs[11]
    scale = (yy / product) ** power * (product / ss) ** (1.0 - power)
    if not 1e-150 < scale < 1e150:
        return
    if not curved:  # flat: all directions get cheaper
        metric.count = 0 if knobs[13] > 0 else metric.count
        if knobs[13] > 0:
            for j in range(s.size):
                diagonal[j] *= knobs[13]
            return
    for j in range(s.size):
        diagonal[j] = scale * shape[j] if shaped else scale
    add_pair(metric, s, y, product)
