"""Gondzio's centrality correctors (1996), for a Newton step that the bounds cut short.

Newton's step aims every product gap × z at μ, by a linear model. A few products that the model gets
badly wrong block the step for all. A corrector looks some way beyond the block, and moves the
targets of the products that are far from μ there. It costs a solve with the same factors.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lcp.compiler.jit import Indices, Vector, ix, kernel
from slcp.interior.barrier import Barrier, Step

CORRECTORS = 2  # each further one gains less, and costs the same
LONG_ENOUGH = 0.9  # a step length that is not worth correcting
REACH = (1.5, 0.3)  # a corrector aims at this multiple of the step length, plus this
SPREAD = 10.0  # products within this factor of μ are left alone
LEAST_GAIN = 1.02  # in the product of the primal and dual step lengths


class Centred(NamedTuple):
    step: Step
    targets: Vector  # for each gap × z
    alpha: float


@kernel
def step_lengths(
    variable: Indices, sign: Vector, gaps: Vector, z: Vector, targets: Vector, d: Vector, tau: float
) -> tuple[float, float]:
    """Of w and of z, by the fraction-to-the-boundary rule."""
    primal = dual = tau
    for k in range(gaps.size):
        opening = sign[k] * d[ix(variable[k])] / gaps[k]
        primal = max(primal, -opening)
        dual = max(dual, 1.0 + opening - targets[k] / (gaps[k] * z[k]))
    return tau / primal, tau / dual


@kernel
def _retarget(
    variable: Indices, sign: Vector, gaps: Vector, z: Vector, targets: Vector, d: Vector,
    primal: float, dual: float, mu: float,
) -> tuple[Vector, Vector]:  # fmt: skip
    """New targets, from the products at these step lengths, and their change to ∇φ."""
    moved, change = np.empty(targets.size), np.zeros(d.size)
    for k in range(gaps.size):
        j, now = ix(variable[k]), gaps[k] * z[k]
        opening = sign[k] * d[j] / gaps[k]
        product = (1.0 + primal * opening) * (now + dual * (targets[k] - now * (1.0 + opening)))
        wanted = max(min(max(product, mu / SPREAD), SPREAD * mu) - product, -SPREAD * mu)
        moved[k] = targets[k] + wanted
        change[j] -= sign[k] * wanted / gaps[k]
    return moved, change


def centred(barrier: Barrier, step: Step, respond: Callable[[Vector], Step]) -> Centred | None:
    """A longer step, if there is one. `respond` gives a step's change for a change in ∇φ."""
    current, mu, tau, best = barrier.current, barrier.mu, barrier.tau, None
    state = *barrier.form.bounds[:2], current.gaps, current.z
    targets = np.full(current.z.size, mu)
    primal, dual = step_lengths(*state, targets, step.d, tau)
    for _ in range(CORRECTORS):
        if min(primal, dual) >= LONG_ENOUGH or not barrier.form.run.rules.allow("centrality"):
            break
        aims = min(1.0, REACH[0] * primal + REACH[1]), min(1.0, REACH[0] * dual + REACH[1])
        targets, change = _retarget(*state, targets, step.d, aims[0], aims[1], mu)
        correction = respond(change)
        step = Step(step.d + correction.d, step.dy + correction.dy)
        lengths = step_lengths(*state, targets, step.d, tau)
        if not (lengths[0] >= primal and lengths[0] * lengths[1] >= LEAST_GAIN * primal * dual):
            break
        primal, dual = lengths
        best = Centred(step, targets, primal)
    return best
