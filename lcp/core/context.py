"""One solve as methods and the final check see it: the model in the units of its `Scales`."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from lcp.compiler import clock
from lcp.compiler.jit import Vector
from lcp.core import kkt
from lcp.core.ending import Attempt, Point, Reason, WarmStart
from lcp.core.evaluator import Evaluator, Sparse
from lcp.core.oracle import FACTOR, SIZES
from lcp.core.scaled import Scaled
from lcp.core.scales import (
    NATURAL_SLOPE,
    UNSCALED,
    Scales,
    learn_variables,
    nearby_point,
    objective_scale,
    power_of_two,
    slope_in,
    with_given,
)
from lcp.linalg.dense import largest

GENTLER = 1e-2  # than a natural one: then a warm start's objective is in other units
ROUNDED_AWAY = 1e-14  # of Σ|gⱼxⱼ|: a smaller f is zero to the last digits of x
FAR_OUT = 1e3  # times a variable's first size
SECOND_VALUE = 0.1  # f is sampled this far from the start, relative to the variables' sizes


class Limits(NamedTuple):
    tol: float
    feas_tol: float
    maxiter: float
    maxfev: float
    deadline: float  # by `clock.now`
    probes: float = math.inf  # evaluations that the final check may spend, in all


class Earlier(NamedTuple):
    """The user's warm start, in the user's units. `scales` are those that its state belongs to."""

    multipliers: Vector
    state: dict[str, Any] | None
    scales: Scales | None


class Rules:
    """For ablations: the policies and optional rules that are off, and those that came to act."""

    def __init__(self, off: Iterable[str] = ()) -> None:
        self.off, self.used = frozenset(off), set[str]()

    def allow(self, name: str) -> bool:
        """Ask only when the rule is about to act."""
        self.used.add(name)
        return name not in self.off


class Context:
    """`original` is the model in the user's units, and `model` the one that methods use."""

    attempt: Attempt  # the one that is running
    method = ""  # the solve's own; an attempt may have another
    tangent_basis: Any = None  # a class that a method offers for the solves of a `Tangent`

    def __init__(
        self, model: Evaluator, limits: Limits, learns: bool = True, earlier: Earlier | None = None
    ) -> None:
        self.original = self.model = model
        self.limits, self.learns, self.earlier, self.rules = limits, learns, earlier, Rules()
        self.tol, self.feas_tol, self.deadline = limits.tol, limits.feas_tol, limits.deadline
        self.scales = self.first_scales = UNSCALED
        self.nit = 0
        self.allow_iterations(math.inf)
        self.interruptions: frozenset[Reason] = frozenset()  # those that a policy is waiting for
        self.origin = model.x0  # of the whole solve, in the user's units
        self.first_value = -math.inf  # of f, at the origin
        self.last_step = math.inf  # the norm of the latest step
        self._noise, self.jumps = 0.0, False  # in the user's units, and whether f was seen to jump
        self.row_noise: Vector | float = 0.0
        self.probes_left, self.probes_refused = limits.probes, False
        self.uses_hessian = False  # the method does, and so the final check may
        self.hessian = "auto"  # as the option of that name
        self.automatic = False  # the solve picks its method, and uses all that the model offers
        self.curvature: Any = None  # the solve's `lcp.curvature.source.Source`, once it needs one
        self._start: Point | None = None  # with its derivatives, if `begin` has evaluated it
        self.z = np.zeros(model.n)  # ∇f − Jᵀy, from the latest call of `optimality`
        self._work = np.empty(model.n)
        starts = np.zeros(model.m + 1, np.int64)
        self._jacobian = self._no_jacobian = Sparse(starts, starts[:0], self.z[:0])  # the latest

    def allow_iterations(self, count: float) -> None:
        """So many more, within `maxiter`."""
        self.last_iteration = int(min(self.limits.maxiter, self.nit + count, 2**62))

    def limit(self) -> Reason | None:
        """The limit on evaluations or time that has been reached, if any."""
        if self.model.counts.item(0) >= self.limits.maxfev:
            return Reason.EVALUATION_LIMIT
        return Reason.TIME_LIMIT if clock.now() >= self.deadline else None

    def may_probe(self, cost: int = 1) -> bool:
        """Whether the limits allow a probe of so many evaluations, which then count as spent."""
        if cost > self.probes_left:
            self.probes_refused = True
            return False
        self.probes_left -= cost
        return self.limit() is None

    def exhausted(self) -> Reason | None:
        """Why the method may take no further step, if it may not."""
        if self.nit < self.last_iteration:
            return self.limit()
        own = self.nit < self.limits.maxiter
        return Reason.OUT_OF_ITERATIONS if own else Reason.ITERATION_LIMIT

    def remark(self, text: str) -> None:
        """A line for the log, if there is one."""

    def fall(self, point: Point) -> float:
        """Of f, from the origin to the point."""
        return self.first_value * self.scales.objective - point.f

    @property
    def far_out(self) -> float:
        """The size at which x has left the range of its start."""
        return FAR_OUT * max(1.0, largest(self.scales.inward(self.origin)))

    @property
    def noise(self) -> float:
        """In f, as last measured."""
        return self._noise * self.scales.objective

    def set_noise(self, noise: float, rows: Vector | float) -> bool:
        """Take a new measure of the noise. True if differences will now take other steps."""
        self._noise, self.row_noise = noise / self.scales.objective, rows
        return self.original.allow_for(self._noise)

    def has_been_feasible(self) -> bool:
        """At some iterate. With linear rows alone, all are."""
        return True

    @property
    def learns_objective(self) -> bool:
        factors = self.original.factors
        return self.learns and (factors is None or math.isnan(factors.objective))

    def evaluate(self, x: Vector) -> Point:
        if x is self.model.x0 and self._start is not None:
            return self._start
        return Point(x, *self.model.values(x))

    def differentiate(self, point: Point) -> tuple[Vector, Sparse]:
        if point.derivatives is None:
            point.derivatives = self.model.derivatives(point.x)
            self._jacobian = point.derivatives[1]
        return point.derivatives

    def violation(self, point: Point) -> float:
        if point.violation is not None:
            return point.violation
        jacobian = self._jacobian if point.derivatives is None else point.derivatives[1]
        violation = kkt.violation(point.x, point.c, self.model.cl, self.model.cu, *jacobian)
        point.violation = None if point.derivatives is None else violation
        return violation

    def judged_violation(self, point: Point) -> float:
        """As the final check counts it."""
        return self.violation(point)

    def judged_unit(self, point: Point) -> float:
        """The objective's, in these scales. A steep start may have been only a wild one, so its
        unit holds no further than the value of f bears it out."""
        objective, unit, value = self.scales.objective, self.attempt.unit, abs(point.f)
        if unit > 1.0 and self.learns_objective and point.derivatives is not None:
            real = value > ROUNDED_AWAY * float(abs(point.derivatives[0]).dot(abs(point.x)))
            unit = min(unit, max(1.0, 1.0 / objective_scale(value / objective))) if real else unit
        return unit * objective

    def optimality(
        self, point: Point, y: Vector, unit: float = 1.0, stride: float = kkt.STRIDE
    ) -> float:
        model, (g, jacobian) = self.model, self.differentiate(point)
        return kkt.stationarity(
            point.x, model.xl, model.xu, point.c, model.cl, model.cu,
            point.f, g, *jacobian, y, self.z, unit, stride, self._work,
        )  # fmt: skip

    def survey(self, x: Vector) -> Point:
        """A point in the user's units, with its derivatives if its values are finite."""
        point = Point(x, *self.original.values(x))
        if math.isfinite(point.f + largest(point.c)):
            point.derivatives = self.original.derivatives(x)
        return point

    def learn(self, x: Vector, near: Point) -> Scales:
        """The scales that suit x, by the survey of a point near it."""
        model, sizes = self.original, None
        if self.learns:
            slopes = near.derivatives or (np.zeros(model.n), self._no_jacobian)
            sizes = learn_variables(model, x, near.x, (near.f, near.c), slopes)
        scales = Scales(1.0, with_given(model, sizes))
        if self.learns_objective:
            return scales._replace(objective=objective_scale(self._level(scales, near), near.f))
        given = math.nan if model.factors is None else model.factors.objective
        return scales if math.isnan(given) else scales._replace(objective=power_of_two(given))

    def start(self, attempt: Attempt) -> None:
        """Make ready for the attempt."""
        if attempt.scales is None:
            attempt = self.begin(
                attempt, self.survey(attempt.x if attempt.near is None else attempt.near)
            )
        else:
            self.adopt(attempt.scales, attempt.x)
        self.attempt = attempt._replace(unit=attempt.unit or 1.0 / self.scales.objective)

    def begin(self, attempt: Attempt, near: Point) -> Attempt:
        """Choose the first scales, by the survey of a point at or near the attempt's start."""
        earlier, x, self.origin = self.earlier, attempt.x, attempt.x
        kept = None if earlier is None else earlier.scales
        if not attempt.learns:
            scales = Scales(1.0, with_given(self.original, None))
        elif kept is not None and self.learns and self.original.factors is None:
            scales = self._resumed(kept, near)
        else:
            scales = self.learn(x, near)
        self.first_scales = scales
        self.adopt(scales, x)
        if (slopes := near.derivatives) is not None:
            self.first_value = near.f
            if near.x is x:
                slopes = self.model.converted(*slopes) if isinstance(self.model, Scaled) else slopes
                self._start = Point(self.model.x0, scales.objective * near.f, near.c, slopes)
        if earlier is None:
            return attempt
        state = earlier.state if kept is not None and kept.same_variables(scales) else None
        return attempt._replace(warm_start=WarmStart(scales.objective * earlier.multipliers, state))

    def _resumed(self, kept: Scales, point: Point) -> Scales:
        """Near a solution the derivatives say little about scales, so the earlier ones serve,
        unless the objective is now far steeper or gentler."""
        level = self._level(kept, point)
        alike = GENTLER * NATURAL_SLOPE[0] <= kept.objective * level <= NATURAL_SLOPE[1]
        return kept if alike else kept._replace(objective=objective_scale(level, point.f))

    def _level(self, scales: Scales, point: Point) -> float:
        """How much f changes over the variables' sizes. A gentle slope may only mark a start near
        a stationary point, so then a second value is taken."""
        model, slope = self.original, slope_in(self.original, scales, point.x, point.derivatives)
        if slope >= NATURAL_SLOPE[0] or point.derivatives is None or model.keeps_rows:
            return slope
        other = nearby_point(model, point.x, SECOND_VALUE * scales.outward(np.ones(model.n)))
        change = abs(model.values(other)[0] - point.f) / SECOND_VALUE
        return min(max(slope, change), 1.0) if change < math.inf else slope

    def adopt(self, scales: Scales, x0: Vector) -> None:
        """Work in these scales, from a start in the user's units. Earlier points become void."""
        original, scalars, sizes = self.original, self.original.channel.scalars, scales.variables
        self.scales, original.x0 = scales, x0
        self._jacobian, self._start = self._no_jacobian, None
        if scales.objective == 1.0 and sizes is None:
            self.model, scalars[FACTOR] = original, 0.0
        else:
            self.model, scalars[FACTOR] = Scaled(original, scales), scales.objective
            scalars[SIZES:] = 1.0 if sizes is None else sizes
            original.adopt(scalars[SIZES:], 1.0 / scales.objective)
