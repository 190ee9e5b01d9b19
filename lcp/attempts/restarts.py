"""Policies that run the same method again, where an ending leaves a doubt about the scales."""

import numpy as np

from lcp.attempts.candidate import Candidate
from lcp.core.context import Context
from lcp.core.ending import Attempt
from lcp.core.scales import UNSCALED, Scales, objective_scale, slope_in

SHORTER = 1 / 32  # the first steps after a plateau, relative to those that led onto it


def shorter_steps(context: Context, best: Candidate) -> list[Attempt]:
    """A long first step can leap over the minimum, onto ground where f is level."""
    return [Attempt(best.attempt.method, context.origin, context.first_scales, caution=SHORTER)]


def larger_sizes(context: Context, best: Candidate) -> list[Attempt]:
    """A size that was learned too small hides a slope from the method and the check alike."""
    assert best.verdict.unproven is not None
    if not context.learns or context.original.factors is not None:
        return []
    sizes = best.scales.outward(np.exp2(np.round(best.verdict.unproven)))
    return [Attempt(best.attempt.method, best.x, best.scales._replace(variables=sizes))]


def given_units(context: Context, best: Candidate) -> list[Attempt]:
    """The learned sizes may be the cause of the failure, so start again without them."""
    if context.first_scales.variables is None or context.original.factors is not None:
        return []
    x = context.origin
    slope = slope_in(context.original, UNSCALED, x, context.survey(x).derivatives)
    return [Attempt(best.attempt.method, x, Scales(objective_scale(slope), None))]
