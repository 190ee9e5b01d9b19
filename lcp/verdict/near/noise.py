"""Noise: the residual of a quartic fitted to values along a line (Moré and Wild, 2011).

A smooth function with fine detail also leaves a residual. So that counts as noise only if a much
finer table shows it too, or if f jumps, as an adaptive integrator's does.
"""

from typing import NamedTuple

import numpy as np

from lcp.compiler.jit import Matrix, Vector
from lcp.core.context import Context
from lcp.core.ending import Point
from lcp.linalg.dense import TINY, irregular, irregular_signs
from lcp.verdict.near.tangent import HELD
from lcp.verdict.near.walk import BLUR, ROUNDING, Walk, misses

POINTS, DEGREE = 9, 4
# At even spacing a fast ripple can look like a slow one. None is at 0, where f may have a kink.
NODES = 1 + np.arange(POINTS) + irregular(POINTS) / 3
_LEFT_OVER = np.linalg.qr(np.vander(NODES, DEGREE + 1), "complete")[0][:, DEGREE + 1 :]
_RESIDUALS = _LEFT_OVER @ _LEFT_OVER.T
SPARED = 2.0  # makes up, on average, for the value that is left out
# The table's spacing relative to the variables' sizes, wide enough to meet jumps; and the factor on
# that spacing for each of the finer ones.
SPACING, FINER, LEVELS = 1e-3, 1e-2, 6
LAST_DIGITS = 1e-15
NEAR_ZERO = 1e-2  # no variable's value counts as less than this fraction of its size
ALIKE = 8.0  # two measures of the same noise seldom differ by a larger factor
FAINT = 1e-8  # relative to the table's range: less noise cannot make a false minimum
RIPPLE = 1e-6  # relative to that range: a larger residual means detail finer than the sizes of x
HALVINGS, JUMP = 14, 1e-2  # a change that keeps JUMP of the noise through all halvings is a jump
SUSPECTS = 3  # how many intervals are searched for a jump
STRIDE = 0.3  # of the variables' sizes: the move over which f's variation is measured
SLIGHT = 1e-2  # relative to that variation: anything larger is a feature of f, not noise
COARSE = 1e-12  # relative to that variation: anything smaller is rounding, however magnified


class Noise(NamedTuple):
    size: float = 0.0  # a standard deviation, of the Lagrangian
    variation: float = 0.0  # of f; 0 if it was not measured
    ripple: float = 0.0  # fine detail that may be smooth, yet can make shallow minima
    rows: Vector | float = 0.0  # each row's, if it matters beside feas_tol

    @property
    def coarse(self) -> float:
        return self.size if self.size > COARSE * self.variation > 0.0 else 0.0


def _table(walk: Walk, move: Vector) -> Matrix:
    """The Lagrangian's values in the first column, and then the rows'. Zeros if one is missing."""
    table = np.zeros((POINTS, 1 + walk.point.c.size))
    for line, node in zip(table, NODES, strict=True):
        if (visit := walk.visit(node * move)) is None:
            return 0.0 * table
        line[0], line[1:] = visit[0], visit[1].c - walk.point.c
    return table


def _deviations(table: Matrix) -> Vector:
    """The residuals' standard deviations, without the worst: one spike says little about noise."""
    squares = (_RESIDUALS @ table) ** 2
    left = squares.sum(axis=0) - (squares / _RESIDUALS.diagonal()[:, None]).max(axis=0)
    return SPARED * np.sqrt(np.maximum(0.0, left) / (POINTS - DEGREE - 2))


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


def irregular_move(walk: Walk, lengths: Vector, reach: float) -> Vector:
    """About so long, and `reach` times as long inside the bounds. It need not keep the rows, since
    the Lagrangian allows for them."""
    tangent, model, x = walk.tangent, walk.context.model, walk.point.x
    free = (tangent.places[: x.size] != HELD) | (not tangent.movable)
    move = irregular_signs(x.size, 1) * lengths * free
    if model.keeps_rows and (d := tangent.solve(move / tangent.sizes**2)).any():
        move = d * (tangent.length(move) / tangent.length(d))
    end = x + reach * move
    if (outside := (end < model.xl) | (end > model.xu)).any():
        move = -move if model.keeps_rows else np.where(outside, -move, move)
        end = x + reach * move
        move[(end < model.xl) | (end > model.xu)] = 0.0
    return move


def variation(walk: Walk, d: Vector) -> float:
    """By how much f rises over a long move along d, or failing that, has fallen in the run."""
    move = STRIDE / (walk.tangent.length(d) + TINY) * d
    visits = [walk.visit(sign * move) for sign in (1.0, -1.0)]
    rise = max((visit[0] for visit in visits if visit is not None), default=0.0)
    return rise if rise > 0.0 else walk.context.fall(walk.point)


def measure_noise(walk: Walk, d: Vector | None, thorough: bool) -> Noise:
    """`d` is a free direction, if there is one. Unless `thorough`, it stops once the noise is too
    faint to matter."""
    context, sizes = walk.context, walk.tangent.sizes  # may be far too large for what x has reached
    move = irregular_move(
        walk, SPACING * abs(walk.point.x).clip(NEAR_ZERO * sizes, sizes), NODES[-1]
    )
    sizes, ripple = _deviations(table := _table(walk, move)), 0.0
    floors = np.r_[walk.rounding, ROUNDING * abs(walk.point.c) + context.feas_tol / BLUR]
    if sizes[0] <= FAINT * (span := np.ptp(table[:, 0])) and not thorough:
        return Noise()
    unsure = agreed = sizes > floors  # after the first pair, two pairs in a row must agree
    for level in range(1, LEVELS):  # the sizes of x may be far too large, so go on until it holds
        if not unsure.any():
            break
        fine = _deviations(_table(walk, FINER**level * move))
        if level == 1 and unsure[0] and max(ALIKE * fine[0], RIPPLE * span) < sizes[0]:
            context.jumps = context.jumps or _jumps(walk, move, table[:, 0], sizes[0])
            if context.jumps:
                break
            ripple = sizes[0]
        alike = (fine <= ALIKE * sizes) & (sizes <= ALIKE * fine)
        unsure, agreed = unsure & ~(alike & agreed), alike
        sizes = np.where(unsure, fine, sizes)
        unsure &= sizes > floors
    sizes = sizes if context.jumps else sizes * ~unsure
    size, rows = float(sizes[0]), np.where(sizes > floors, sizes, 0.0)[1:]
    if size <= walk.rounding:
        return Noise(size, 0.0, ripple, rows)
    varies = variation(walk, move if d is None else d)
    slight = size <= SLIGHT * max(varies, context.fall(walk.point))
    return Noise(size if slight else 0.0, varies, ripple, rows)


def last_digits(walk: Walk) -> Vector:
    """A move that changes no more of x, and stays inside the bounds both ways."""
    x, model = walk.point.x, walk.context.model
    move = (x + LAST_DIGITS * irregular_signs(x.size) * x) - x
    return move * ((model.xl <= x - abs(move)) & (x + abs(move) <= model.xu))


def gradient_noise(walk: Walk) -> Vector:
    """In each entry of the Lagrangian's gradient: its second difference over the last digits."""
    move = last_digits(walk)
    ahead, behind = walk.gradient(move), walk.gradient(-move)
    if ahead is None or behind is None:
        return 0.0 * move
    return np.nan_to_num(abs((ahead + behind) / 2 - walk.tangent.z), posinf=0.0)


def holds_within_noise(context: Context, point: Point) -> bool:
    return bool((misses(context, point.c) <= context.feas_tol + BLUR * context.row_noise).all())
