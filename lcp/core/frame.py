"""One solve as methods and the final check see it: the model in the units of its `Scales`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lcp.compiler.jit import Vector
from lcp.core import kkt
from lcp.core.evaluator import Evaluator, Sparse
from lcp.core.oracle import FACTOR, SIZES
from lcp.core.scaled import Scaled
from lcp.core.scales import (
    NATURAL_SLOPE,
    UNSCALED,
    Scales,
    beside,
    learn_variables,
    objective_scale,
    power_of_two,
    slope_in,
    with_given,
)
from lcp.linalg.dense import largest
from lcp.status import Status

OUTGROWN, REGROWTHS = 1e3, 4  # sizes are learned anew once x is so many times larger, this often
SWOLLEN = 1e6  # times its terms at the start: the most for which a row's rounding is allowed
GLANCE = 0.1  # of the variables' sizes: how far off a second value of f is taken


@dataclass(slots=True, eq=False)
class Point:
    """A point with the model's own values at it. Its arrays are never written to."""

    x: Vector
    f: float
    c: Vector
    derivatives: tuple[Vector, Sparse] | None = None
    violation: float | None = None  # once it has been measured with those


class Ending(NamedTuple):
    """What a method claims. `state` is whatever it wants back in a warm start: a dict of plain
    numbers and arrays, which later releases must be able to read or ignore."""

    status: Status
    point: Point
    multipliers: Vector
    state: dict[str, Any] | None = None
    slope: float = math.nan  # if INFEASIBLE, the first-order error of the violation's minimum
    face: Any = None  # its `Face` and the pattern's `starts`, to spare the final check its own


class Frame(ABC):
    """`original` is the model in the user's units, and `model` the one that methods use."""

    def __init__(self, model: Evaluator, tol: float, feas_tol: float, learns: bool = True) -> None:
        self.original = self.model = model
        self.tol, self.feas_tol, self.learns = tol, feas_tol, learns
        self.scales = self.first_scales = UNSCALED
        self.nit = 0
        self.origin = model.x0  # of the whole solve, in the user's units
        self.first_value = -math.inf  # of f, likewise
        self.last_step = math.inf  # the length of the latest step
        self._noise, self.jumps = 0.0, False  # in the user's units, and whether f was seen to jump
        self.regrowths = REGROWTHS if learns and model.factors is None else 0
        self.floundered = False  # the method was stopped so that another can have a turn
        self.caution = 1.0  # the factor on a method's first steps
        self.uses_hessian = False  # the method does, and so the final check may
        self.deadline = math.inf  # on the monotonic clock
        self.hessian = "auto"  # as the option of that name
        self.curvature: Any = None  # the solve's `lcp.curvature.source.Source`, once it needs one
        # For the method's next start: `multipliers`, `bound_multipliers` and its own `state`.
        self.warm_start: dict[str, Any] | None = None
        self._outset: tuple[Any, Vector, Sparse] | None = None  # the first sizes, c and Jacobian
        self._start: Point | None = None  # with its derivatives, if `learn` has evaluated it
        self.z = np.zeros(model.n)  # ∇f − Jᵀy, from the latest call of `optimality`
        self._work = np.empty(model.n)
        starts = np.zeros(model.m + 1, np.int64)
        self._jacobian = self._no_jacobian = Sparse(starts, starts[:0], self.z[:0])  # the latest

    @abstractmethod
    def limit(self) -> Status | None:
        """The limit on evaluations or time that has been reached, if any."""

    @abstractmethod
    def may_iterate(self) -> bool:
        """Whether `maxiter` allows another step."""

    def may_go_on(self) -> bool:
        return self.limit() is None and self.may_iterate()

    def fall(self, point: Point) -> float:
        """Of f, from the origin to the point."""
        return self.first_value * self.scales.objective - point.f

    @property
    def noise(self) -> float:
        """In f, as last measured."""
        return self._noise * self.scales.objective

    def hear(self, noise: float) -> bool:
        """Take a new measure of the noise. True if differences will now take other steps."""
        self._noise = noise / self.scales.objective
        return self.original.allow_for(self._noise)

    def has_outgrown(self, point: Point) -> bool:
        """Whether an iterate is far beyond the small units that the start suggested."""
        sizes = self.scales.variables
        if sizes is None or not self.regrowths or largest(point.x) <= OUTGROWN:
            return False
        return bool(
            ((abs(point.x) > OUTGROWN * np.maximum(1.0, abs(self.model.x0))) & (sizes < 1)).any()
        )

    def has_been_feasible(self, point: Point) -> bool:
        """At this point or an earlier one."""
        return self.violation(point) <= self.feas_tol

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
        """Rounding excuses a nonlinear row only for terms near the sizes that the start showed.
        Otherwise an x that drifts far enough, or toward a pole, would satisfy anything."""
        violation, model, c = self.violation(point), self.model, point.c
        if self._outset is None or not c.size or violation > self.feas_tol:
            return violation
        if kkt.violation(point.x, c, model.cl, model.cu, *self._no_jacobian) <= self.feas_tol:
            return violation
        sizes, values, (starts, columns, entries) = self._outset
        reach = SWOLLEN * np.maximum(abs(self.origin), sizes)
        room = np.where(model.linear, np.inf, kkt.ROW_ROUNDING * abs(values))
        lower, upper = model.cl - room, model.cu + room
        return max(violation, kkt.violation(reach, c, lower, upper, starts, columns, entries))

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

    def begin(self, x: Vector, near: Vector, earlier: Mapping[str, Any] | None) -> None:
        """Choose the first scales. `earlier` is a `warm_start` in the user's units, which may also
        have the stored `scales` that its state was learned in."""
        point, self.origin = self.survey(near), x
        kept = None if earlier is None else Scales.from_stored(earlier.get("scales"), x.size)
        if kept is not None and self.learns and self.original.factors is None:
            scales = self._resumed(kept, point)
        else:
            scales = self.learn(x, point)
        if earlier is not None:
            fits, factor = kept is not None and kept.same_variables(scales), scales.objective
            self.warm_start = {
                "multipliers": factor * earlier["multipliers"],
                "bound_multipliers": factor * scales.outward(earlier["bound_multipliers"]),
                "state": earlier["state"] if fits else None,
            }
        self.first_scales = scales
        self.adopt(scales, x)
        if point.derivatives is not None:
            self.first_value = point.f
            self._outset = (
                1.0 if scales.variables is None else scales.variables,
                point.c,
                point.derivatives[1],
            )
            if near is x:
                slopes = point.derivatives
                slopes = self.model.converted(*slopes) if isinstance(self.model, Scaled) else slopes
                self._start = Point(self.model.x0, scales.objective * point.f, point.c, slopes)

    def _resumed(self, kept: Scales, point: Point) -> Scales:
        """Near a solution the derivatives say little about scales, so the earlier ones serve. The
        objective may be another, though. A steeper one shows here, and a gentler one when the
        final check finds that f can still fall."""
        slope = self._slope(kept, point)
        steeper = kept.objective * slope > NATURAL_SLOPE[1]
        return kept._replace(objective=objective_scale(slope)) if steeper else kept

    def _level(self, scales: Scales, point: Point) -> float:
        """How much f changes over the variables' sizes. A gentle slope may only mark a start near
        a stationary point, so then a second value is taken."""
        model, slope = self.original, self._slope(scales, point)
        if slope >= NATURAL_SLOPE[0] or point.derivatives is None or model.keeps_rows:
            return slope
        other = beside(model, point.x, GLANCE * scales.outward(np.ones(model.n)))
        change = abs(model.values(other)[0] - point.f) / GLANCE
        return min(max(slope, change), 1.0) if change < math.inf else slope

    def _slope(self, scales: Scales, point: Point) -> float:
        return slope_in(self.original, scales, point.x, point.derivatives)

    def adopt(self, scales: Scales, x0: Vector) -> None:
        """Work in these scales, from a start in the user's units. Earlier points become void."""
        original, board, sizes = self.original, self.original.channel.board, scales.variables
        self.scales, original.x0 = scales, x0
        self._jacobian, self._start = self._no_jacobian, None
        if scales.objective == 1.0 and sizes is None:
            self.model, board[FACTOR] = original, 0.0
        else:
            self.model, board[FACTOR] = Scaled(original, scales), scales.objective
            board[SIZES:] = 1.0 if sizes is None else sizes
            original.adopt(board[SIZES:], 1.0 / scales.objective)
