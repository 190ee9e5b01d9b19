"""Find a point along a subproblem's first step that the filter accepts.

The step is cut to the trust region, and cut again after each rejection. A step that the
curvature of the rows has spoiled is first given the chance of projection steps.
"""

import math
from typing import NamedTuple

from lcp import descent
from lcp.line_search import MOST_TRIALS
from slcp.robinson import kernels
from slcp.robinson.phase import Phase, Step
from slcp.run import Point

SUFFICIENT = 1e-3  # of the predicted fall, in an f-type step
H_MARGIN = 1e-2  # of the predicted fall of h, or of its price in the objective, in an h-type step
OVERSHOOT = 1.5  # the Lagrangian must not curve up more than this, beside the model
SHORTEST_H_STEP = 1e-3  # of the first one tried; below it, restoration does better
PROJECTIONS = 3  # in a row, each cutting h to PROJECTION_GAIN of what it was
PROJECTION_GAIN = 0.8
PROJECTED_TRIALS = 3  # later trials are too short to be spoiled by curvature alone
EXACT = 1e-3  # a deviation below this shows the rows to be as good as linear


class Accepted(NamedTuple):
    point: Point
    share: float
    kind: str  # for the log
    straight: bool  # it is the whole step, and the linearized rows still fit: go on from it


class _Test(NamedTuple):
    """Whether a trial point is acceptable, for one share of the step."""

    phase: Phase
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


def search(phase: Phase, point: Point, step: Step) -> Accepted | None:
    run, state, x = phase.run, phase.state, phase.run.model.channel.x
    share = first = min(1.0, phase.radius / step.length) if step.length > 0.0 else 0.0
    noise = step.rounding + phase.noise
    for count in range(MOST_TRIALS):
        if not kernels.trial(state, share) or run.limit() is not None:
            break
        predicted = phase.predicted(point, step, share)
        f_type = step.h == 0.0 or predicted > share * step.price
        test = _Test(phase, step, share, predicted, f_type, noise)
        found, cut, deviation = _try(test, run.evaluate(x.copy()), count < PROJECTED_TRIALS)
        if found is not None and (found.straight or phase.is_usable(found.point)):
            if not f_type:
                phase.filter.add(step.h, step.objective)
            phase.resize(share * step.length, share / first, deviation < EXACT)
            return found
        share *= cut
        if not f_type and share < SHORTEST_H_STEP * first:
            break
    return None


def _try(test: _Test, trial: Point, may_project: bool) -> tuple[Accepted | None, float, float]:
    """The accepted point if any, the factor by which to cut the step if not, and the deviation."""
    phase, step, share, predicted, f_type, noise = test
    h, objective = phase.measure(trial)
    if not math.isfinite(h + objective):
        return None, 0.1, math.inf
    if not phase.weight:
        shortfall = max(objective - step.objective + predicted, 1e-300)
        found = Accepted(trial, share, "restoration", False) if test.passes(h, objective) else None
        return found, min(max(0.5 * predicted / shortfall, 0.1), 0.5), math.inf
    value, deviation = kernels.judge_trial(phase.state, trial.x, trial.f, trial.c)
    excess = value - step.objective - share * step.slope  # half the Lagrangian's curvature
    overshot = excess > max(0.5 * OVERSHOOT * share * step.energy, 100.0 * noise)
    kind = "f-type" if f_type else "h-type"
    if not overshot and test.passes(h, objective):
        straight = share == 1.0 and deviation <= descent.MOST_DEVIATION
        return Accepted(trial, share, kind, straight), 0.1, deviation
    bent = h - (1.0 - share) * step.h
    promising = not f_type or value < step.objective - SUFFICIENT * predicted + noise
    if may_project and promising and deviation > 0.0 and bent > 0.0:
        projected = _project(test, h)
        if projected is not None:
            return Accepted(projected, share, kind + ", projected", False), 0.1, deviation
    if f_type:
        cut = -0.5 * share * step.slope / excess if excess > 0.0 else 0.5
        return None, min(max(cut, 0.1), 0.5), deviation
    cut = 0.5 * share * step.h / bent if h > step.h else 0.5
    return None, min(max(cut, 0.25), 0.5), deviation


def _project(test: _Test, h: float) -> Point | None:
    """Project the trial point in the channel back toward the rows, for as long as that works."""
    phase, longest = test.phase, test.share * test.step.length
    channel = phase.run.model.channel
    for _ in range(PROJECTIONS):
        length = descent.advance(phase.state, descent.PROJECT, 0)[3]
        if not 0.0 < length < longest or phase.run.limit() is not None:
            break
        point = phase.run.evaluate(channel.x.copy())
        new_h, objective = phase.measure(point)
        if test.passes(new_h, objective):
            return point
        if not new_h < PROJECTION_GAIN * h:
            break
        h, longest, channel.x[:], channel.c[:] = new_h, length, point.x, point.c
    return None
