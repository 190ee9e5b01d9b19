"""Keeping a sparse metric fit from step to step: its shift, its pairs, and its age."""

import math

from lcp.compiler.jit import Vector
from lcp.curvature.metric import SparseMetric
from lcp.descent.line_search import LONGEST_MOVE
from lcp.descent.sparse.supply import Supply
from lcp.linalg.dense import TINY

STALE = 0.2  # the matrix's errors along its steps, beside the true changes
UPKEEP = 2  # probes for each step, at most
SHORT, VERY_SHORT = 0.5, 0.1  # shares of a step; the second raises the shift even between estimates
REACH, FADING = 10.0, 0.5  # a step may be this many times the last, or this share of the last reach
WIDENING = 4.0  # in that share's place, after a step that the reach held back has been taken whole
LARGE_SHIFT = 0.1  # leaves little of Newton's step
MOST_SETBACKS, FORGIVEN = 4.0, 0.5  # before giving up; and with each step that is none
# Until the user's Hessian has foreseen a change to within RIGHT, it counts against it to miss one
# by WRONG, along a step that is SLIGHT beside x.
RIGHT, WRONG, SLIGHT = 0.1, 0.5, 1e-2
# A step that promises no more than the rounding must cut the error to this, or count as so much.
IDLE_FALL, IDLE_SETBACK = 0.7, 0.8
TRIAL_STEPS, TRIAL_ESTIMATES = 15, 3  # at least, before a rival can have won


class Upkeep:
    """Of a Hessian if it `pays`, or else of the secant metric's diagonal.

    Its `setbacks` are steps that are cut or much shifted while there are rows, steps that gain
    nothing, crashes on a Hessian that is not convex, and changes that the user's Hessian missed.
    """

    def __init__(self, pays: bool, cuts_count: bool, doubts: bool) -> None:
        self.pays, self._cuts_count, self._doubts = pays, cuts_count, doubts
        self.setbacks = 0.0
        self.rival = 0.0  # a fall for each gradient, which the first steps must beat
        self._values: list[float] = []  # of φ, before each of those
        self._spent = 0  # gradients, on them
        self._age, self._error = 0, 0.0  # of the matrix
        self._least_error = math.inf  # of first order
        self._reach = math.inf  # of the next step, measured by W
        self._cramped = False  # the latest step was shortened to fit it
        self._energy, self._for_objective = 0.0, True  # of the latest step

    @property
    def has_failed(self) -> bool:
        return self.setbacks > MOST_SETBACKS

    def follow(self, metric: SparseMetric, supply: Supply, share: float) -> bool:
        """After so much of the last step was taken. Returns whether a new matrix is due."""
        view, self._age = supply.view, self._age + 1
        hampered = share < SHORT or (self.pays and metric.shift > LARGE_SHIFT)
        setback = (hampered and self._cuts_count) or self._seems_wrong(metric, supply)
        self.setbacks = self.setbacks + 1.0 if setback else max(0.0, self.setbacks - FORGIVEN)
        reach = REACH * metric.length(view.s)
        kept = WIDENING if self._cramped and share >= 1.0 else FADING
        self._reach = max(reach, kept * self._reach) if self._reach < math.inf else reach
        self._cramped = False
        due = cheap = True
        held_back = False  # by the shift, since H alone foresaw the step better
        if not (self.pays and supply.exact):
            alone, whole = metric.learn(view.s, view.y)
            self._error += alone
            cheap = not self.pays or UPKEEP * self._age >= supply.cost
            stale = cheap and self._error > STALE if self.pays else share < SHORT
            due, held_back = metric.is_full or stale, metric.has_slack and alone < min(whole, STALE)
        if share < (SHORT if due else VERY_SHORT):
            if self.pays and self._for_objective:
                metric.shorten(view.step[: view.s.size], self._energy, SHORT / share)
        elif share >= 1.0 and (due or held_back):
            metric.ease()
        self._spent += 1 + (supply.cost if self.pays and due and cheap else 0)
        if due and cheap:
            self._age, self._error = 0, 0.0
        elif due:
            metric.set_shift(metric.shift)
        return due and cheap

    def appraise(self, metric: SparseMetric, supply: Supply, first: bool, last: bool) -> bool:
        """The step of one of the tries at a program. Returns whether the metric has changed."""
        step, view = supply.measure(metric.scale, first and self.pays), supply.view
        d, self._energy = view.step[: view.s.size], step.energy
        # A shift does not shorten a step that the rows demand.
        self._for_objective = view.prices.size == 0 or -step.slope >= 0.5 * step.energy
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
            excess = max(step.beside_x / LONGEST_MOVE, step.length / (self._reach + TINY))
            if excess > 1.0 and self._for_objective:
                metric.shorten(d, step.energy, excess / SHORT)
                self._cramped = True
                return True
        if step.energy < 0.0:
            _turn_positive(view.image, step.energy, metric.scale * d, d)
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


def _turn_positive(image: Vector, energy: float, direction: Vector, d: Vector) -> None:
    """Across the rows dᵀBd may be negative, but those who use it take it for a squared length."""
    image -= 2.0 * energy / (direction @ d) * direction
