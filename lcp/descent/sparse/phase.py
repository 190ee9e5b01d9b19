"""A stretch of a descent in a sparse metric, during which Python factors and solves the faces."""

from abc import ABC, abstractmethod

import numpy as np

from lcp.compiler.jit import Vector
from lcp.core.context import Context
from lcp.core.oracle import APPRAISE, CONVEXIFY, FACTOR_FACE, SOLVE_FACE
from lcp.curvature.metric import SparseMetric
from lcp.curvature.source import Pattern
from lcp.descent.sparse.supply import Supply
from lcp.descent.state import State
from lcp.qp.counters import AGAIN, RESTARTS, STEPS

# Arithmetic per variable or row in a secant step and in a sparse step; and in a sparse step, per
# entry of the factors and per operation of the factorization.
SECANT_WORK, SPARSE_WORK, ENTRY_WORK, FLOP_WORK = 60.0, 200.0, 10.0, 0.1
TRIES = 3  # the most times that one quadratic program is solved, as a rule
RETRY_SHIFT, RETRY_GROWTH = 1e-4, 100.0  # the least shift after a failed program, and its growth


class Phase(ABC):
    def __init__(self, context: Context, state: State, counters: Vector, exact: bool) -> None:
        self._context, self._state, self._counters = context, state, counters
        self._model = context.original
        self._supply = Supply(context, state, counters, exact)
        self._metric: SparseMetric | None = None
        self._ill = False  # the rows count as ill-conditioned
        self._steps = self._restarts = 0.0  # at the last review
        self._tries = 0  # how often the latest program has been solved

    @property
    @abstractmethod
    def pays(self) -> bool:
        """Whether its matrix is more than the secant metric's diagonal."""

    @abstractmethod
    def look_again(self) -> None:
        """Rebuild the views of the state's arrays, after the Jacobian's pattern has changed."""

    @abstractmethod
    def mind_rows(self) -> None:
        """Treat the rows as ill-conditioned."""

    @abstractmethod
    def _review(self, metric: SparseMetric) -> None:
        """Make the metric ready for the next program, or leave it."""

    @abstractmethod
    def _appraise(self, metric: SparseMetric) -> bool:
        """Whether the program has changed, so that it must be solved again."""

    @abstractmethod
    def _leave(self) -> None: ...

    def _convexify(self, metric: SparseMetric) -> None:
        metric.convexify()

    def serve(self, request: int) -> None:
        metric = self._loaded()
        if request == SOLVE_FACE:
            metric.solve_face()
        elif request == FACTOR_FACE:
            metric.factor_face()
        else:
            with np.errstate(all="ignore"):
                if request == APPRAISE:
                    self._counters[AGAIN] = self._appraise(metric)
                elif request == CONVEXIFY:
                    self._convexify(metric)
                else:
                    self._review(metric)

    def _loaded(self) -> SparseMetric:
        assert self._metric is not None
        return self._metric

    def _built(self, pattern: Pattern, capacity: int) -> SparseMetric:
        if self._metric is None or self._metric.pattern[1] is not pattern[1]:
            self._metric = SparseMetric(self._supply.view.face, pattern, capacity)
        if self._ill:
            self._metric.mind_rows()
        return self._metric

    def _renew_views(self) -> None:
        self._metric = None
        self._supply = Supply(self._context, self._state, self._counters, self._supply.exact)

    def _events(self) -> tuple[bool, bool]:
        """Whether the descent has restarted, and whether it has moved, since this last asked."""
        restarts, steps = self._counters[RESTARTS], self._counters[STEPS]
        events = restarts > self._restarts, steps > self._steps
        self._restarts, self._steps = restarts, steps
        return events

    def _secant_work(self) -> float:
        """The arithmetic of one secant step."""
        view = self._supply.view
        return view.work + SECANT_WORK * view.point.size + self._model.gradient_work

    def _spare_work(self, budget: float, steps: int) -> float:
        """What each of so many steps may spend on its matrix, for the cost of `budget` secant
        steps in all."""
        return budget * (self._secant_work() / steps) - SPARSE_WORK * self._supply.view.point.size

    @staticmethod
    def _is_affordable(metric: SparseMetric, spare: float) -> bool:
        return bool(ENTRY_WORK * metric.entries + FLOP_WORK * metric.flops <= spare)

    def _retry_failed(self, metric: SparseMetric) -> bool:
        if self.pays and self._tries < TRIES:
            metric.set_shift(max(RETRY_SHIFT, RETRY_GROWTH * metric.shift))
        else:
            self._leave()
        return True
