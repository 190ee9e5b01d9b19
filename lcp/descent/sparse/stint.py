"""A stint on the augmented system: what it would cost, its beginning and its end.

Its matrix is a Hessian. Rows that are too ill-conditioned for the normal equations come here too,
and until a Hessian pays, their matrix is only the secant metric's diagonal.
"""

import numpy as np

from lcp.compiler.jit import Vector
from lcp.core.frame import Frame
from lcp.core.oracle import APPRAISE, CONVEXIFY, FACTOR_FACE, SOLVE_FACE
from lcp.curvature.metric import SparseMetric, is_compiled
from lcp.curvature.probes import Refused
from lcp.curvature.source import Pattern
from lcp.descent.sparse.supply import Supply
from lcp.descent.sparse.upkeep import Upkeep
from lcp.descent.state import State
from lcp.qp.agenda import AGAIN, FAILED, RESTARTS, SHARE, SPARSE, STEPS, STRAIN

# About how many estimates and factorizations a stint takes: in general, on a quadratic, and on one
# without inequalities.
LENGTHS = (3, 15), (1, 8), (1, 3)
# Arithmetic for each variable and row, in a secant step and a sparse one; and that of a sparse
# one for each entry of the factors and each operation in finding them.
SECANT_WORK, SPARSE_WORK, ENTRY_WORK, FLOP_WORK = 60.0, 200.0, 10.0, 0.1
MEMORY_PRICE = 1e4  # variables and rows whose room on the augmented system, 5 MB, is worth a step
LEAST_FILL = 3.0  # of the factors beside the Hessian, as guessed before any analysis
PAIRS = (8, 32)  # between these, as many as an estimate costs
NEARLY_CONVEX = 0.01  # a shift; with a larger one, Newton's steps are no better than secant ones
CONFIRMED = 1e5  # a strain that bears out a suspicion of the rows
TRIES = 3  # of one program
RETRY_SHIFT, RETRY_GROWTH = 1e-4, 100.0  # after it has failed


class Stint:
    """Hessians are the model's own if they are `exact`."""

    def __init__(self, frame: Frame, state: State, agenda: Vector, exact: bool) -> None:
        self._frame, self._state, self._agenda, self._model = frame, state, agenda, frame.original
        self._supply = Supply(frame, state, agenda, exact)
        self._metric: SparseMetric | None = None
        self._upkeep = Upkeep(False, False, False)
        self._ill = self._suspected = False  # the rows are ill-conditioned; or are only thought so
        self._tentative, self._budget = False, 0.0  # as last considered
        self._steps = self._restarts = 0.0  # at the last review
        self._tries = 0  # of the latest program

    @property
    def pays(self) -> bool:
        """Whether its matrix is a Hessian."""
        return self._upkeep.pays

    def look_again(self) -> None:
        """At the state's arrays."""
        old, self._metric = self._metric, None
        self._supply = Supply(self._frame, self._state, self._agenda, self._supply.exact)
        if self._agenda[SPARSE] and old is not None:
            self._load(old.pattern, old.values).begin()

    @np.errstate(all="ignore")
    def consider(self, budget: float, dearest: float, tentative: bool, quadratic: bool) -> None:
        """Begin, if that costs no more than `budget` secant steps, and a Hessian no more than
        `dearest` gradients. A `tentative` stint lasts only while the Hessian is nearly convex."""
        view, self._budget, self._tentative = self._supply.view, budget, tentative
        size, before = view.point.size, self._metric
        estimates, steps = LENGTHS[quadratic and 1 + (not view.face.has_inequalities())]
        share = (view.work + SECANT_WORK * size + self._model.gradient_work) / steps
        if (budget := budget - size / MEMORY_PRICE) <= 0.0:
            return
        try:
            pattern, left = self._supply.pattern(budget, estimates, dearest, budget * share)
            spare = left * share - SPARSE_WORK * size
            if pattern is None or spare < LEAST_FILL * ENTRY_WORK * pattern[1].size:
                return
            if not is_compiled(self._frame.deadline):
                return
            metric = self._built(pattern, self._supply.cost)
            if ENTRY_WORK * metric.entries + FLOP_WORK * metric.flops <= spare:
                self._start(True)
            elif self._agenda[SPARSE]:
                self._metric = before
        except Refused:
            if self.pays:
                self._leave()

    def must_beat(self, pace: float) -> None:
        """A fall of the objective for each gradient. With rows that bend, that tells nothing."""
        if self.pays and self._model.linear.all():
            self._upkeep.rival = pace

    @np.errstate(all="ignore")
    def mind_rows(self, proved: bool) -> None:
        """They are ill-conditioned, or else the next program must show that they are."""
        if self._agenda[SPARSE] and self._metric is not None:
            self._ill = True
            self._metric.mind_rows()
        elif is_compiled(self._frame.deadline):
            self._ill, self._suspected = True, not proved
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
                    self._upkeep.setbacks += metric.convexify() or self._tentative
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
        agenda, model = self._agenda, self._model
        cuts_count = model.m > 0 and (pays or not model.linear.all())
        doubts = pays and self._supply.exact and not model.hessian_is_cheap
        self._upkeep = Upkeep(pays, cuts_count, doubts)
        self._steps, self._restarts, self._tries = agenda[STEPS], agenda[RESTARTS], 0
        diagonal = self._supply.view.face.diagonal
        secant, metric = diagonal.copy(), self._refresh(None)
        metric.begin()
        if pays and self._tentative and not metric.is_convex_with(NEARLY_CONVEX):
            diagonal[:] = secant
            raise Refused
        agenda[SPARSE] = True

    def _leave(self) -> None:
        """Give up the Hessian, or if there is none, the augmented system."""
        self._supply.source.paid = False
        if self._ill and self.pays:
            self._start(False)
        else:
            self._agenda[SPARSE] = self._upkeep.pays = self._ill = False

    def _review(self, metric: SparseMetric) -> None:
        agenda, self._tries = self._agenda, 0
        restarted, moved = agenda[RESTARTS] > self._restarts, agenda[STEPS] > self._steps
        self._steps, self._restarts = agenda[STEPS], agenda[RESTARTS]
        if self.pays and (restarted or (self._tentative and metric.needed_shift > NEARLY_CONVEX)):
            return self._leave()
        due = restarted or (moved and self._upkeep.follow(metric, self._supply, agenda[SHARE]))
        if self._upkeep.has_failed:
            return self._leave()
        try:
            return (self._refresh(metric) if due else metric).begin()
        except Refused:
            return self._leave()

    def _appraise(self, metric: SparseMetric) -> bool:
        """Whether the metric has changed, so that the program must be solved again."""
        agenda, self._tries = self._agenda, self._tries + 1
        unfounded, self._suspected = self._suspected and agenda[STRAIN] < CONFIRMED, False
        if not (unfounded or agenda[FAILED]):
            return self._upkeep.appraise(
                metric, self._supply, self._tries == 1, self._tries >= TRIES
            )
        if self.pays and self._tries < TRIES:
            metric.set_shift(max(RETRY_SHIFT, RETRY_GROWTH * metric.shift))
        else:
            self._leave()
        return True
