"""A second descent, from the centre of the bounds, where the first has run into a corner.

Where the Lagrangian is concave, a great many corners of the feasible set are local minima, and
descent ends in one that is near its start. From the centre, the objective chooses among them all.
"""

from collections.abc import Callable

import numpy as np

from lcp.compiler.jit import Vector
from lcp.verdict.chances import retry
from lcp.verdict.rounds import Outcome
from slcp.core.run import Ending, Run
from slcp.result import Status

FEWEST_VARIABLES = 20  # with fewer, the user may well have chosen the start for its minimum
CONCAVE_STEPS, CORNERED = 0.05, 0.25  # the least shares of the steps, and of variables on bounds
WIDEST = 1e3  # times the size of x: a wider box is only a stand-in for no bounds
OFF_CENTRE = 0.05  # of the widths, on average: from a nearer start, the descent would be the same
LEAST_ITERATIONS, ITERATIONS = 100, 3  # it may take so many, or so many times those of the first


def descend_again(run: Run, outcome: Outcome, minimize: Callable[[], Ending]) -> Outcome:
    """After a success from a cold start. Returns the lower of the two."""
    if (centre := _centre(run, outcome)) is None:
        return outcome
    run.hand_over(run.method, outcome.verdict.status, "again from the centre of the bounds")
    with run.allowing(max(LEAST_ITERATIONS, ITERATIONS * run.nit)):
        other = retry(run, outcome, minimize, run.first_scales, centre, only_success=True)
    run.recentred = other is not outcome
    return other


def _centre(run: Run, outcome: Outcome) -> Vector | None:
    """In the user's units; None unless the signs are there."""
    model = run.original
    if outcome.verdict.status > Status.ACCEPTABLE:
        return None
    if run.concave_steps < CONCAVE_STEPS * run.nit or model.keeps_rows:
        return None
    x, free = run.scales.outward(outcome.verdict.point.x), model.xl < model.xu
    x, start, lower, upper = x[free], run.origin[free], model.xl[free], model.xu[free]
    size = np.maximum(abs(x), abs(start)).max(initial=0.0)
    if x.size < FEWEST_VARIABLES or not (upper - lower).max() <= WIDEST * size:
        return None
    if np.mean((x == lower) | (x == upper)) < CORNERED or not run.may_go_on():
        return None
    off_centre = np.mean(abs((start - lower) / (upper - lower) - 0.5))
    return 0.5 * (model.xl + model.xu) if off_centre > OFF_CENTRE else None
