"""Maintaining a sparse metric from step to step: its shift, its pairs, and new estimates."""

import math

from lcp.compiler.jit import Vector
from lcp.curvature.metric import SparseMetric
from lcp.descent.line_search import LONGEST_MOVE
from lcp.descent.sparse.supply import Supply
from lcp.linalg.dense import TINY

STALE = 0.2  # the matrix is stale once its relative errors along its steps add up to this
PROBES_PER_STEP = 2  # the most that estimates may cost, on average
# Step lengths below which the shift is raised: when a new estimate is due, and at any time.
SHORT, VERY_SHORT = 0.5, 0.1
# The reach limits the next step: the larger of REACH × the last step and FADING × the last reach.
REACH, FADING = 10.0, 0.5
WIDENING = 4.0  # replaces FADING after a step that the reach limited has been taken whole
LARGE_SHIFT = 0.1  # a larger shift leaves little of Newton's step
# The phase fails with more than MOST_SETBACKS. Each step without a setback takes FORGIVEN off.
MOST_SETBACKS, FORGIVEN = 4.0, 0.5
# The user's Hessian is trusted once it predicts a gradient change to a relative error of RIGHT.
# Until then, an error above WRONG is a setback, if the step is below SLIGHT relative to x.
RIGHT, WRONG, SLIGHT = 0.1, 0.5, 1e-2
# A step whose predicted decrease is below rounding adds IDLE_SETBACK to the setbacks, unless the
# first-order error has fallen below IDLE_FALL times its least so far.
IDLE_FALL, IDLE_SETBACK = 0.7, 0.8
# The phase takes at least this many steps and estimates before it is compared with secant steps.
TRIAL_STEPS, TRIAL_ESTIMATES = 15, 3


class Regularization:
    """Controls the shift of a Hessian if `pays`, or else of the secant metric's diagonal.

    Its `setbacks` are steps that are cut or much shifted while there are rows, steps that gain
    nothing, crashes on a Hessian that is not convex, and changes that the user's Hessian missed.
    """

    def __init__(self, pays: bool, cuts_count: bool, doubts: bool) -> None:
        self.pays, self._cuts_count, self._doubts = pays, cuts_count, doubts
        self.setbacks = 0.0
        self.rival = 0.0  # the secant steps' decrease per gradient, which the first steps must beat
        self._values: list[float] = []  # φ before each of those first steps
        self._spent = 0  # gradients spent in this phase
        self._age, self._error = 0, 0.0  # steps since the last estimate, and their summed errors
        self._least_error = math.inf  # the least first-order error so far
        self._reach = math.inf  # the limit on the next step's length, measured by W
        self._cramped = False  # the latest step was shortened to fit that limit
        self._energy, self._for_objective = 0.0, True  # of the latest step

    @property
    def has_failed(self) -> bool:
        return self.setbacks > MOST_SETBACKS

    def follow(self, metric: SparseMetric, supply: Supply, alpha: float) -> bool:
        """Update after a step of length alpha. Returns whether a new matrix is due."""
        view, self._age = supply.view, self._age + 1
        hampered = alpha < SHORT or (self.pays and metric.shift > LARGE_SHIFT)
        setback = (hampered and self._cuts_count) or self._seems_wrong(metric, supply)
        self.setbacks = self.setbacks + 1.0 if setback else max(0.0, self.setbacks - FORGIVEN)
        reach = REACH * metric.length(view.s)
        kept = WIDENING if self._cramped and alpha >= 1.0 else FADING
        self._reach = max(reach, kept * self._reach) if self._reach < math.inf else reach
        self._cramped = False
        due = cheap = True
        held_back = False  # the shift hindered the step: H alone predicted y better than B
        if not (self.pays and supply.exact):
            alone, whole = metric.learn(view.s, view.y)
            self._error += alone
            cheap = not self.pays or PROBES_PER_STEP * self._age >= supply.cost
            stale = cheap and self._error > STALE if self.pays else alpha < SHORT
            due, held_back = metric.is_full or stale, metric.has_slack and alone < min(whole, STALE)
        if alpha < (SHORT if due else VERY_SHORT):
            if self.pays and self._for_objective:
                metric.shorten(view.step[: view.s.size], self._energy, SHORT / alpha)
        elif alpha >= 1.0 and (due or held_back):
            metric.ease()
        self._spent += 1 + (supply.cost if self.pays and due and cheap else 0)
        if due and cheap:
            self._age, self._error = 0, 0.0
        elif due:
            metric.set_shift(metric.shift)
        return due and cheap

    def appraise(self, metric: SparseMetric, supply: Supply, first: bool, last: bool) -> bool:
        """Judge the step from one try at a program. Returns whether the metric has changed."""
        step, view = supply.measure(metric.scale, first and self.pays), supply.view
        d, self._energy = view.step[: view.s.size], step.energy
        self._for_objective = supply.is_for_objective(step)
        if first and self.rival > 0.0:
            self._compete(step.value, supply.cost)
        if first and step.error < IDLE_FALL * self._least_error:
            self._least_error = step.error
        elif first and self.pays and abs(step.energy) < step.rounding:
            self.setbacks += IDLE_SETBACK
        if self.pays and not last:
            downhill = step.energy > 0.0 and step.slope + 0.5 * step.energy < 0.0
            if step.from_inside and not (downhill or metric.convex):
                metric.convexify()
                return True
            excess = max(step.relative_norm / LONGEST_MOVE, step.length / (self._reach + TINY))
            if excess > 1.0 and self._for_objective:
                metric.shorten(d, step.energy, excess / SHORT)
                self._cramped = True
                return True
        if step.energy < 0.0:
            turn_positive(view.image, step.energy, metric.scale * d, d)
        return False

    def _compete(self, value: float, cost: int) -> None:
        self._values.append(value)
        if len(self._values) > TRIAL_STEPS and self._spent >= TRIAL_ESTIMATES * cost:
            beaten = self._values[0] - value < self.rival * self._spent
            self.setbacks, self.rival = math.inf if beaten else self.setbacks, 0.0

    def _seems_wrong(self, metric: SparseMetric, supply: Supply) -> bool:
        if not self._doubts or supply.source.trusted:
            return False
        s, error = supply.view.s, metric.learn(supply.view.s, supply.view.y)[0]
        supply.source.trusted = error < RIGHT
        return bool(error > WRONG and abs(s).max() < SLIGHT * max(1.0, abs(supply.x).max()))


def turn_positive(image: Vector, energy: float, direction: Vector, d: Vector) -> None:
    """Off the rows' null space dᵀBd may be negative. Flip it, as callers take it for a square."""
    image -= 2.0 * energy / (direction @ d) * direction
