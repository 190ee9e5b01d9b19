"""The noise in f: the residual of a quartic fitted to values along a line (Moré and Wild, 2011).

A smooth function with fine detail also leaves a residual. So that counts as noise only if a much
finer table shows it too, or if f jumps, as an adaptive integrator's does.
"""

import math
from typing import NamedTuple

import numpy as np

from lcp.compiler.jit import Vector
from lcp.linalg.dense import irregular
from lcp.verdict.near.walk import Walk

POINTS, DEGREE = 9, 4
# At even spacing a fast ripple can look like a slow one. None is at 0, where f may have a kink.
NODES = 1 + np.arange(POINTS) + irregular(POINTS) / 3
_LEFT_OVER = np.linalg.qr(np.vander(NODES, DEGREE + 1), "complete")[0][:, DEGREE + 1 :]
_RESIDUALS = _LEFT_OVER @ _LEFT_OVER.T
SPARED = 2.0  # makes up, on average, for the value that is left out
# The table's spacing relative to the variables' sizes, wide enough to meet jumps; and the factor on
# that spacing for the finer table.
SPACING, FINER = 1e-3, 1e-2
NEAR_ZERO = 1e-2  # no variable's value counts as less than this fraction of its size
ALIKE = 30.0  # two measures of the same noise seldom differ by a larger factor
FAINT = 1e-8  # relative to the table's range: less noise cannot make a false minimum
RIPPLE = 1e-6  # relative to that range: a larger residual means detail finer than the sizes of x
HALVINGS, JUMP = 14, 1e-2  # a change that keeps JUMP of the noise through all halvings is a jump
SUSPECTS = 3  # how many intervals are searched for a jump
STRIDE = 0.3  # of the variables' sizes: the move over which f's variation is measured
SLIGHT = 1e-2  # relative to that variation: anything larger is a feature of f, not noise
COARSE = 1e-12  # relative to that variation: anything smaller is rounding, however magnified


class Noise(NamedTuple):
    size: float  # a standard deviation
    variation: float  # of f; 0 if it was not measured
    ripple: float = 0.0  # fine detail that may be smooth, yet can make shallow minima

    @property
    def is_coarse(self) -> bool:
        return self.size > COARSE * self.variation > 0.0


def _table(walk: Walk, move: Vector) -> Vector | None:
    visits = [walk.visit(node * move) for node in NODES]
    return None if None in visits else np.array([visit[0] for visit in visits if visit])


def _deviation(values: Vector | None) -> float:
    """The residuals' standard deviation, without the worst: one spike says little about noise."""
    if values is None:
        return 0.0
    residuals = _RESIDUALS @ values
    squares = residuals @ residuals - (residuals**2 / _RESIDUALS.diagonal()).max()
    return SPARED * math.sqrt(max(0.0, squares) / (POINTS - DEGREE - 2))


def _jumps(walk: Walk, move: Vector, values: Vector, size: float) -> bool:
    """Halve the intervals that depart most from a parabola, and follow the larger departure."""
    middles, slopes = (NODES[1:] + NODES[:-1]) / 2, np.diff(values) / np.diff(NODES)
    bend = float(np.median(np.diff(slopes) / np.diff(middles)))
    slope = float(np.median(slopes - bend * middles))
    departures = values - NODES * (slope + bend * NODES / 2)
    for k in np.argsort(-abs(np.diff(departures)))[:SUSPECTS].tolist():
        ends = [(NODES[i], departures[i]) for i in (k, k + 1)]
        for _ in range(HALVINGS):
            t = (ends[0][0] + ends[1][0]) / 2
            if (visit := walk.visit(t * move)) is None:
                return False
            left = visit[0] - t * (slope + bend * t / 2)
            ends[int(abs(left - ends[0][1]) > abs(left - ends[1][1]))] = t, left
            if abs(ends[0][1] - ends[1][1]) <= JUMP * size:
                break
        else:
            return True
    return False


def _clear_of_bounds(walk: Walk, move: Vector) -> Vector:
    model, x = walk.context.model, walk.point.x
    end = x + NODES[-1] * move
    if (outside := (end < model.xl) | (end > model.xu)).any():
        move = -move if model.keeps_rows else np.where(outside, -move, move)
        end = x + NODES[-1] * move
        move[(end < model.xl) | (end > model.xu)] = 0.0
    return move


def variation(walk: Walk, d: Vector) -> float:
    """By how much f rises over a long move along d, or failing that, has fallen in the run."""
    move = STRIDE / walk.tangent.length(d) * d
    visits = [walk.visit(sign * move) for sign in (1.0, -1.0)]
    rise = max((visit[0] for visit in visits if visit is not None), default=0.0)
    return rise if rise > 0.0 else walk.context.fall(walk.point)


def measure_noise(walk: Walk, d: Vector, thorough: bool) -> Noise:
    """Along a free direction. Unless `thorough`, it stops once the noise is too faint to matter."""
    move = SPACING / walk.tangent.length(d) * d
    if not walk.tangent.held_rows:  # a size may be far too large for the value that x has reached
        move *= np.clip(abs(walk.point.x) / walk.tangent.sizes, NEAR_ZERO, 1.0)
    move = _clear_of_bounds(walk, move)
    values = _table(walk, move)
    if values is None or (size := _deviation(values)) <= walk.rounding:
        return Noise(_deviation(values), 0.0)
    if not thorough and size <= FAINT * np.ptp(values):
        return Noise(0.0, 0.0)
    fine = _deviation(_table(walk, FINER * move))
    if fine > ALIKE * size:  # the coarse table has leapt over some narrow feature
        return Noise(0.0, 0.0)
    ripple = 0.0
    if ALIKE * fine < size:
        walk.context.jumps = walk.context.jumps or _jumps(walk, move, values, size)
        if not walk.context.jumps:
            size, ripple = fine, size if size > RIPPLE * np.ptp(values) else 0.0
    if size <= walk.rounding:
        return Noise(size, 0.0, ripple)
    varies = variation(walk, d)
    slight = size <= SLIGHT * max(varies, walk.context.fall(walk.point))
    return Noise(size if slight else 0.0, varies, ripple)
