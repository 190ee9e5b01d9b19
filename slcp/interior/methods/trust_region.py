"""`method="ipm-tr"`: the trust-region barrier method of Yamashita, Yabe and Tanabe (1998).

Steps reduce the barrier-penalty function F = φ + ρ ‖h‖₁. After each fall of μ one Newton step may
raise F instead, which avoids the Maratos effect and makes convergence superlinear. The scaling,
the start and the steps for z are those of the barrier core, and a jam ends in its restoration.
docs/barrier.md lists the other departures.
"""

import math
from typing import NamedTuple, NoReturn

import numpy as np

from lcp.compiler.jit import Vector
from slcp.core.run import Ending, Run
from slcp.interior.barrier import ROUNDING, Barrier, Iterate, Step
from slcp.interior.bounds import length, norms
from slcp.interior.curvature.choice import choose_curvature
from slcp.interior.monitor import Monitor, drive
from slcp.interior.restoration import Restoration
from slcp.interior.steps.acceptance import ARMIJO
from slcp.interior.steps.centrality import step_lengths
from slcp.interior.steps.system import NewtonSteps, Saddle

ERROR_FACTOR = 30.0  # M_c: a barrier problem counts as solved at this multiple of μ
MU_SCALE, MU_POWER = 0.1, 1.6  # (L5): the next μ is ξ ‖r₀‖^(1 + τ₁), and at most ξ times the last
# ρ exceeds the multipliers by this factor, and may halve at each step: a ρ that early multipliers
# have left far too large makes every step along a curved row short.
PENALTY_FACTOR, PENALTY_DECAY, LEAST_PENALTY = 1.2, 0.5, 1e-6
LARGEST_RAISE = 1e3  # caps the factor on ρ for descent: more means the gain in ‖h‖ is rounding
FIRST_RADIUS = 10.0  # times the size of the starting point
POOR, GOOD = 0.25, 0.75  # fractions of the predicted decrease at which the radius halves or doubles
BLENDS = tuple(k / 10 for k in range(11))  # ν of (5.3)
DUAL_LEAD = (
    10.0  # the most that the step length of y exceeds that of w by: in a jam, y would explode
)
CORRECTIONS = 3  # second-order corrections of a step that falls short of GOOD
WEIGHT_RANGE = (1e-14, 1e8)  # for D of (2.2)


class Move(NamedTuple):
    """α* of (2.6) along a step, and the change that the quadratic model of F predicts there."""

    step: Step
    alpha: float
    predicted: float


def iptr(monitor: Monitor) -> NoReturn:
    """Algorithm IPTR."""
    barrier = monitor.barrier
    region, restoration = TrustRegion(barrier), Restoration(monitor)
    first_violation = barrier.current.theta
    while True:
        lowered = _lower_mu(barrier, first_violation)
        newton, note = region.newton.direction(), None
        if newton is not None:
            note = region.newton_step(newton, lowered) or region.monotone_step(newton)
        if note is not None:
            monitor.report(note)
        if note is None and region.curvature.forget():
            region.restart()
        elif note is None or restoration.is_jammed():
            restoration.recover()
            region.restart()
            monitor.report("restored")


def _mean_error(barrier: Barrier, mu: float, first_violation: float) -> float:
    """φ(w, μ) of section 6.3.3."""
    at, n = barrier.current, max(1, barrier.form.size)
    return max(
        norms(at.dual - barrier.bound_forces())[0] / max(n, norms(at.g)[0]),
        at.theta / max(1.0, at.h.size, first_violation),
        norms(at.gaps * at.z - mu)[0] / max(n, norms(at.w)[0] + norms(at.z)[0]),
    )


def _lower_mu(barrier: Barrier, first_violation: float) -> bool:
    old = barrier.mu
    barrier.give_way()
    while barrier.mu > barrier.smallest_mu and (
        _mean_error(barrier, barrier.mu, first_violation) <= ERROR_FACTOR * barrier.mu
        or barrier.is_solved(ERROR_FACTOR)
    ):
        error = min(_mean_error(barrier, 0.0, first_violation), ERROR_FACTOR * barrier.mu)
        barrier.set_mu(max(barrier.smallest_mu, MU_SCALE * min(barrier.mu, error**MU_POWER)))
    return barrier.mu < old


class TrustRegion:
    def __init__(self, barrier: Barrier) -> None:
        self.barrier, self.curvature = barrier, choose_curvature(barrier.form, as_matrix=True)
        self.newton = NewtonSteps(barrier, self.curvature)
        self._saddle = Saddle(barrier.form)
        barrier.resets_slacks = True
        if not barrier.current.y.any():
            self.newton.estimate_multipliers()
        self.restart()

    def restart(self) -> None:
        self._first = self.barrier.current
        self.radius, self.penalty = FIRST_RADIUS * max(1.0, self._length(self._first.w)), 0.0

    def merit(self, iterate: Iterate) -> float:
        return self.barrier.phi(iterate) + self.penalty * iterate.theta

    def newton_step(self, newton: Step, may_rise: bool) -> str | None:
        """Newton's step, whatever the radius, if F falls. In step 2 of Algorithm IPTR it
        `may_rise` as far as the bounding parameter λ."""
        barrier = self.barrier
        if self.newton.shift and not may_rise:
            return None
        self._set_penalty(newton)
        alpha, ceiling = barrier.longest(newton.d), self.merit(barrier.current)
        if may_rise:
            ceiling = max(ceiling, self.merit(self._first))
        else:
            ceiling += ARMIJO * alpha * self._slope(newton.d)
        trial = barrier.trial(newton.d, alpha)
        if self.merit(trial) < ceiling and self._take(trial, newton, alpha):
            return "nonmonotone step" if may_rise else "Newton step"
        return None

    def monotone_step(self, newton: Step) -> str | None:
        """Steps 3 to 5 of Algorithm TR, repeated until F falls."""
        barrier, descent = self.barrier, None
        self._set_penalty(newton)
        start = self.merit(barrier.current)
        start += ROUNDING * abs(start)
        while barrier.form.run.limit() is None:
            move = self._best_move(newton)
            # All of Newton's step minimizes the model; anything less must rival steepest descent.
            if move.alpha < 1.0 or self.newton.shift:
                descent = descent or self._steepest_descent()
                move = move if descent is None else self._blend(newton, descent)
            step, alpha, predicted = move
            trial = self._trial(move, enough=start + GOOD * predicted)
            change, size = self.merit(trial) - start, alpha * self._length(step.d)
            if change <= min(0.0, GOOD * predicted):
                self.radius = max(self.radius, 2 * size)
            taken = change <= 0 and self._take(trial, step, alpha)
            if not (taken and change <= POOR * predicted):
                self.radius = 0.5 * min(self.radius, size)
            if barrier.is_negligible(alpha * step.d):
                return None
            if taken:
                return f"radius {self.radius:.1e}"
        return "interrupted"

    def _take(self, trial: Iterate, step: Step, alpha: float) -> bool:
        """y goes as far as z does (section 2.1)."""
        barrier, at = self.barrier, self.barrier.current
        state = *barrier.form.bounds[:2], at.gaps, at.z, np.full(at.z.size, barrier.mu)
        dual = step_lengths(*state, step.d, barrier.tau)[1] if at.z.size else alpha
        z, barrier.alpha = barrier.stepped_multipliers(step.d, trial), alpha
        return barrier.accept(trial, at.y + min(dual, DUAL_LEAD * alpha) * step.dy, z)

    def _trial(self, move: Move, enough: float) -> Iterate:
        """The point of a move, with second-order corrections until F is low enough there."""
        barrier, (step, alpha, _) = self.barrier, move
        d, best = alpha * step.d, barrier.trial(step.d, alpha)
        for _ in range(CORRECTIONS):
            if self.merit(best) <= enough or not 0 < best.theta < math.inf:
                break
            excess = best.h - (1 - alpha) * barrier.current.h
            bend = self.newton.saddle.solve(np.zeros(d.size), excess).d
            if not length(bend) < alpha * length(step.d) or barrier.form.run.limit():
                break
            d = (d + bend) * barrier.longest(d + bend)
            if not self.merit(bent := barrier.trial(d)) < self.merit(best):
                break
            best = bent
        return best

    def _set_penalty(self, step: Step) -> None:
        needed = PENALTY_FACTOR * norms(self.barrier.current.y + step.dy)[1] + LEAST_PENALTY
        self.penalty = max(PENALTY_DECAY * self.penalty, needed)
        if (gain := self._gain(step.d)) > 0:
            descends = min(float(self.barrier.gradient @ step.d) / gain, LARGEST_RAISE * needed)
            self.penalty = max(self.penalty, PENALTY_FACTOR * descends)

    def _length(self, d: Vector) -> float:
        """Slacks enter linearly, so the model can be trusted however far they move."""
        return length(d[: self.curvature.count])

    def _gain(self, d: Vector) -> float:
        current = self.barrier.current
        return current.theta - norms(current.h + current.times(d))[0]

    def _slope(self, d: Vector) -> float:
        return float(self.barrier.gradient @ d) - self.penalty * self._gain(d)

    def _steepest_descent(self) -> Step | None:
        """The direction (5.2), with a D for which its length is about the radius."""
        barrier, current = self.barrier, self.barrier.current
        top = current.minus_transposed(barrier.gradient, current.y)
        weight = min(max(length(top) / max(self.radius, 1e-300), WEIGHT_RANGE[0]), WEIGHT_RANGE[1])
        self._saddle.load(None, current.jacobian)
        if not self._saddle.factorize_definite(barrier.sigma + weight, barrier.mu):
            return None
        return self._saddle.solve(top, current.h)

    def _best_move(self, step: Step) -> Move:
        barrier, d = self.barrier, step.d
        slope = self._slope(d)
        curvature = float(d @ (self.curvature.product(barrier.current, d) + barrier.sigma * d))
        alpha = min(barrier.longest(d), self.radius / max(self._length(d), 1e-300))
        if 0 < -slope < (1 - 1e-6) * alpha * curvature:  # rounding alone must not cut Newton's step
            alpha = -slope / curvature
        return Move(step, alpha, alpha * (slope + 0.5 * alpha * curvature))

    def _blend(self, newton: Step, descent: Step) -> Move:
        """Section 5: the blend nearest to Newton's that gives half the decrease of the other."""
        target = 0.5 * self._best_move(descent).predicted
        for mix in BLENDS:
            d, dy = (mix * a + (1 - mix) * b for a, b in zip(descent, newton, strict=True))
            move = self._best_move(Step(d, dy))
            if move.predicted <= target:
                break
        return move


def minimize(run: Run) -> Ending:
    return drive(run, iptr)
