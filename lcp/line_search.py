"""A search along the program's step that asks for values only, never for gradients."""

import numpy as np

from lcp.jit import kernel
from lcp.linalg.dense import dot, largest
from lcp.oracle import OBJECTIVE, VALUES, ask
from lcp.state import EPSILON, State, place

SUFFICIENT = 1e-4  # of the decrease that the slope promises
LONGEST_MOVE = 10.0  # times max(1, ‖x‖∞): keeps trial points from overflowing the functions
MOST_TRIALS = 60


@kernel
def subproblem_value(state: State, share: float) -> float:
    """φ at point + share * step, from the oracle's values there. NaN becomes infinity."""
    c, prices, point, step = state.oracle.c, state.prices, state.point, state.qp.step
    value, n = state.weight * state.oracle.board[OBJECTIVE], state.shift.size
    for i in range(c.size):
        value -= prices[i] * (c[i] - point[n + i] - share * step[n + i])
    return value if abs(value) < np.inf else np.inf


@kernel
def _try(state: State, share: float) -> float:
    place(state, share, state.oracle.x)
    return subproblem_value(state, share) if ask(state.oracle, VALUES) else np.inf


@kernel
def _room(state: State) -> float:
    """The largest share of the step that keeps all constraints."""
    step, lower, upper, noise = state.qp.step, state.qp.lower, state.qp.upper, state.qp.noise
    room = np.inf
    for k in range(step.size):
        limit = upper[k] if step[k] > 0.0 else -lower[k]
        if abs(step[k]) * room > limit + noise[k]:
            room = (limit + noise[k]) / abs(step[k])
    return room


@kernel
def search(state: State, most: float) -> tuple[float, float]:
    """A share of the step, at most `most`, that lowers φ, and φ there; the share is 0 if none does.

    The oracle's latest values are those at the point found.
    """
    qp, n, start = state.qp, state.shift.size, state.value
    slope = min(dot(qp.g, qp.step), -0.5 * dot(qp.image, qp.step))
    length, size = largest(qp.step[:n]), largest(state.point[:n])
    most = min(most, LONGEST_MOVE * max(1.0, size) / length)
    noise = state.noise + qp.knobs[14] * EPSILON * abs(start)
    share, jitter = min(1.0, most), 0.0
    for trial in range(MOST_TRIALS):
        value = _try(state, share)
        excess = value - start - share * slope
        best = -0.5 * slope * share * share / excess if excess > 0.0 else np.inf
        if value <= start + SUFFICIENT * share * slope + noise:
            if trial > 0 or -share * slope < 100.0 * noise:
                return share, value
            if best > qp.knobs[15] * share:
                most = min(most, _room(state))
            elif best > qp.knobs[16] * share:
                return share, value
            for _ in range(int(qp.knobs[17])):
                better = min(best, qp.knobs[18] * share, most)
                if 0.9 * share < better < 1.1 * share or (better < share and best > share):
                    break
                other = _try(state, better)
                if not other < value:
                    return share, _try(state, share)
                share, value = better, other
                excess = value - start - share * slope
                best = -0.5 * slope * share * share / excess if excess > 0.0 else np.inf
                if best < 2.0 * share:
                    break
            return share, value
        if state.oracle.stopped:
            break
        if -share * slope < 1e-3 * (value - start) < 1e-9 * abs(start) or share * length < 1e-13 * size:
            jitter = max(jitter, value - start) if value < np.inf else jitter
            if trial > 2:
                break
        share = min(max(best, (0.1 if trial < 1 else 0.02) * share), 0.5 * share)
    state.noise = max(state.noise, 2.0 * jitter)
    return 0.0, start
