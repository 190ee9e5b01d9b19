"""The units in which methods work and the final check judges.

They are learned at the start, and again wherever the final check finds them wanting. Units that
look natural are kept. Rows keep the user's units, as `feas_tol` does, and get weights instead.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from lcp.compiler.jit import Vector, kernel
from lcp.core.evaluator import Evaluator, Sparse
from lcp.core.numerical_zeros import find_numerical_zeros
from lcp.core.sizes import fit_sizes
from lcp.linalg.dense import irregular

# An objective whose slope lies in this range keeps its unit. A gentler one is raised to 1, and a
# steeper one lowered to STEEP: a wild start says little about the slopes near the solution.
NATURAL_SLOPE, STEEP = (0.1, 1e6), 1e3
NEARLY_LEVEL = 1e-5  # of the value: a gentler slope more likely marks a start near the solution
PROBE = 0.02  # of each variable's size: how far off the second point lies
CHANGED = 1e-5  # a smaller relative change in a slope may be the error of differences
UNREACHABLE = 1e15  # times a variable's size: a step of that size would be lost in the gap
NO_SIZE = 1e-100  # a smaller function keeps its unit, so that squares cannot overflow

Derivatives = tuple[Vector, Sparse]


class Scales(NamedTuple):
    """Methods see objective × f and x / variables. All are powers of two, so nothing rounds."""

    objective: float
    variables: Vector | None  # None for all ones

    def outward(self, x: Vector) -> Vector:
        """A point in the user's units."""
        return x if self.variables is None else x * self.variables

    def inward(self, x: Vector) -> Vector:
        return x if self.variables is None else x / self.variables

    def magnified(self, factor: float) -> "Scales":
        """With an objective that is larger by about this factor."""
        return self._replace(objective=self.objective * power_of_two(factor))

    def same_variables(self, other: "Scales") -> bool:
        if self.variables is None or other.variables is None:
            return self.variables is other.variables
        return bool((self.variables == other.variables).all())

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any] | None, n: int) -> "Scales | None":
        """From `_asdict`, unless it is of another size. Empty means the user's units."""
        if stored is None:
            return None
        sizes = stored.get("variables")
        fits = sizes is None or np.shape(sizes) == (n,)
        return cls(float(stored.get("objective", 1.0)), sizes) if fits else None


UNSCALED = Scales(1.0, None)


def power_of_two(value: float) -> float:
    return math.ldexp(1.0, round(math.log2(value)))


def objective_scale(slope: float, value: float = 0.0) -> float:
    """For an objective that changes by about so much over a move of the variables' sizes."""
    if 0.0 < slope < NATURAL_SLOPE[0]:
        slope = min(max(slope, NEARLY_LEVEL * abs(value)), 1.0)
    if NATURAL_SLOPE[0] <= slope <= NATURAL_SLOPE[1] or not NO_SIZE < slope < math.inf:
        return 1.0
    return power_of_two((1.0 if slope < 1.0 else STEEP) / slope)


@kernel
def free_slope(x: Vector, lower: Vector, upper: Vector, g: Vector) -> float:
    """The largest slope that no bound holds back, or if there is none, the largest of all."""
    free, every = 0.0, 0.0
    for j in range(x.size):
        if abs(g[j]) < np.inf and lower[j] < upper[j]:
            every = max(every, abs(g[j]))
            if x[j] > lower[j] if g[j] > 0.0 else x[j] < upper[j]:
                free = max(free, abs(g[j]))
    return free if free > 0.0 else every


def slope_in(model: Evaluator, scales: Scales, x: Vector, slopes: Derivatives | None) -> float:
    """The free slope of the user's f, over the variables' sizes."""
    return 0.0 if slopes is None else free_slope(x, model.xl, model.xu, scales.outward(slopes[0]))


def nearby_point(model: Evaluator, x: Vector, reach: Vector) -> Vector:
    """A point about that far from x, inside the bounds, and irregular lest the changes cancel."""
    reach = reach * (1 + irregular(x.size) / 2)
    return np.clip(
        x + np.where(model.xu - x >= np.minimum(reach, x - model.xl), reach, -reach),
        model.xl,
        model.xu,
    )


def _with_exact_zeros(
    model: Evaluator, x: Vector, near: Vector, values: tuple[float, Vector], slopes: Derivatives
) -> tuple[Vector, Vector, tuple[float, Vector], Derivatives]:
    """Tiny values that stand for zero also make tiny derivatives, so these are taken anew."""
    swept, (g, (starts, columns, entries)) = np.empty(model.n), slopes
    known = x, model.xl, model.xu, *values, model.cl, model.cu
    if not find_numerical_zeros(*known, g, starts, columns, entries, swept):
        return x, near, values, slopes
    held_off = (swept != x) & (np.clip(swept, model.xl, model.xu) != 0.0)  # from zero, by a bound
    other = np.where(swept != x, np.clip(swept, model.xl, model.xu), near)
    if near is x and not (model.keeps_rows or (other == near).all()):
        with np.errstate(all="ignore"):
            found = model.values(other), model.derivatives(other)
            if math.isfinite(found[0][0] + found[1][0].sum() + found[1][1].values.sum()):
                near, (values, slopes) = other, found
    return swept, near, values, (np.where(held_off, 0.0, slopes[0]), slopes[1])


def learn_variables(
    model: Evaluator, x: Vector, near: Vector, values: tuple[float, Vector], slopes: Derivatives
) -> Vector | None:
    """Sizes for x, from the values and the slopes at a point `near` it. If these speak for other
    units, a second point is sampled: it shows curvature, and which entries vanished by chance."""
    x, near, values, (g, jacobian) = _with_exact_zeros(model, x, near, values, slopes)
    sizes = np.empty(model.n)
    known = x, model.xl, model.xu, *values, model.cl, model.cu
    if (roots := model.curvature_roots(near)) is not None:  # the terms of ∇f cannot cancel
        terms = roots * math.sqrt(abs(values[0]))
        return sizes if fit_sizes(*known, terms, roots, *jacobian, sizes) else None
    if not fit_sizes(*known, g, g[:0], *jacobian, sizes):
        return None
    if sizes.min() == sizes.max() or model.keeps_rows:
        return sizes
    common = np.exp2(np.log2(sizes).mean())
    other = nearby_point(model, near, PROBE * np.minimum(sizes, np.maximum(abs(x), common)))
    other_g, other_jacobian = model.derivatives(other)
    if other_jacobian.columns is not jacobian.columns:  # the pattern has grown
        jacobian = other_jacobian
    first, second = jacobian.values, other_jacobian.values
    entries = np.where(abs(second) > abs(first), second, first)
    with np.errstate(all="ignore"):
        change = abs(other_g - g)
        roots = np.sqrt(np.where(change > CHANGED * abs(g), change / abs(other - near), 0.0))
    found = fit_sizes(*known, np.fmax(abs(g), abs(other_g)), roots, *jacobian[:2], entries, sizes)
    return sizes if found else None


def with_given(model: Evaluator, sizes: Vector | None) -> Vector | None:
    """The sizes that the user gave, and these for the other variables."""
    if model.factors is None or (missing := np.isnan(model.factors.variables)).all():
        return sizes
    given = np.exp2(-np.round(np.log2(model.factors.variables)))
    return np.where(missing, 1.0 if sizes is None else sizes, given)


def is_no_bound(upper: Vector) -> Any:
    """Which upper bounds, in the units of `Scales`, are too far off to be meant. Lower ones are
    passed negated. Users write 1e19 and more for none, and those give no variable its size."""
    return upper >= UNREACHABLE
