"""One solve as every method sees it: the model, the limits and the record.

A method is a function `minimize(run: Run) -> Ending`. It calls `run.record` once per iteration
and stops when that returns a reason. `lcp.verdict` then judges the ending afresh.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

from lcp.attempts.candidate import Candidate, is_better
from lcp.attempts.driver import CallbackError
from lcp.compiler import clock
from lcp.compiler.jit import Vector
from lcp.core import kkt
from lcp.core.context import Context, Earlier, Limits
from lcp.core.ending import Attempt, Ending, Point, Reason
from lcp.core.evaluator import Evaluator, Sparse
from lcp.core.oracle import BUDGET, OBJECTIVE, POLL, VALUES, served
from lcp.verdict.findings import Verdict
from slcp.core.checkpoints import Checkpoints
from slcp.core.watchdog import Watchdog
from slcp.model.confined import Confined, read_limits
from slcp.model.differences.comparison import suspect_derivative
from slcp.model.hessians import given_source
from slcp.options import Options
from slcp.report.log import open_log
from slcp.result import Result, Status

__all__ = ["Ending", "Point", "Reason", "Run"]

SWOLLEN = 1e6  # a row is allowed the rounding of at most so many times its terms at the start


class Run(Context):
    """`watch` is shown each iterate, and returns True to stop. `sense` is −1 if the user's
    objective is maximized: it applies to all that the user sees, and to nothing else."""

    def __init__(
        self, model: Evaluator, options: Options, earlier: Earlier | None = None,
        watch: Callable[[Result], bool] | None = None, sense: float = 1.0, method: str = "slcp",
    ) -> None:  # fmt: skip
        last_gradient = model.gradient_cost if model.counts_differences else 0
        self._began, maxfev = clock.now(), options.maxfev - last_gradient
        deadline = self._began + options.maxtime
        limits = Limits(options.tol, options.feas_tol, options.maxiter, maxfev, deadline)
        limits = limits._replace(probes=options.probes)
        self._confined: Confined | None = None
        if options.max_step is not None:
            self._confined = Confined(model, read_limits(options.max_step, model.x0))
            model = cast(Evaluator, self._confined)
        super().__init__(model, limits, options.scaling == "auto", earlier)
        self.options, self._watch, self.sense, self.method = options, watch, sense, method
        self.hessian, self.first_method = options.hessian, method
        if options.hess_sparsity is not None:
            self.curvature = given_source(options.hess_sparsity, model.n)
        self.history: list[dict[str, Any]] = []
        self.checkpoints = Checkpoints()
        self._server: served | None = None
        self._best: Candidate | None = None
        self._initial: tuple[Vector, Vector, Sparse] | None = None  # |x|, c and J at the start
        self._suspect: tuple[Point | None, str | None] = None, None
        self._log = open_log(options, model.n, model.m, method)

    def start(self, attempt: Attempt) -> None:
        self.uses_hessian = False
        if self._confined is not None and self._confined.allows(attempt.x):
            self._confined.iterate = self._confined.linearized = attempt.x
        super().start(attempt)
        self._watchdog = Watchdog(self)

    def begin(self, attempt: Attempt, near: Point) -> Attempt:
        attempt = super().begin(attempt, near)
        if near.derivatives is not None and near.c.size:
            sizes = np.maximum(abs(self.origin), self.scales.outward(np.ones(near.x.size)))
            self._initial = sizes, near.c, near.derivatives[1]
        return attempt

    def judged_violation(self, point: Point) -> float:
        """Rounding excuses a row only for terms near the sizes that the start showed, or if it is
        linear, that its constant shows. Otherwise an x that drifts far enough, or toward a pole,
        would satisfy anything."""
        violation, model, c = self.violation(point), self.model, point.c
        if self._initial is None or violation > self.feas_tol:
            return violation
        if kkt.violation(point.x, c, model.cl, model.cu, *self._no_jacobian) <= self.feas_tol:
            return violation
        sizes, values, jacobian = self._initial
        constants = abs(c.clip(model.cl, model.cu))
        room = kkt.ROW_ROUNDING * (abs(values) + SWOLLEN * constants * model.linear)
        room[(model.linear > 0) & (constants == 0.0)] = np.inf
        lower, upper = model.cl - room, model.cu + room
        return max(violation, kkt.violation(SWOLLEN * sizes, c, lower, upper, *jacobian))

    @property
    def has_callback(self) -> bool:
        return self._watch is not None

    @property
    def watched(self) -> bool:
        """Whether the method must record its steps as it takes them."""
        rough = bool(self.model.gradient_cost or self.noise)
        return self.has_callback or rough or self._confined is not None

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

    def differentiate(self, point: Point) -> tuple[Vector, Sparse]:
        if self._confined is not None and self._confined.allows(x := self.scales.outward(point.x)):
            self._confined.linearized = x.copy()
        return super().differentiate(point)

    def drawn_in(self, x: Vector) -> Vector:
        """In the user's units: x, or as far toward it as `max_step` allows."""
        return x if self._confined is None else self._confined.drawn_in(x)

    @property
    def best(self) -> Candidate:
        """The lowest feasible iterate of all attempts, or failing that the least infeasible."""
        assert self._best is not None
        return self._best

    def has_been_feasible(self) -> bool:
        return self.best.verdict.violation <= self.feas_tol

    def suspect(self, stall: Candidate) -> str | None:
        """A derivative that was written by hand, and disagrees with differences at that point."""
        if self.original.hand_written and self._suspect[0] is not (point := stall.verdict.point):
            self._suspect = point, suspect_derivative(self.original, stall.x, self.limit)
        return self._suspect[1]

    def serving(self) -> served:
        """A context in which kernels may use `model.channel`, until a limit is reached."""
        model = self.original  # the oracle converts the units

        def answer(request: int) -> bool:
            if request == POLL:
                model.polled()
            elif request == VALUES and model.counts.item(0) >= self.limits.maxfev:
                return False
            else:
                model.answer(request)
            if self._log is not None:
                self._show_progress(self.sense * model.channel.scalars[OBJECTIVE])
            return clock.now() < self.deadline

        model.channel.scalars[BUDGET] = self.limits.maxfev
        self._server = served(model.channel, answer, model.native())
        return self._server

    def raise_pending(self) -> None:
        """Raise the exception that stopped a kernel, if one did."""
        if self._server is not None:
            self._server.check()

    def record(
        self, point: Point, y: Vector, optimality: float, step: float, note: str, steps: int = 1
    ) -> Reason | None:
        """Count `steps` iterations that ended at `point`. A reason means that the method must
        stop. `step` is the norm of the step, and `note` a word or two for the log."""
        self.nit, self.last_step = self.nit + steps, step
        if self._confined is not None:
            self._confined.iterate = self._confined.linearized = self.scales.outward(point.x).copy()
        nfev, njev = self.model.counts.tolist()
        entry: dict[str, Any] = {
            "nit": self.nit, "fun": self.shown(float(point.f)),
            "violation": self.remember(point, y), "optimality": float(optimality),
            "step": float(step), "nfev": nfev, "njev": njev,
            "time": clock.now() - self._began, "note": note,
        }  # fmt: skip
        self.history.append(entry)
        if self._log is not None:
            self._log.iteration(entry)
        if self._watch is not None and self._is_stopped(point, y, entry):
            return Reason.STOPPED
        alarm = self._watchdog.alarm(self, point, y, optimality, entry["violation"], steps)
        return alarm or self.exhausted()

    def _is_stopped(self, point: Point, y: Vector, entry: dict[str, Any]) -> bool:
        assert self._watch is not None
        x = self.scales.outward(point.x).copy()
        iterate = Result(entry, x=x, constr=point.c.copy(), multipliers=self.shown(y))
        self.checkpoints.attach(iterate, self.attempt, self.scales)
        try:
            return self._watch(iterate)
        except Exception as error:
            raise CallbackError(error) from None

    def _show_progress(self, f: float) -> None:
        assert self._log is not None
        nfev, njev = self.model.counts.tolist()
        self._log.progress(clock.now() - self._began, nfev, njev, f)

    def remember(self, point: Point, y: Vector) -> float:
        """Keep the best iterate. Returns the violation."""
        violation = self.judged_violation(point)
        verdict = Verdict(Reason.STALLED, Status.STALLED, point, y.copy(), violation)
        latest = Candidate.of(self, verdict)
        if self._best is None or not is_better(self._best, latest, self.feas_tol):
            self._best = latest
        return violation

    def remark(self, text: str) -> None:
        if self._log is not None:
            self._log.remark(text)

    def summarize(self, result: Result) -> None:
        if self._log is not None:
            self._log.summary(result)

    def close(self) -> None:
        self._server = None  # it refers back to this run
        self.original.close()
        if self._log is not None:
            self._log.close()
