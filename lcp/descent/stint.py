"""A stint on the augmented system: what it would cost, and its upkeep from step to step.

Its matrix is a Hessian. Rows that are too ill-conditioned for the normal equations come here too,
and until a Hessian pays, their matrix is only the secant metric's diagonal.
"""

import math

import numpy as np

from lcp.compiler.jit import Vector
from lcp.core.frame import Frame
from lcp.core.oracle import APPRAISE, CONVEXIFY, FACTOR_FACE, SOLVE_FACE
from lcp.curvature.metric import SparseMetric
from lcp.curvature.probes import Refused
from lcp.curvature.source import Pattern
from lcp.descent.line_search import LONGEST_MOVE
from lcp.descent.state import State
from lcp.descent.supply import Supply
from lcp.qp.agenda import AGAIN, FAILED, RESTARTS, SHARE, SPARSE, STEPS

NEWTON_STEPS = 15  # about how many a stint takes
# Arithmetic for each variable and row, in a secant step and a sparse one; and that of a sparse
# one for each entry of the factors and each operation in finding them.
SECANT_WORK, SPARSE_WORK, ENTRY_WORK, FLOP_WORK = 60.0, 200.0, 10.0, 0.1
LEAST_FILL = 3.0  # of the factors beside the Hessian, as guessed before any analysis
PAIRS = (8, 32)  # between these, as many as an estimate costs
STALE = 0.2  # the matrix's errors along its steps, beside the true changes
UPKEEP = 3  # probes for each step, at most
SHORT, VERY_SHORT = 0.5, 0.1  # shares of a step; the second raises the shift even between estimates
REACH, FADING = 10.0, 0.5  # a step may be this many times the last, or this share of the last reach
# A setback is a step that is cut while there are rows, a crash on a Hessian that is not convex, or
# a change that the user's Hessian has missed by WRONG, along a step that is SLIGHT beside x.
WRONG, SLIGHT = 0.5, 1e-2
MOST_SETBACKS, FORGIVEN = 4, 0.5  # before giving up; and with each other step
NEARLY_CONVEX = 0.01  # a shift; with a larger one, Newton's steps are no better than secant ones
TRIES = 3  # of one program
RETRY_SHIFT, RETRY_GROWTH = 1e-4, 100.0  # after it has failed


class Stint:
    """Hessians are the model's own if they are `exact`."""

    def __init__(self, frame: Frame, state: State, agenda: Vector, weight: float, exact: bool):
        self._agenda, self._model = agenda, frame.original
        self._arguments = frame, state, agenda, weight, exact
        self._supply = Supply(*self._arguments)
        self._metric: SparseMetric | None = None
        self.pays = False  # its matrix is a Hessian
        self._tentative = False
        self._ill = False  # the rows are ill-conditioned
        self._steps = self._restarts = 0.0  # at the last review
        self._age, self._error = 0, 0.0  # of the matrix
        self._budget = self._setbacks = 0.0
        self._reach = math.inf  # of the next step, measured by W
        self._tries, self._for_objective = 0, True  # of the latest program

    def look_again(self) -> None:
        """At the state's arrays."""
        old, self._metric, self._supply = self._metric, None, Supply(*self._arguments)
        if self._agenda[SPARSE] and old is not None:
            self._load(old.pattern, old.values).begin()

    @np.errstate(all="ignore")
    def consider(self, budget: float, dearest: float, tentative: bool) -> None:
        """Begin, if that costs no more than `budget` secant steps, and a Hessian no more than
        `dearest` gradients. A `tentative` stint lasts only while the Hessian is nearly convex."""
        view, self._budget, self._tentative = self._supply.view, budget, tentative
        size = view.point.size
        share = (view.work + SECANT_WORK * size + self._model.gradient_work) / NEWTON_STEPS
        try:
            pattern, left = self._supply.pattern(budget, dearest, budget * share)
            spare = left * share - SPARSE_WORK * size
            if pattern is None or spare < LEAST_FILL * ENTRY_WORK * pattern[1].size:
                return
            before, metric = self._metric, self._built(pattern, self._supply.cost)
            if ENTRY_WORK * metric.entries + FLOP_WORK * metric.flops <= spare:
                self._start(True)
            elif self._agenda[SPARSE]:
                self._metric = before
        except Refused:
            if self.pays:
                self._leave()

    @np.errstate(all="ignore")
    def mind_rows(self) -> None:
        """They have proved ill-conditioned."""
        self._ill = True
        if self._agenda[SPARSE] and self._metric is not None:
            self._metric.mind_rows()
        else:
            self._start(False)

    def serve(self, request: int) -> None:
        metric = self._metric
        assert metric is not None
        if request == SOLVE_FACE:
            metric.solve_face()
        elif request == FACTOR_FACE:
            metric.factor_face()
        else:
            with np.errstate(all="ignore"):
                if request == APPRAISE:
                    self._agenda[AGAIN] = self._appraise(metric)
                elif request == CONVEXIFY:
                    self._setbacks += metric.convexify()
                else:
                    self._review(metric)

    def _built(self, pattern: Pattern, cost: int) -> SparseMetric:
        if self._metric is None or self._metric.pattern[1] is not pattern[1]:
            capacity = min(max(cost, PAIRS[0]), PAIRS[1])
            self._metric = SparseMetric(self._supply.view.face, pattern, capacity)
        return self._metric

    def _load(self, pattern: Pattern, values: Vector) -> SparseMetric:
        metric = self._built(pattern, self._supply.cost if self.pays else 0)
        if self._ill:
            metric.mind_rows()
        metric.load(values, self._supply.x)
        self._age, self._error = 0, 0.0
        return metric

    def _refresh(self, old: SparseMetric | None) -> SparseMetric:
        supply = self._supply
        if not self.pays:
            n = supply.x.size
            pattern = old.pattern if old else (np.arange(n + 1), np.arange(n))
            return self._load(pattern, supply.view.face.diagonal)
        values = supply.values(old.scale if old else None, max(self._budget, self._steps))
        assert supply.source.pattern is not None
        return self._load(supply.source.pattern, values)

    def _start(self, pays: bool) -> None:
        agenda, self.pays = self._agenda, pays
        self._steps, self._restarts = agenda[STEPS], agenda[RESTARTS]
        metric = self._refresh(None)
        metric.begin()
        if pays and self._tentative and not metric.is_convex_with(NEARLY_CONVEX):
            raise Refused
        agenda[SPARSE], self._tries, self._setbacks, self._reach = True, 0, 0.0, math.inf

    def _leave(self) -> None:
        """Give up the Hessian, or if there is none, the augmented system."""
        self._supply.source.paid = False
        if self._ill and self.pays:
            self._start(False)
        else:
            self._agenda[SPARSE] = self.pays = self._ill = False

    def _review(self, metric: SparseMetric) -> None:
        agenda, self._tries = self._agenda, 0
        try:
            if agenda[RESTARTS] > self._restarts:
                if self.pays:
                    raise Refused
                metric, self._reach = self._refresh(metric), math.inf
            elif agenda[STEPS] > self._steps:
                metric = self._follow(metric, agenda[SHARE])
            metric.begin()
        except Refused:
            self._leave()
        self._steps, self._restarts = agenda[STEPS], agenda[RESTARTS]

    def _follow(self, metric: SparseMetric, share: float) -> SparseMetric:
        """After so much of the last step was taken: learn from it, and estimate again if due."""
        supply, view, self._age = self._supply, self._supply.view, self._age + 1
        cut = share < SHORT and view.prices.size and (self.pays or not self._model.linear.all())
        setback = cut or self._seems_wrong(metric)
        self._setbacks = self._setbacks + 1 if setback else max(0.0, self._setbacks - FORGIVEN)
        if self._setbacks > MOST_SETBACKS:
            raise Refused
        if self.pays and self._tentative and metric.needed_shift > NEARLY_CONVEX:
            raise Refused
        reach = REACH * metric.length(view.s)
        self._reach = max(reach, FADING * self._reach) if self._reach < math.inf else reach
        due = cheap = True
        held_back = False  # by the shift, since H alone foresaw the step better
        if not (self.pays and supply.exact):
            alone, whole = metric.learn(view.s, view.y)
            self._error += alone
            cheap = not self.pays or UPKEEP * self._age >= supply.cost
            stale = cheap and self._error > STALE if self.pays else share < SHORT
            due = metric.is_full or stale
            held_back = metric.has_slack and alone < min(whole, STALE)
        if share < (SHORT if due else VERY_SHORT):
            if self.pays and self._for_objective:
                d = view.step[: view.s.size]
                metric.shorten(d, float(view.image @ d), SHORT / share)
        elif share >= 1.0 and (due or held_back):
            metric.ease()
        if due and not cheap:
            metric.set_shift(metric.shift)
        return self._refresh(metric) if due and cheap else metric

    def _seems_wrong(self, metric: SparseMetric) -> bool:
        supply, view = self._supply, self._supply.view
        if not (self.pays and supply.exact) or self._model.hessian_is_cheap:
            return False
        slight = abs(view.s).max() < SLIGHT * max(1.0, abs(supply.x).max())
        return bool(slight and metric.learn(view.s, view.y)[0] > WRONG)

    def _appraise(self, metric: SparseMetric) -> bool:
        """Whether the metric has changed, so that the program must be solved again."""
        self._tries += 1
        if self.pays and self._tries == 1:
            self._supply.allow_for_rounding(metric.scale)
        if self._agenda[FAILED]:
            if self._tries < TRIES and self.pays:
                metric.set_shift(max(RETRY_SHIFT, RETRY_GROWTH * metric.shift))
            else:
                self._leave()
            return True
        view = self._supply.view
        d = view.step[: view.g.size]
        slope, energy = float(view.g @ d), float(view.image @ d)
        # A shift does not shorten a step that the rows demand.
        self._for_objective = view.prices.size == 0 or -slope >= 0.5 * energy
        if self._tries < TRIES and self.pays:
            downhill = energy > 0.0 and slope + 0.5 * energy < 0.0
            if not (downhill or metric.convex) and self._is_feasible():
                metric.convexify()
                return True
            longest = LONGEST_MOVE * max(1.0, abs(self._supply.x).max())
            excess = max(abs(d).max() / longest, metric.length(d) / self._reach)
            if excess > 1.0 and self._for_objective:
                metric.shorten(d, energy, excess / SHORT)
                return True
        if energy < 0.0:  # across the rows; but those who use it take it for a squared length
            view.image[:] -= 2.0 * energy / metric.length(d) ** 2 * metric.scale * d
        return False

    def _is_feasible(self) -> bool:
        face = self._supply.view.face
        return bool((np.maximum(face.lower, -face.upper) <= self._supply.view.noise).all())
