"""Seeded models whose truth is planted, in the disguises that users bring.

A model is stated in variables u of size 1, and judged there, by values alone. Any method may give
up on some, but none may make a false claim.
"""

from typing import Any, NamedTuple

import numpy as np
import pytest
from scipy.optimize import Bounds, NonlinearConstraint

from slcp import Status

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning:s?lcp")


class Model(NamedTuple):
    fun: Any  # the value and the gradient
    start: np.ndarray
    truth: Any  # the least value, or a status
    rows: Any = None  # the values and the Jacobian
    limits: tuple = (-np.inf, 0.0)
    lower: Any = -np.inf


def bowl(random, centre, pull=0.0):
    root = random.normal(size=(centre.size,) * 2) / centre.size + np.eye(centre.size)

    def fun(u):
        image = root @ (u - centre)
        return 1 + image @ image + np.sum(pull * (u - centre)), 2 * root.T @ image + pull

    return fun


def bowl_against_a_ball_and_bounds(random, n):
    best, outward = random.normal(size=(2, n))
    outward /= np.linalg.norm(outward)
    held = np.arange(n) % 3 == 2
    ball = lambda u: (np.sum((u - best + outward) ** 2) - 1, 2 * (u - best + outward))  # noqa: E731
    fun = bowl(random, best, held - outward)
    return Model(fun, best + random.random(n), 1.0, ball, lower=np.where(held, best, -np.inf))


def products_from_zero(random, n):
    """Each pair of variables has a saddle at the start."""
    goals = random.uniform(0.5, 2, n // 2)

    def fun(u):
        pairs = u.reshape(-1, 2)
        misses = pairs.prod(axis=1) - goals
        return 1 + misses @ misses, (2 * misses[:, None] * pairs[:, ::-1]).ravel()

    return Model(fun, np.zeros(2 * goals.size), 1.0)


def heights_on_a_sphere(random, n):
    """The start is on an axis that is not the lowest, or at the centre, where the row is flat."""
    heights = 1 + np.arange(n) + random.random(n) / 2
    start = np.eye(n)[random.integers(1, n)] * random.integers(2)
    sphere = lambda u: (u @ u - 1, 2 * u)  # noqa: E731
    return Model(lambda u: (heights @ u**2, 2 * heights * u), start, heights[0], sphere, (0.0, 0.0))


def balls_apart(random, n):
    centres = np.outer([1, -1], random.uniform(1.1, 2) * np.eye(n)[0]) + random.normal(size=n)
    balls = lambda u: (np.sum((u - centres) ** 2, axis=1) - 1, 2 * (u - centres))  # noqa: E731
    return Model(bowl(random, centres[0]), random.normal(size=n), Status.INFEASIBLE, balls)


def gutter(random, n):
    """It falls for ever along a line that no axis follows."""
    way = random.integers(1, 4, n)
    walls = np.eye(n - 1, n) * way[1:, None] - np.eye(n - 1, n, 1) * way[:-1, None]
    fun = lambda u: (np.sum((walls @ u) ** 2) - u.sum(), 2 * walls.T @ (walls @ u) - 1)  # noqa: E731
    return Model(fun, random.normal(size=n), Status.UNBOUNDED)


FAMILIES = (
    bowl_against_a_ball_and_bounds,
    products_from_zero,
    heights_on_a_sphere,
    balls_apart,
    gutter,
)


def outcome(solve, seed):
    """True for a right claim, False for a wrong one, and None for none."""
    random = np.random.default_rng(seed)
    model = FAMILIES[seed % len(FAMILIES)](random, int(random.integers(2, 9)))
    unit, height = 10 ** random.uniform(-6, 6, 2)
    shift, constant, box = random.random(3) < 0.3
    origin, level = shift * 1e5 * unit * random.uniform(1, 2, model.start.size), constant * 1e3
    wide = 1e12 * unit if box and model.truth is not Status.UNBOUNDED else np.inf
    natural = lambda x: (x - origin) / unit  # noqa: E731
    rows = model.rows and NonlinearConstraint(
        lambda x: model.rows(natural(x))[0], *model.limits,
        jac=lambda x: model.rows(natural(x))[1] / unit,
    )  # fmt: skip
    result = solve(
        lambda x: height * (level + model.fun(natural(x))[0]), origin + unit * model.start,
        jac=lambda x: height * model.fun(natural(x))[1] / unit, constraints=rows or (),
        bounds=Bounds(np.maximum(origin + unit * model.lower, -wide), wide), maxiter=300,
    )  # fmt: skip
    if result.status > Status.UNBOUNDED:
        return None
    if isinstance(model.truth, Status) or not result.success:
        return result.status is model.truth
    return bool(model.fun(natural(result.x))[0] < model.truth + 3e-3)


def test_no_claim_is_false(solve, method):
    outcomes = [outcome(solve, seed) for seed in range(150 if method == "slcp" else 30)]
    assert [seed for seed, right in enumerate(outcomes) if right is False] == []
    assert outcomes.count(True) >= (0.95 if method == "slcp" else 0.6) * len(outcomes)
