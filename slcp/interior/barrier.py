"""The barrier problem, minimize φ = f − μ Σ log gap with h = 0, and the point reached on it.

Every method moves through `trial` and `accept`, and lowers μ through `lower_mu` (section 3.1 of
Wächter's thesis) or its own rule and `set_mu`.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lcp.compiler.jit import Vector
from lcp.core.evaluator import Sparse
from lcp.linalg.dense import TINY
from lcp.linalg.sparse import add_transposed, multiply
from slcp.core.run import Point
from slcp.interior import bounds
from slcp.interior.bounds import norms
from slcp.interior.form import Form

# Where the rows leave a bound no interior, or touch it, its gap falls below PINCHED_GAP and its
# multiplier exceeds PINCHED times the gradient. Such a bound is relaxed a little.
PINCHED, PINCHED_GAP = 1e3, 1e-8
SQUEEZED = 100.0  # times the gradient: a multiplier above this suggests a missing interior
MU_FACTOR, MU_POWER = 0.2, 1.5  # μ falls linearly at first, and then superlinearly
ERROR_FACTOR = 10.0  # a barrier problem counts as solved at this multiple of μ
BOUNDARY_FRACTION = 0.99  # the fraction-to-the-boundary parameter τ; it rises to 1 − μ
USUAL_MULTIPLIER = 100.0  # errors are scaled down where the mean multiplier exceeds this
ROUNDING = 10 * math.ulp(1.0)  # relative changes below this are noise


@dataclass(slots=True, eq=False)
class Iterate:
    """A point inside the bounds. The last five fields are set when it is accepted."""

    w: Vector
    gaps: Vector
    point: Point
    f: float
    h: Vector
    theta: float  # ‖h‖₁; infinite if any value is not finite
    logs: float
    y: Vector = field(init=False)
    z: Vector = field(init=False)
    g: Vector = field(init=False)
    jacobian: Sparse = field(init=False)
    dual: Vector = field(init=False)  # g − Aᵀy

    def times(self, d: Vector) -> Vector:
        """A d"""
        product = np.empty(self.h.size)
        multiply(*self.jacobian, d, product)
        return product

    def minus_transposed(self, v: Vector, y: Vector) -> Vector:
        """v − Aᵀy"""
        result = v.copy()
        add_transposed(*self.jacobian, -1.0, y, result)
        return result


class Step(NamedTuple):
    """A direction for w, and the change of y that goes with a full step."""

    d: Vector
    dy: Vector


class Errors(NamedTuple):
    """The three parts of the optimality error of a barrier problem."""

    stationarity: float
    feasibility: float
    centrality: float


def new_iterate(form: Form, w: Vector, gaps: Vector, point: Point, reset: bool = False) -> Iterate:
    f, h = form.values(w, point)
    if reset and math.isfinite(norms(h)[0]):
        bounds.reset_slacks(*form.bounds[:2], *form.one_sided, w, gaps, h)
    theta = norms(h)[0]
    if not (math.isfinite(f) and math.isfinite(theta)):
        f = theta = math.inf
    return Iterate(w, gaps, point, f, h, theta, bounds.logarithms(form.bounds.damping, gaps))


class Barrier:
    current: Iterate
    gradient: Vector  # of φ, at the current point
    sigma: Vector  # the primal-dual Hessian of the logarithms, a diagonal

    def __init__(self, form: Form, mu: float, smallest_mu: float) -> None:
        self.form, self.mu, self.smallest_mu = form, mu, smallest_mu
        self.unit_mu = mu  # a μ that is raised to suit f allows no more violation than this one
        # Errors in stationarity and feasibility that the final check would not notice.
        self.negligible = 0.0, 0.0
        self.resets_slacks = False
        self.alpha = 1.0  # of the latest step
        self.backtracked = False  # the latest step is shorter than the bounds allowed
        self.restrained = False  # the latest step was convexified, or stopped by a radius
        self.stride = 0.0  # the largest change of a variable in the latest step

    @property
    def tau(self) -> float:
        return max(BOUNDARY_FRACTION, 1.0 - max(self.mu, ROUNDING))

    def phi(self, iterate: Iterate) -> float:
        return iterate.f - self.mu * iterate.logs

    def metric(self) -> Vector:
        """A diagonal in whose norm a step is long if it moves x far or comes near a bound."""
        metric = np.maximum(self.sigma, 1e-20)  # the slack of a row without bounds has no Σ
        metric[: self.form.free.size] += 1.0
        return metric

    def longest(self, d: Vector, tau: float | None = None, start: Vector | None = None) -> float:
        """The largest α <= 1 for which the step start + α d closes no gap by more than τ,
        and keeps to `max_step`."""
        variable, sign, _, _ = self.form.bounds
        gaps, tau = self.current.gaps, tau or self.tau
        if start is not None:
            gaps, tau = np.maximum(tau * gaps + sign * start[variable], 0.0), 1.0
        alpha = bounds.longest_step(variable, sign, gaps, d, tau)
        if (limits := self.form.run.model.max_step) is None:
            return alpha
        move = d[: self.form.free.size]
        used = 0.0 if start is None else np.sign(move) * start[: move.size]
        room = np.maximum(limits[self.form.free] - used, TINY)
        return min(alpha, 1.0 / (abs(move) / room).max(initial=1.0))

    def clipped(self, d: Vector, tau: float) -> Vector:
        return bounds.clipped(*self.form.bounds[:2], self.current.gaps, d, tau)

    def is_negligible(self, d: Vector) -> bool:
        """Whether rounding errors would hide the effect of d on the functions."""
        return bounds.relative_size(d, self.current.w) < ROUNDING

    def trial(self, d: Vector, alpha: float = 1.0) -> Iterate:
        form, current = self.form, self.current
        w, gaps = bounds.advance(*form.bounds[:3], current.w, current.gaps, d, alpha)
        return new_iterate(form, w, gaps, form.locate(w), self.resets_slacks)

    def stepped_multipliers(
        self, d: Vector, trial: Iterate, targets: Vector | None = None
    ) -> Vector:
        """The z for a trial point along d. Each gap × z aims at its target, or else at μ."""
        current, (variable, sign, _, _) = self.current, self.form.bounds
        targets = np.full(current.z.size, self.mu) if targets is None else targets
        return bounds.step_multipliers(
            variable, sign, current.gaps, current.z, targets, d, trial.gaps, self.mu, self.tau
        )

    def accept(self, trial: Iterate, y: Vector, z: Vector) -> bool:
        """Make a trial point current, unless it or its derivatives are not finite."""
        if trial.theta == math.inf:
            return False
        trial.g, trial.jacobian = self.form.derivatives(trial.w, trial.point)
        if not math.isfinite(norms(trial.g)[0] + norms(trial.jacobian.values)[0] + norms(y)[0]):
            return False
        if hasattr(self, "current"):
            self.stride = norms(trial.w - self.current.w)[1]
        self.current = trial
        self.set_multipliers(y, z)
        return True

    def take(self, trial: Iterate, step: Step, alpha: float, targets: Vector | None = None) -> bool:
        """Accept the trial point at α along a step, with the usual multipliers."""
        z = self.stepped_multipliers(step.d, trial, targets)
        self.alpha = alpha
        y = self.current.y + alpha * step.dy
        return self.accept(trial, self._signed(y, z), z)

    def _signed(self, y: Vector, z: Vector) -> Vector:
        """With the wrong sign, the y of an inequality would make a convex row look concave. That
        of the slack's bound, which it equals at a solution, then takes its place."""
        bound, rows = self.form.one_sided
        if rows.size:
            own = self.form.bounds.sign[bound] * z[bound]
            wrong = own * y[rows] < 0
            if wrong.any() and self.form.run.rules.allow("signed multipliers"):
                y[rows[wrong]] = own[wrong]
        return y

    def set_multipliers(self, y: Vector, z: Vector) -> None:
        current = self.current
        current.y, current.z, current.dual = y, z, current.minus_transposed(current.g, y)
        self.set_mu(self.mu)

    def set_mu(self, mu: float) -> None:
        current, (variable, sign, _, damping) = self.current, self.form.bounds
        self.mu = mu
        self.gradient, self.sigma = bounds.barrier_terms(
            variable, sign, damping, current.gaps, current.z, current.g, mu
        )

    def bound_forces(self) -> Vector:
        """The multipliers of the bounds, summed for each variable with their signs."""
        variable, sign, _, damping = self.form.bounds
        forces = sign * (self.current.z - self.mu * damping)
        return np.bincount(variable, forces, self.form.size).astype(float, copy=False)

    def errors(self, mu: float) -> Errors:
        current, (variable, sign, _, damping) = self.current, self.form.bounds
        stationarity, centrality = bounds.optimality_errors(
            variable, sign, damping, current.gaps, current.z, current.dual, mu
        )
        y_sum, z_sum = norms(current.y)[0], norms(current.z)[0]
        both = (y_sum + z_sum) / max(1, current.y.size + current.z.size)
        return Errors(
            stationarity / max(1.0, both / USUAL_MULTIPLIER),
            norms(current.h)[1],
            centrality / max(1.0, z_sum / max(1, current.z.size) / USUAL_MULTIPLIER),
        )

    def is_solved(self, factor: float = ERROR_FACTOR) -> bool:
        """Whether the current point solves the barrier problem well enough to lower μ."""
        errors, tolerance = self.errors(self.mu), factor * self.mu
        return (
            errors.centrality <= tolerance
            and errors.stationarity <= max(tolerance, self.negligible[0])
            and errors.feasibility <= max(factor * min(self.mu, self.unit_mu), self.negligible[1])
        )

    def give_way(self) -> bool:
        """Relax the bounds that the rows leave no interior; False if there are none."""
        current = self.current
        largest = PINCHED * max(1.0, norms(current.g)[1])
        if norms(current.z)[1] <= largest:
            return False
        pinched = np.flatnonzero((current.z > largest) & (current.gaps < PINCHED_GAP))
        if not pinched.size or not (room := self.form.widen(pinched, current.gaps)).any():
            return False
        current.gaps = current.gaps + room
        current.logs = bounds.logarithms(self.form.bounds.damping, current.gaps)
        self.set_mu(self.mu)
        return True

    def _is_squeezed(self) -> bool:
        """Whether the bounds cut the latest step on rows that nearly hold, with large multipliers.

        Without an interior the barrier problem has no solution to wait for: some gaps shrink with
        h, by 1 − α in each step if the rows are linear, and z = μ / gap stays bounded only if μ
        shrinks with them.
        """
        if self.alpha == 1 or self.backtracked or not self.form.run.model.linear.all():
            return False
        current = self.current
        h, z = norms(current.h)[1], norms(current.z)[1]
        # With μ / z < h, the least gap is no wider than what the rows may yet take from it.
        return h < self.mu < z * h and z > SQUEEZED * max(1.0, norms(current.g)[1])

    def lower_mu(self, forced: bool = False) -> bool:
        """Lower μ for as long as its barrier problem is solved; False if the problem stays.

        Only Newton's own steps can keep up with a superlinear fall.
        """
        if self.give_way():
            return True
        old = self.mu
        if self._is_squeezed() and self.form.run.rules.allow("mu follows rows"):
            self.mu = max(self.smallest_mu, self.mu * max(1 - self.alpha, 1 - BOUNDARY_FRACTION))
        while self.mu > self.smallest_mu and (forced or self.is_solved()):
            if self.restrained and self.form.run.rules.allow("slow mu"):
                self.mu = max(self.smallest_mu, MU_FACTOR * self.mu)
                break
            self.mu = max(self.smallest_mu, min(MU_FACTOR * self.mu, self.mu**MU_POWER))
            forced = False
        if self.mu < old:
            self.set_mu(self.mu)
        return self.mu < old
