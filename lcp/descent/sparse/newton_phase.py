"""A Newton phase on the augmented system: what it would cost, its beginning and its end.

Its matrix is a Hessian. Rows that are too ill-conditioned for the normal equations come here too,
and until a Hessian pays, their matrix is only the secant metric's diagonal.
"""

import numpy as np

from lcp.compiler.jit import Vector
from lcp.core.context import Context
from lcp.core.oracle import APPRAISE, CONVEXIFY, FACTOR_FACE, SOLVE_FACE
from lcp.curvature.metric import SparseMetric, is_compiled
from lcp.curvature.probes import Refused
from lcp.curvature.source import Pattern
from lcp.descent.sparse.regularization import Regularization
from lcp.descent.sparse.supply import Supply
from lcp.descent.state import State
from lcp.qp.counters import AGAIN, FAILED, RESTARTS, SPARSE, STEP_LENGTH, STEPS

# About how many estimates and factorizations a Newton phase takes: in general, on a quadratic, and
# on one without inequalities.
LENGTHS = (3, 15), (1, 8), (1, 3)
# Arithmetic per variable or row in a secant step and in a sparse step; and in a sparse step, per
# entry of the factors and per operation of the factorization.
SECANT_WORK, SPARSE_WORK, ENTRY_WORK, FLOP_WORK = 60.0, 200.0, 10.0, 0.1
MEMORY_PRICE = 1e4  # the memory for this many variables and rows, 5 MB, is charged as one step
LEAST_FILL = 3.0  # of the factors relative to the Hessian, as guessed before any analysis
PAIRS = (8, 32)  # limits on the pairs stored; within them, one per probe of an estimate
NEARLY_CONVEX = 0.01  # a shift; with a larger one, Newton's steps are no better than secant ones
TRIES = 3  # the most times that one quadratic program is solved
RETRY_SHIFT, RETRY_GROWTH = 1e-4, 100.0  # the least shift after a failed program, and its growth


class NewtonPhase:
    """Hessians are the model's own if they are `exact`."""

    def __init__(self, context: Context, state: State, counters: Vector, exact: bool) -> None:
        self._context, self._state, self._counters = context, state, counters
        self._model = context.original
        self._supply = Supply(context, state, counters, exact)
        self._metric: SparseMetric | None = None
        self._shifts = Regularization(False, False, False)
        self._ill = False  # the rows count as ill-conditioned
        self._tentative, self._budget = False, 0.0  # as last passed to `consider`
        self._steps = self._restarts = 0.0  # at the last review
        self._tries = 0  # how often the latest program has been solved

    @property
    def pays(self) -> bool:
        """Whether its matrix is a Hessian."""
        return self._shifts.pays

    def look_again(self) -> None:
        """Rebuild the views of the state's arrays, after the Jacobian's pattern has changed."""
        old, self._metric = self._metric, None
        self._supply = Supply(self._context, self._state, self._counters, self._supply.exact)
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
        work_per_step = (view.work + SECANT_WORK * size + self._model.gradient_work) / steps
        if (budget := budget - size / MEMORY_PRICE) <= 0.0:
            return
        try:
            pattern, left = self._supply.pattern(budget, estimates, dearest, budget * work_per_step)
            spare = left * work_per_step - SPARSE_WORK * size
            if pattern is None or spare < LEAST_FILL * ENTRY_WORK * pattern[1].size:
                return
            if not is_compiled(self._context.deadline):
                return
            metric = self._built(pattern, self._supply.cost)
            if ENTRY_WORK * metric.entries + FLOP_WORK * metric.flops <= spare:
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
        """Treat the rows as ill-conditioned."""
        if self._counters[SPARSE] and self._metric is not None:
            self._ill = True
            self._metric.mind_rows()
        elif is_compiled(self._context.deadline):
            self._ill = True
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
                    self._counters[AGAIN] = self._appraise(metric)
                elif request == CONVEXIFY:
                    self._shifts.setbacks += metric.convexify() or self._tentative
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
        self._steps, self._restarts, self._tries = counters[STEPS], counters[RESTARTS], 0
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
        restarted, moved = (counters[RESTARTS] > self._restarts, counters[STEPS] > self._steps)
        self._steps, self._restarts = counters[STEPS], counters[RESTARTS]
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
        """Whether the metric has changed, so that the program must be solved again."""
        counters, self._tries = self._counters, self._tries + 1
        if not counters[FAILED]:
            return self._shifts.appraise(
                metric, self._supply, self._tries == 1, self._tries >= TRIES
            )
        if self.pays and self._tries < TRIES:
            metric.set_shift(max(RETRY_SHIFT, RETRY_GROWTH * metric.shift))
        else:
            self._leave()
        return True
