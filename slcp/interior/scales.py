"""Units in which the barrier's absolute constants, such as μ = 0.1, make sense for a model.

Steep functions are scaled down, as in Wächter and Biegler (2006). Anything else keeps the user's
units unless they are far from 1, because one starting point is weak evidence.
"""

from typing import NamedTuple

import numpy as np

from lcp.compiler.jit import Vector
from slcp.core.run import Point, Run
from slcp.core.weights import row_sizes
from slcp.model.evaluator import Evaluator

USUAL_VARIABLE = (1e-2, 1e3)  # the sizes of variables that need no scaling
HUGE_VARIABLE = 1e5  # nor do larger ones, unless one is above this: scaling squares into curvature
LARGEST_SLOPE = 100.0  # functions that start out steeper are scaled down to this
SMALLEST_SCALE = 1e-8  # so that one wild starting value cannot erase a function
TINY_FUNCTION = 1e-4  # one whose values and slope are all below this is scaled up to 1
PROBE = 0.2  # of each variable's scale: how far off its second value is taken


class Scales(NamedTuple):
    """The method sees objective × f, rows × c and x / variables."""

    objective: float
    rows: Vector
    variables: Vector  # powers of two, so that bounds scale exactly

    @property
    def magnify(self) -> bool:
        """Whether a point could pass the final check while far from optimal in these units."""
        return max(self.objective, self.rows.max(initial=0), self.variables.max(initial=0)) > 1


def _variable_scales(model: Evaluator) -> Vector:
    size = np.minimum(model.xu - model.xl, np.maximum(1.0, np.abs(model.x0)))
    large = (size > USUAL_VARIABLE[1]) & (size.max(initial=0.0) > HUGE_VARIABLE)
    unusual = large | ((size > 0) & (size < USUAL_VARIABLE[0]))
    return np.ldexp(1.0, np.frexp(size)[1] * unusual)


def _probed_sizes(run: Run, x: Vector, variables: Vector) -> Vector:
    """|c| and |f| some way off, which tell a function in tiny units from one that starts flat."""
    model = run.model
    toward = np.where(model.xu - x >= x - model.xl, 1.0, -1.0)
    uneven = PROBE * (1 + np.cos(np.arange(x.size)) ** 2)  # a symmetric step might cancel
    point = run.evaluate(np.clip(x + toward * uneven * variables, model.xl, model.xu))
    return np.abs(np.append(point.c, point.f))


def choose_scales(run: Run, start: Point) -> Scales:
    model, (gradient, jacobian) = run.model, run.differentiate(start)
    variables = _variable_scales(model)
    units = np.where(model.xl < model.xu, variables, 0.0)
    slopes = np.append(
        row_sizes(jacobian.starts, jacobian.values * units[jacobian.columns]),
        np.abs(gradient * units).max(initial=0.0, where=units > 0),
    )
    scales = np.maximum(LARGEST_SLOPE / np.maximum(slopes, LARGEST_SLOPE), SMALLEST_SCALE)
    values = np.maximum(np.abs(start.c), np.abs(np.clip(start.c, model.cl, model.cu)))
    sizes = np.maximum(slopes, np.append(values, abs(start.f)))
    if (tiny := (sizes < TINY_FUNCTION) & (slopes > 1e-100)).any():
        sizes = np.maximum(sizes, _probed_sizes(run, start.x, variables))
        scales = np.where(tiny & (sizes < TINY_FUNCTION), 1 / sizes, scales)
    return Scales(float(scales[-1]), scales[:-1], variables)
