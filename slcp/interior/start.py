"""A strictly interior first iterate, from the user's point or from an earlier result."""

import math

import numpy as np

from lcp.jit import Vector
from slcp.interior.barrier import Barrier, new_iterate
from slcp.interior.bounds import norms, push_inside
from slcp.interior.form import SlackForm
from slcp.run import Point, Run

FIRST_MU = 0.1
# Relative distances from the bounds. Later ones serve if the functions fail at earlier ones.
PUSHES = (1e-2, 1e-5, 1e-10, 0.25)
WARM_PUSH = 1e-6  # keeps the active set of an earlier solution
WARM_MU_RANGE = (1e-8, FIRST_MU)  # within this, a warm start's μ is its optimality error
# The least μ, in units of tol² times the objective's scale. A bound whose gap and multiplier
# both vanish passes the final check only once μ is below tol².
MU_FLOOR = 1e-2


def _is_finite(run: Run, point: Point, free: np.ndarray) -> bool:
    if not math.isfinite(point.f + norms(point.c)[0]):
        return False
    gradient, jacobian = run.differentiate(point)
    return math.isfinite(
        norms(gradient[free])[0] + norms(jacobian.values[free[jacobian.columns]])[0]
    )


def _warm_multipliers(barrier: Barrier, form: SlackForm, multipliers: Vector) -> None:
    """Take y as given, z from stationarity, and μ from how well they fit."""
    current, (variable, sign, _, _) = barrier.current, form.bounds
    y = multipliers * form.objective_scale / form.row_scale
    forces = sign * current.minus_transposed(current.g, y)[variable]
    least, most = WARM_MU_RANGE
    barrier.set_multipliers(y, np.clip(forces, least / current.gaps, 1 / current.gaps))
    barrier.mu = mu = min(max(max(barrier.errors(0.0)), least), most)
    barrier.set_multipliers(y, np.maximum(current.z, mu / np.maximum(current.gaps, mu**0.5)))


def first_barrier(run: Run) -> Barrier | None:
    """None if the functions are not finite anywhere near the start."""
    model, warm = run.model, run.warm_start
    for push in PUSHES if warm is None else (WARM_PUSH, *PUSHES):
        point = run.evaluate(push_inside(model.x0, model.xl, model.xu, push))
        if _is_finite(run, point, model.xl < model.xu):
            break
    else:
        return None
    form = SlackForm(run, point)
    w, count = form.lift(point), form.free.size
    slack_push = PUSHES[0] if warm is None else WARM_PUSH
    w[count:] = push_inside(w, form.lower, form.upper, slack_push)[count:]
    variable, sign, level, _ = form.bounds
    gaps = np.maximum(sign * (w[variable] - level), np.spacing(np.abs(level)))
    tol = min(run.options.tol, 1e-6)
    barrier = Barrier(form, FIRST_MU, MU_FLOOR * max(tol**2, 1e-18) * form.objective_scale)
    if not barrier.accept(new_iterate(form, w, gaps, point), np.zeros(model.m), np.ones(gaps.size)):
        return None
    barrier.may_give = variable < count
    if warm is not None:
        _warm_multipliers(barrier, form, np.asarray(warm.multipliers, float))
    return barrier
