"""Steps from values alone, taken so far apart that noise and ripples do not mislead them."""

import math
from collections.abc import Iterator

import numpy as np

from lcp.compiler.jit import Vector
from lcp.verdict.near.walk import FIRST_MOVE, Walk, Walked

RISES = (3e4, 1e3, 30.0)  # each stencil is so wide that f rises by this multiple of the noise
LONGEST = 4.0  # in stencil widths: a parabola is trusted no further
SWEEPS = 2  # the second makes up for the axes being only nearly conjugate
SAMPLES, MOST_SAMPLES = 40, 240  # for each axis, and in all
DEPTHS = (0.003, 3.0)  # times the noise: the range of the rises over which samples are scattered


def leaps(walk: Walk, axes: list[Vector], curvatures: Vector, noise: float) -> Iterator[Walked]:
    """Minimize a parabola along each of some nearly conjugate axes in turn."""
    longest = np.array([FIRST_MOVE / walk.tangent.length(axis) for axis in axes])
    tried = np.full(longest.size, math.inf)
    for rise in RISES:
        widths = np.minimum(np.sqrt(2 * rise * noise / abs(curvatures)), longest)
        if (widths == tried).all():
            continue
        move, tried = np.zeros_like(walk.point.x), widths
        for _ in range(SWEEPS):
            for axis, width in zip(axes, widths, strict=True):
                move += _least_at(walk, move, width * axis) * width * axis
            if (found := walk.trial(move, 0.0)) is not None:
                yield Walked(found[1], -found[0])


def sift(walk: Walk, axes: list[Vector], curvatures: Vector, noise: float, best: Walked) -> Walked:
    """The lowest of some values scattered round the best so far. Jumps are no random noise, so a
    dip among them is a real gain."""
    random, matrix = np.random.default_rng(0), np.array(axes)
    longest = np.array([FIRST_MOVE / walk.tangent.length(axis) for axis in axes])
    for _ in range(min(SAMPLES * len(axes), MOST_SAMPLES)):
        rise = noise * math.exp(random.uniform(*np.log(DEPTHS)))
        widths = np.minimum(np.sqrt(2 * rise / len(axes) / abs(curvatures)), longest)
        move = best.point.x - walk.point.x + (widths * random.normal(size=len(axes))) @ matrix
        if (found := walk.trial(move, -best.gain)) is not None:
            best = Walked(found[1], -found[0])
    return best


def _least_at(walk: Walk, move: Vector, stride: Vector) -> float:
    visits = [walk.visit(move + k * stride) for k in (-1.0, 0.0, 1.0)]
    if None in visits:
        return 0.0
    behind, here, ahead = (visit[0] for visit in visits if visit)
    slope, bend = (ahead - behind) / 2, ahead + behind - 2 * here
    return -slope / max(bend, abs(slope) / LONGEST) if slope else 0.0
