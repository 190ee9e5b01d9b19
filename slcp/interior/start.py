"""A strictly interior first iterate, from the user's point or from an earlier result."""

import math

import numpy as np

from lcp.compiler.jit import Vector
from slcp.core.run import Point, Run
from slcp.interior.barrier import Barrier, new_iterate
from slcp.interior.bounds import norms, push_inside
from slcp.interior.form import SlackForm
from slcp.interior.moderation import moderate

FIRST_MU = 0.1
FIRST_PRODUCT = 10.0  # times μ: the most that any gap × z starts at
STEEP = 10.0  # a gentler gradient is of the order that FIRST_MU and z = 1 suit
PUSH = 1e-2  # the relative distance of the first iterate from the bounds
WARM_PUSH = 1e-7  # keeps the active set of an earlier solution, and its error below the usual tol
WARM_MU_RANGE = (1e-8, FIRST_MU)  # within this, a warm start's μ is its optimality error
# The least μ, in units of tol² times the smallest scale. A bound whose gap and multiplier
# both vanish passes the final check only once μ is below tol².
MU_FLOOR, FLOOR_TOLERANCES = 1e-2, (1e-9, 1e-6)


def _is_finite(run: Run, point: Point) -> bool:
    """Derivatives with respect to fixed variables do not matter."""
    free = run.model.xl < run.model.xu
    if not math.isfinite(point.f + norms(point.c)[0]):
        return False
    gradient, jacobian = run.differentiate(point)
    return math.isfinite(
        norms(gradient[free])[0] + norms(jacobian.values[free[jacobian.columns]])[0]
    )


def _warm_multipliers(barrier: Barrier, multipliers: Vector) -> None:
    """Take y as given, z from stationarity, and μ from how well they fit. At a solution μ is
    least, since each bound adds it to the error in f."""
    form, current = barrier.form, barrier.current
    variable, sign, _, _ = form.bounds
    y = multipliers * form.scales.objective / form.scales.rows
    forces = sign * current.minus_transposed(current.g, y)[variable]
    run, point = form.run, current.point
    solved = run.optimality(point, multipliers) <= run.tol and run.violation(point) <= run.feas_tol
    if solved:  # what is left on a distant bound is only the error
        forces[forces < current.gaps] = 0.0
    least, most = WARM_MU_RANGE
    barrier.set_multipliers(y, np.clip(forces, least / current.gaps, 1 / current.gaps))
    barrier.mu = mu = least if solved else min(max(max(barrier.errors(0.0)), least), most)
    barrier.set_multipliers(y, np.maximum(current.z, mu / np.maximum(current.gaps, mu**0.5)))


def just_inside(run: Run, x: Vector, warm: bool) -> Vector:
    """x, off its bounds. In a cold start a value near one stays, since it may be its own size."""
    lower, upper = run.original.xl, run.original.xu
    pushed = push_inside(x, lower, upper, WARM_PUSH if warm else PUSH)
    return run.drawn_in(pushed if warm else np.where((lower < x) & (x < upper), x, pushed))


def _barrier_at(run: Run, push: float) -> Barrier | None:
    model, scales = run.model, run.scales
    inside = scales.outward(push_inside(model.x0, model.xl, model.xu, push))
    point = run.evaluate(scales.inward(run.drawn_in(inside)))
    if not _is_finite(run, point):
        return None
    form = SlackForm(run, moderate(run, point))
    w, count = form.lift(point), form.free.size
    w[count:] = push_inside(w, form.lower, form.upper, push)[count:]
    variable, sign, level, damping = form.bounds
    gaps = np.maximum(sign * (w[variable] - level), np.spacing(np.abs(level)))
    damping /= np.maximum(1.0, gaps)
    tol = min(max(run.options.tol, FLOOR_TOLERANCES[0]), FLOOR_TOLERANCES[1])
    scale = form.scales.rows.min(initial=min(1.0, form.scales.objective))
    barrier = Barrier(form, FIRST_MU, MU_FLOOR * tol**2 * scale)
    start = new_iterate(form, w, gaps, point)
    return barrier if barrier.accept(start, np.zeros(model.m), np.ones(gaps.size)) else None


def _cold_multipliers(barrier: Barrier) -> None:
    """Multipliers balance the gradient, so z and μ start in proportion to a steep one. If they
    started lower, the first steps would run into the bounds while z grew. A distant bound starts
    with less, or it would hold back steps that never come near it."""
    current, slope, run = barrier.current, norms(barrier.current.g)[1], barrier.form.run
    size = slope if slope > STEEP and current.z.size and run.rules.allow("steep start") else 1.0
    barrier.mu = run.options.first_mu or size * FIRST_MU
    barrier.set_multipliers(current.y, np.minimum(size, FIRST_PRODUCT * barrier.mu / current.gaps))


def first_barrier(run: Run) -> Barrier | None:
    """None if the functions are not finite at the start, nor just inside the bounds."""
    if run.attempt.warm_start is not None and (barrier := _barrier_at(run, WARM_PUSH)) is not None:
        _warm_multipliers(barrier, run.attempt.warm_start.multipliers)
        # Far from a solution, nearness to the bounds would only make the steps short.
        if barrier.mu < FIRST_MU or run.attempt.warm_start.state is not None:
            if run.options.first_mu and run.nit == 0:
                barrier.set_mu(run.options.first_mu)
            return barrier
    if (barrier := _barrier_at(run, PUSH) or _barrier_at(run, WARM_PUSH)) is not None:
        _cold_multipliers(barrier)
    return barrier
