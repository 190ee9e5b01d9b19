"""`method="ipm-cg"`: trust-region iterations on composite steps (Algorithms 2 and 3 of Nocedal,
Öztoprak and Waltz), which serve in both the main and the feasibility mode."""

import math
from collections.abc import Callable

import numpy as np

from lcp.compiler.jit import Vector
from slcp.core.run import Ending, Run
from slcp.interior.barrier import ROUNDING, Barrier, Iterate, Step
from slcp.interior.bounds import length
from slcp.interior.curvature.choice import choose_curvature
from slcp.interior.methods.detection import solve_in_two_modes
from slcp.interior.monitor import drive
from slcp.interior.steps.acceptance import NormPenaltyRule
from slcp.interior.steps.subproblems import Composite, Subproblems

# Ratios of actual to predicted decrease, and what each does to the radius.
ACCEPTED, FAIR, GOOD = 1e-8, 0.3, 0.9
SHRINKAGE, FAIR_GROWTH, GOOD_GROWTH = 0.25, 2.0, 7.0
NEW_MU_GROWTH = 5.0  # the solution for a new μ lies further off than the last steps went
ON_EDGE = 0.9  # of the radius
CORRECTIONS = 3  # second-order corrections of a step whose ratio is below FAIR


class CompositeMethod:
    needs_matrix = False

    def __init__(self, barrier: Barrier) -> None:
        self.barrier, self.rule = barrier, NormPenaltyRule(barrier)
        self.curvature = choose_curvature(barrier.form, self.needs_matrix)
        self._subproblems = Subproblems(barrier, self.curvature)
        self._ready: Iterate | None = None  # the point that the subproblems are factorized at
        self.propose: Callable[[Vector], None] = lambda _: None
        barrier.resets_slacks = True
        self.restart()

    def restart(self) -> None:
        x = self.barrier.current.w[: self.curvature.count]
        self.radius = max(1.0, math.sqrt(self.barrier.form.size), length(x))

    def iterate(self) -> str | None:
        if self.barrier.lower_mu():
            self.radius = max(NEW_MU_GROWTH * self.radius, 1.0)
            self.rule.reset()
        note = self.step()
        if note is None and self.curvature.forget():
            self.restart()
            note = self.step()
        return note

    def step(self) -> str | None:
        """Shrink the radius until a step reduces the merit function, and take it."""
        barrier, subproblems = self.barrier, self._subproblems
        if not self._prepare():
            return None
        violation = length(barrier.current.h)
        while barrier.form.run.limit() is None:
            normal = subproblems.normal(self.radius)
            self.propose(normal)
            step = subproblems.total(normal, self.radius, self.rule.penalty)
            predicted = self.rule.predict(step.model, violation - step.left)
            size = subproblems.norm(step.d)
            if not math.isfinite(predicted + size):
                return None
            if barrier.is_negligible(step.d):
                return self._move_multipliers(step)
            trial, ratio = self._try(step, predicted)
            if ratio >= ACCEPTED and self._take(trial, step):
                barrier.restrained = size > ON_EDGE * self.radius or step.aim is not step.d
                growth = GOOD_GROWTH if ratio >= GOOD else FAIR_GROWTH if ratio >= FAIR else 0.0
                self.radius = max(self.radius, growth * size)
                return f"radius {self.radius:.1e}"
            self.radius = SHRINKAGE * min(size, self.radius)
        return "interrupted"

    def _prepare(self) -> bool:
        if self._ready is not self.barrier.current:
            self._ready = self.barrier.current if self._subproblems.factorize() else None
        return self._ready is not None

    def _take(self, trial: Iterate, step: Composite) -> bool:
        if not self.barrier.take(trial, Step(step.aim, np.zeros(trial.h.size)), 1.0):
            return False
        self._prepare()
        return True

    def _try(self, step: Composite, predicted: float) -> tuple[Iterate, float]:
        """The trial point, after any second-order corrections that help, and its ratio."""
        barrier, current, rule = self.barrier, self.barrier.current, self.rule
        start = rule.merit(current)
        noise = ROUNDING * (abs(start) + rule.penalty * length(current.w)) + 1e-300

        def ratio(trial: Iterate) -> float:
            return (start - rule.merit(trial) + noise) / (max(predicted, 0.0) + noise)

        d, best, linearized = step.d, barrier.trial(step.d), current.h + current.times(step.d)
        for _ in range(CORRECTIONS):
            if ratio(best) >= FAIR or not 0 < best.theta < math.inf or barrier.form.run.limit():
                break
            d = d + self._subproblems.shortest(best.h - linearized)
            bent = barrier.trial(d, barrier.longest(d))
            if not ratio(bent) > ratio(best):
                break
            best = bent
        return best, ratio(best)

    def _move_multipliers(self, step: Composite) -> str | None:
        """w has converged for this μ. Let y and z catch up, if that reduces the error."""
        barrier = self.barrier
        error = max(barrier.errors(barrier.mu))
        self._take(barrier.trial(step.d), step)
        return "tiny step" if max(barrier.errors(barrier.mu)) < 0.5 * error else None


def minimize(run: Run) -> Ending:
    return drive(run, lambda monitor: solve_in_two_modes(monitor, CompositeMethod))
