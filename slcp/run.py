"""One solve as every method sees it: the model, the limits, the record and the final check.

A method is a function `minimize(run: Run) -> Ending`. It calls `run.record` once per iteration
and stops when that returns a status. `run.conclude` then judges the ending afresh.
"""

import math
import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lcp.jit import Vector
from lcp.oracle import POLL, served
from slcp import kkt
from slcp.model.evaluator import Evaluator, Sparse
from slcp.options import Options
from slcp.result import Result, Status

ACCEPTABLE_FACTOR = 100  # how far above tol a stalled solve may still count as a success


@dataclass(slots=True, eq=False)
class Point:
    """A point with the model's own values at it. Its arrays are never written to."""

    x: Vector
    f: float
    c: Vector
    derivatives: tuple[Vector, Sparse] | None = None


class Ending(NamedTuple):
    """What a method claims. `state` is whatever it wants back in a warm start: a dict of plain
    numbers and arrays, which later releases must be able to read or ignore."""

    status: Status
    point: Point
    multipliers: Vector
    state: dict[str, Any] | None = None


class Run:
    def __init__(
        self, model: Evaluator, options: Options, warm_start: Result | None = None
    ) -> None:
        self.model, self.options = model, options
        self.warm_start = warm_start  # model.x0 is already its point
        self.deadline = time.monotonic() + options.maxtime
        self.nit = 0
        self.watched = False  # a callback wants to see every step
        self.z = np.zeros(model.n)  # ∇f − Jᵀy, from the latest call of `optimality`

    def evaluate(self, x: Vector) -> Point:
        return Point(x, *self.model.values(x))

    def differentiate(self, point: Point) -> tuple[Vector, Sparse]:
        if point.derivatives is None:
            point.derivatives = self.model.derivatives(point.x)
        return point.derivatives

    def violation(self, point: Point) -> float:
        return kkt.violation(point.c, self.model.cl, self.model.cu)

    def optimality(self, point: Point, y: Vector, unit: float = 1.0) -> float:
        model, (g, jacobian) = self.model, self.differentiate(point)
        return kkt.stationarity(
            point.x, model.xl, model.xu, point.c, model.cl, model.cu,
            point.f, g, *jacobian, y, self.z, unit,
        )  # fmt: skip

    def limit(self) -> Status | None:
        """The limit on evaluations or time that has been reached, if any."""
        if self.model.counts[0] >= self.options.maxfev:
            return Status.EVALUATION_LIMIT
        return Status.TIME_LIMIT if time.monotonic() >= self.deadline else None

    def serving(self) -> served:
        """A context in which kernels may use `model.channel`, until a limit is reached."""

        def answer(request: int) -> bool:
            if request != POLL:
                self.model.answer(request)
            return time.monotonic() < self.deadline

        return served(self.model.channel, answer, self.model.native())

    def record(
        self, point: Point, y: Vector, violation: float, optimality: float, step: float, note: str,
        steps: int = 1,
    ) -> Status | None:  # fmt: skip
        """Count an iteration that ended at `point`. A status means that the method must stop."""
        self.nit += steps
        if self.options.disp:
            print(f"{self.nit:5} {point.f:16.8e} {violation:9.2e} {optimality:9.2e} {step:9.2e} "
                  f"{self.model.counts[0]:6} {self.model.counts[1]:6} {note}")  # fmt: skip
        return Status.ITERATION_LIMIT if self.nit >= self.options.maxiter else self.limit()

    def conclude(self, ending: Ending) -> Result:
        """The final check: success rests on what is recomputed here, not on the claim."""
        status, point, y, state = ending
        violation, optimality = self.violation(point), self.optimality(point, y)
        feasible = violation <= self.options.feas_tol and math.isfinite(point.f)
        if status in (Status.OPTIMAL, Status.STALLED):
            status = Status.STALLED
            if feasible and optimality <= self.options.tol:
                status = Status.OPTIMAL
            elif feasible and optimality <= ACCEPTABLE_FACTOR * self.options.tol:
                status = Status.ACCEPTABLE
        elif status == Status.INFEASIBLE and feasible:
            status = Status.STALLED
        return Result(
            x=point.x, fun=point.f, jac=self.differentiate(point)[0], status=status,
            success=status <= Status.ACCEPTABLE, message=status.name, constr=point.c,
            multipliers=y, bound_multipliers=self.z, violation=violation, optimality=optimality,
            nit=self.nit, nfev=int(self.model.counts[0]), njev=int(self.model.counts[1]),
            history=[], state=state,
        )  # fmt: skip
