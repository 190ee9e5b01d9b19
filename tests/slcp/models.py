"""Problems with known answers, and a check of a result that shares no code with the solver."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint

HS71_F = 17.0140173
HS71_X = [1.0, 4.7429996, 3.8211500, 1.3794083]
HS71_Y = [0.5522937, -0.1614686]


def hs71(**changes):
    """Problem 71 of Hock and Schittkowski, as arguments of `solve`."""

    def gradient(x):
        total = x[:3].sum()
        return np.array([x[3] * (x[0] + total), x[0] * x[3], x[0] * x[3] + 1, x[0] * total])

    rows = NonlinearConstraint(
        lambda x: np.array([x.prod(), x @ x]), [25, 40], [np.inf, 40],
        jac=lambda x: np.array([x.prod() / x, 2 * x]),
    )  # fmt: skip
    return {
        "fun": lambda x: x[0] * x[3] * x[:3].sum() + x[2], "x0": [1, 5, 5, 1], "jac": gradient,
        "bounds": [(1, 5)] * 4, "constraints": rows,
    } | changes  # fmt: skip


@dataclass
class Planted:
    """A strictly convex problem that is built round its solution, so that the solution is known.

    Some bounds and some rows of each kind are active there, with multipliers well away from zero.
    """

    seed: int
    n: int = 8
    m: int = 6

    def __post_init__(self):
        random, n, m = np.random.default_rng(self.seed), self.n, self.m
        self.x = random.uniform(-1, 1, n)
        self.x0 = self.x + random.uniform(-1, 1, n)
        self.slopes = random.normal(size=(m, n)) * (random.random((m, n)) < 0.7)
        kind = np.arange(m) % 3  # a linear equality, an active row, a slack row
        self.bends = random.uniform(0, 0.5, (m, n)) * (self.slopes != 0) * (kind > 0)[:, None]
        self.cl = np.where(kind == 0, 1.0, -np.inf)
        self.cu = np.where(kind == 2, 1.5, 1.0)
        self.y = np.choose(kind, [random.normal(size=m), -random.uniform(0.5, 1, m), 0.0])
        self.z = np.zeros(n)
        self.z[:2] = 0.7, -0.7
        self.xl = np.where(self.z > 0, self.x, self.x - random.uniform(0.5, 2, n))
        self.xu = np.where(self.z < 0, self.x, self.x + random.uniform(0.5, 2, n))
        self.tilt = self.y @ self.slopes + self.z
        self.weights = random.uniform(0.5, 3, n)

    def f(self, x):
        return 2 + self.tilt @ (x - self.x) + self.weights @ (np.cosh(x - self.x) - 1)

    def g(self, x):
        return self.tilt + self.weights * np.sinh(x - self.x)

    def c(self, x):
        return 1 + self.slopes @ (x - self.x) + self.bends @ (x - self.x) ** 2

    def jacobian(self, x):
        return self.slopes + 2 * self.bends * (x - self.x)

    def arguments(self, **changes):
        return {
            "fun": self.f, "x0": self.x0, "jac": self.g, "bounds": Bounds(self.xl, self.xu),
            "constraints": NonlinearConstraint(self.c, self.cl, self.cu, jac=self.jacobian),
        } | changes  # fmt: skip

    def errors(self, result):
        """The true violation, and the length of a projected step on the Lagrangian."""
        x, y, c = result.x, result.multipliers, self.c(result.x)
        values = np.r_[x, c]
        lower, upper = np.r_[self.xl, self.cl], np.r_[self.xu, self.cu]
        nearest = np.clip(values, lower, upper)
        pull = np.r_[self.g(x) - y @ self.jacobian(x), y] / max(1, abs(self.g(x)).max())
        moved = np.clip(nearest - pull, lower, upper)
        return abs(values - nearest).max(), abs(nearest - moved).max()
