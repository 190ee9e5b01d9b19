"""What makes a trial point good enough: the filter (3.4.2) or a merit function (3.3)."""

import math
from abc import ABC, abstractmethod

from slcp.core.filter import MARGIN, Filter, beats
from slcp.interior.barrier import ROUNDING, Barrier, Iterate, Step
from slcp.interior.bounds import length, norms

ARMIJO = 1e-8  # fraction of the predicted decrease that a step must deliver
# The filter's constants are those of Wächter and Biegler (2006).
LARGEST_VIOLATION, SMALL_VIOLATION = 1e4, 1e-4  # θ_max and θ_sml, relative to the first θ
# One step may multiply θ by no more than this, unless it stays below this multiple of the first θ:
# off the rows f can fall without limit, and would pay for any violation.
LARGEST_GROWTH = 10.0
TIGHTENING = 10.0  # divides θ_max at each restoration, but not below this multiple of θ
SLOPE_POWER, VIOLATION_POWER = 2.3, 1.1  # of the switching condition (3.30)
SAFETY = 0.05  # γ_α of (3.38)
LARGEST_RISE = 1e5  # the most that φ may rise in one step, relative to its size
# The filter is cleared once it has cut BLOCKED_STEPS steps in a row, at most FILTER_RESETS times.
BLOCKED_STEPS, FILTER_RESETS = 5, 5
SHORTEST_MERIT_STEP = 1e-9  # below this, restoration takes over
PENALTY_MARGIN = 1e-6  # ε_ν of (3.22)
DESCENT_FRACTION = 0.1  # ρ: the slope of a penalty function is at most −ρ ν θ
VIOLATION_FRACTION = 0.3  # of a predicted decrease, the least that must come from the violation
PENALTY_DECAY = 0.25  # the least factor on a penalty parameter per step, in rules that let it fall
AMPLE_PENALTY = 100.0  # times ‖y‖: a ν above this is left over from some wild step


class Rule(ABC):
    """Judges the trial points of one line search after another."""

    def __init__(self, barrier: Barrier) -> None:
        self.barrier = barrier
        self._first_violation = max(1.0, barrier.current.theta)
        self.largest_violation = LARGEST_VIOLATION * self._first_violation

    def strays(self, trial: Iterate) -> bool:
        return trial.theta > LARGEST_GROWTH * max(self.barrier.current.theta, self._first_violation)

    @abstractmethod
    def begin(self, step: Step) -> float:
        """Start a search from the current point. Returns the shortest α worth trying."""

    @abstractmethod
    def accepts(self, trial: Iterate, alpha: float) -> bool: ...

    @abstractmethod
    def reset(self) -> None:
        """Start afresh, as for a new μ."""

    def taken(self, trial: Iterate, alpha: float) -> None:  # noqa: B027
        """The search has ended at this point."""

    def shun_current(self) -> None:
        """Restoration is about to leave the current point: allow less violation from now on."""
        least = TIGHTENING * max(1.0, self.barrier.current.theta)
        self.largest_violation = min(
            self.largest_violation, max(least, self.largest_violation / TIGHTENING)
        )

    def admits(self, restored: Iterate) -> bool:
        """Whether restoration may end at this point."""
        return True


class FilterRule(Rule):
    def __init__(self, barrier: Barrier) -> None:
        super().__init__(barrier)
        self._small = SMALL_VIOLATION * self._first_violation
        self._blocked = self._resets = 0
        self.reset()

    def reset(self) -> None:
        self._filter = Filter(self.largest_violation)

    def begin(self, step: Step) -> float:
        barrier, margin = self.barrier, MARGIN
        self._theta, self._phi = barrier.current.theta, barrier.phi(barrier.current)
        self._slope = float(barrier.gradient @ step.d)
        self._cut_by_filter = False
        self._switch = math.inf  # (3.30) holds for every α above this
        if not self._slope < 0:
            return SAFETY * margin
        descent = min(max(-self._slope, 1e-100), 1e100)
        self._switch = self._theta**VIOLATION_POWER / descent**SLOPE_POWER
        shortest = min(margin, 1e-3 * margin * self._theta / descent)
        return SAFETY * (min(shortest, self._switch) if self._theta <= self._small else shortest)

    def _decreases(self, phi: float, alpha: float) -> bool:
        return phi - self._phi <= ARMIJO * alpha * self._slope + ROUNDING * abs(self._phi)

    def accepts(self, trial: Iterate, alpha: float) -> bool:
        phi = self.barrier.phi(trial)
        if self._theta <= self._small and alpha > self._switch:
            improves = self._decreases(phi, alpha)
        else:
            improves = beats(trial.theta, phi, self._theta, self._phi)
            improves &= phi - self._phi <= LARGEST_RISE * max(10.0, abs(self._phi))
        improves &= not self.strays(trial)
        if improves and self._filter.accepts(trial.theta, phi):
            return True
        self._cut_by_filter = improves and trial.theta < self._filter.limit
        return False

    def taken(self, trial: Iterate, alpha: float) -> None:
        self._blocked = self._blocked + 1 if self._cut_by_filter else 0
        if self._blocked >= BLOCKED_STEPS and self._resets < FILTER_RESETS:
            self._blocked, self._resets = 0, self._resets + 1
            self.reset()
        if not (alpha > self._switch and self._decreases(self.barrier.phi(trial), alpha)):
            self._filter.add(self._theta, self._phi)

    def shun_current(self) -> None:
        super().shun_current()
        self._filter.limit = self.largest_violation
        self._filter.add(self.barrier.current.theta, self.barrier.phi(self.barrier.current))

    def admits(self, restored: Iterate) -> bool:
        return self._filter.accepts(restored.theta, self.barrier.phi(restored))


class MeritRule(Rule):
    """Armijo's condition on a merit function with a penalty parameter."""

    penalty = 0.0
    _start: float
    _slope: float

    @abstractmethod
    def merit(self, iterate: Iterate, alpha: float = 0.0) -> float: ...

    def reset(self) -> None:
        self.penalty = 0.0

    def accepts(self, trial: Iterate, alpha: float) -> bool:
        allowed = ARMIJO * alpha * self._slope + ROUNDING * abs(self._start)
        bounded = trial.theta < self.largest_violation
        return bounded and self.merit(trial, alpha) - self._start <= allowed

    def _curvature(self, step: Step, slope: float) -> float:
        """dᵀ(W + Σ)d, from the equations that the step solves."""
        current = self.barrier.current
        return -slope - float((current.y + step.dy) @ current.h)


class PenaltyRule(MeritRule):
    """The exact penalty function φ + ν ‖h‖₁ of (3.20)."""

    def merit(self, iterate: Iterate, alpha: float = 0.0) -> float:
        return self.barrier.phi(iterate) + self.penalty * iterate.theta

    def begin(self, step: Step) -> float:
        current, slope = self.barrier.current, float(self.barrier.gradient @ step.d)
        needed = norms(current.y + step.dy)[1] + PENALTY_MARGIN
        if current.theta > 0:
            needed = max(needed, slope / ((1 - DESCENT_FRACTION) * current.theta))
        if self.penalty < needed:
            self.penalty = needed + PENALTY_MARGIN
        self._start, self._slope = self.merit(current), slope - self.penalty * current.theta
        return SHORTEST_MERIT_STEP


class NormPenaltyRule(MeritRule):
    """φ + ν ‖h‖₂, which judges both the line search and the trust region of `ipm-direct`."""

    penalty = 1.0

    def merit(self, iterate: Iterate, alpha: float = 0.0) -> float:
        if self.strays(iterate):
            return math.inf
        return self.barrier.phi(iterate) + self.penalty * length(iterate.h)

    def reset(self) -> None:
        self.penalty = min(self.penalty, max(2 * length(self.barrier.current.y), PENALTY_MARGIN))

    def predict(self, model: float, gain: float) -> float:
        """The predicted decrease, for a change in φ and a gain in ‖h‖. First adjusts ν."""
        current = self.barrier.current
        ample = max(AMPLE_PENALTY * length(current.y), PENALTY_MARGIN)
        self.penalty = min(self.penalty, max(ample, PENALTY_DECAY * self.penalty))
        self.penalty = max(self.penalty, length(current.y))  # below ‖y‖ the function is not exact
        if gain > ROUNDING * length(current.w):
            self.penalty = max(self.penalty, model / ((1 - VIOLATION_FRACTION) * gain))
        return self.penalty * gain - model

    def begin(self, step: Step) -> float:
        current, slope = self.barrier.current, float(self.barrier.gradient @ step.d)
        gain = length(current.h) - length(current.h + current.times(step.d))
        self.predict(slope + 0.5 * max(0.0, self._curvature(step, slope)), gain)
        self._start, self._slope = self.merit(current), min(0.0, slope - self.penalty * gain)
        return SHORTEST_MERIT_STEP


class LagrangianRule(MeritRule):
    """The augmented Lagrangian φ − yᵀh + ν hᵀh of (3.25), searched along d and dy together.

    ν is not monotone: it is what descent needs, or a fraction of its last value if that is more.
    """

    def merit(self, iterate: Iterate, alpha: float = 0.0) -> float:
        weights = self._y + alpha * self._dy - self.penalty * iterate.h
        return self.barrier.phi(iterate) - float(weights @ iterate.h)

    def begin(self, step: Step) -> float:
        current, slope = self.barrier.current, float(self.barrier.gradient @ step.d)
        self._y, self._dy = current.y, step.dy
        squares = float(current.h @ current.h)
        curvature = self._curvature(step, slope)
        slope += float((current.y - step.dy) @ current.h)
        needed = (slope + 0.5 * abs(curvature)) / squares if squares > 0 else 0.0
        self.penalty = max(needed, PENALTY_DECAY * self.penalty, PENALTY_MARGIN)
        self._start, self._slope = self.merit(current), slope - 2 * self.penalty * squares
        return SHORTEST_MERIT_STEP


RULES: dict[str, type[Rule]] = {
    "filter": FilterRule,
    "penalty": PenaltyRule,
    "lagrangian": LagrangianRule,
}
