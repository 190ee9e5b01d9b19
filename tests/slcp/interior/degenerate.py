"""Seeded linear and convex quadratic programs whose planted solutions are degenerate."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint

KINDS = "dependent rows", "degenerate vertex", "weakly active", "empty interior"


def degenerate_program(kind, seed):
    """The arguments of `solve`, and the least f. Odd seeds give a singular quadratic term."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    n = int(rng.integers(3, 25))
    m = int(rng.integers(n, 2 * n) if kind == "degenerate vertex" else rng.integers(2, n))
    x = rng.normal(size=n)
    rows = rng.normal(size=(m, n)) * (rng.random((m, n)) < rng.uniform(0.3, 1))
    equal = rng.random(m) < (0.8 if kind == "dependent rows" else 0.3)
    active, held = equal | (rng.random(m) < 0.7), rng.random(n) < 0.6
    y = np.where(equal, rng.normal(size=m), active * rng.random(m))
    z = held * rng.random(n)
    if kind == "weakly active":
        y, z = y * (rng.random(m) < 0.5), z * (rng.random(n) < 0.5)
    factor = rng.normal(size=(seed % 2 * int(rng.integers(1, n)), n))
    hessian, slope = factor.T @ factor, rows.T @ y + z
    if kind == "dependent rows":
        extra = rng.integers(-2, 3, size=(int(rng.integers(1, 5)), equal.sum())) @ rows[equal]
    elif kind == "empty interior":  # a sum of active constraints can be no greater than it is
        normals = np.vstack((rows[active], np.eye(n)[held]))
        extra = -(rng.random((2, len(normals))) < 0.4).astype(float) @ normals
    else:
        extra = np.zeros((0, n))
    rows, active = np.vstack((rows, extra)), np.append(active, np.ones(len(extra), bool))
    equal = np.append(equal, np.full(len(extra), kind == "dependent rows" or seed % 4 < 2))
    lower = rows @ x - ~active * rng.random(len(rows))
    arguments = {
        "fun": lambda u: slope @ (u - x) + 0.5 * (u - x) @ hessian @ (u - x) + 1,
        "jac": lambda u: slope + hessian @ (u - x), "hess": lambda u: hessian,
        "x0": x + 3 * rng.normal(size=n),
        "bounds": Bounds(
            x - ~held * rng.uniform(1, 5, n), np.where(rng.random(n) < 0.5, x + 5, np.inf)
        ),
        "constraints": LinearConstraint(rows, lower, np.where(equal, lower, np.inf)),
    }  # fmt: skip
    return arguments, 1.0
