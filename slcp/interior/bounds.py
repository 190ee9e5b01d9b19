"""The finite bounds of a barrier problem as one list, and the vector work that they cause.

Bound k keeps gap[k] = sign[k] (w[index[k]] − level[k]) positive, and has the multiplier z[k] > 0.
"""

import math
from typing import NamedTuple

import numpy as np

from lcp.compiler.jit import Indices, Vector, kernel

# A bound without an opposite one adds DAMPING × μ × gap to the barrier function. Otherwise its
# logarithm would push a variable that nothing else holds to infinity. The gap is relative to the
# first one, if that exceeds 1, so such a variable comes to rest at 100 times that.
DAMPING = 1e-2
RESOLVED = 1e-13  # a gap below this, relative to its bound, cannot be recomputed from w
MULTIPLIER_SPREAD = 1e10  # z stays within this factor of μ / gap, as the convergence proof needs
PRODUCT_RANGE = 1e100  # gaps share one logarithm while their product is far from overflow


class Bounds(NamedTuple):
    variable: Indices
    sign: Vector
    level: Vector
    damping: Vector


def list_bounds(lower: Vector, upper: Vector) -> Bounds:
    below, above = np.flatnonzero(lower > -np.inf), np.flatnonzero(upper < np.inf)
    opposite = np.concatenate((upper[below], lower[above]))
    return Bounds(
        np.concatenate((below, above)),
        np.concatenate((np.ones(below.size), np.full(above.size, -1.0))),
        np.concatenate((lower[below], upper[above])),
        DAMPING * np.isinf(opposite),
    )


@kernel
def push_inside(w: Vector, lower: Vector, upper: Vector, push: float) -> Vector:
    """The nearest point that keeps a relative distance from every bound."""
    inside = w.copy()
    for j in range(w.size):
        width = upper[j] - lower[j]
        if lower[j] > -np.inf:
            inside[j] = max(inside[j], lower[j] + push * min(max(1.0, abs(lower[j])), width))
        if upper[j] < np.inf:
            inside[j] = min(inside[j], upper[j] - push * min(max(1.0, abs(upper[j])), width))
    return inside


@kernel
def advance(
    variable: Indices, sign: Vector, level: Vector, w: Vector, gaps: Vector, d: Vector, alpha: float
) -> tuple[Vector, Vector]:
    """w + α d, never outside a bound, and its gaps, which stay exact below the rounding of w."""
    moved, new_gaps = w.copy(), gaps.copy()
    for j in range(w.size):
        if abs(alpha * d[j]) < np.inf:  # a failed solve must not show NaN to the user's functions
            moved[j] += alpha * d[j]
    for k in range(gaps.size):
        j = variable[k]
        gap = sign[k] * (moved[j] - level[k])
        if gap <= RESOLVED * abs(level[k]):
            gap = max(gaps[k] + alpha * sign[k] * d[j], 1e-16 * gaps[k], 1e-150)
            if gap <= 2 * RESOLVED * abs(level[k]) or sign[k] * (moved[j] - level[k]) < 0.0:
                moved[j] = level[k] + sign[k] * gap
        new_gaps[k] = gap
    return moved, new_gaps


@kernel
def reset_slacks(
    variable: Indices, sign: Vector, bound: Indices, rows: Indices,
    w: Vector, gaps: Vector, h: Vector,
) -> None:  # fmt: skip
    """Move each listed slack to its row if that is away from its only bound: φ and h both fall."""
    for i in range(rows.size):
        k, row = bound[i], rows[i]
        if sign[k] * h[row] > 0.0:
            w[variable[k]] += h[row]
            gaps[k] += abs(h[row])
            h[row] = 0.0


@kernel
def logarithms(damping: Vector, gaps: Vector) -> float:
    """The term that the barrier function subtracts μ times."""
    total, product = 0.0, 1.0
    for k in range(gaps.size):
        total, product = total - damping[k] * gaps[k], product * gaps[k]
        if not 1.0 / PRODUCT_RANGE < product < PRODUCT_RANGE:
            total, product = total + math.log(product), 1.0
    return total + math.log(product)


@kernel
def barrier_terms(
    variable: Indices, sign: Vector, damping: Vector, gaps: Vector, z: Vector, g: Vector, mu: float
) -> tuple[Vector, Vector]:
    """The gradient of the barrier function, and the diagonal Σ = z / gap of its Hessian."""
    gradient, sigma = g.copy(), np.zeros(g.size)
    for k in range(gaps.size):
        gradient[variable[k]] -= sign[k] * mu * (1.0 / gaps[k] - damping[k])
        sigma[variable[k]] += z[k] / gaps[k]
    return gradient, sigma


@kernel
def longest_step(variable: Indices, sign: Vector, gaps: Vector, d: Vector, tau: float) -> float:
    """The fraction-to-the-boundary rule: the largest α <= 1 that closes no gap by more than τ."""
    alpha = 1.0
    for k in range(gaps.size):
        closing = -sign[k] * d[variable[k]]
        if alpha * closing > tau * gaps[k]:
            alpha = tau * gaps[k] / closing
    return alpha


@kernel
def clipped(variable: Indices, sign: Vector, gaps: Vector, d: Vector, tau: float) -> Vector:
    """The nearest step to d within the fraction-to-the-boundary rule: blocked entries are cut."""
    nearest = d.copy()
    for k in range(gaps.size):
        nearest[variable[k]] = sign[k] * max(sign[k] * nearest[variable[k]], -tau * gaps[k])
    return nearest


@kernel
def step_multipliers(
    variable: Indices, sign: Vector, gaps: Vector, z: Vector, targets: Vector, d: Vector,
    new_gaps: Vector, mu: float, tau: float,
) -> Vector:  # fmt: skip
    """Newton's step on gap z = target that goes with d, cut to keep z > 0. Returns the new z."""
    new, alpha = np.zeros(z.size), 1.0
    for k in range(z.size):
        new[k] = (targets[k] - z[k] * sign[k] * d[variable[k]]) / gaps[k] - z[k]
        if -alpha * new[k] > tau * z[k]:
            alpha = -tau * z[k] / new[k]
    for k in range(z.size):
        central = mu / new_gaps[k]
        stepped = max(z[k] + alpha * new[k], central / MULTIPLIER_SPREAD)
        new[k] = min(stepped, central * MULTIPLIER_SPREAD)
    return new


@kernel
def optimality_errors(
    variable: Indices,
    sign: Vector,
    damping: Vector,
    gaps: Vector,
    z: Vector,
    dual: Vector,
    mu: float,
) -> tuple[float, float]:
    """From dual = ∇f − Aᵀy: the largest errors in stationarity and in gap z = μ."""
    residual, stationarity, centrality = dual.copy(), 0.0, 0.0
    for k in range(z.size):
        residual[variable[k]] -= sign[k] * (z[k] - mu * damping[k])
        centrality = max(centrality, abs(gaps[k] * z[k] - mu))
    for j in range(residual.size):
        stationarity = max(stationarity, abs(residual[j]))
    return stationarity, centrality


@kernel
def norms(v: Vector) -> tuple[float, float]:
    """‖v‖₁ and ‖v‖∞. The first is not finite if any entry is not."""
    total, largest = 0.0, 0.0
    for j in range(v.size):
        total += abs(v[j])
        largest = max(largest, abs(v[j]))
    return total, largest


def length(v: Vector) -> float:
    return math.sqrt(v @ v)


@kernel
def relative_size(d: Vector, w: Vector) -> float:
    """The largest change that d makes to a variable, relative to 1 + its size."""
    largest = 0.0
    for j in range(w.size):
        largest = max(largest, abs(d[j]) / (1.0 + abs(w[j])))
    return largest
