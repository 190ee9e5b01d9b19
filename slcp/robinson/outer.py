"""The default method: when each phase runs, and what to try before giving up."""

import math

import numpy as np

from lcp.jit import Vector
from slcp.filter import Filter
from slcp.result import Status
from slcp.robinson import kernels
from slcp.robinson.iteration import iterate
from slcp.robinson.optimality import Optimality
from slcp.robinson.phase import Exit
from slcp.robinson.restoration import ROUGHLY_STATIONARY, Restoration
from slcp.run import Ending, Point, Run

# Restoration hands back once h has fallen by the first factor. If the main phase then fails again
# within a few iterations, the factor is squared.
FIRST_REDUCTION, LAST_REDUCTION, SOON = 0.5, 1e-4, 3
RESTARTS = 2  # of the metric at a feasible point where nothing helps; the last by variables' sizes
INFLATED = 1e4  # a diagonal this far above the gradient was learned from wild multipliers
JOLT = 0.03  # of each variable's size: enough to leave a saddle point of the violation
JOLTS, JOLT_GAIN = 5, 0.99  # another follows only if the violation fell to this share
RETREATS, STRAYED = 2, 0.5  # to a point that had at most this share of the final violation
CAUTION = 0.1  # the factor on the radius and on the limit of h after a retreat
DEGENERATE = 6  # iterations of growing multipliers that mark a point where rows only touch


def minimize(run: Run) -> Ending:
    point = run.evaluate(run.model.x0)
    if math.isfinite(point.f) and run.violation(point) < math.inf:
        g, jacobian = run.differentiate(point)
        if kernels.all_finite(g, jacobian.values):
            with run.serving():
                return _Method(run, point).solve(point)
    return Ending(Status.EVALUATION_ERROR, point, np.zeros(run.model.m))


def _irregular(n: int, variant: int) -> Vector:
    """Entries between −1 and 1 that break any symmetry, the same on every run."""
    return np.cos(variant * (1.0 + np.arange(n)) ** 2)


class _Method:
    def __init__(self, run: Run, point: Point) -> None:
        earlier = run.warm_start
        self.run = run
        self.main = Optimality(run, point, None if earlier is None else earlier["state"])
        if earlier is not None:
            self.main.multipliers[:] = earlier["multipliers"]
        self.restoration: Restoration | None = None
        self.reduction = FIRST_REDUCTION
        self.jolts, self.least_h = 0, math.inf
        self.least: Ending | None = None

    def solve(self, point: Point) -> Ending:
        main, ending = self.main, self._alternate(point)
        for _ in range(RETREATS):
            if not self._has_strayed(ending):
                break
            ending = self._retreat(ending)
        if ending.status is Status.INFEASIBLE and main.is_near(self.run.best):
            ending = ending._replace(status=Status.STALLED)
        if ending.status in (Status.OPTIMAL, Status.STALLED) and main.growing >= DEGENERATE:
            ending = self._look_beyond(ending)
        return ending._replace(state=main.solver.memory())

    def _alternate(self, point: Point) -> Ending:
        """Optimize; when that fails at an infeasible point, restore feasibility and go on."""
        run, main, restarts = self.run, self.main, 0
        while True:
            began = run.nit
            outcome, point = iterate(main, point)
            run.raise_pending()
            if outcome is Status.OPTIMAL or isinstance(outcome, Exit):
                if (limit := run.limit()) is not None and outcome is not Status.OPTIMAL:
                    return Ending(limit, point, main.multipliers.copy())
                if main.violation <= run.options.feas_tol and run.model.sharpen():
                    point.derivatives = None
                    if main.is_usable(point):
                        main.multipliers[:] = 0.0
                        continue
            if isinstance(outcome, Status):
                return Ending(outcome, point, main.multipliers.copy())
            if main.is_near(point):
                good = run.optimality(point, main.multipliers) <= run.options.tol
                if restarts == RESTARTS or (good and restarts):
                    return Ending(Status.STALLED, point, main.multipliers.copy())
                restarts += 1
                main.filter.entries.clear()
                main.lenient = True
                main.restart(point, own_sizes=restarts == RESTARTS or good)
                continue
            soon = self.restoration is not None and run.nit - began < SOON
            self.reduction = max(self.reduction**2, LAST_REDUCTION) if soon else FIRST_REDUCTION
            restored = self._restore(point)
            if isinstance(restored, Ending):
                return restored
            point = restored
            self._resume(point)

    def _restore(self, point: Point) -> Point | Ending:
        run, main = self.run, self.main
        phase = self.restoration = self.restoration or Restoration(run, point, main)
        main.filter.add(*main.measure(point))
        phase.begin(point, self.reduction)
        entry = point
        while True:
            phase.restart(point)
            outcome, point = iterate(phase, point)
            run.raise_pending()
            stop = outcome if isinstance(outcome, Status) else run.limit()
            if stop is not None:
                return Ending(stop, point, np.zeros(run.model.m))
            if point is not entry and (outcome is Exit.RESTORED or main.is_near(point)):
                return point
            if run.model.sharpen():
                point.derivatives = None
                if phase.is_usable(point):
                    continue
            h, self.jolts = main.measure(point)[0], self.jolts + 1
            gained = h < JOLT_GAIN * self.least_h
            if gained or self.least is None:
                slope, self.least_h = phase.slope(point), h
                status = Status.INFEASIBLE if slope <= ROUGHLY_STATIONARY else Status.STALLED
                self.least = Ending(status, point, phase.multipliers.copy(), slope=slope)
            if not gained or self.jolts > JOLTS:
                return self.least
            pattern, g = _irregular(run.model.n, self.jolts), run.differentiate(point)[0]
            if self.jolts == 1:  # of the ways off a saddle point, prefer those that lower f
                pattern = np.where(g == 0.0, pattern, -np.copysign(pattern, g))
            point = self._moved(point, pattern)

    def _resume(self, point: Point) -> None:
        main = self.main
        if not main.filter.accepts(*main.measure(point)):
            main.filter.entries.clear()
        main.radius = max(main.radius, 0.1 * main.size)
        main.multipliers[:] = 0.0
        slope = abs(self.run.differentiate(point)[0]).max() or 1.0
        if main.solver.memory()["diagonal"].mean() > INFLATED * slope:
            main.restart(point)

    def _has_strayed(self, ending: Ending) -> bool:
        """Whether it gave up at a point much further from feasible than one that it had reached."""
        run, violation = self.run, self.run.violation(ending.point)
        failed = ending.status in (Status.INFEASIBLE, Status.STALLED)
        far = violation > run.options.feas_tol and STRAYED * violation > run.violation(run.best)
        return failed and far and run.limit() is None

    def _retreat(self, ending: Ending) -> Ending:
        """Start again from that point, with a limit on h that keeps out of the trap."""
        main, point = self.main, self.run.best
        if not main.is_usable(point):
            return ending
        trap = min(main.measure(ending.point)[0], main.filter.limit)
        main.filter = Filter(max(2.0 * main.measure(point)[0], CAUTION * trap))
        main.restart(point)
        main.radius *= CAUTION
        self.jolts, self.least_h, self.least = 0, math.inf, None
        return self._alternate(point)

    def _look_beyond(self, ending: Ending) -> Ending:
        """Where two constraints only touch, steps halve toward the contact and never cross it,
        though the feasible set may go on. Jump across, and keep the better ending."""
        run, main, point = self.run, self.main, ending.point
        across = self._moved(
            point, 0.75 * main.last_direction() + 0.25 * _irregular(run.model.n, 1)
        )
        if across is point:
            return ending
        main.filter.entries.clear()
        main.restart(across)
        main.growing, main.most_growing = 0, DEGENERATE
        other = self._alternate(across)
        gain = point.f - other.point.f
        better = other.status is Status.OPTIMAL and gain > run.options.tol * max(1.0, abs(point.f))
        return other if better or other.status in (Status.STOPPED, Status.UNBOUNDED) else ending

    def _moved(self, point: Point, direction: Vector) -> Point:
        """The point jolted along a direction whose entries are at most 1, if that is possible."""
        model = self.run.model
        if model.keep_feasible.any():
            return point
        move = JOLT * (abs(point.x) + self.main.solver.typical) * direction
        x = point.x + move
        x = np.where((x < model.xl) | (x > model.xu), point.x - move, x)
        moved = self.run.evaluate(x.clip(model.xl, model.xu))
        finite = math.isfinite(moved.f) and self.run.violation(moved) < math.inf
        return moved if finite and self.main.is_usable(moved) else point
