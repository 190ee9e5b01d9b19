"""Products with the Lagrangian's Hessian, from second-order differences of its gradient.

No size that can be read off a variable is a safe step: it may sit at zero, or be a date that
matters to the second. So steps are found by trial, on a ladder on which truncation grows upward and
noise downward. The best rung is the one that agrees best with the next.
"""

import functools
from collections.abc import Callable

import numpy as np

from lcp.compiler.jit import Vector
from lcp.core.evaluator import Evaluator
from slcp.model.arrays import EPSILON

# Each pair is for exact gradients, and for gradients that are themselves differences.
FIRST_STEPS = (1e-5, 1e-3)  # of a variable's size: about the cube root of the gradient's error
GOALS = (1e-8, 1e-5)  # a relative error at which the search ends
RATIO, RUNGS = 4.3, 24  # not a whole number, lest rounding look alike on two rungs; 15 decades
ONE_DIGIT = 0.1  # with a larger error, the step may still be far from right in either direction
PATIENCE = 2  # this many rungs in a row without a gain end a search
LONGEST = 0.03  # of a variable's size; beyond its own scale any bounded function looks flat
SHORTEST = 256 * EPSILON  # of |x|; a shorter step is lost in the rounding of x


class GradientDifferences:
    """Differences of ∇f − Jᵀy around x, at points inside the bounds."""

    def __init__(self, model: Evaluator, x: Vector, weight: float, y: Vector) -> None:
        self.model, self.x, self._weights = model, x, (weight, y)
        self.up, self.down = model.xu - x, x - model.xl
        self.room = np.maximum(self.up, self.down) / 2  # the longest step

    def _gradient(self, step: Vector) -> Vector:
        point = np.clip(self.x + step, self.model.xl, self.model.xu)
        return self.model.lagrangian_gradient(point, *self._weights)

    @functools.cached_property
    def _centre(self) -> Vector:
        return self._gradient(np.zeros(self.x.size))

    def change(self, step: Vector) -> Vector:
        """H step, for a step within `room`. Entries that are near a bound move only away."""
        central, total = abs(step) <= np.minimum(self.up, self.down), np.zeros(step.size)
        inward = (step > 0) == (self.up >= self.down)
        with np.errstate(invalid="ignore", over="ignore"):
            if (part := step * central).any():
                total += (self._gradient(part) - self._gradient(-part)) / 2
            for sign, chosen in (1.0, inward), (-1.0, ~inward):
                if (part := sign * step * (chosen & ~central)).any():
                    near, far = (self._gradient(k * part) - self._centre for k in (1, 2))
                    total += sign * (2 * near - far / 2)
        return total

    def product(self, v: Vector, steps: Vector) -> Vector:
        """H v, with no variable moved by more than its step. One without room must have v = 0."""
        if not (moved := v != 0).any():
            return np.zeros(v.size)
        t = (np.minimum(steps, self.room)[moved] / abs(v[moved])).min()
        return self.change(t * v) / t

    def column(self, j: int, steps: Vector) -> Vector:
        """To fourth order, by Richardson's rule: an ill-conditioned fit needs every digit."""
        unit = np.eye(1, steps.size, j)[0]
        longest = np.minimum(steps, self.room)
        return (4 * self.product(unit, longest / 2) - self.product(unit, longest)) / 3

    def search(self, direction: Vector, sizes: Vector, stretch: float) -> tuple[float, bool]:
        """The best multiple of a direction to step by, and whether it gave a digit. The direction
        is as long as `sizes`; the search may go up to `stretch` times further than they allow."""
        moved, rough = direction != 0, self.model.gradient_cost > 0
        lengths = abs(direction[moved])
        most = float((self.room[moved] / lengths).min())
        least = SHORTEST * float((abs(self.x[moved]) / lengths).max())
        first = min(FIRST_STEPS[rough], most)

        @functools.cache
        def rung(k: int) -> Vector:
            return sizes * self.change(first * RATIO**k * direction) / RATIO**k

        def error(k: int) -> float:
            if not least * RATIO <= first * RATIO**k <= min(most, LONGEST * stretch):
                return np.nan
            with np.errstate(invalid="ignore", divide="ignore"):
                found = abs(rung(k) - rung(k - 1)).max() / abs(rung(k)).max()
            return float(found) if np.isfinite(found) else np.inf

        best, least_error = _best_rung(error, GOALS[rough])
        if least_error > ONE_DIGIT:  # no curvature, or only noise, which a long step keeps small
            return min(most, LONGEST), False
        return first * RATIO**best, True


def _best_rung(error: Callable[[int], float], goal: float) -> tuple[int, float]:
    """Climbs down from rung 0, and then up. The error is NaN beyond the ladder's ends."""
    best, least = 0, np.inf
    for rungs in range(0, -RUNGS, -1), range(1, RUNGS):
        failures = 0
        for k in rungs:
            if least <= goal or failures >= PATIENCE or np.isnan(found := error(k)):
                break
            if found < least:
                best, least, failures = k, found, 0
            elif least <= ONE_DIGIT:
                failures += 1
    return best, least
