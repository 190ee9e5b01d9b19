"""Difference formulas whose points stay inside the bounds."""

from typing import NamedTuple

import numpy as np

from lcp.compiler.jit import Matrix, Vector, kernel
from slcp.model.arrays import Array
from slcp.model.differences.probe import Chart, Probe
from slcp.model.sparsity.groups import Batch

COMPLEX_STEP = 1e-30  # nothing is subtracted, so the step need only be far below any length scale


class Site(NamedTuple):
    """Where to differentiate: the point, its box, each variable's size, and the outputs there."""

    x: Vector
    lower: Vector
    upper: Vector
    sizes: Vector
    base: Vector
    chart: Chart | None = None


@kernel
def _targets(x: Vector, steps: Vector, lower: Vector, upper: Vector, order: int) -> Matrix:
    """Two places for each variable: either side of x, or one and two steps to the roomier side."""
    targets = np.zeros((2, x.size))
    for j in range(x.size):
        up, down, step = upper[j] - x[j], x[j] - lower[j], steps[j]
        if order == 2 and min(up, down) >= step:
            first, second = step, -step
        else:
            forward = up >= order * step or up >= down
            first = min(step, up / order) if forward else -min(step, down / order)
            second = 2 * first
        targets[0, j] = min(max(x[j] + first, lower[j]), upper[j])
        targets[1, j] = min(max(x[j] + second, lower[j]), upper[j])
    return targets


class Estimate(NamedTuple):
    """For each group and output: the slope, and how much it magnifies an error in the outputs."""

    slopes: Array
    gain: Array
    samples: Array


def _formula(probe: Probe, site: Site, batch: Batch, steps: Vector, order: int) -> Estimate:
    targets = _targets(site.x, steps, site.lower, site.upper, order)
    near = probe.sample(site.x, targets[0], batch.members, site.chart)
    far = probe.sample(site.x, targets[1], batch.members, site.chart) if order == 2 else near
    a = (targets[0] - site.x)[batch.owners]
    with np.errstate(all="ignore"):
        slopes = (near - site.base) / a
        if order == 1:
            return Estimate(slopes, 1 / abs(a), near)
        b = (targets[1] - site.x)[batch.owners]
        slopes = (b * slopes - a * ((far - site.base) / b)) / (b - a)
        return Estimate(slopes, (abs(b / a) + abs(a / b)) / abs(b - a) / 2, near)


def estimate(probe: Probe, site: Site, batch: Batch, steps: Vector, order: int) -> Estimate:
    """Slopes of the first or second order. Where one side gives NaN, the other serves alone."""
    found = _formula(probe, site, batch, steps, order)
    if batch.owners.shape[1] > 1:
        found.slopes[batch.owners < 0] = 0.0
    if np.isfinite(found.slopes).all():
        return found
    for side in (site._replace(upper=site.x), site._replace(lower=site.x))[:order]:
        failed = np.flatnonzero((~np.isfinite(found.slopes) & np.isfinite(site.base)).any(axis=1))
        if failed.size:
            again = _formula(probe, side, batch.take(failed), steps, order).slopes
            kept = np.isfinite(found.slopes[failed]) | ~np.isfinite(again)
            found.slopes[failed] = np.where(kept, found.slopes[failed], again)
    return found


def complex_step(probe: Probe, site: Site, batch: Batch) -> Array:
    steps = COMPLEX_STEP * site.sizes
    table = probe.sample(site.x + 0j, site.x + 1j * steps, batch.members, None)
    return table.imag / steps[batch.owners]
