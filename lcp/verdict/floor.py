"""Whether a stalled point lies on the floor that noise or rounding puts under f.

It does if Newton's step, with the error in the gradient allowed for, promises no more than the
noise, and the noise is slight beside the way in which f varies.
"""

import math

import numpy as np

from lcp.verdict.lanczos import Lanczos
from lcp.verdict.probes import DIFFERENCE_STEPS, THOROUGH_STEPS, Probes

WITHIN = 10.0  # times the noise: a gain that cannot be told from it
STRIDE = 0.3  # of the variables' sizes: the move over which f's variation is measured
LONGEST_DIFFERENCE = 0.03
RESOLVED = 1e-7  # less curvature, beside the most, is lost in the differences: a valley may hide
CONVERGED = 1e-2  # of the gradient may be left outside the directions that were examined


def floor_share(probes: Probes) -> float:
    """The noise beside the variation of f, or infinity if the point is not on the floor."""
    tangent, walk, random = probes.tangent, probes.walk, probes.random
    if random is None:
        return math.inf
    noise, move = (
        max(probes.noise, walk.rounding / WITHIN),
        STRIDE / tangent.length(random) * random,
    )
    visits = [walk.visit(sign * move) for sign in (1.0, -1.0)]
    variation = max(
        [walk.frame.fall(walk.point), *(visit[0] for visit in visits if visit is not None)]
    )
    if not variation > noise:
        return math.inf
    step = max(
        DIFFERENCE_STEPS[0],
        (noise / variation) ** (1 / 4 if walk.frame.model.gradient_cost else 1 / 2),
    )
    lanczos = Lanczos(walk, min(step, LONGEST_DIFFERENCE))
    slopes = [tangent.slope]
    if (doubt := walk.frame.model.uncertainty(tangent.y)) is not None:
        slopes.append(np.copysign(doubt, probes.force))
    for force in probes.force, *slopes:
        lanczos.run(force.copy(), THOROUGH_STEPS, CONVERGED)
        if not (lanczos.exhausted or lanczos.converged):
            return math.inf
    if not lanczos.directions:
        return math.inf
    curvatures = lanczos.ritz()[0]
    if not curvatures[0] > RESOLVED * curvatures[-1] > 0.0:
        return math.inf
    promise = tangent.slack + sum(-0.5 * float(slope @ lanczos.newton(slope)) for slope in slopes)
    return noise / variation if promise <= WITHIN * noise else math.inf
