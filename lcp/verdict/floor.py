"""Whether a stalled point lies on the floor that noise or rounding puts under f.

It does if Newton's step promises no more than the noise in f and in the gradient accounts for, and
the noise is slight relative to the way in which f varies. Coarse noise blurs the promise of
differences, and then it is enough that values along a full set of conjugate axes found nothing.
"""

import math

import numpy as np

from lcp.linalg.dense import largest
from lcp.verdict.near.kink import resolution
from lcp.verdict.near.noise import SLIGHT, variation
from lcp.verdict.probes import CONVERGED, THOROUGH_STEPS, Probes

WITHIN = 10.0  # times the noise: a promised gain that cannot be told from it
RESOLVED = 1e-7  # less curvature, relative to the most, is lost in differences: a valley may hide
INDEFINITE = 0.1  # of the most curvature: more of the other sign is no error
WILD = 1e6  # times f: multipliers whose terms are larger would pass off any slope as rounding


def _is_indefinite(probes: Probes) -> bool:
    """Then Newton's step says nothing of what there is to gain. Differences blur the signs."""
    if probes.context.model.gradient_cost or not probes.lanczos.directions:
        return False
    curvatures = probes.lanczos.ritz()[0]
    return bool(-curvatures[0] > INDEFINITE * curvatures[-1] > 0.0)


def floor_ratio(probes: Probes, near: bool) -> float:
    """The noise relative to the variation of f, or infinity if the point is not on the floor. If it
    is `near` to stationary, any gain that does not matter counts as within the noise."""
    tangent, walk, lanczos, random = probes.tangent, probes.walk, probes.lanczos, probes.random
    slight = max(WITHIN * walk.matter, resolution(walk.context, walk.point)) if near else -math.inf
    if random is None:
        return 0.0 if tangent.slack <= slight else math.inf
    if tangent.held_rows and tangent.level > WILD * max(1.0, abs(walk.point.f)) and not near:
        return math.inf
    noise, promise = max(probes.noise.size, walk.rounding / WITHIN), 0.0
    if not probes.walked_all_axes:
        if not (near or lanczos.exhausted or lanczos.converged):
            return math.inf
        promise = tangent.slack - 0.5 * float(tangent.slope @ lanczos.newton(tangent.slope))
        if promise <= slight and not _is_indefinite(probes):
            return 0.0
        errors = probes.context.model.uncertainty(tangent.y)
        if (doubt := np.copysign(probes.blur if errors is None else errors, probes.force)).any():
            lanczos.run(doubt.copy(), THOROUGH_STEPS, CONVERGED)
            hidden = -0.5 * float(doubt @ lanczos.newton(doubt))
            if errors is not None:  # better differences might yet gain that
                promise += hidden
            else:
                noise = max(noise, hidden)
        allowed = max(WITHIN * noise, 0.0 if errors is None else walk.matter)
        curvatures = lanczos.ritz()[0] if lanczos.directions else np.zeros(1)
        if not (curvatures[0] > RESOLVED * curvatures[-1] > 0.0 and promise <= allowed):
            return math.inf
    varies = max(probes.noise.variation or variation(walk, random), walk.context.fall(walk.point))
    if largest(walk.point.x) > walk.context.far_out:  # a runaway swells both noise and variation
        varies = min(varies, max(abs(walk.point.f), abs(walk.context.fall(walk.point))))
    return noise / varies if noise <= SLIGHT * varies else math.inf
