"""Watches a barrier solve in the run's units, and ends it.

Methods loop without an exit: `Monitor.report` raises `Finished`, from any depth.
"""

import math
from collections.abc import Callable
from typing import NoReturn

import numpy as np

from lcp.compiler.jit import Vector
from lcp.core.ending import Reason
from lcp.core.progress import idle_steps, new_record, runs_away
from lcp.status import ACCEPTABLE_FACTOR
from slcp.core.run import Ending, Point, Run
from slcp.interior.barrier import Barrier
from slcp.interior.bounds import norms
from slcp.interior.curvature.choice import check_hessian_option
from slcp.interior.form import OutOfTime, SlackForm
from slcp.interior.start import first_barrier

GAP_FACTOR = 3.0  # the barrier may leave f this many times tol above its minimum, relatively
NEGLIGIBLE = 0.1  # errors and gains below this fraction of their tolerance do not count
# Iterations without progress on one barrier problem, before giving up. A step this short relative
# to x counts as several.
IDLE_STEPS, FROZEN, FROZEN_STEP = 300, 1e-11, 3.0
LEVEL = 1e-9  # a smaller relative fall of φ is no progress
DOUBTFUL = 1e-8  # a relative violation below this is no evidence of infeasibility
PATIENCE = 15  # iterations at an acceptable level without a gain, before giving up


class Finished(Exception):
    def __init__(self, ending: Ending) -> None:
        self.ending = ending


class Monitor:
    def __init__(self, barrier: Barrier) -> None:
        assert isinstance(barrier.form, SlackForm)
        self.barrier, self.form, self.run = barrier, barrier.form, barrier.form.run
        self._row_tolerance = self.run.options.feas_tol * self.form.scales.rows.min(initial=1.0)
        self._magnified = bool(self.form.scales.rows.max(initial=0.0) > 1)
        self._records: dict[type, tuple[Vector, float]] = {}  # of each form, with its least μ
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._acceptable: tuple[float, Point, Vector] | None = None  # the best such point
        self._least_error, self._last_f, self._idle = math.inf, math.inf, 0

    def report_start(self) -> None:
        self._judge(*self._measure())

    def report(self, note: str) -> None:
        """Count an iteration of the main problem, and end the solve if it is over."""
        point, y, violation, optimality = self._measure()
        limit = self.run.record(point, y, optimality, self.barrier.stride, note)
        if limit != Reason.STOPPED:
            self._judge(point, y, violation, optimality)
        if limit is Reason.IN_NOISE:
            self.stall(limit)
        if limit is not None:
            raise Finished(Ending(limit, point, y))

    def report_elastic(self, elastic: Barrier, stationarity: float, note: str) -> None:
        """Count an iteration that only reduces the violation."""
        point, y = elastic.current.point, np.zeros(self.form.m)
        limit = self.run.record(point, y, stationarity, elastic.stride, note)
        if limit is not None:
            raise Finished(Ending(limit, point, y))
        self._check_progress(elastic, math.inf)

    def stall(self, reason: Reason = Reason.NO_PROGRESS) -> NoReturn:
        """Give up, at the most nearly optimal point."""
        point, y = self._acceptable[1:] if self._acceptable else self._measure()[:2]
        raise Finished(Ending(self.run.limit() or reason, point, y))

    def infeasible(self, point: Point, y: Vector, stationarity: float) -> NoReturn:
        """End at a stationary point of the violation, unless a feasible one has been seen, or
        the violation is so small relative to the rows' bounds that it may be only rounding."""
        nearest = np.clip(point.c, self.run.model.cl, self.run.model.cu)
        slight = (np.abs(point.c - nearest) <= DOUBTFUL * (1 + np.abs(nearest))).all()
        if slight or self.run.has_been_feasible():
            self.stall()
        raise Finished(Ending(Reason.LEAST_VIOLATION, point, y, slope=stationarity))

    def sharpened(self, barrier: Barrier) -> bool:
        """Whether differenced derivatives could be made more accurate, as they now are."""
        if self.run.limit() is not None or not self.run.model.sharpen():
            return False
        current = barrier.current
        current.point.derivatives = None
        self._start_afresh()
        if not barrier.accept(current, current.y, current.z):
            self.stall()
        return True

    def _measure(self) -> tuple[Point, Vector, float, float]:
        run, current = self.run, self.barrier.current
        weight, y = self.form.weights(current.y)
        slope = norms(current.g)[1]
        y *= (slope > 0) / weight  # where f is flat, every feasible point is optimal with y = 0
        self.barrier.negligible = (
            NEGLIGIBLE * run.options.tol * max(min(1.0, weight), slope),
            NEGLIGIBLE * self._row_tolerance,
        )
        return current.point, y, run.violation(current.point), run.optimality(current.point, y)

    def _judge(self, point: Point, y: Vector, violation: float, optimality: float) -> None:
        options = self.run.options
        self._check_motion(point, y, violation)
        if violation > options.feas_tol or optimality > ACCEPTABLE_FACTOR * options.tol:
            return
        size = max(1.0, abs(point.f))
        error = max(optimality, self._hidden_error(size))
        rank = error if self._magnified else optimality
        if self._acceptable is None or rank <= self._acceptable[0]:
            self._acceptable = rank, point, y
        self._idle += rank <= ACCEPTABLE_FACTOR * options.tol
        if (
            error < self._least_error / 2
            or point.f < self._last_f - NEGLIGIBLE * options.tol * size
        ):
            self._least_error, self._last_f = min(error, self._least_error), point.f
            self._idle = 0
        if error <= options.tol or self._idle >= PATIENCE:
            if self.sharpened(self.barrier):
                self._judge(*self._measure())
            elif error <= options.tol:
                raise Finished(Ending(Reason.CONVERGED, point, y))
            else:
                self.stall()

    def _hidden_error(self, size: float) -> float:
        """What the final check does not see: the barrier's share in an f of this size, and errors
        that are small only because a row's units are."""
        barrier, current = self.barrier, self.barrier.current
        slope = norms(current.g)[1]
        gap = float(current.gaps @ current.z) / self.form.scales.objective
        error = gap / (GAP_FACTOR * size) if slope else 0.0
        if self._magnified:
            stationarity, feasibility, _ = barrier.errors(0.0)
            error = max(error, feasibility, stationarity / max(1.0, slope) if slope else 0.0)
        return error

    def _check_motion(self, point: Point, y: Vector, violation: float) -> None:
        """End a solve whose iterates run off to infinity, or stand still."""
        barrier, current = self.barrier, self.barrier.current
        size, feas_tol = max(1.0, norms(point.x)[1]), self.run.options.feas_tol
        if runs_away(point.f, size) and norms(current.h)[1] <= feas_tol * size:
            raise Finished(Ending(Reason.DIVERGED, point, y))
        self._check_progress(barrier, current.theta if violation > feas_tol else math.inf)

    def _check_progress(self, barrier: Barrier, theta: float) -> None:
        record, mu = self._records.get(type(barrier.form), (None, math.inf))
        if record is None or barrier.mu < mu:  # φ is another function
            record, mu = self._records[type(barrier.form)] = new_record(), barrier.mu
        frozen = barrier.stride <= FROZEN * max(1.0, norms(barrier.current.point.x)[1])
        phi, error = barrier.phi(barrier.current), max(barrier.errors(barrier.mu))
        steps = FROZEN_STEP if frozen else 1.0
        if idle_steps(record, phi, LEVEL * abs(phi), error, theta, steps) > IDLE_STEPS:
            self.stall()


@np.errstate(all="ignore")  # overflow in a trial step is handled where it matters
def drive(run: Run, algorithm: Callable[[Monitor], NoReturn], sr1: bool = False) -> Ending:
    """Run a barrier algorithm from the start to its ending. `sr1` says that it can use SR1."""
    check_hessian_option(run, sr1)
    barrier = first_barrier(run)
    if barrier is None:
        return Ending(Reason.UNDEFINED, run.evaluate(run.model.x0), np.zeros(run.model.m))
    monitor = Monitor(barrier)
    try:
        monitor.report_start()
        try:
            algorithm(monitor)
        except OutOfTime:
            monitor.stall()
    except Finished as finished:
        return finished.ending._replace(state={})  # tells a warm start that it is this method's own
