"""The two parts of the trust-region step of Byrd, Hribar and Nocedal: normal, then tangential.

Lengths are measured in the norm of a diagonal M that is large near bounds. The factors of
[M Aᵀ; A 0] project onto the rows. The Hessian enters through products, and in the preconditioner.
"""

import math
from typing import NamedTuple

import numpy as np

from lcp.compiler.jit import Vector
from slcp.interior.barrier import ROUNDING, Barrier
from slcp.interior.bounds import length
from slcp.interior.curvature.sources import Curvature
from slcp.interior.steps.preconditioner import Preconditioner
from slcp.interior.steps.system import Saddle

NORMAL_FRACTION = 0.8  # ξ: the normal step's part of the radius, and of the way to the bounds
LARGEST_FRACTION = 0.995  # 1 − κ: an inexact step must not close a gap as far as Newton's may
FORCING = 0.01  # conjugate gradients stop at this fraction of their first residual, or less
POLL_PRODUCTS = 20  # Hessian products between looks at the clock


class Composite(NamedTuple):
    d: Vector
    model: float  # the change in φ that the quadratic model predicts
    left: float  # ‖h + A d‖
    aim: Vector  # the model's minimizer before the bounds cut it to d; it tells z what blocks


class Subproblems:
    def __init__(self, barrier: Barrier, curvature: Curvature) -> None:
        self.barrier, self.curvature = barrier, curvature
        self._saddle = Saddle(barrier.form)
        self._preconditioner = Preconditioner(barrier, curvature)
        self._no_rows, self._no_slope = np.zeros(barrier.form.m), np.zeros(barrier.form.size)

    def factorize(self) -> bool:
        """Get ready for the current point, and set its y by least squares; False on failure."""
        barrier, current = self.barrier, self.barrier.current
        self._metric = barrier.metric()
        self._saddle.load(None, current.jacobian)
        if not self._saddle.factorize_definite(self._metric, barrier.mu):
            return False
        dy = self._saddle.solve(current.dual - barrier.bound_forces(), self._no_rows).dy
        barrier.set_multipliers(current.y + dy, current.z)
        return True

    def norm(self, v: Vector) -> float:
        return math.sqrt(v @ (self._metric * v))

    def shortest(self, h: Vector) -> Vector:
        """The shortest v with A v = −h."""
        return self._saddle.solve(self._no_slope, h).d

    def normal(self, radius: float) -> Vector:
        """Problem (4.3), least linearized violation, by a dogleg cut short at the bounds."""
        barrier, current = self.barrier, self.barrier.current
        radius, tau = NORMAL_FRACTION * radius, NORMAL_FRACTION * barrier.tau
        newton = self.shortest(current.h)
        fits = min(1.0, radius / max(self.norm(newton), 1e-300))
        alpha = min(barrier.longest(newton, tau), fits)
        if alpha == 1.0:
            return newton
        descent = current.minus_transposed(self._no_slope, current.h) / self._metric
        image = current.times(descent)
        if not image @ image > 0:
            return alpha * newton
        dogleg = descent * (-(current.h @ image) / (image @ image))
        if self.norm(dogleg) >= radius:
            dogleg *= radius / self.norm(dogleg)
        elif barrier.longest(dogleg, tau) == 1.0:
            leg = newton - dogleg
            leg *= min(1.0, self._to_radius(dogleg, leg, radius))
            dogleg += barrier.longest(leg, tau, dogleg) * leg
        candidates = [alpha * newton, barrier.longest(dogleg, tau) * dogleg]
        candidates += [barrier.clipped(t * newton, tau) for t in (fits, math.sqrt(alpha * fits))]
        return min(candidates, key=self._left)

    def total(self, normal: Vector, radius: float, penalty: float) -> Composite:
        """Problem (4.4). If it crosses a bound, the best of several ways to cut it back."""
        barrier, current = self.barrier, self.barrier.current
        self._diagonal = barrier.sigma + barrier.form.damping(current.w, barrier.mu)
        tau = min(barrier.tau, LARGEST_FRACTION)
        d, inside, on_edge = self._conjugate_gradients(normal, radius, tau)
        candidates = [d]
        if inside is not None and barrier.longest(d, tau) < 1:
            candidates = [inside, *self._cut_back(normal, d, tau)]
        steps = [
            Composite(
                v,
                float(v @ (barrier.gradient + 0.5 * self._product(v))),
                self._left(v),
                v if on_edge else d,
            )
            for v in candidates
        ]
        weight = max(penalty, length(current.y))
        return min(steps, key=lambda step: step.model + weight * step.left)

    def _cut_back(self, normal: Vector, d: Vector, tau: float) -> list[Vector]:
        """Shorten the tangential part or the whole; or clip the blocked variables alone, if that
        keeps half of the normal step's gain."""
        barrier, tangent, cut = self.barrier, d - normal, self.barrier.longest(d, tau)
        allowed = 0.5 * (length(barrier.current.h) + self._left(normal))
        clipped = (barrier.clipped(normal + t * tangent, tau) for t in (1.0, math.sqrt(cut)))
        shortened = [normal + barrier.longest(tangent, tau, normal) * tangent, cut * d]
        return shortened + [v for v in clipped if self._left(v) <= allowed]

    def _left(self, v: Vector) -> float:
        current = self.barrier.current
        return length(current.h + current.times(v))

    def _conjugate_gradients(
        self, normal: Vector, radius: float, tau: float
    ) -> tuple[Vector, Vector | None, bool]:
        """Steihaug's iteration in the null space of A, heedless of the bounds.

        Returns its end, the point where it first met a bound, and whether the radius stopped it.
        """
        barrier, current = self.barrier, self.barrier.current
        d, inside = normal.copy(), None
        residual = current.minus_transposed(barrier.gradient, current.y) + self._product(normal)
        direction, previous, goal = self._no_slope, math.inf, (ROUNDING * length(current.g)) ** 2
        factors = self._preconditioned(residual, radius)
        for count in range(2 * max(d.size - current.h.size, 0) + 10):
            if self._preconditioner.turns_on(count):
                return self._conjugate_gradients(normal, radius, tau)
            projected, dy = (factors or self._saddle).solve(residual, self._no_rows)
            residual = current.minus_transposed(residual, dy)  # keeps the projections accurate
            image = self._metric * projected
            if factors:
                image = self._product(projected) + self._preconditioner.shift * image
            size = abs(float(projected @ image))
            if count == 0:
                goal = max(goal, size * min(FORCING**2, math.sqrt(size)))
            if not size > goal or (count % POLL_PRODUCTS == 1 and barrier.form.run.limit()):
                break
            direction, previous = projected + (size / previous) * direction, size
            product = self._product(direction)
            curvature, edge = float(direction @ product), self._to_radius(d, direction, radius)
            alpha = min(edge, size / curvature) if curvature > 0 else edge
            if inside is None and (fraction := barrier.longest(alpha * direction, tau, d)) < 1:
                inside = d + fraction * alpha * direction
            d += alpha * direction
            if alpha == edge:
                return d, inside, True
            residual += alpha * product
        return d, inside, False

    def _preconditioned(self, gradient: Vector, radius: float) -> Saddle | None:
        if not self._preconditioner.is_on:
            return None
        least = self.norm(self._saddle.solve(gradient, self._no_rows).d) / radius
        return self._preconditioner.factors(
            self._diagonal, self._metric, least, self._saddle.dual_shift
        )

    def _product(self, v: Vector) -> Vector:
        return self.curvature.product(self.barrier.current, v) + self._diagonal * v

    def _to_radius(self, start: Vector, direction: Vector, radius: float) -> float:
        """The positive t at which start + t direction has this length."""
        weighted = self._metric * direction
        a, b = float(direction @ weighted), float(start @ weighted)
        room = max(0.0, radius * radius - float(start @ (self._metric * start)))
        return (math.sqrt(b * b + a * room) - b) / a if a > 0 else 0.0
