"""When each phase runs: optimize, and if that fails at an infeasible point, restore and go on."""

from typing import Any

import numpy as np

from slcp.core.run import Ending, Point
from slcp.result import Status
from slcp.robinson.iteration import iterate
from slcp.robinson.jolts import Traps
from slcp.robinson.phase import Exit, MainPhase, Phase, RestoringPhase

# Restoration hands back once h has fallen by the first factor. If the main phase then fails again
# within a few iterations, the factor is squared.
FIRST_REDUCTION, LAST_REDUCTION, SOON = 0.5, 1e-4, 3
RESTARTS = 2  # of the metric at a feasible point where nothing helps; the last by variables' sizes
RESUMED_RADIUS = 0.1  # of the size of x, at least: the failed steps' radius belongs elsewhere


class Alternation:
    def __init__(self, main: MainPhase[Any]) -> None:
        self.run, self.main, self.traps = main.run, main, Traps()
        if self.run.warm_start is not None:
            main.multipliers[:] = self.run.warm_start["multipliers"]
        self._restoration: RestoringPhase[Any] | None = None
        self._reduction = FIRST_REDUCTION

    def alternate(self, point: Point) -> Ending:
        run, main, restarts = self.run, self.main, 0
        while True:
            began = run.nit
            outcome, point = iterate(main, point)
            run.raise_pending()
            if isinstance(outcome, Exit):
                outcome = run.limit() or outcome
            settled = outcome is Status.OPTIMAL or isinstance(outcome, Exit)
            if settled and main.violation <= run.options.feas_tol and self._sharpened(main, point):
                main.multipliers[:] = 0.0
            elif isinstance(outcome, Status):
                return Ending(outcome, point, main.multipliers.copy())
            elif main.is_near(point):
                restarts += 1
                if not self._restart(point, restarts):
                    return Ending(Status.STALLED, point, main.multipliers.copy())
            else:
                restored = self._restore(point, run.nit - began)
                if isinstance(restored, Ending):
                    return restored
                point = restored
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
        if count > (1 if good else RESTARTS):
            return False
        main.filter.clear()
        main.lenient = True
        main.restart(point, own_sizes=good or count == RESTARTS)
        return True

    def _restore(self, point: Point, iterations: int) -> Point | Ending:
        """After the main phase has lasted so many iterations."""
        run, main, entry = self.run, self.main, point
        soon = self._restoration is not None and iterations < SOON
        self._reduction = max(self._reduction**2, LAST_REDUCTION) if soon else FIRST_REDUCTION
        phase = self._restoration = self._restoration or main.restoration(point)
        main.filter.add(*main.measure(point))
        phase.begin(point, self._reduction)
        while True:
            phase.restart(point)
            outcome, point = iterate(phase, point)
            run.raise_pending()
            stop = outcome if isinstance(outcome, Status) else run.limit()
            if stop is not None:
                return Ending(stop, point, np.zeros(run.model.m))
            if point is not entry and (outcome is Exit.RESTORED or main.is_near(point)):
                return point
            if not self._sharpened(phase, point):
                escape = self.traps.escape(phase, point)
                if isinstance(escape, Ending):
                    return escape
                point = escape

    def _resume(self, point: Point) -> None:
        main = self.main
        if not main.filter.accepts(*main.measure(point)):
            main.filter.clear()
        main.radius = max(main.radius, RESUMED_RADIUS * main.size)
        main.multipliers[:] = 0.0
        main.resume(point)
