"""Whether a stalled point lies on the floor that noise or rounding puts under f.

It does if Newton's step, with the error in the gradient allowed for, promises no more than the
noise, and the noise is slight relative to the way in which f varies. Coarse noise blurs that
promise, but then it is enough that values along a full set of conjugate directions found nothing.
"""

import math

import numpy as np

from lcp.verdict.near.lanczos import Lanczos
from lcp.verdict.near.noise import SLIGHT, variation
from lcp.verdict.probes import THOROUGH_STEPS, Probes, difference_step

WITHIN = 10.0  # times the noise: a promised gain that cannot be told from it
RESOLVED = (
    1e-7  # less curvature, relative to the most, is lost in the differences: a valley may hide
)
CONVERGED = 1e-2  # of the gradient may be left outside the directions that were examined
WILD = 1e6  # times f: multipliers whose terms are larger would pass off any slope as rounding


def floor_ratio(probes: Probes) -> float:
    """The noise relative to the variation of f, or infinity if the point is not on the floor."""
    tangent, walk, context, random = probes.tangent, probes.walk, probes.context, probes.random
    if random is None or (tangent.held_rows and tangent.level > WILD * max(1.0, abs(walk.point.f))):
        return math.inf
    noise = max(probes.noise.size, walk.rounding / WITHIN)
    varies = max(probes.noise.variation or variation(walk, random), noise)
    if not (fraction := noise / max(varies, context.fall(walk.point))) <= SLIGHT:
        return math.inf
    if probes.walked_all_axes:
        return fraction
    lanczos = Lanczos(walk, difference_step(context, noise / varies))
    slopes = [tangent.slope]
    if (doubt := context.model.uncertainty(tangent.y)) is not None:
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
    return fraction if promise <= WITHIN * noise else math.inf
