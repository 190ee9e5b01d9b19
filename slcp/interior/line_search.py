"""One backtracking loop for every acceptance rule, with second-order corrections (3.4.3)."""

import math
from typing import Protocol

from lcp.jit import Vector
from slcp.interior.acceptance import Rule
from slcp.interior.barrier import Barrier, Iterate, Step

CORRECTIONS, CORRECTION_GAIN = 4, 0.99  # corrections go on while each cuts θ by this factor
ERROR_GAIN = 0.999  # of the optimality error, in a step that the rule refused (3.4.4)
UNJUDGED_STEPS = 10  # how many such steps may follow one another


class Directions(Protocol):
    """A source of search directions: the full space or the reduced one."""

    def direction(self) -> Step | None:
        """The direction from the current point, if there is one."""

    def towards(self, h: Vector) -> Step:
        """The same with another value for the rows."""

    def forget(self) -> bool:
        """Drop a quasi-Newton model; False if there is none."""

    def estimate_multipliers(self) -> None:
        """Give a fresh point its y."""


class LineSearch:
    def __init__(self, barrier: Barrier, directions: Directions, rule: Rule) -> None:
        self.barrier, self.directions, self.rule = barrier, directions, rule
        self._unjudged = 0
        self._exhausted = False  # steps have become too small to matter for this μ

    def iterate(self) -> str | None:
        """Lower μ if it is due, and take a step. Returns a note on it, or None for no step."""
        barrier = self.barrier
        if barrier.lower_mu(forced=self._exhausted):
            self.rule.reset()
        elif self._exhausted:
            self._exhausted = False
            return None
        self._exhausted = False
        step = self.directions.direction()
        if step is None:
            return None
        if barrier.is_negligible(step.d):
            alpha = barrier.longest(step.d)
            self._exhausted = barrier.is_negligible(barrier.current.w * 0) and self._was_tiny
            self._was_tiny = True
            return "tiny step" if barrier.take(barrier.trial(step.d, alpha), step, alpha) else None
        self._was_tiny = False
        note = self.backtrack(step)
        if note is not None:
            self._unjudged = 0
            return note
        return self._reduce_error(step)

    _was_tiny = False

    def backtrack(self, step: Step, shortest: float = 0.0) -> str | None:
        barrier, rule = self.barrier, self.rule
        shortest = max(shortest, rule.begin(step))
        alpha = longest = barrier.longest(step.d)
        while True:
            trial = barrier.trial(step.d, alpha)
            if rule.accepts(trial, alpha) and barrier.take(trial, step, alpha):
                rule.taken(trial, alpha)
                return "full step" if alpha == 1 else f"step {alpha:.1e}"
            if alpha == longest and self._correct(trial, alpha):
                return "corrected step"
            alpha *= 0.5
            if alpha < shortest or barrier.is_negligible(alpha * step.d):
                return None
            if barrier.form.run.limit() is not None:
                return "interrupted"

    def _correct(self, trial: Iterate, alpha: float) -> bool:
        """Bend a refused step back towards the rows, whose curvature may be all that is wrong."""
        barrier, rule = self.barrier, self.rule
        if not 0 < trial.theta < math.inf or trial.theta < barrier.current.theta:
            return False
        h, length = barrier.current.h, alpha
        for _ in range(CORRECTIONS):
            h, theta = length * h + trial.h, trial.theta
            step = self.directions.towards(h)
            length = barrier.longest(step.d)
            if barrier.form.run.limit() is not None or not math.isfinite(step.d.sum()):
                break
            trial = barrier.trial(step.d, length)
            if rule.accepts(trial, alpha) and barrier.take(trial, step, length):
                rule.taken(trial, alpha)
                return True
            if not trial.theta < CORRECTION_GAIN * theta:
                break
        return False

    def _reduce_error(self, step: Step) -> str | None:
        """Near a solution Newton's step is good whatever the rule says: the error shows it."""
        barrier, old = self.barrier, self.barrier.current
        if self._unjudged >= UNJUDGED_STEPS:
            return None
        error, alpha = sum(barrier.errors(barrier.mu)), barrier.longest(step.d)
        trial = barrier.trial(step.d, alpha)
        if barrier.take(trial, step, alpha):
            if sum(barrier.errors(barrier.mu)) <= ERROR_GAIN * error:
                self._unjudged += 1
                return "error reduced"
            barrier.accept(old, old.y, old.z)
        return None
