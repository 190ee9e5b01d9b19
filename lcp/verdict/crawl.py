"""Whether a run on differences, or on a noisy function, has been moving only within the noise."""

import math

import numpy as np

from lcp.compiler.jit import Vector
from lcp.core.frame import Frame, Point
from lcp.core.progress import idle_steps, new_record
from lcp.verdict.near.tangent import Tangent
from lcp.verdict.probes import Probes

SLOW = 1e-3  # of f, or of its fall if that is less: a smaller gain may be only noise
PATIENCE = 6  # such steps, before the noise is measured
LONGER = 4  # the factor on the patience, each time that noise was not the cause


class Crawl:
    """For one run of a method, in one set of scales."""

    def __init__(self, frame: Frame) -> None:
        self._frame, self._record, self._patience = frame, new_record(), PATIENCE
        self._values: list[float] = []

    def is_lost(self, point: Point, y: Vector, optimality: float) -> bool:
        """Hears of each feasible iterate."""
        frame, values = self._frame, self._values
        values.append(min([point.f, *values[-1:]]))
        margin = max(SLOW * min(abs(point.f), frame.fall(point)), frame.noise)
        idle = int(idle_steps(self._record, point.f, margin, optimality, np.inf, 1.0))
        if idle <= self._patience or not frame.tol < optimality < math.inf:
            return False
        self._patience *= LONGER
        if not frame.noise:
            noise = Probes(Tangent(frame, point, y, None), point.x, True).noise
            frame.hear(noise.size if noise.is_coarse else 0.0)
        return values[-idle] - values[-1] < frame.noise
