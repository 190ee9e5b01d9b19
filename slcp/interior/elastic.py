"""The problem of least violation in barrier form: new variables r absorb what the rows miss.

w = (x, s, r). The filter method minimizes the sum of squares, as in (3.36) of Wächter's thesis.
The feasibility mode minimizes the sum of absolute values, as in (4.10) of its paper.
"""

from abc import abstractmethod

import numpy as np

from lcp.compiler.jit import Vector
from lcp.core.evaluator import Sparse
from slcp.core.run import Point
from slcp.interior.bounds import norms
from slcp.interior.form import Form, SlackForm
from slcp.interior.rearrange import Rearranged

COST = 1e3  # per unit of violation; large relative to μ, so that the barrier hardly biases it


class ElasticForm(Form):
    signs: tuple[float, ...]  # with which each row's own variables enter it
    least: float  # their lower bound

    def __init__(self, base: SlackForm, h: Vector) -> None:
        self.base, count = base, len(self.signs) * base.m
        lower = np.concatenate((base.lower, np.full(count, self.least)))
        upper = np.concatenate((base.upper, np.full(count, np.inf)))
        super().__init__(base.run, base.scales, lower, upper)
        self.first_violation = norms(h)[1]
        extra = np.arange(base.size, self.size, len(self.signs))
        self._rearranged = Rearranged(np.arange(base.size), extra, list(self.signs))
        self.inherited = np.flatnonzero(self.bounds.variable < base.size)  # the base's bounds
        self.bounds.level[self.inherited] = base.bounds.level
        self.bounds.damping[self.inherited] = base.bounds.damping

    @abstractmethod
    def centre(self, h: Vector, mu: float) -> tuple[Vector, Vector]:
        """The r and y that solve the barrier problem at a fixed x and s with this h."""

    @abstractmethod
    def cost(self, r: Vector) -> tuple[float, Vector]:
        """The objective and its gradient."""

    def force(self, w: Vector) -> float:
        """The largest slope of the cost in r: the unit of the first-order error."""
        return max(norms(self.cost(w[self.base.size :])[1])[1], 1e-300)

    def values(self, w: Vector, point: Point) -> tuple[float, Vector]:
        r, (f, h) = w[self.base.size :], self.base.values(w[: self.base.size], point)
        for k, sign in enumerate(self.signs):
            h += sign * r[k :: len(self.signs)]
        return self.cost(r)[0] if abs(f) < np.inf else np.inf, h

    def derivatives(self, w: Vector, point: Point) -> tuple[Vector, Sparse]:
        size = self.base.size
        gradient = np.concatenate((np.zeros(size), self.cost(w[size:])[1]))
        return gradient, self._rearranged(self.base.derivatives(w[:size], point)[1])

    def weights(self, y: Vector) -> tuple[float, Vector]:
        return 0.0, self.scales.rows * y

    def damping(self, w: Vector, mu: float) -> Vector:
        """Least violation is seldom unique: prefer short steps, less so as μ falls."""
        diagonal = np.zeros(self.size)
        diagonal[: self.base.size] = mu**0.5 / np.maximum(1.0, np.abs(w[: self.base.size])) ** 2
        return diagonal


class AbsoluteViolation(ElasticForm):
    """h − p + n = 0 with p, n >= 0, and r = (p₀, n₀, p₁, n₁, …)."""

    signs, least = (-1.0, 1.0), 0.0

    def centre(self, h: Vector, mu: float) -> tuple[Vector, Vector]:
        level = mu / COST
        smaller = 0.5 * level * (1.0 + level / (np.hypot(h, level) + np.abs(h)))
        p, n = smaller + np.maximum(h, 0), smaller + np.maximum(-h, 0)
        return np.column_stack((p, n)).ravel(), 0.5 * mu * (1 / p - 1 / n)

    def cost(self, r: Vector) -> tuple[float, Vector]:
        return COST * float(r.sum()), np.full(r.size, COST)


class SquaredViolation(ElasticForm):
    """h − r = 0, weighted so that the worst row's cost starts with the slope COST."""

    signs, least = (-1.0,), -np.inf

    @property
    def _weight(self) -> float:
        return COST / self.first_violation

    def centre(self, h: Vector, mu: float) -> tuple[Vector, Vector]:
        return h, -self._weight * h

    def cost(self, r: Vector) -> tuple[float, Vector]:
        return 0.5 * self._weight * float(r @ r), self._weight * r

    def damping(self, w: Vector, mu: float) -> Vector:
        """The objective's own curvature goes here too, since the model's Hessian lacks it."""
        diagonal = super().damping(w, mu)
        diagonal[self.base.size :] = self._weight
        return diagonal
