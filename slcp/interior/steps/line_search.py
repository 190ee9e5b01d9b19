"""One backtracking loop for every acceptance rule, with second-order corrections (3.4.3)."""

import math
from typing import Protocol

from lcp.compiler.jit import Vector
from slcp.interior.barrier import Barrier, Iterate, Step
from slcp.interior.steps.acceptance import Rule
from slcp.interior.steps.centrality import Centred

CORRECTIONS, CORRECTION_GAIN = 4, 0.99  # corrections go on while each cuts θ by this factor
ERROR_GAIN = 0.999  # a step that the rule refused is taken if the error falls to this (3.4.4)
TINY_STEPS = 3  # steps in a row that only move the multipliers, before the search gives up
UNJUDGED_STEPS = 10  # how many steps in a row may be taken on ERROR_GAIN alone


class Directions(Protocol):
    """A source of search directions: the full space or the reduced one."""

    def direction(self) -> Step | None:
        """The direction from the current point, if there is one."""

    def towards(self, h: Vector) -> Step:
        """The direction with another value h for the rows, for a second-order correction."""

    def centred(self, step: Step) -> Centred | None:
        """A variant of the direction that the bounds let go further, if there is one."""

    def forget(self) -> bool:
        """Drop a quasi-Newton model; False if there is none."""

    def estimate_multipliers(self) -> None:
        """Give the starting point its y."""

    def arrive(self) -> None:
        """The current point is new."""


class LineSearch:
    def __init__(self, barrier: Barrier, directions: Directions, rule: Rule) -> None:
        self.barrier, self.directions, self.rule = barrier, directions, rule
        self._unjudged = 0
        self._tiny = 0  # steps in a row that were too small to matter

    def iterate(self) -> str | None:
        """Lower μ if it is due, and take a step. Returns a note on it, or None for no step."""
        barrier = self.barrier
        if self._tiny >= TINY_STEPS:
            self._tiny = 0
            return None
        if barrier.lower_mu():
            self.rule.reset()
            self._tiny = 0
        step = self.directions.direction()
        if step is None:
            return None
        if barrier.is_negligible(step.d):
            alpha, self._tiny = barrier.longest(step.d), self._tiny + 1
            return "tiny step" if barrier.take(barrier.trial(step.d, alpha), step, alpha) else None
        self._tiny = 0
        note = self.backtrack(step)
        if note is not None:
            self._unjudged = 0
            return note
        return self._reduce_error(step)

    def backtrack(self, step: Step, shortest: float = 0.0) -> str | None:
        """Take the longest acceptable step length. None if that is below `shortest`."""
        barrier, rule = self.barrier, self.rule
        shortest = max(shortest, rule.begin(step))
        alpha = longest = barrier.longest(step.d)
        if self._centre(step, longest):
            return f"centred step {barrier.alpha:.1e}"
        while barrier.form.run.limit() is None:
            trial, barrier.backtracked = barrier.trial(step.d, alpha), alpha < longest
            if rule.accepts(trial, alpha) and barrier.take(trial, step, alpha):
                rule.taken(trial, alpha)
                return "full step" if alpha == 1 else f"step {alpha:.1e}"
            if alpha == longest and self._correct(trial, alpha):
                return "corrected step"
            alpha *= 0.5
            if not alpha >= shortest or barrier.is_negligible(alpha * step.d):
                return None
        return "interrupted"

    def _centre(self, step: Step, alpha: float) -> bool:
        """Try centrality correctors. As with second-order ones, the rule judges the result as if
        it were the plain step, which remains to fall back on."""
        barrier, centred = self.barrier, self.directions.centred(step)
        if centred is None or barrier.form.run.limit():
            return False
        step, targets, length = centred
        trial = barrier.trial(step.d, length)
        if not (self.rule.accepts(trial, alpha) and barrier.take(trial, step, length, targets)):
            return False
        barrier.backtracked = False
        self.rule.taken(trial, alpha)
        return True

    def _correct(self, trial: Iterate, alpha: float) -> bool:
        """Second-order corrections of a refused step: the rows' curvature may be all its fault."""
        barrier, rule = self.barrier, self.rule
        if not 0 < trial.theta < math.inf or trial.theta < barrier.current.theta:
            return False
        h, length = barrier.current.h, alpha
        for _ in range(CORRECTIONS):
            h, theta = length * h + trial.h, trial.theta
            step = self.directions.towards(h)
            length = barrier.longest(step.d)
            if barrier.form.run.limit():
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
        if self._unjudged >= UNJUDGED_STEPS or barrier.form.run.limit():
            return None
        error, alpha = sum(barrier.errors(barrier.mu)), barrier.longest(step.d)
        trial = barrier.trial(step.d, alpha)
        allowed = max(ERROR_GAIN * old.theta, barrier.mu, barrier.negligible[1] * old.h.size)
        if trial.theta <= allowed and barrier.take(trial, step, alpha):
            if sum(barrier.errors(barrier.mu)) <= ERROR_GAIN * error:
                self._unjudged += 1
                return "error reduced"
            barrier.accept(old, old.y, old.z)
        return None
