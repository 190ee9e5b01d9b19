"""One solve as every method sees it: the model, the limits and the record.

A method is a function `minimize(run: Run) -> Ending`. It calls `run.record` once per iteration
and stops when that returns a status. `lcp.verdict` then judges the ending afresh.
"""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from lcp.compiler.jit import Vector
from lcp.core.evaluator import Evaluator
from lcp.core.frame import Ending, Frame, Point
from lcp.core.oracle import BUDGET, OBJECTIVE, POLL, VALUES, served
from lcp.core.scales import Scales
from lcp.linalg.dense import largest
from lcp.verdict.crawl import Crawl
from slcp.core.patience import DRIFTING, Patience
from slcp.model.hessians import given_source
from slcp.options import Options
from slcp.report.log import open_log
from slcp.result import Result, Status

__all__ = ["Ending", "Point", "Run"]


class Run(Frame):
    """`watch` is shown each iterate, and returns True to stop. `sense` is −1 if the user's
    objective is maximized: it applies to all that the user sees, and to nothing else."""

    def __init__(
        self, model: Evaluator, options: Options, warm_start: Result | None = None,
        watch: Callable[[Result], bool] | None = None, sense: float = 1.0, method: str = "slcp",
    ) -> None:  # fmt: skip
        super().__init__(model, options.tol, options.feas_tol, options.scaling == "auto")
        self.options, self.warm_start = options, warm_start
        self._crawl: Crawl | None = None
        self.hessian = options.hessian
        if options.hess_sparsity is not None:
            self.curvature = given_source(options.hess_sparsity, model.n)
        self._server: served | None = None
        self._began = time.monotonic()
        self.deadline = self._began + options.maxtime
        self._watch, self.sense, self.method = watch, sense, method
        self.methods = [method]  # of each attempt
        self.impatient = method == "slcp" and options.fallback
        self.concave_steps = 0  # along which the default method's Lagrangian curved down
        self.second_descent: tuple[str, bool] | None = None  # from where, and whether it won
        self.patience = Patience()
        self._budget = options.maxfev - model.gradient_cost  # leaves room for the last gradient
        self.history: list[dict[str, Any]] = []
        self._best: tuple[tuple[float, float], Point, Vector] | None = None
        self._log = open_log(options, model.n, model.m, method)

    def adopt(self, scales: Scales, x0: Vector) -> None:
        if self._best is not None:
            (excess, _), best, y = self._best
            ratio, x = scales.objective / self.scales.objective, self.scales.outward(best.x)
            best = Point(scales.inward(x), ratio * best.f, best.c)
            self._best = _rank(excess, best.f), best, ratio * y
        super().adopt(scales, x0)
        self._crawl = Crawl(self) if self.model.gradient_cost or self.noise else None

    @property
    def has_callback(self) -> bool:
        return self._watch is not None

    @property
    def watched(self) -> bool:
        """Whether the method must record its steps as it takes them."""
        return self.has_callback or self._crawl is not None

    def shown(self, f: Any) -> Any:
        """An objective's value, or multipliers, as the user sees them."""
        return self.sense / self.scales.objective * f

    def evaluate(self, x: Vector) -> Point:
        point = super().evaluate(x)
        if self._best is None:
            self.remember(point, np.zeros(self.model.m))
        if self._log is not None:
            self._show_progress(self.shown(point.f))
        return point

    @property
    def best(self) -> Point:
        """The lowest feasible iterate so far, or failing that the least infeasible."""
        assert self._best is not None
        return self._best[1]

    @property
    def best_multipliers(self) -> Vector:
        assert self._best is not None
        return self._best[2]

    def limit(self) -> Status | None:
        if self.model.counts.item(0) >= self._budget:
            return Status.EVALUATION_LIMIT
        return Status.TIME_LIMIT if time.monotonic() >= self.deadline else None

    def has_been_feasible(self, point: Point) -> bool:
        return super().has_been_feasible(point) or (self._best is not None and not self._best[0][0])

    def may_iterate(self) -> bool:
        return self.nit < self.options.maxiter

    @contextmanager
    def allowing(self, iterations: int, **changes: Any) -> Iterator[None]:
        """For an attempt of at most so many more iterations, with these other options."""
        options = self.options
        most = min(options.maxiter, self.nit + iterations)
        self.options = replace(options, maxiter=most, **changes)
        try:
            yield
        finally:
            self.options = options

    def serving(self) -> served:
        """A context in which kernels may use `model.channel`, until a limit is reached."""
        model = self.original  # the oracle converts the units

        def answer(request: int) -> bool:
            if request == POLL:
                model.polled()
            elif request == VALUES and model.counts.item(0) >= self._budget:
                return False
            else:
                model.answer(request)
            if self._log is not None:
                self._show_progress(self.sense * model.channel.board[OBJECTIVE])
            return time.monotonic() < self.deadline

        model.channel.board[BUDGET] = self._budget
        self._server = served(model.channel, answer, model.native())
        return self._server

    def raise_pending(self) -> None:
        """Raise the exception that stopped a kernel, if one did."""
        if self._server is not None:
            self._server.check()

    def record(
        self, point: Point, y: Vector, optimality: float, step: float, note: str, steps: int = 1
    ) -> Status | None:
        """Count `steps` iterations that ended at `point`. A status means that the method must
        stop. `step` is the length of the step, and `note` a word or two for the log."""
        self.nit, self.last_step = self.nit + steps, step
        nfev, njev = self.model.counts.tolist()
        entry: dict[str, Any] = {
            "nit": self.nit, "fun": self.shown(float(point.f)),
            "violation": self.remember(point, y), "optimality": float(optimality),
            "step": float(step), "nfev": nfev, "njev": njev,
            "time": time.monotonic() - self._began, "note": note,
        }  # fmt: skip
        self.history.append(entry)
        if self._log is not None:
            self._log.iteration(entry)
        if self._watch is not None:
            x = self.scales.outward(point.x).copy()
            arrays = {"x": x, "constr": point.c.copy(), "multipliers": self.shown(y)}
            if self._watch(Result(entry, **arrays)):
                return Status.STOPPED
        if self.has_outgrown(point) or self._flounders(point, entry):
            return Status.STALLED
        crawl = self._crawl if entry["violation"] <= self.feas_tol else None
        if crawl is not None and crawl.is_lost(point, y, optimality):
            return Status.STALLED
        return Status.ITERATION_LIMIT if self.nit >= self.options.maxiter else self.limit()

    def _flounders(self, point: Point, entry: dict[str, Any]) -> bool:
        """A violation counts until a feasible point has been seen, and in restoration."""
        if not self.impatient or self._best is None:
            return False
        least = self._best[0][0] or ("restoration" in entry["note"]) * entry["violation"]
        self.floundered = self.patience.flounders(self.nit, least)
        if self.nit >= DRIFTING and not self.floundered:
            size = largest(point.x) / max(1.0, largest(self.scales.inward(self.origin)))
            self.floundered = self.patience.drifts(self.nit, entry["fun"], size)
        return self.floundered

    def _show_progress(self, f: float) -> None:
        assert self._log is not None
        nfev, njev = self.model.counts.tolist()
        self._log.progress(time.monotonic() - self._began, nfev, njev, f)

    def remember(self, point: Point, y: Vector) -> float:
        """Keep the lowest feasible point, or the least infeasible. Returns the violation."""
        violation = self.violation(point)
        rank = _rank(violation if violation > self.feas_tol else 0.0, point.f)
        if self._best is None or rank <= self._best[0]:
            self._best = rank, point, y.copy()
        return violation

    def hand_over(self, method: str, status: Status, how: str = "") -> None:
        """After an attempt that ended so."""
        self.method = method
        self.methods.append(method)
        if self._log is not None:
            self._log.remark(f"{status.name} so far; trying {method} {how}".rstrip())

    def summarize(self, result: Result) -> None:
        if self._log is not None:
            self._log.summary(result)

    def close(self) -> None:
        self._server = self._crawl = None  # they refer back to this run
        self.original.close()
        if self._log is not None:
            self._log.close()


def _rank(excess: float, f: float) -> tuple[float, float]:
    return (excess, f) if math.isfinite(f) else (math.inf, math.inf)
