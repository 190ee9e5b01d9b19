"""Find a point along a subproblem's first step that the filter accepts.

The step is cut to the trust region, and cut again after each rejection. A step that the
curvature of the rows has spoiled is first given the chance of projection steps.
"""

import math
from typing import NamedTuple

from lcp.descent import loop
from lcp.descent.line_search import CLEAR_OF_NOISE, MOST_TRIALS, SHALLOWEST_CUT
from slcp.core.run import Point
from slcp.robinson.secant import kernels
from slcp.robinson.secant.phase import SecantPhase, Step

SUFFICIENT = 1e-3  # of the predicted fall, in an f-type step
H_MARGIN = 1e-2  # of the predicted fall of h, or of its price in the objective, in an h-type step
OVERSHOOT = 1.5  # the Lagrangian must not curve up more than this, beside the model
SHORTEST_H_STEP = 1e-3  # of the first one tried; below it, restoration does better
PROJECTIONS = 3  # in a row, each cutting the violation to PROJECTION_GAIN of what it was
PROJECTION_GAIN = 0.8
PROJECTED_TRIALS = 3  # later trials are too short to be spoiled by curvature alone
DEEPEST_CUT, DEEPEST_H_CUT = 0.1, 0.25  # a parabola is a poor guide to more, for h above all
EXACT = 1e-3  # a deviation below this shows the rows to be as good as linear


class Accepted(NamedTuple):
    point: Point
    share: float
    kind: str  # for the log
    deviation: float = math.inf

    @property
    def straight(self) -> bool:
        """It is the whole step, and the linearized rows still fit, so the subproblem goes on."""
        return self.share == 1.0 and self.deviation <= loop.MOST_DEVIATION


class _Test(NamedTuple):
    """Whether a trial point is acceptable, for one share of the step."""

    phase: SecantPhase
    step: Step
    share: float
    predicted: float
    f_type: bool  # the step is mainly for the objective, so the objective must fall
    noise: float

    def passes(self, h: float, objective: float) -> bool:
        step, objective = self.step, objective - self.noise
        if self.f_type:
            enough = step.objective - objective >= SUFFICIENT * self.predicted
            return enough and (h == 0.0 or self.phase.filter.accepts(h, objective))
        margin = H_MARGIN * self.share
        better = h < (1.0 - margin) * step.h or objective < step.objective - margin * step.price
        return better and self.phase.filter.accepts(h, objective)


def search(phase: SecantPhase, point: Point, step: Step) -> Accepted | None:
    run, state, x = phase.run, phase.state, phase.run.model.channel.x
    share = first = min(1.0, phase.radius / step.length) if step.length > 0.0 else 0.0
    noise = step.rounding + phase.noise
    for count in range(MOST_TRIALS):
        if not kernels.trial(state, share) or run.limit() is not None:
            break
        predicted = phase.predicted(point, step, share)
        f_type = step.h == 0.0 or predicted > share * step.price
        test = _Test(phase, step, share, predicted, f_type, noise)
        trial = run.evaluate(x.copy())
        judge = _judge_for_optimality if phase.weight else _judge_for_restoration
        found, cut = judge(test, trial, count < PROJECTED_TRIALS)
        if found is not None and (
            (found.straight and not step.relaxed) or phase.is_usable(found.point)
        ):
            if not f_type:
                phase.filter.add(step.h, step.objective)
            phase.resize(share * step.length, share / first, found.deviation < EXACT)
            return found
        share *= cut
        if not f_type and share < SHORTEST_H_STEP * first:
            break
    return None


def _judge_for_optimality(
    test: _Test, trial: Point, may_project: bool
) -> tuple[Accepted | None, float]:
    """The accepted point if there is one, and the factor by which to cut the step otherwise."""
    phase, step, share, predicted, f_type, noise = test
    h, objective = phase.measure(trial)
    if not math.isfinite(h + objective):
        return None, DEEPEST_CUT
    value, deviation = kernels.judge_trial(phase.state, trial.x, trial.f, trial.c)
    excess = value - step.objective - share * step.slope  # half the Lagrangian's curvature
    overshot = excess > max(0.5 * OVERSHOOT * share * step.energy, CLEAR_OF_NOISE * noise)
    kind = "f-type" if f_type else "h-type"
    if not overshot and test.passes(h, objective):
        return Accepted(trial, share, kind, deviation), DEEPEST_CUT
    bent = h - (1.0 - share) * step.h  # the violation that the linearized rows did not foresee
    promising = not f_type or value < step.objective - SUFFICIENT * predicted + noise
    if may_project and promising and deviation > 0.0 and bent > 0.0:
        projected = _project(test, h)
        if projected is not None:
            return Accepted(projected, share, kind + ", projected"), DEEPEST_CUT
    if f_type:
        return None, _cut(-share * step.slope, excess)
    return None, max(_cut(share * step.h, bent), DEEPEST_H_CUT)


def _judge_for_restoration(
    test: _Test, trial: Point, may_project: bool
) -> tuple[Accepted | None, float]:
    phase, squares = test.phase, test.phase.measure(trial)[1]
    if test.passes(0.0, squares):
        return Accepted(trial, test.share, "restoration"), DEEPEST_CUT
    if may_project and math.isfinite(squares):
        kernels.judge_trial(phase.state, trial.x, trial.f, trial.c)
        projected = _project(test, squares)
        if projected is not None:
            return Accepted(projected, test.share, "restoration, projected"), DEEPEST_CUT
    return None, _cut(test.predicted, squares - test.step.objective + test.predicted)


def _cut(fall: float, excess: float) -> float:
    """To the least value of a parabola that exceeds its tangent's fall by `excess`."""
    if not excess > 0.0:
        return SHALLOWEST_CUT
    return min(max(0.5 * fall / excess, DEEPEST_CUT), SHALLOWEST_CUT)


def _project(test: _Test, violation: float) -> Point | None:
    """Project the trial point in the channel back toward the rows, for as long as that works."""
    phase, longest = test.phase, test.share * test.step.length
    channel = phase.run.model.channel
    for _ in range(PROJECTIONS):
        length = phase.solver.advance(loop.PROJECT)[3]
        if not 0.0 < length < longest or phase.run.limit() is not None:
            break
        point = phase.run.evaluate(channel.x.copy())
        h, objective = phase.measure(point)
        if test.passes(h, objective):
            return point
        before, violation = violation, h if phase.weight else objective
        if not violation < PROJECTION_GAIN * before:
            break
        longest, channel.x[:], channel.c[:] = length, point.x, point.c
    return None
