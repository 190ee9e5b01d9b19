"""A Newton phase on the augmented system: what it would cost, its beginning and its end.

Its matrix is a Hessian. Rows that are too ill-conditioned for the normal equations come here too,
and until a Hessian pays, their matrix is only the secant metric's diagonal.
"""

import numpy as np

from lcp.compiler.jit import Vector
from lcp.core.context import Context
from lcp.curvature.metric import SparseMetric
from lcp.curvature.probes import Refused
from lcp.curvature.source import Pattern
from lcp.descent.sparse.phase import ENTRY_WORK, TRIES, Phase
from lcp.descent.sparse.regularization import Regularization
from lcp.descent.state import State
from lcp.qp.counters import FAILED, SPARSE, STEP_LENGTH

# About how many estimates and factorizations a Newton phase takes: in general, on a quadratic, and
# on one without inequalities.
LENGTHS = (3, 15), (1, 8), (1, 3)
MEMORY_PRICE = 1e4  # the memory for this many variables and rows, 5 MB, is charged as one step
LEAST_FILL = 3.0  # of the factors relative to the Hessian, as guessed before any analysis
PAIRS = (8, 32)  # limits on the pairs stored; within them, one per probe of an estimate
NEARLY_CONVEX = 0.01  # a shift; with a larger one, Newton's steps are no better than secant ones


class NewtonPhase(Phase):
    """Hessians are the model's own if they are `exact`."""

    def __init__(self, context: Context, state: State, counters: Vector, exact: bool) -> None:
        super().__init__(context, state, counters, exact)
        self._shifts = Regularization(False, False, False)
        self._tentative, self._budget = False, 0.0  # as last passed to `consider`

    @property
    def pays(self) -> bool:
        """Whether its matrix is a Hessian."""
        return self._shifts.pays

    def look_again(self) -> None:
        old = self._metric
        self._renew_views()
        if self._counters[SPARSE] and old is not None:
            self._load(old.pattern, old.values).begin()

    @np.errstate(all="ignore")
    def consider(self, budget: float, dearest: float, tentative: bool, quadratic: bool) -> None:
        """Begin, if that costs no more than `budget` secant steps, and a Hessian no more than
        `dearest` gradients. A `tentative` Newton phase lasts only while the Hessian is nearly
        convex."""
        view, self._budget, self._tentative = self._supply.view, budget, tentative
        size, before = view.point.size, self._metric
        estimates, steps = LENGTHS[quadratic and 1 + (not view.face.has_inequalities())]
        work_per_step = self._secant_work() / steps
        if (budget := budget - size / MEMORY_PRICE) <= 0.0:
            return
        try:
            pattern, left = self._supply.pattern(budget, estimates, dearest, budget * work_per_step)
            spare = self._spare_work(left, steps)
            if pattern is None or spare < LEAST_FILL * ENTRY_WORK * pattern[1].size:
                return
            if self._is_affordable(self._built(pattern, _capacity(self._supply.cost)), spare):
                self._start(True)
            elif self._counters[SPARSE]:
                self._metric = before
        except Refused:
            if self.pays:
                self._leave()

    def must_beat(self, pace: float) -> None:
        """Set the decrease in φ per gradient to beat. With nonlinear rows that tells nothing."""
        if self.pays and self._model.linear.all():
            self._shifts.rival = pace

    @np.errstate(all="ignore")
    def mind_rows(self) -> None:
        if self._counters[SPARSE] and self._metric is not None:
            self._ill = True
            self._metric.mind_rows()
        else:
            self._ill = True
            self._start(False)

    def _convexify(self, metric: SparseMetric) -> None:
        self._shifts.setbacks += metric.convexify() or self._tentative

    def _load(self, pattern: Pattern, values: Vector) -> SparseMetric:
        metric = self._built(pattern, _capacity(self._supply.cost if self.pays else 0))
        metric.load(values, self._supply.x)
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
        counters, model = self._counters, self._model
        cuts_count = model.m > 0 and (pays or not model.linear.all())
        doubts = pays and self._supply.exact and not model.hessian_is_cheap
        self._shifts = Regularization(pays, cuts_count, doubts)
        self._events()
        self._tries = 0
        diagonal = self._supply.view.face.diagonal
        secant, metric = diagonal.copy(), self._refresh(None)
        metric.begin()
        if pays and self._tentative and not metric.is_convex_with(NEARLY_CONVEX):
            diagonal[:] = secant
            raise Refused
        counters[SPARSE] = True

    def _leave(self) -> None:
        """Give up the Hessian, or if there is none, the augmented system."""
        self._supply.source.paid = False
        if self._ill and self.pays:
            self._start(False)
        else:
            self._counters[SPARSE] = self._shifts.pays = self._ill = False

    def _review(self, metric: SparseMetric) -> None:
        counters, self._tries = self._counters, 0
        restarted, moved = self._events()
        if self.pays and (restarted or (self._tentative and metric.needed_shift > NEARLY_CONVEX)):
            return self._leave()
        due = restarted or (
            moved and self._shifts.follow(metric, self._supply, counters[STEP_LENGTH])
        )
        if self._shifts.has_failed:
            return self._leave()
        try:
            return (self._refresh(metric) if due else metric).begin()
        except Refused:
            return self._leave()

    def _appraise(self, metric: SparseMetric) -> bool:
        self._tries += 1
        if self._counters[FAILED]:
            return self._retry_failed(metric)
        return self._shifts.appraise(metric, self._supply, self._tries == 1, self._tries >= TRIES)


def _capacity(cost: int) -> int:
    return min(max(cost, PAIRS[0]), PAIRS[1])
