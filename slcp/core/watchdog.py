"""Signs that a method should be interrupted, although it still takes steps."""

import math

import numpy as np

from lcp.compiler.jit import Vector
from lcp.core.context import Context
from lcp.core.ending import Point, Reason
from lcp.core.progress import idle_steps, new_record
from lcp.linalg.dense import largest
from lcp.verdict.near.tangent import Tangent
from lcp.verdict.probes import Probes

FAR_OUT = 1e3  # x has left the range of its scales once it is this many times its first size
DRIFTING, FURTHER = 100, 2.0  # iterations at a level f, in which x has grown by this factor
FEWEST_STEPS = 20  # a shorter descent may simply have jumped to a distant minimum
LEVEL = 1e-3  # f is level while it falls by less than this fraction
NOISY, LONGER = 6, 4  # the noise is measured after so many level steps, and then ever more rarely


class Watchdog:
    """For one attempt. Every test of "no progress" is `idle_steps`, as in the methods."""

    def __init__(self, context: Context) -> None:
        self._values, self._gains = new_record(), new_record()
        self._size, self._patience = math.inf, NOISY  # the first is ‖x‖ at f's last real fall
        self._lowest: list[float] = []
        self.expects_noise = bool(context.model.gradient_cost or context.noise)

    def alarm(
        self, context: Context, point: Point, y: Vector, error: float, steps: int
    ) -> Reason | None:
        """After so many steps, which ended with this first-order error."""
        if Reason.OUTGROWN in context.interruptions and _has_outgrown(context, point):
            return Reason.OUTGROWN
        drift = Reason.DRIFTING in context.interruptions and context.nit >= FEWEST_STEPS
        if drift and context.has_been_feasible() and self._drifts(context, point, error, steps):
            return Reason.DRIFTING
        noisy = self.expects_noise and context.violation(point) <= context.feas_tol
        return Reason.IN_NOISE if noisy and self._is_in_noise(context, point, y, error) else None

    def _drifts(self, context: Context, point: Point, error: float, steps: int) -> bool:
        """Whether x is far out and still growing, though f has long been level or is stationary."""
        idle = idle_steps(self._values, point.f, LEVEL * abs(point.f), np.inf, np.inf, float(steps))
        far, size = (
            FAR_OUT * max(1.0, largest(context.scales.inward(context.origin))),
            largest(point.x),
        )
        if idle == steps:
            self._size = size
        if error <= context.tol:
            return min(size, context.last_step) > far
        return idle - steps >= DRIFTING and size > max(FURTHER * self._size, far)

    def _is_in_noise(self, context: Context, point: Point, y: Vector, optimality: float) -> bool:
        """Whether the last steps have gained less than the noise, which is measured if need be."""
        lowest = self._lowest
        lowest.append(min([point.f, *lowest[-1:]]))
        margin = max(LEVEL * min(abs(point.f), context.fall(point)), context.noise)
        idle = int(idle_steps(self._gains, point.f, margin, optimality, np.inf, 1.0))
        if idle <= self._patience or not context.tol < optimality < math.inf:
            return False
        self._patience *= LONGER
        if not context.noise:
            noise = Probes(Tangent(context, point, y, None), point.x, True).noise
            context.set_noise(noise.size if noise.is_coarse else 0.0)
        return lowest[-idle] - lowest[-1] < context.noise


def _has_outgrown(context: Context, point: Point) -> bool:
    """Whether a variable is far beyond a size that was learned to be below the user's unit."""
    sizes = context.scales.variables
    if sizes is None or context.original.factors is not None or largest(point.x) <= FAR_OUT:
        return False
    far = abs(point.x) > FAR_OUT * np.maximum(1.0, abs(context.model.x0))
    return bool((far & (sizes < 1)).any())
