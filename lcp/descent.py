"""The main loop: from a feasible point, find a direction, search along it, learn the curvature."""

import numpy as np

from lcp.direction import find_direction
from lcp.jit import Vector, kernel
from lcp.kkt import stationarity
from lcp.linalg.dense import copy, dot, largest
from lcp.line_search import search
from lcp.normal import project
from lcp.oracle import GRADIENT, WEIGHT, ask
from lcp.quadratic import FREE, SOLVED
from lcp.secant import learn
from lcp.state import EPSILON, State, center, estimate_noise

CONVERGED, PAUSED, DEVIATED, STALLED, UNBOUNDED, STOPPED = range(6)
HUGE = 1e20  # an objective below −HUGE, or a variable beyond it, means "unbounded"
IDLE_STEPS = 150  # without a better value or a smaller error, before giving up


@kernel
def move(state: State, share: float, value: float) -> bool:
    """Go to the oracle's point, `share` of the step away, unless its gradient is not finite."""
    oracle, qp, point, n = state.oracle, state.qp, state.point, state.shift.size
    copy(state.prices, oracle.y)
    oracle.board[WEIGHT] = state.weight
    if not (ask(oracle, GRADIENT) and dot(oracle.g, oracle.g) < np.inf):
        return False
    s, y, g, shift, x, new_g = state.secant.s, state.secant.y, qp.g, state.shift, oracle.x, oracle.g
    for j in range(n):
        s[j] = x[j] - point[j]
        y[j] = new_g[j] + shift[j] - g[j]
    for j in range(n):
        point[j], g[j] = x[j], new_g[j] + shift[j]
    c, linear, step = oracle.c, state.linear, qp.step
    for i in range(c.size):
        point[n + i] = c[i] if linear[i] else point[n + i] + share * step[n + i]
    state.value = value
    learn(state.secant, qp.image, share, qp.side)
    return True


@kernel
def deviation(state: State, share: float) -> float:
    """How far the oracle's point is from the true rows, squared, beside the step that led there."""
    qp, c, n, point = state.qp, state.oracle.c, state.shift.size, state.point
    t, side, step, lengths, noise = qp.t, qp.side, qp.step, qp.face.lengths, qp.noise
    lower, upper, linear, distance, bent = state.lower, state.upper, state.linear, 0.0, False
    for i in range(c.size):
        k, t[i] = n + i, 0.0
        if side[k] == FREE:
            distance += max(0.0, lower[k] - c[i] - noise[k], c[i] - upper[k] - noise[k]) ** 2 / lengths[i]
        elif not linear[i]:
            miss = c[i] - point[k] - share * step[k]
            if abs(miss) > noise[k]:
                t[i], bent = miss, True
    if bent:
        project(qp.face.normal, qp.face.zeros, qp.face.zeros, t, qp.r, qp.y)
        distance += abs(dot(t, qp.y))
    return distance / (share * share * dot(qp.image, qp.step) + 1e-300)


@kernel
def first_order_error(state: State, unit: float) -> float:
    qp, point, lower, upper, n = state.qp, state.point, state.lower, state.upper, state.shift.size
    normal = qp.face.normal
    return stationarity(
        point[:n], lower[:n], upper[:n], point[n:], lower[n:], upper[n:], state.value, qp.g,
        normal.starts, normal.columns, normal.values, qp.estimate, qp.r, unit, state.work,
    )  # fmt: skip


@kernel
def descend(
    state: State, steps: int, tol: float, feas_tol: float, unit: float, bend: float, tally: Vector
) -> int:
    """tally: steps taken, error, idle, best error, step length"""
    qp, n = state.qp, state.shift.size
    if steps == 0:
        return find_direction(qp, state.path, True)
    if steps == -1:
        return find_direction(qp, state.path, False)
    failures = 0
    tally[0] = 0
    if steps < 0:
        steps = -steps - 1
        if not move(state, state.share, tally[6]):
            return -1
    while tally[0] < steps:
        tally[1] = error = first_order_error(state, unit)
        if error <= tol:
            return CONVERGED
        center(state)
        if qp.t.size:
            estimate_noise(state, feas_tol)
        if find_direction(qp, state.path, True) != SOLVED:
            return STOPPED if state.oracle.stopped else STALLED
        if qp.t.size:
            tally[1] = error = first_order_error(state, unit)
            if error <= tol:
                return CONVERGED
        before, most = state.value, np.inf
        while True:
            share, value = search(state, most)
            if share == 0.0:
                break
            state.share = share
            if qp.t.size and deviation(state, share) > bend:
                tally[0] += 1
                return DEVIATED
            if move(state, share, value):
                break
            most = 0.1 * share
        if state.oracle.stopped:
            return STOPPED
        if share == 0.0:
            failures += 1
            if failures == 3:
                return STALLED
            if failures == 2:
                qp.face.metric.count = 0
            continue
        failures = 0
        tally[0] += 1
        tally[4] = largest(state.secant.s)
        if value < -HUGE or largest(state.point[:n]) > HUGE:
            return UNBOUNDED
        tally[2] += 1 if tally[4] > 4 * EPSILON * largest(state.point[:n]) else 15
        if value < tally[5] - state.noise - 100 * EPSILON * abs(before) or error < 0.9 * tally[3]:
            tally[2], tally[3], tally[5] = 0, error, min(value, tally[5])
        if tally[2] > IDLE_STEPS:
            return STALLED
    return PAUSED
