"""Run a method, check its ending, and run it again for as long as the check shows a way on."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lcp.compiler.jit import Vector
from lcp.core.frame import Ending, Frame, Point
from lcp.core.scales import Scales, free_slope, objective_scale, power_of_two, slope_in
from lcp.linalg.dense import largest
from lcp.status import Status
from lcp.verdict.as_given import error_as_given, fitted_as_given
from lcp.verdict.check import SETTLED, Lead, Verdict, check, measure
from lcp.verdict.near.ray import Ray, follow_ray
from lcp.verdict.probes import Doubt

ROUNDS, ROUNDS_AFTER_STALLS = 30, 4
RELEARNINGS = 2  # of the variables' sizes, where a method has failed
CHANGED = 100.0  # sizes that differ by less, beside each other, would fail in the same way
# A method that stopped too soon goes on until its gradient has fallen by a factor in this range.
LEAST_FALL, MOST_FALL = 10.0, 1e4
POLISH = (3.0, 1e6)  # times tol: errors in the user's units that are worth removing, and in reach
ELSEWHERE = 1e-3  # of f or of its unit: after such a fall it is another minimum
BESIDE_VALUE = 0.03  # of f: the unit for that
LARGE, SMALL = 100.0, 0.01  # a larger x, or a smaller f, is polished in units that were kept, too
ROUNDED_AWAY = 1e-21  # of a steep objective's first unit: f is then zero to the last digits of x
RUNAWAYS = 3  # in a row, each from fresh scales, show a fall along a curve on which no ray lies
RUNAWAY_GAIN = 10.0  # if f's size grows by this factor in each


class Outcome(NamedTuple):
    """In the frame's last scales."""

    verdict: Verdict
    ending: Ending
    scales: Scales  # for a warm start: those in which the verdict was reached


class Rounds:
    """The frame has adopted its first scales. `minimize` starts from its x0 and `warm_start`."""

    def __init__(self, frame: Frame, minimize: Callable[[], Ending]) -> None:
        self.frame, self.minimize = frame, minimize
        self.unit = 1.0 / frame.scales.objective  # the objective's first, in the user's units
        self._stalls = self._relearned = self._runaways = self._aimless = 0
        self._before: Vector | None = None  # the variables' sizes, until they were learned anew
        self._rough: tuple[Scales, Ending, float] | None = None  # before the polish, with its unit
        self._polished = math.inf  # the value of f, in the user's units, at which that was done
        self._last_runaway, self._allowed_for_noise = 0.0, False

    def settle(self) -> Outcome:
        frame = self.frame
        for count in range(ROUNDS):
            ending = self.minimize()
            with np.errstate(all="ignore"):
                verdict, scales = self._judge(ending)
            lost = verdict.violation > frame.feas_tol and verdict.status != Status.STOPPED
            if lost and (kept := self._unpolished()) is not None:
                return kept
            if scales is None:
                break
            if not frame.may_go_on():
                status = frame.limit() or Status.ITERATION_LIMIT
                return self._outcome(verdict._replace(status=status), ending)
            if count + 1 < ROUNDS:
                self._restart(verdict, ending, scales)
                del ending  # its face is as large as the next one
        return self._outcome(verdict, ending)

    def _unpolished(self) -> Outcome | None:
        """Where the polish has lost feasibility: the ending before it, if that is a success."""
        frame, scales, rough, self._rough = self.frame, self.frame.scales, self._rough, None
        if rough is None or not frame.may_go_on():
            return None
        start = frame.original.x0
        frame.adopt(rough[0], start)
        with np.errstate(all="ignore"):
            verdict = check(frame, *rough[1:])
        if verdict.status <= Status.ACCEPTABLE:
            return self._outcome(verdict, rough[1])
        frame.adopt(scales, start)
        return None

    def _outcome(self, verdict: Verdict, ending: Ending) -> Outcome:
        unit = self._judged_unit(verdict.point)
        if verdict.status == Status.OPTIMAL:
            with np.errstate(all="ignore"):
                verdict = self._refitted(verdict, unit)
        return Outcome(verdict, ending, _magnified(self.frame.scales, 1.0 / unit))

    def _refitted(self, verdict: Verdict, unit: float) -> Verdict:
        frame, point = self.frame, verdict.point
        if (y := fitted_as_given(frame, point, verdict.multipliers)) is None:
            return verdict
        other = measure(frame, verdict.status, point, y, unit)
        if not other.optimality <= frame.tol:
            return verdict
        return other._replace(plateau=verdict.plateau, unproven=verdict.unproven)

    def _judge(self, ending: Ending) -> tuple[Verdict, Scales | None]:
        """The verdict, and the scales in which to go on from it, if there is a way on."""
        frame, (claim, point, y) = self.frame, ending[:3]
        if claim == Status.UNBOUNDED:
            return self._judge_runaway(ending)
        self._runaways = 0
        if claim not in SETTLED:
            verdict = measure(frame, claim, point, y)
            if claim != Status.INFEASIBLE:
                return verdict, None
            if verdict.violation <= frame.feas_tol:
                verdict = verdict._replace(status=Status.STALLED)
            return verdict, None if frame.scales.variables is None else self._relearn(point)
        if claim == Status.STALLED and frame.floundered:
            return measure(frame, claim, point, y), None
        if claim == Status.STALLED and frame.has_outgrown(point):
            return measure(frame, claim, point, y), self._regrown(point)
        if (wider := self._widened()) is not None:
            return measure(frame, Status.STALLED, point, y), wider
        unit = self._judged_unit(point)
        if claim == Status.OPTIMAL and unit < 1.0 and frame.optimality(point, y, unit) > frame.tol:
            factor = power_of_two(min(1.0 / unit, MOST_FALL))
            return measure(frame, Status.STALLED, point, y, unit), _magnified(frame.scales, factor)
        if claim == Status.OPTIMAL and (factor := self._polish(point, y)) > 1.0:
            self._rough = frame.scales, ending._replace(face=None, state=None), unit
            return measure(frame, Status.STALLED, point, y, unit), _magnified(frame.scales, factor)
        verdict = check(frame, ending, unit)
        self._stalls += claim != Status.OPTIMAL
        if self._stalls > ROUNDS_AFTER_STALLS or verdict.fades:
            return verdict, None
        if verdict.lead is not None:
            return verdict, self._follow(verdict, verdict.lead)
        if verdict.noise and not (self._allowed_for_noise or frame.model.gradient_cost):
            self._allowed_for_noise = True  # the gradient may lead on where values cannot
            frame.hear(verdict.noise)
            return verdict, frame.scales
        failed = verdict.status == Status.STALLED and not verdict.noise
        return verdict, self._relearn(point) if failed else None

    def _polish(self, point: Point, y: Vector) -> float:
        """The factor by which a method should go further than learned scales ask, once for each
        minimum.

        Users who recompute the first-order error do so in their own units, or beside f. After a
        steep start, which showed nothing of the unit, even a very small f may be of natural size.
        """
        frame = self.frame
        level = point.f / frame.scales.objective
        if self._polished - level <= ELSEWHERE * max(abs(level), self.unit):
            return 1.0
        self._polished, value, tol, errors = level, abs(point.f), frame.tol, []
        scaled = frame.model is not frame.original or self.unit > 1.0
        vanished = value <= (tol * tol / BESIDE_VALUE if self.unit > 1.0 else tol)
        if scaled:
            errors.append(error_as_given(frame, point, y))
        if not vanished and (
            scaled or (value < SMALL and frame.optimality(point, y) * SMALL > tol * value)
        ):
            unit = min(1.0, max(BESIDE_VALUE * value, 1 / MOST_FALL))
            errors.append(frame.optimality(point, y, unit, 1 / BESIDE_VALUE))
        elif not scaled and largest(point.x) > max(LARGE, value):
            errors.append(frame.optimality(point, y, 1.0, 1.0))
        least, most = (share * frame.tol for share in POLISH)
        if not (errors := [error for error in errors if least < error < most]):
            return 1.0
        return power_of_two(max(errors) / max(frame.optimality(point, y), frame.tol / MOST_FALL))

    def _judged_unit(self, point: Point) -> float:
        """In the frame's scales. A steep start may have been only a wild one, so its unit holds no
        further than the value of f bears it out."""
        objective, unit = self.frame.scales.objective, self.unit
        value = abs(point.f) / objective
        if unit > 1.0 and self.frame.learns_objective and value > ROUNDED_AWAY * unit:
            unit = min(unit, max(1.0, 1.0 / objective_scale(value)))
        return unit * objective

    def _follow(self, verdict: Verdict, lead: Lead) -> Scales:
        frame, scales = self.frame, self.frame.scales
        if lead.doubt is Doubt.STEP:
            fall = min(LEAST_FALL * math.sqrt(lead.excess), MOST_FALL)
            error = frame.optimality(verdict.point, verdict.multipliers)
            factor = fall * frame.tol / error if 0.0 < error <= frame.tol else 1.0
            scales = _magnified(scales, power_of_two(min(factor, 1e30)))
        return self._grown(
            scales, np.minimum(abs(lead.point.x - verdict.point.x), abs(lead.point.x))
        )

    def _grown(self, scales: Scales, moves: Vector) -> Scales:
        """With the sizes of those variables that have moved out by far more than theirs."""
        if not (self.frame.learns and (far := moves > CHANGED).any()):
            return scales
        growth = np.exp2(np.round(np.log2(np.where(far, moves, 1.0))))
        return scales._replace(variables=scales.outward(growth))

    def _judge_runaway(self, ending: Ending) -> tuple[Verdict, Scales | None]:
        frame, point = self.frame, ending.point
        verdict = measure(frame, Status.STALLED, point, ending.multipliers)
        move, value = point.x - frame.model.x0, point.f / frame.scales.objective
        self._aimless += not value < RUNAWAY_GAIN * self._last_runaway or abs(point.f) < 1.0
        if not verdict.optimality < math.inf or self._aimless > RUNAWAYS:
            return verdict, None
        if frame.has_been_feasible(point):
            ray = follow_ray(frame, point, move)
            self._runaways += 1 if value < RUNAWAY_GAIN * self._last_runaway else -self._runaways
            self._last_runaway = min(value, 0.0)
            curved = self._runaways >= RUNAWAYS and abs(move).max() > CHANGED
            if ray is Ray.FALLS or curved:
                return verdict._replace(status=Status.UNBOUNDED), None
            if ray is Ray.FADES:
                return verdict._replace(fades=True), None
        scales = self._grown(frame.scales, abs(point.x))
        g = scales.outward(frame.scales.inward(frame.differentiate(point)[0]))
        slope = max(free_slope(point.x, frame.model.xl, frame.model.xu, g), abs(point.f))
        scales = scales._replace(objective=objective_scale(slope / scales.objective))
        self.unit = 1.0 / scales.objective
        return verdict, scales

    def _relearn(self, point: Point) -> Scales | None:
        """The scales that suit the point, if they are new."""
        frame, self._relearned = self.frame, self._relearned + 1
        if self._relearned > RELEARNINGS or not (math.isfinite(point.f) and frame.may_go_on()):
            return None
        x = frame.scales.outward(point.x)
        scales = frame.learn(x, frame.survey(x))
        ratios = frame.scales.inward(scales.outward(np.ones(x.size)))
        if ratios.max() < CHANGED * ratios.min():
            return None
        if self._before is None:
            self._before = frame.scales.outward(np.ones(x.size))
        return scales._replace(objective=frame.scales.objective)

    def _regrown(self, point: Point) -> Scales:
        """None of the sizes shrinks, and the objective's unit follows them."""
        frame, old = self.frame, self.frame.scales
        frame.regrowths, x, ones = frame.regrowths - 1, old.outward(point.x), np.ones(point.x.size)
        near = frame.survey(x)
        sizes = np.maximum(frame.learn(x, near).outward(ones), old.outward(ones))
        scales = Scales(
            old.objective, np.maximum(sizes, self._grown(old, abs(point.x)).outward(ones))
        )
        slope = slope_in(frame.original, scales, x, near.derivatives)
        objective = min(old.objective, objective_scale(slope, near.f))
        self.unit = max(self.unit, 1.0 / objective)
        return scales._replace(objective=objective)

    def _widened(self) -> Scales | None:
        """Sizes that were learned after a failure are a means to move on. Any that shrank would
        also loosen the verdict, so the method must end in the earlier ones."""
        scales, earlier, self._before = self.frame.scales, self._before, None
        if earlier is None:
            return None
        wider = scales._replace(
            variables=np.maximum(scales.outward(np.ones(earlier.size)), earlier)
        )
        return None if wider.same_variables(scales) else wider

    def _restart(self, verdict: Verdict, ending: Ending, scales: Scales) -> None:
        frame, old = self.frame, self.frame.scales
        point = verdict.point if verdict.lead is None else verdict.lead.point
        ratio, same = scales.objective / old.objective, scales.same_variables(old)
        frame.warm_start = {
            "multipliers": ratio * verdict.multipliers,
            "bound_multipliers": ratio * scales.outward(old.inward(verdict.bound_multipliers)),
            "state": ending.state if same else None,
        }
        if verdict.violation > frame.feas_tol or ending.status == Status.UNBOUNDED:
            frame.warm_start = None
        frame.adopt(scales, old.outward(point.x))


def _magnified(scales: Scales, factor: float) -> Scales:
    return scales._replace(objective=scales.objective * factor)
