"""When each phase runs: optimize, and if that fails at an infeasible point, restore and go on."""

from typing import Any

import numpy as np

from lcp.core.ending import Reason
from slcp.core.run import Ending, Point
from slcp.robinson.iteration import iterate
from slcp.robinson.phase import (
    REDUCTION,
    ROUGHLY_STATIONARY,
    Exit,
    MainPhase,
    Phase,
    RestoringPhase,
)

RESTARTS = 2  # of the metric at a feasible point where nothing helps; the last by variables' sizes
RESUMED_RADIUS = 0.1  # of the size of x, at least: the failed steps' radius belongs elsewhere
# Each return to rows that are still inconsistent costs programs in vain, so restoration then aims
# this much lower again.
FURTHER = 0.2


class Alternation:
    def __init__(self, main: MainPhase[Any]) -> None:
        self.run, self.main = main.run, main
        if self.run.attempt.warm_start is not None:
            main.multipliers[:] = self.run.attempt.warm_start.multipliers
        self._restoration: RestoringPhase[Any] | None = None

    def alternate(self, point: Point) -> Ending:
        run, main, restarts, in_vain, resumed = self.run, self.main, 0, 0, -1
        while True:
            outcome, point = iterate(main, point)
            run.raise_pending()
            if isinstance(outcome, Exit):
                outcome = run.limit() or outcome
            settled = outcome is Reason.CONVERGED or isinstance(outcome, Exit)
            if settled and main.violation <= run.options.feas_tol and self._sharpened(main, point):
                main.multipliers[:] = 0.0
            elif isinstance(outcome, Reason):
                return Ending(outcome, point, main.multipliers.copy())
            elif main.is_near(point):
                restarts += 1
                if not self._restart(point, restarts):
                    return Ending(Reason.NO_PROGRESS, point, main.multipliers.copy())
            else:
                again = run.nit == resumed and main.inconsistent > 1
                in_vain = in_vain + 1 if again and run.rules.allow("restore further") else 0
                restored = self._restore(point, in_vain)
                if isinstance(restored, Ending):
                    return restored
                point, resumed = restored, run.nit
                self._resume(point)

    def _sharpened(self, phase: Phase[Any], point: Point) -> bool:
        """Whether the point now has more accurate differences to go on with."""
        if not self.run.model.sharpen():
            return False
        point.derivatives = None
        return phase.is_usable(point)

    def _restart(self, point: Point, count: int) -> bool:
        """Forget all that was learned, at a feasible point. False if that has been tried enough."""
        main = self.main
        good = self.run.optimality(point, main.multipliers) <= self.run.options.tol
        if count > (1 if good else RESTARTS) or not self.run.rules.allow("reset metric"):
            return False
        main.filter.clear()
        main.lenient = True
        main.restart(point, own_sizes=good or count == RESTARTS)
        return True

    def _restore(self, point: Point, in_vain: int) -> Point | Ending:
        run, main, entry = self.run, self.main, point
        phase = self._restoration = self._restoration or main.restoration(point)
        main.filter.add(*main.measure(point))
        phase.begin(point)
        phase.target *= FURTHER**in_vain
        while True:
            phase.restart(point)
            outcome, point = iterate(phase, point)
            run.raise_pending()
            stop = outcome if isinstance(outcome, Reason) else run.limit()
            if stop is not None:
                return Ending(stop, point, np.zeros(run.model.m))
            if point is not entry and (outcome is Exit.RESTORED or main.is_near(point)):
                return point
            if in_vain and main.measure(point)[0] <= REDUCTION * main.measure(entry)[0]:
                main.inconsistent = 0  # the main phase must do its best before all is given up
                return point
            if not self._sharpened(phase, point):
                stationary = (slope := phase.slope(point)) <= ROUGHLY_STATIONARY
                reason = Reason.LEAST_VIOLATION if stationary else Reason.NO_PROGRESS
                return Ending(reason, point, phase.multipliers.copy(), slope=slope)

    def _resume(self, point: Point) -> None:
        main = self.main
        if not main.filter.accepts(*main.measure(point)):
            main.filter.clear()
        main.radius = max(main.radius, RESUMED_RADIUS * main.size)
        main.multipliers[:] = 0.0
        main.resume(point)
