"""After a success: another descent, where the signs are that a lower solution lies elsewhere.

Where the Lagrangian is concave, a great many corners of the feasible set are local minima, and
descent ends in one that is near its start. From the centre, the objective chooses among them all.
And a descent that has followed a valley until it levelled out may have taken a wrong turn.
"""

from collections.abc import Callable

import numpy as np

from lcp.compiler.jit import Vector
from lcp.linalg.dense import largest
from lcp.verdict.chances import retry
from lcp.verdict.rounds import Outcome
from slcp.core.other_starts import after_drift
from slcp.core.patience import FAR_OUT, LEVEL
from slcp.core.run import Ending, Run

FEWEST_VARIABLES = 20  # with fewer, the user may well have chosen the start for its corner
CONCAVE_STEPS, CORNERED = 0.05, 0.25  # the least shares of the steps, and of variables on bounds
WIDEST = 1e3  # times the size of x: a wider box is only a stand-in for no bounds
OFF_CENTRE = 0.05  # of the widths, on average: from a nearer start, the descent would be the same
FEWEST_STEPS = 20  # a shorter descent may simply have jumped to a distant minimum
LEAST_ITERATIONS, ITERATIONS = 500, 3  # each may take so many, or so many times those of the first


def descend_again(run: Run, outcome: Outcome, minimize: Callable[[], Ending]) -> Outcome:
    """After a cold start. Returns the first solution that is lower, or else the outcome."""
    x = run.scales.outward(outcome.verdict.point.x)
    if (centre := _centre(run, x)) is not None:
        starts, place = [centre], "the centre of the bounds"
    elif _has_drifted(run, x):
        starts, place = after_drift(run, x), "another start"
    else:
        return outcome
    scales, allowance = run.scales, max(LEAST_ITERATIONS, ITERATIONS * run.nit)
    for start in starts:
        if not run.may_go_on():
            break
        run.hand_over(run.method, outcome.verdict.status, f"again from {place}")
        try:
            with run.allowing(allowance):
                other = retry(run, outcome, minimize, run.first_scales, start, only_success=True)
        except (ArithmeticError, ValueError):  # the model never expected to be asked there
            run.adopt(scales, run.origin)
            other = outcome
        run.second_descent = place, other is not outcome
        if other is not outcome:
            return other
    return outcome


def _centre(run: Run, x: Vector) -> Vector | None:
    """None unless x is in a corner."""
    model = run.original
    if run.concave_steps < max(1, CONCAVE_STEPS * run.nit) or model.keeps_rows:
        return None
    free = model.xl < model.xu
    x, start, lower, upper = x[free], run.origin[free], model.xl[free], model.xu[free]
    size = max(largest(x), largest(start))
    if x.size < FEWEST_VARIABLES or not (upper - lower).max() <= WIDEST * size:
        return None
    cornered = np.mean((x == lower) | (x == upper)) >= CORNERED
    off_centre = np.mean(abs((start - lower) / (upper - lower) - 0.5)) > OFF_CENTRE
    return 0.5 * (model.xl + model.xu) if cornered and off_centre else None


def _has_drifted(run: Run, x: Vector) -> bool:
    """Whether huge steps led far out, when f was as good as at its last value."""
    if run.nit < FEWEST_STEPS:
        return False
    far = FAR_OUT * max(1.0, largest(run.first_scales.inward(run.origin)))
    if largest(run.first_scales.inward(x)) <= far:
        return False
    last = run.history[-1]["fun"]
    return any(e["step"] > far and abs(e["fun"] - last) < LEVEL * abs(last) for e in run.history)
