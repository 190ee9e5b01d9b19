"""Watches a barrier solve in the user's own units, and ends it.

Methods loop without an exit: `Monitor.report` raises `Finished`, from any depth.
"""

import math
from collections.abc import Callable
from typing import NoReturn

import numpy as np

from lcp.jit import Vector
from slcp.interior.barrier import Barrier
from slcp.interior.bounds import norms
from slcp.interior.form import ELASTIC_COST, SlackForm
from slcp.interior.start import first_barrier
from slcp.result import Status
from slcp.run import ACCEPTABLE_FACTOR, Ending, Point, Run

DIVERGED = 1e20  # a variable or a negative objective of this size stands for infinity
GAP_FACTOR = 3.0  # the barrier may leave f this many times tol above its minimum, relatively
NEGLIGIBLE = 0.1  # errors below this share of their tolerance do not hold μ up
PATIENCE = 15  # iterations at an acceptable level without halving the error, before giving up


class Finished(Exception):
    def __init__(self, ending: Ending) -> None:
        self.ending = ending


class Monitor:
    def __init__(self, barrier: Barrier) -> None:
        assert isinstance(barrier.form, SlackForm)
        self.barrier, self.form, self.run = barrier, barrier.form, barrier.form.run
        self._best: tuple[tuple[int, float], Point, Vector] | None = None
        self._least_error, self._idle = math.inf, 0
        self._row_tolerance = self.run.options.feas_tol * self.form.row_scale.min(initial=1.0)

    def report(self, note: str) -> None:
        """Count an iteration of the main problem, and end the solve if it is over."""
        point, y, violation, optimality = self._measure()
        limit = self.run.record(point, y, violation, optimality, self.barrier.stride, note)
        self._judge(point, y, violation, optimality)
        if limit is not None:
            self.stop(limit)

    def report_start(self) -> None:
        self._judge(*self._measure())
        if self.run.options.maxiter == 0:
            self.stop(Status.ITERATION_LIMIT)

    def report_elastic(self, elastic: Barrier, stationarity: float, note: str) -> None:
        """Count an iteration that only reduces the violation."""
        point, y = elastic.current.point, self._elastic_multipliers(elastic)
        violation = self.run.violation(point)
        self._remember(point, np.zeros(y.size), violation, math.inf)
        limit = self.run.record(point, y, violation, stationarity, elastic.stride, note)
        if limit is not None:
            self.stop(limit)

    def stop(self, status: Status) -> NoReturn:
        """End with the best point so far."""
        assert self._best is not None
        raise Finished(Ending(status, *self._best[1:]))

    def infeasible(self, elastic: Barrier) -> NoReturn:
        """End at a stationary point of the violation, unless a feasible one has been seen."""
        if self._best is not None and self._best[0][0] < 2:
            self.stop(Status.STALLED)
        y = self._elastic_multipliers(elastic)
        raise Finished(Ending(Status.INFEASIBLE, elastic.current.point, y))

    def sharpened(self, barrier: Barrier) -> bool:
        """Whether differenced derivatives could be made more accurate, as they now are."""
        if not self.run.model.sharpen():
            return False
        current = barrier.current
        self._best = (3, 0.0), current.point, np.zeros(self.form.m)
        self._least_error, self._idle = math.inf, 0
        current.point.derivatives = None
        if not barrier.accept(current, current.y, current.z):
            self.stop(Status.EVALUATION_ERROR)
        return True

    def _elastic_multipliers(self, elastic: Barrier) -> Vector:
        return elastic.form.weights(elastic.current.y)[1] / ELASTIC_COST

    def _measure(self) -> tuple[Point, Vector, float, float]:
        run, current = self.run, self.barrier.current
        weight, y = self.form.weights(current.y)
        slope = norms(current.g)[1]
        y *= (slope > 0) / weight  # where f is flat, every feasible point is optimal with y = 0
        self.barrier.negligible = (
            NEGLIGIBLE * run.options.tol * max(weight, slope),
            NEGLIGIBLE * self._row_tolerance,
        )
        return current.point, y, run.violation(current.point), run.optimality(current.point, y)

    def _remember(self, point: Point, y: Vector, violation: float, optimality: float) -> None:
        """Rank nearly optimal points first, then feasible ones, then the rest."""
        options = self.run.options
        if violation > options.feas_tol:
            rank = 2, violation
        elif optimality > ACCEPTABLE_FACTOR * options.tol:
            rank = 1, point.f
        else:
            rank = 0, optimality
        if self._best is None or rank <= self._best[0]:
            self._best = rank, point, y

    def _judge(self, point: Point, y: Vector, violation: float, optimality: float) -> None:
        options, current = self.run.options, self.barrier.current
        self._remember(point, y, violation, optimality)
        size = norms(point.x)[1]
        if size > DIVERGED or point.f < -DIVERGED:
            if violation <= options.feas_tol * max(1.0, size) and point.f < -(DIVERGED**0.5):
                raise Finished(Ending(Status.UNBOUNDED, point, y))
            if size > DIVERGED**2:
                self.stop(Status.STALLED)
        if violation > options.feas_tol or optimality > ACCEPTABLE_FACTOR * options.tol:
            self._idle = 0
            return
        gap = float(current.gaps @ current.z) / self.form.objective_scale if current.g.any() else 0
        error = max(optimality, gap / (GAP_FACTOR * max(1.0, abs(point.f))))
        self._idle += 1
        if error < 0.5 * self._least_error:
            self._least_error, self._idle = error, 0
        if error <= options.tol or self._idle >= PATIENCE:
            if self.sharpened(self.barrier):
                self._judge(*self._measure())
            elif error <= options.tol:
                raise Finished(Ending(Status.OPTIMAL, point, y))
            else:
                self.stop(Status.STALLED)


def drive(run: Run, algorithm: Callable[[Barrier, Monitor], NoReturn]) -> Ending:
    """Run a barrier algorithm from the start to its ending."""
    try:
        barrier = first_barrier(run)
        if barrier is None:
            start = run.evaluate(run.model.x0)
            return Ending(Status.EVALUATION_ERROR, start, np.zeros(run.model.m))
        monitor = Monitor(barrier)
        monitor.report_start()
        algorithm(barrier, monitor)
    except Finished as finished:
        return finished.ending
