"""The trust region dᵀD d <= radius² of a fit, and the damping λD that keeps a step inside it.

Marquardt's D is the diagonal of JᵀJ, and Levenberg's is the identity. The first lets a parameter
that the data hardly see run off to a plateau, and the second freezes the gentle ones. This D is
their geometric mean. As in MINPACK, the diagonal is the largest seen so far.
"""

import math

import numpy as np

from lcp.compiler.jit import Vector
from lcp.descent.sparse.supply import Step

# Of the diagonal of JᵀJ. Far from a solution, what J hardly determines is mostly nonlinearity.
FIRST_DAMPING = 1e-4
STIFF = 1e-2  # likewise
# Ratios of the fall to the predicted one. A trial is rejected below LEAST_RATIO, which is strict:
# another costs no Jacobian, and steps that the model misjudges are those that change the basin.
LEAST_RATIO, GOOD, EXACT = 0.5, 0.75, 1e-4  # the last is a distance from 1
# The radius, relative to a step that was bad, good or exact, and to one that was rejected.
AFTER_BAD, AFTER_GOOD, AFTER_EXACT, AFTER_REJECTION = 0.5, 2.0, 10.0, 0.3
DEEPEST_CUT = 0.1  # the radius follows a line search's cut no further than this
NEAR = 0.8, 1.1  # a damped step may have any length between these multiples of the radius
LEAST_BISECTION = 1e-3  # of the bracket's upper end, while its lower one is zero


class TrustRegion:
    """No first step is longer than x. From a `cold` start it is damped, and sets the radius."""

    def __init__(self, x: Vector, diagonal: Vector, cold: bool) -> None:
        self._largest, self._opening = diagonal, cold
        self.reshape(diagonal)
        self.damping = FIRST_DAMPING * self._typical if cold else 0.0
        self.radius = self.length(x) or self.length(np.ones(x.size))
        self.forget_bracket()

    def reshape(self, diagonal: Vector) -> None:
        """Take in the diagonal of a new JᵀJ."""
        self._largest = largest = np.maximum(self._largest, diagonal)
        seen = (largest > 0.0) & (largest < np.inf)
        self._typical = float(np.exp(np.log(largest[seen]).mean())) if seen.any() else 1.0
        self.shape: Vector = np.sqrt(np.where(seen, largest / self._typical, 1.0))

    @property
    def is_stiff(self) -> bool:
        """Whether the damping leaves little of what JᵀJ knows beyond its diagonal."""
        return self.damping > STIFF * self._typical

    def length(self, d: Vector) -> float:
        return math.sqrt(d @ (self.shape * d))

    def curvature(self, step: Step) -> float:
        """dᵀBd, less the damping's part."""
        return step.energy - self.damping * step.length**2

    def follow(self, s: Vector, alpha: float, ratio: float) -> None:
        """After the move s, which was alpha times the step."""
        length = self.length(s)
        if self._opening:
            self.radius, self._opening = min(self.radius, length / alpha), False
        if alpha < 1.0:
            self.radius = max(length, DEEPEST_CUT * min(self.radius, length / alpha))
        elif ratio < LEAST_RATIO:
            self.radius = AFTER_BAD * length
        else:
            growth = AFTER_EXACT if abs(ratio - 1.0) < EXACT else AFTER_GOOD
            self.radius = max(self.radius, growth * length if ratio > GOOD else length)

    def reject(self, d: Vector) -> None:
        self.radius = AFTER_REJECTION * self.length(d) or self.radius

    def forget_bracket(self) -> None:
        self._low, self._high = -1.0, math.inf  # dampings that proved too weak and too strong

    def is_too_long(self, length: float) -> bool:
        return length > NEAR[1] * self.radius

    def is_too_short(self, length: float) -> bool:
        return self.damping > 0.0 < length < NEAR[0] * self.radius and not self._opening

    def adjust(self, length: float, response: float, energy: float) -> bool:
        """Hebden's step on 1 / length, within a bracket (Moré, 1978). For the step d, `response`
        is (Dd)ᵀB⁻¹(Dd) and `energy` is dᵀBd. False if the numbers give no new damping."""
        excess, squared = length / self.radius, np.float64(length) ** 2
        if excess > 1.0:
            self._low = self.damping
        else:
            self._high = self.damping
        new, low = float(self.damping + (excess - 1.0) * squared / response), max(self._low, 0.0)
        if new <= 0.0 and self._low < 0.0:
            new = 0.0
        elif not low < new < self._high:
            high = self._high if self._high < math.inf else 2.0 * excess * abs(energy) / squared
            new = max(math.sqrt(low * high), LEAST_BISECTION * high)
        if finite := math.isfinite(new):
            self.damping = new
        return finite
